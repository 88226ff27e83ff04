"""Conditional realisations:  the kriging estimate + a simulated error of kriging.

The error is an unconditional realisation less what kriging makes of it from its values at the
plots. It has the kriging variance, and so includes the uncertainty of the drift.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, chunks
from ..data.grid import Grid, Window
from ..data.plots import Plots
from ..errors import KrigingError
from ..fitting.fit import reconcile
from ..kriging.engine import Engine
from ..kriging.lognormal import predict_lognormal
from ..model.model import Model
from ..parallel import run_all
from ..progress import SILENT, Progress
from ..targets.base import Targets
from ..targets.spots import Spots
from .field import MOST_NODES, Field, too_large
from .makeup import Makeup
from .mesh import Mesh, samples_for_means
from .offgrid import OffGrid

# From a window to the flat indices of its wanted cells, and those as `Points` or `Cells`.
Reader = Callable[[Window], "tuple[Ints, Targets | None]"]

TILE = 512
_MOST_IN_BATCH = 50
_VALUES_IN_BATCH = 2**27
_CELLS_AT_ONCE = 2**16
# The tiles of a map of up to this many cells are read once, and not for each batch.
_KEPT_CELLS = 2**20
# Each use of random numbers has a stream of its own, so none depends on how many another takes.
_FIELD, _PLOTS, _STANDS, _CELLS = range(4)


class Sheet(NamedTuple):
    """Realisations `first`, `first` + 1 … of a window: (realisations, cells), NaN for no data."""

    window: Window
    first: int
    values: Floats


@dataclass(frozen=True, eq=False)
class _Piece:
    """Cells of one window that have an estimate. Under the logarithm, `lognormal` holds that
    estimate and the variance of a lognormal value's logarithm with the same error."""

    index: Ints
    spots: Spots
    makeup: Makeup
    lognormal: tuple[Floats, Floats] | None


@dataclass(frozen=True, eq=False)
class _Batch:
    """Unconditional realisations, and the engine that kriges them along with the plots."""

    seed: int
    numbers: range
    fields: Floats
    nuggets: Floats
    engine: Engine


