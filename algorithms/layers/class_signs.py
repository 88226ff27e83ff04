"""Whether a raster that was given as numbers looks like one of classes."""

from __future__ import annotations

import numpy as np
from osgeo import gdal

from ...core.arrays import Floats
from ..compat import tr
from ..log import first_few

# A legend seldom has more classes in one forest, and heights in metres seldom have fewer values.
_MOST_CODES = 12


def sign_of_classes(band: gdal.Band, pixels: Floats) -> str:
    """What speaks for classes, to complete "it has …"; "" if nothing does.

    `pixels` are a part of the band, (rows, columns), with NaN for no data.
    """
    codes = np.unique(pixels[~np.isnan(pixels)])
    if len(codes) <= 2:
        return ""  # Two values give the same drift as numbers and as classes.
    if band.GetColorTable() is not None:
        return tr("a palette")
    if any(band.GetCategoryNames() or ()):
        return tr("category names")
    # Some programs give every integer raster a table of its values and their counts.
    table = band.GetDefaultRAT()
    if table and gdal.GFT_String in map(table.GetTypeOfCol, range(table.GetColumnCount())):
        return tr("an attribute table")
    if len(codes) <= _MOST_CODES and (codes % 1 == 0).all() and _are_codes(pixels, codes):
        return tr("only the values {}").format(first_few(f"{code:g}" for code in codes))
    return ""


def _are_codes(pixels: Floats, codes: Floats) -> bool:
    """Classes lie in patches, and either skip most numbers or border on each other in any order.

    A rounded measurement takes every step of its scale, and passes from each to the next.
    """
    first = np.concatenate([pixels[1:].ravel(), pixels[:, 1:].ravel()])
    second = np.concatenate([pixels[:-1].ravel(), pixels[:, :-1].ravel()])
    # Heights fall to 0 at every gap, from any value.
    pairs = np.abs(first * second) > 0
    jumps = np.abs(np.searchsorted(codes, first[pairs]) - np.searchsorted(codes, second[pairs]))
    if not jumps.any() or np.mean(jumps > 0) > 1 / 3:
        return False
    steps = np.diff(codes[codes != 0])
    skips_most = steps.sum() > 2 * len(steps) * steps.min()
    return bool(skips_most or np.mean(jumps[jumps > 0] > 1) > 1 / 5)
