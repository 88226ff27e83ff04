"""The rasters' exact means over patches, so that no pixel of one stand counts for another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, groups, ramps
from ..data.rasters import WINDOW_VALUES, Raster
from ..data.region import Region
from ..progress import SILENT, Progress
from .patches import Patches, runs

# Lines that are closer than this, in metres, are one.
_SAME_LINE = 1e-6


def raster_means(
    regions: Sequence[Region],
    patches: Patches,
    rasters: Sequence[Raster],
    progress: Progress = SILENT,
) -> tuple[Floats, Floats]:
    """The means of all layers, (depth, patches), and the share of each patch that has data."""
    means, shares = [np.empty((0, len(patches)))], np.ones(len(patches))
    for raster, stretch in progress.split(rasters):
        if _within_pixels(patches, raster):
            means.append(raster.layers(raster.sample(patches.positions(0, 0))))
            continue
        mean, share = _means(raster, regions, patches, stretch)
        means.append(mean)
        shares = np.minimum(shares, share)
    return np.vstack(means), shares


def with_pixels(lines: Floats, origin: float, size: float) -> Floats:
    """Merge the ascending `lines` with the pixel borders that lie between them."""
    steps = np.arange(np.ceil((lines[0] - origin) / size), (lines[-1] - origin) / size)
    borders = origin + size * steps
    nearest = lines[np.clip(np.searchsorted(lines, borders - _SAME_LINE), 0, len(lines) - 1)]
    return np.union1d(lines, borders[np.abs(borders - nearest) > _SAME_LINE])


def _sub_lines(xs: Floats, ys: Floats, raster: Raster) -> tuple[Floats, Floats]:
    """The x and y lines, with the raster's pixel borders added."""
    grid = raster.grid
    return with_pixels(xs, grid.left, grid.cell_width), with_pixels(ys, grid.top, grid.cell_height)


def _within_pixels(patches: Patches, raster: Raster) -> bool:
    """Whether each patch lies within a single pixel of the raster."""
    xs, ys = _sub_lines(patches.xs, patches.ys, raster)
    return len(xs) + len(ys) == len(patches.xs) + len(patches.ys) or not len(patches)


def _means(
    raster: Raster, regions: Sequence[Region], patches: Patches, progress: Progress
) -> tuple[Floats, Floats]:
    """The layers' means, (depth, patches), and the share of each patch that has data."""
    means, shares = np.empty((raster.depth, len(patches))), np.empty(len(patches))
    pixel = min(raster.grid.cell_width, raster.grid.cell_height)
    side = np.sqrt(WINDOW_VALUES / raster.depth) * pixel
    across, up = (((x - x[0]) // side).astype(np.intp) for x in (patches.xs, patches.ys))
    for members in progress.each(groups(up[patches.row] * len(across) + across[patches.column])):
        some = patches[members]
        sums, areas = _sums(raster, regions, some)
        means[:, members] = sums / np.where(areas > 0, areas, np.nan)
        shares[members] = np.minimum(areas.min(axis=0) / some.area, 1)
    return means, np.where(shares > 1 - 1e-9, 1, shares)


def _sums(raster: Raster, regions: Sequence[Region], patches: Patches) -> tuple[Floats, Floats]:
    """For patches in one window: the layers' integrals, and the areas that have data."""
    left, bottom = patches.column.min(), patches.row.min()
    xs, ys = patches.xs[left : patches.column.max() + 2], patches.ys[bottom : patches.row.max() + 2]
    fine_xs, fine_ys = _sub_lines(xs, ys, raster)
    present, region = np.unique(patches.region, return_inverse=True)
    run_region, row, start, stop, share = runs([regions[i] for i in present], fine_xs, fine_ys)

    # Each run is split where it passes into the next patch.
    firsts = np.searchsorted(fine_xs, xs)
    column_of = np.arange(len(xs) - 1).repeat(np.diff(firsts))
    row_of = np.searchsorted(ys, fine_ys, "right") - 1
    counts = column_of[stop - 1] - column_of[start] + 1
    run = np.arange(len(counts)).repeat(counts)
    column = column_of[start][run] + ramps(counts)
    start, stop = np.maximum(start[run], firsts[column]), np.minimum(stop[run], firsts[column + 1])
    keys = (region * len(ys) + patches.row - bottom) * len(xs) + patches.column - left
    wanted = ((run_region * len(ys) + row_of[row]) * len(xs))[run] + column
    patch = np.searchsorted(keys[:-1], wanted)
    height = (share * np.diff(fine_ys)[row])[run] * (keys[patch] == wanted)

    # In ascending order, `reduceat` passes over the pixels between two runs only once.
    widths = np.diff(fine_xs)
    spans = np.column_stack([start, stop]) + (row * (len(widths) + 1))[run, None]
    order = np.argsort(spans[:, 0], kind="stable")
    spans, patch, height = spans.take(order, axis=0).ravel(), patch[order], height[order]

    def integrals(layer: Floats) -> Floats:
        padded = np.zeros((len(layer), len(widths) + 1))
        np.multiply(layer, widths, out=padded[:, :-1])
        along = np.add.reduceat(padded.ravel(), spans)[::2]
        return np.bincount(patch, along * height, len(patches))

    layers = _layers_between(raster, fine_xs, fine_ys)
    missing = np.isnan(layers)
    if not missing.any():
        return np.array([integrals(layer) for layer in layers]), patches.area[None]
    patterns = missing[:1] if (missing == missing[0]).all() else missing
    sums = [integrals(layer) for layer in np.where(missing, 0, layers)]
    return np.array(sums), np.array([integrals(~pattern) for pattern in patterns])


def _layers_between(raster: Raster, xs: Floats, ys: Floats) -> Floats:
    """Read the raster's layers for the grid between these lines, whose cells each lie in one pixel.

    The result has the shape (layers, rows from the south, columns).
    """
    grid = raster.grid
    column = (((xs[1:] + xs[:-1]) / 2 - grid.left) // grid.cell_width).astype(np.intp)
    row = ((grid.top - (ys[1:] + ys[:-1]) / 2) // grid.cell_height).astype(np.intp)
    window = grid.window(column[0], row[-1], column[-1] - column[0] + 1, row[0] - row[-1] + 1)
    layers = raster.layers(raster.read(window))
    if layers.shape[1:] == (len(row), len(column)):
        return layers[:, ::-1]
    return layers.take(row - row[-1], axis=1).take(column - column[0], axis=2)
