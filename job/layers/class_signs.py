"""Whether a raster that was given as numbers looks like one of classes."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Floats
from ..sources import Legend
from ..wording import first_few, tr

# A legend seldom has more classes in one forest, and heights in metres seldom have fewer values.
_MOST_CODES = 12


def sign_of_classes(legend: Legend | None, pixels: Floats) -> str:
    """What speaks for classes, to complete "it has …"; "" if nothing does.

    `pixels` are a sample of the band, (rows, columns), with NaN for no data.
    """
    codes = np.unique(pixels[~np.isnan(pixels)])
    if len(codes) <= 2:
        return ""  # Two values give the same drift as numbers and as classes.
    if legend is not None:
        return {
            Legend.PALETTE: "a palette",
            Legend.CATEGORY_NAMES: "category names",
            Legend.ATTRIBUTE_TABLE: "an attribute table",
        }[legend]
    if len(codes) <= _MOST_CODES and (codes % 1 == 0).all() and _are_codes(pixels, codes):
        return tr("only the values {}").format(first_few(f"{code:g}" for code in codes))
    return ""


def _are_codes(pixels: Floats, codes: Floats) -> bool:
    """Whether a raster's pixels look like class codes rather than amounts.

    Classes lie in patches, and either skip most numbers or border on each other in any order.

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
