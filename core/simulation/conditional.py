"""Conditional realisations:  the kriging estimate + a simulated error of kriging.

The error is an unconditional realisation less what kriging makes of it from its values at the
plots. It has the kriging variance, the drift's uncertainty included. Fixed coefficients cancel in
it; shrunken ones do not, so they are drawn from their prior.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, chunks
from ..data.grid import Grid, Window
from ..errors import KrigingError
from ..kriging.engine import Engine
from ..kriging.lognormal import LognormalKriging
from ..linalg import Penalty
from ..model.model import Model
from ..parallel import run_all
from ..plots import Plots
from ..progress import SILENT, Progress
from ..targets.cells import Cells
from ..targets.points import Points, PointSupports
from .atplots import AtPlotsSimulator
from .cellweights import CellWeights
from .field import MOST_NODES, UnconditionalField, too_large
from .mesh import Mesh, samples_for_means

# From a window to the flat indices of its wanted cells, and those as `Points` or `Cells`.
Reader = Callable[[Window], "tuple[Ints, Points | Cells | None]"]

# These bound the memory: a tile's side, a batch of realisations, and the cells resolved together.
TILE = 512
_MOST_IN_BATCH = 50
_VALUES_IN_BATCH = 2**27
_CELLS_AT_ONCE = 2**16
# The tiles of a map of up to this many cells are read once, and not for each batch.
_KEPT_CELLS = 2**20
_KEPT_COLUMNS = 32  # With more columns in the drift, fewer cells are kept.
# Each use of random numbers has a stream of its own, so none depends on how many another takes.
_FIELD, _PLOTS, _STANDS, _CELLS, _DRIFT = range(5)


class RealisationTile(NamedTuple):
    """Realisations `first`, `first` + 1 … in a window: (realisations, cells), NaN for no data."""

    window: Window
    first: int
    values: Floats


@dataclass(frozen=True, eq=False)
class _CellGroup:
    """Cells of one window that have an estimate. Under the logarithm, `lognormal` holds that
    estimate and the variance of a lognormal value's logarithm with the same error."""

    index: Ints
    supports: PointSupports
    weights: CellWeights
    lognormal: tuple[Floats, Floats] | None


@dataclass(frozen=True, eq=False)
class _RealisationBatch:
    """Unconditional realisations, and the engine that kriges them along with the plots."""

    seed: int
    numbers: range
    fields: Floats
    nuggets: Floats
    coefficients: Floats
    engine: Engine


