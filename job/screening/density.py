"""Warnings of plots that are denser in some kinds of forest, when no strata say so."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core import Plots, Sites
from ...core.arrays import Floats, Ints
from ...core.data import Classes, Grid
from ...core.diagnostics import CHANCE, ClassDensities, PlotDensity
from ..job import Job
from ..layers.polygon_index import PolygonIndex
from ..layers.stands import StandMap
from ..log import Log
from ..tables.table import Table
from ..wording import quoted, tr

# A field with more values is no list of strata. If it holds numbers, it is cut at its quartiles.
_MOST_STRATA = 20
# Without a stand map, the forest is cut into squares for about two plots, of so many cells a side.
_CELLS_ACROSS, _MOST_CELLS = 3, 1_000_000
# Where all but this share of the forest is in stands with plots of their own, kriging estimates
# each stand from those, and it does not matter how many they are.
_LITTLE = 0.1


class DensityCheck:
    """Compares the places of some plots with the area of the stands, or else of the blocks."""

    def __init__(
        self, job: Job, sites: Sites, stands: StandMap | None, blocks: PolygonIndex
    ) -> None:
        self._job, self._stands = job, stands
        if stands and sites.stand is not None:
            self._part, self._areas = sites.stand, stands.areas
        else:
            self._part, self._areas = _squares(sites.xy, blocks)
        self._inside = self._part >= 0
        self._density = PlotDensity(sites.xy[self._inside], self._part[self._inside], self._areas)

    @property
    def covers_each_stand(self) -> bool:
        """Whether nearly all of the forest lies in stands that hold two plots or more."""
        counts = np.bincount(self._part[self._inside], minlength=len(self._areas))
        return bool(self._stands and self._areas[counts < 2].sum() < _LITTLE * self._areas.sum())

    def warn_of_values(self, plots: Mapping[str, Plots]) -> None:
        """Alert if the density follows what the drift leaves of any variable, by their names."""
        findings: dict[tuple[str, str], list[str]] = {}
        for name, each in plots.items():
            if found := self._finding(each.under(each.learned).ols_residuals[self._inside]):
                findings.setdefault(found, []).append(name)
        message = tr("{} So the estimates of {} are probably too {}, beyond their errors. {}")
        for (cause, direction), names in findings.items():
            self._job.log.alert(
                message.format(cause, quoted(names), direction, self._remedy), variables=names
            )

    def allow_for(self, classes: Mapping[str, Classes], *, is_design_based: bool) -> None:
        """Allow for the stands' classes in the drift, whose densities bias no estimate.

        A design-based regression pools their variances, though, and so gets an alert.
        """
        message = tr("{} The errors take the plots as evenly spread, and may be far too small. {}")
        for name, each in classes.items():
            if found := self._density.by_class(each.codes, CHANCE / len(classes)):
                self._density.allow_for(each.codes)
                if is_design_based:
                    cause = _cause(name, _in_quotes(each), found)
                    self._job.log.alert(message.format(cause, self._remedy))

    @property
    def _remedy(self) -> str:
        return tr(
            "If the sample is stratified, give the stand map's field of the strata as {}. If not, "
            "check that the polygons hold only the forest that was sampled."
        ).format(self._job.label("stratum_field"))

    def _finding(self, residuals: Floats) -> tuple[str, str] | None:
        """A sentence on where the plots are denser, and whether estimates are then high or low."""
        for cause, found in self._uneven_fields:
            if bias := found.bias(residuals):
                return cause, "high" if bias > 0 else "low"
        if sign := self._density.follows(residuals):
            direction = "high" if sign > 0 else "low"
            return tr("The plots are denser where their values are {}.").format(
                direction
            ), direction
        return None

    @cached_property
    def _uneven_fields(self) -> list[tuple[str, ClassDensities]]:
        """The fields of the stand map along which the density differs, the clearest first."""
        fields = dict(_possible_strata(self._stands.table, self._areas)) if self._stands else {}
        found = [
            (_cause(name, each, densities), densities)
            for name, each in fields.items()
            if (densities := self._density.by_class(each.codes, CHANCE / len(fields)))
        ]
        return sorted(found, key=lambda each: -each[1].chi_square)


def _cause(field: str, classes: Classes, found: ClassDensities) -> str:
    """A sentence that names the class in which the plots are densest."""
    label = (*classes.labels, "empty")[found.densest]
    if found.ratio > 100:
        return tr("Nearly all plots lie in the stands whose '{}' is {}.").format(field, label)
    message = tr("The plots are {:.2g} times as dense in the stands whose '{}' is {} as elsewhere.")
    return message.format(found.ratio, field, label)


def _possible_strata(stands: Table, areas: Floats) -> Iterator[tuple[str, Classes]]:
    """Each field of the stand map that sorts the stands into a few classes."""
    quiet = replace(stands, log=Log())  # The user has not asked for these fields.
    for name in stands.features.field_names:
        values = quiet.values(name)
        if len(set(map(str, values))) <= _MOST_STRATA:
            yield name, _in_quotes(quiet.classes(name))
        elif all(x is None or isinstance(x, (int, float)) for x in values):
            yield name, _quartiles(np.array(values, dtype=float), areas)


def _in_quotes(classes: Classes) -> Classes:
    return replace(classes, labels=tuple(f"'{label}'" for label in classes.labels))


def _quartiles(values: Floats, areas: Floats) -> Classes:
    """The stands in four classes of about equal area, by their values."""
    order = np.argsort(values)[: np.isfinite(values).sum()]
    ends = np.cumsum(areas[order])
    limits = np.unique(values[order][np.searchsorted(ends, ends[-1] * np.array([1, 2, 3]) / 4)])
    labels = [
        tr("up to {:.4g}").format(limits[0]),
        *(tr("from {:.4g} to {:.4g}").format(*pair) for pair in zip(limits, limits[1:])),
        tr("over {:.4g}").format(limits[-1]),
    ]
    return Classes(np.where(np.isfinite(values), limits.searchsorted(values), -1), tuple(labels))


def _squares(xy: Floats, blocks: PolygonIndex) -> tuple[Ints, Floats]:
    """Each plot's square, with −1 outside the blocks, and the squares' areas within the blocks."""
    inside, box = blocks.locate(xy) >= 0, blocks.bounds
    cell = np.sqrt(2 * blocks.areas.sum() / max(inside.sum(), 1)) / _CELLS_ACROSS
    cell = max(cell, np.sqrt(np.prod(box.sides) / _MOST_CELLS))
    columns, rows = (int(side // (cell * _CELLS_ACROSS)) + 1 for side in box.sides)
    grid = Grid(box.left, box.top, cell, cell, columns * _CELLS_ACROSS, rows * _CELLS_ACROSS)
    cells = (blocks.rasterise(grid) >= 0).reshape(rows, _CELLS_ACROSS, columns, _CELLS_ACROSS)
    areas = cells.sum(axis=(1, 3)).ravel() * cell**2
    column, row = (np.abs(xy - [box.left, box.top]) // (cell * _CELLS_ACROSS)).astype(int).T
    square = np.where(inside, row * columns + column, 0)
    # A plot may lie on a scrap of forest that holds no cell's centre.
    areas[square[inside]] = np.maximum(areas[square[inside]], cell**2)
    kept = np.flatnonzero(areas)
    return np.where(inside, np.searchsorted(kept, square), -1), areas[kept]