class Simulation:
    """Realisations on the cells of `grid`: at their centres, or with `cell_means` over them."""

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
        self._plots, self._model = plots, model = reconcile(plots, model)
        self._grid, self._solver = grid, solver
        self._places = model.places(plots.sites)
        corners = [[grid.left, grid.top], [grid.right, grid.bottom]]
        scales = [s.effective_range / 3 for s in model.covariance.structures if s.sill]
        scale = min([*scales, plots.typical_spacing]) * model.covariance.axis_ratio
        self._mesh = Mesh.around(grid, samples_for_means(grid, scale) if cell_means else 1)
        sides = np.ptp(np.vstack([plots.sites.xy, corners]), axis=0) + self._mesh.sides
        self._covariance = replace(model.covariance, span=float(np.hypot(*sides)))
        self._field = self._off_grid = None
        if scales:
            self._field = Field(self._covariance, self._mesh, progress.part(0, 0.5))
            self._off_grid = OffGrid(
                self._covariance, self._mesh, plots.sites.xy, progress.part(0.5, 1)
            )

    def realisations(
        self, read: Reader, count: int, seed: int, progress: Progress = SILENT
    ) -> Iterator[Sheet]:
        """Batch after batch, window by window. A realisation does not depend on `count`."""
        if count < 1 or seed < 0:
            raise KrigingError("Simulation needs at least 1 realisation, and a seed of 0 or more.")
        windows = self._grid.windows(TILE)
        size = 2 * int(np.clip(_VALUES_IN_BATCH // self._mesh.size, 2, _MOST_IN_BATCH) // 2)
        kept: dict[int, list[_Piece]] = {}
        for part in chunks(count, size):
            stretch = progress.part(part.start / count, part.stop / count)
            batch = self._batch(seed, range(part.start, part.stop), stretch.part(0, 0.3))
            for number, window in enumerate(windows):
                step = stretch.part(0.3, 1).part(number / len(windows), (number + 1) / len(windows))
                pieces = kept.get(number)
                if pieces is None:
                    pieces = list(self._pieces(*read(window), batch.engine, step.part(0, 0)))
                if self._grid.size <= _KEPT_CELLS:
                    kept[number] = pieces
                yield Sheet(window, part.start, self._sheet(batch, window, pieces, step))
            del batch

    def _batch(self, seed: int, numbers: range, progress: Progress) -> _Batch:
        covariance, places, count = self._covariance, self._places, len(self._plots)
        fields = self._fields(seed, numbers, progress.part(0, 0.8))
        noise = np.array([_stream(seed, _PLOTS, n).standard_normal((4, count)) for n in numbers])
        nuggets = np.sqrt(covariance.nugget) * noise[:, 0]
        effects = _stand_effects(seed, numbers, places.stand.max() + 1)
        in_stand = places.stand >= 0
        noise[:, 1, in_stand] = effects[:, places.stand[in_stand]]
        values = nuggets + np.sqrt(covariance.stand_variance) * noise[:, 1]
        if self._off_grid is not None:
            values += self._off_grid.draw(fields, noise[:, 2]).T
        values = values * covariance.scale(places.level) + np.sqrt(self._plots.noise) * noise[:, 3]
        engine = Engine(
            self._plots,
            self._model,
            solver=self._solver,
            companions=values.T,
            progress=progress.part(0.8, 1),
        )
        return _Batch(seed, numbers, fields, nuggets.astype(np.float32), engine)

    def _fields(self, seed: int, numbers: range, progress: Progress) -> Floats:
        fields, field = np.zeros((len(numbers), self._mesh.size), dtype=np.float32), self._field

        def draw(pair: slice) -> None:
            if field is not None:
                drawn = field.draw_pair(_stream(seed, _FIELD, numbers[pair.start]))
                fields[pair] = drawn[: pair.stop - pair.start]

        run_all(draw, list(chunks(len(numbers), 2)), progress)
        return fields

    def _pieces(
        self, index: Ints, targets: Targets | None, engine: Engine, progress: Progress
    ) -> Iterator[_Piece]:
        if targets is None:
            return
        frame, lognormal = engine.frame(), None
        if self._plots.logarithm:
            found = predict_lognormal(engine, targets, frame, progress)
            lognormal = np.array([found.estimate, np.log1p(found.variance / found.estimate**2)])
        for part in chunks(len(targets), _CELLS_AT_ONCE):
            known, spots = targets.resolve(part, frame, progress)
            if not isinstance(spots, Spots):
                raise TypeError("Realisations are drawn for points and cells.")
            if len(known):
                makeup = Makeup.of(spots, engine, self._mesh)
                known = part.start + known
                shape = None if lognormal is None else (lognormal[0, known], lognormal[1, known])
                yield _Piece(index[known], spots, makeup, shape)

    def _sheet(
        self, batch: _Batch, window: Window, pieces: list[_Piece], progress: Progress
    ) -> Floats:
        values = np.full((len(batch.numbers), window.grid.size), np.nan, dtype=np.float32)

        def fill(number: int) -> None:
            piece = pieces[number]
            for row, drawn in zip(
                values, _condition(batch, piece, (window.row, window.column, number))
            ):
                row[piece.index] = drawn

        run_all(fill, range(len(pieces)), progress)
        return values


def require_drawable(grid: Grid) -> None:
    """Refuse a map that is too large under any model."""
    if grid.size > MOST_NODES:
        # Room for a long range makes a map about two and a half times as large.
        raise too_large(2.5 * grid.size, grid.cell_width)


def _condition(batch: _Batch, piece: _Piece, place: tuple[int, ...]) -> Iterator[Floats]:
    """Each realisation of the piece's cells. `place` tells its random numbers from others'."""
    solution, makeup = batch.engine.solve_supports(piece.spots), piece.makeup
    kriged = solution.companions.astype(np.float32).T
    stand_spread = np.sqrt(batch.engine.model.covariance.stand_variance)
    effects = stand_spread * _stand_effects(batch.seed, batch.numbers, makeup.on_stands.shape[1])
    spread = np.sqrt(makeup.rest.clip(0))
    centre, variance = solution.estimate, solution.variance
    if piece.lognormal is not None:
        estimate, variance = piece.lognormal
        centre = np.log(estimate) - variance / 2
    stretch = np.sqrt(variance / np.maximum(solution.variance - makeup.rest.clip(max=0), 1e-300))
    for row, number in enumerate(batch.numbers):
        error = makeup.on_nodes @ batch.fields[row]
        error -= kriged[row]
        if stand_spread:
            error += makeup.on_stands @ effects[row].astype(np.float32)
        if makeup.on_plots.nnz:
            error += makeup.on_plots @ batch.nuggets[row]
        if spread.any():
            random = _stream(batch.seed, _CELLS, number, *place)
            error += spread * random.standard_normal(len(error), dtype=np.float32)
        values = centre + stretch * error
        yield values if piece.lognormal is None else np.exp(values)


def _stand_effects(seed: int, numbers: range, count: int) -> Floats:
    """Standard normal, (realisations, stands). A stand's effect does not depend on `count`."""
    return np.array([_stream(seed, _STANDS, number).standard_normal(count) for number in numbers])


def _stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