class Simulation:
    """Conditional simulation on the cells of `grid`: at their centres, or as `cell_means`."""

    def __init__(
        self,
        plots: Plots,
        model: Model,
        grid: Grid,
        *,
        cell_means: bool = False,
        solver: str = "automatic",
        progress: Progress = SILENT,
    ) -> None:
        require_drawable(grid)
        self._plots, self._model = plots, model = model.applied_to(plots)
        self._grid, self._solver = grid, solver
        self._places = model.places(plots.sites)
        corners = [[grid.left, grid.top], [grid.right, grid.bottom]]
        scales = [s.effective_range / 3 for s in model.covariance.structures if s.sill]
        scale = min([*scales, plots.typical_spacing]) * model.covariance.axis_ratio
        self._mesh = Mesh.around(grid, samples_for_means(grid, scale) if cell_means else 1)
        sides = np.ptp(np.vstack([plots.sites.xy, corners]), axis=0) + self._mesh.sides
        self._covariance = replace(model.covariance, span=float(np.hypot(*sides)))
        self._field = self._at_plots = None
        if scales:
            self._field = UnconditionalField(self._covariance, self._mesh, progress.between(0, 0.5))
            self._at_plots = AtPlotsSimulator(
                self._covariance, self._mesh, plots.sites.xy, progress.between(0.5, 1)
            )

    def realisations(
        self, read: Reader, count: int, seed: int, progress: Progress = SILENT
    ) -> Iterator[RealisationTile]:
        """Yield `count` realisations, by batch and window. None of them depends on `count`."""
        if count < 1 or seed < 0:
            raise KrigingError("Simulation needs at least 1 realisation, and a seed of 0 or more.")
        windows = self._grid.windows(TILE)
        size = 2 * int(np.clip(_VALUES_IN_BATCH // self._mesh.size, 2, _MOST_IN_BATCH) // 2)
        kept: dict[int, list[_CellGroup]] = {}
        load = self._grid.size * max(self._plots.design.shape[1] / _KEPT_COLUMNS, 1)
        for chunk in chunks(count, size):
            stretch = progress.between(chunk.start / count, chunk.stop / count)
            batch = self._batch(seed, range(chunk.start, chunk.stop), stretch.between(0, 0.3))
            for number, (window, step) in enumerate(stretch.between(0.3, 1).split(windows)):
                groups = kept.get(number)
                if groups is None:
                    silent = step.between(0, 0)
                    groups = list(self._cell_groups(*read(window), batch.engine, silent))
                if load <= _KEPT_CELLS:
                    kept[number] = groups
                yield RealisationTile(
                    window, chunk.start, self._tile_values(batch, window, groups, step)
                )
            del batch

    def _batch(self, seed: int, numbers: range, progress: Progress) -> _RealisationBatch:
        """Draw some unconditional fields, and prepare to condition them on the plots."""
        covariance, places, count = self._covariance, self._places, len(self._plots)
        fields = self._fields(seed, numbers, progress.between(0, 0.8))
        noise = np.array([_stream(seed, _PLOTS, n).standard_normal((4, count)) for n in numbers])
        nuggets = np.sqrt(covariance.nugget) * noise[:, 0]
        shares, stands = places.stands, np.arange(places.stands.stand.max() + 1)
        effects = shares.times(stands, _stand_effects(seed, numbers, len(stands)).T).T
        effects += noise[:, 1] * (shares.share * (shares.stand < 0)).sum(axis=1)
        values = nuggets + np.sqrt(covariance.stand_variance) * effects
        if self._at_plots is not None:
            values += self._at_plots.draw(fields, noise[:, 2]).T
        values = (
            values * covariance.scale(places.relative_mean)
            + np.sqrt(self._plots.noise) * noise[:, 3]
        )
        plots, model, last = self._plots, self._model, progress.between(0.8, 1)
        coefficients = _coefficients(seed, numbers, plots.penalty)
        companions = values.T + plots.design @ coefficients.T
        engine = Engine(plots, model, solver=self._solver, companions=companions, progress=last)
        nuggets = nuggets.astype(np.float32)
        return _RealisationBatch(seed, numbers, fields, nuggets, coefficients, engine)

    def _fields(self, seed: int, numbers: range, progress: Progress) -> Floats:
        """Draw the unconditional fields of the realisations with these numbers."""
        fields, field = np.zeros((len(numbers), self._mesh.size), dtype=np.float32), self._field

        def draw(pair: slice) -> None:
            if field is not None:
                drawn = field.draw_pair(_stream(seed, _FIELD, numbers[pair.start]))
                fields[pair] = drawn[: pair.stop - pair.start]

        run_all(draw, list(chunks(len(numbers), 2)), progress)
        return fields

    def _cell_groups(
        self, index: Ints, targets: Points | Cells | None, engine: Engine, progress: Progress
    ) -> Iterator[_CellGroup]:
        """Split a tile's cells into groups, each with the weights that simulating it needs."""
        if targets is None:
            return
        integrands, lognormal = engine.integrands(), None
        if not self._plots.transform.is_linear:
            predictor = LognormalKriging(engine, integrands.spacing)
            kriged = predictor.predict(targets, intervals=False, progress=progress)
            lognormal = np.array([kriged.estimate, np.log1p(kriged.variance / kriged.estimate**2)])
        for chunk in chunks(len(targets), _CELLS_AT_ONCE):
            known, supports = targets.resolve(chunk, integrands, progress)
            if len(known):
                weights = CellWeights.of(supports, engine, self._mesh)
                known = chunk.start + known
                shape = None if lognormal is None else (lognormal[0, known], lognormal[1, known])
                yield _CellGroup(index[known], supports, weights, shape)

    def _tile_values(
        self, batch: _RealisationBatch, window: Window, groups: list[_CellGroup], progress: Progress
    ) -> Floats:
        """A batch's conditional realisations in one tile, (realisations, cells)."""
        values = np.full((len(batch.numbers), window.grid.size), np.nan, dtype=np.float32)

        def fill(number: int) -> None:
            group, place = groups[number], (window.row, window.column, number)
            for row, drawn in zip(values, _condition(batch, group, place)):
                row[group.index] = drawn

        run_all(fill, range(len(groups)), progress)
        return values


def require_drawable(grid: Grid) -> None:
    """Refuse a map that is too large under any model."""
    if grid.size > MOST_NODES:
        # Room for a long range makes a map about two and a half times as large.
        raise too_large(2.5 * grid.size, grid.cell_width)


def _condition(
    batch: _RealisationBatch, group: _CellGroup, place: tuple[int, ...]
) -> Iterator[Floats]:
    """Each realisation of the group's cells. `place` tells its random numbers from others'."""
    solution, weights = batch.engine.solve(group.supports), group.weights
    kriged = (solution.companions.T - batch.coefficients @ group.supports.rows.T).astype(np.float32)
    stand_deviation = np.sqrt(batch.engine.model.covariance.stand_variance)
    standard = _stand_effects(batch.seed, batch.numbers, weights.on_stands.shape[1])
    effects = stand_deviation * standard
    deviation = np.sqrt(weights.rest.clip(0))
    centre, variance = solution.estimate, solution.variance
    if group.lognormal is not None:
        estimate, variance = group.lognormal
        centre = np.log(estimate) - variance / 2
    stretch = np.sqrt(variance / np.maximum(solution.variance - weights.rest.clip(max=0), 1e-300))
    for row, number in enumerate(batch.numbers):
        error = weights.on_nodes @ batch.fields[row]
        error -= kriged[row]
        if stand_deviation:
            error += weights.on_stands @ effects[row].astype(np.float32)
        if weights.on_plots.nnz:
            error += weights.on_plots @ batch.nuggets[row]
        if deviation.any():
            random = _stream(batch.seed, _CELLS, number, *place)
            error += deviation * random.standard_normal(len(error), dtype=np.float32)
        values = centre + stretch * error
        yield values if group.lognormal is None else np.exp(values)


def _stand_effects(seed: int, numbers: range, count: int) -> Floats:
    """Draw standard normal stand effects, (realisations, stands), independent of `count`."""
    return np.array([_stream(seed, _STANDS, number).standard_normal(count) for number in numbers])


def _coefficients(seed: int, numbers: range, penalty: Penalty) -> Floats:
    """The drift's coefficients, (realisations, q): from their prior, and 0 for the fixed ones."""
    deviations = np.where(penalty.precisions > 0, penalty.precisions, np.inf) ** -0.5
    return deviations * [_stream(seed, _DRIFT, n).standard_normal(len(deviations)) for n in numbers]


def _stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
