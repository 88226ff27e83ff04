"""Back from the logarithm, without bias.

At a point, estimate = exp(ŷ + ½·(C(0) − λᵀVλ)), where C(0) always includes the nugget. An area's
estimate is the mean of these. Its variance is the mean of ẑ(x)·ẑ(y)·(exp(Σ(x, y)) − 1) over pairs
of points, where Σ is the covariance of the errors on the log scale. The part that is linear in Σ
is a kriging variance and exact. For the small rest, Σ is sampled in a large block, and elsewhere
given the shape of the model's covariance.

An estimated drift makes ẑ² too large on average. With L(x, y) = λ(x)ᵀ·(V·λ(y) − k(y)), the
unbiased form of exp(Σ) − 1 is exp(−2L)·(exp(Σ) − 1) + (1 − exp(−L))².
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, chunks
from ..errors import KrigingError
from ..model.covariance import Covariance
from ..model.families import CIRCULAR
from ..model.places import Places
from ..progress import Progress
from ..targets.base import Frame, Targets
from ..targets.blocks import Block, Blocks, BlockSupports
from ..targets.cellspots import CellSpots
from ..targets.layout import Layout, lay_out
from ..targets.spots import Spots
from .engine import Engine
from .prediction import Prediction

_SAMPLED_PATCHES = 200
# In squared plot spacings. Over a larger block, the errors are far less alike than the values.
_LARGE_BLOCK = 100
_BLOCKS_AT_ONCE = 128
_LARGEST_EXPONENT = 300.0
# Distances within a disc, in diameters, and the share of its pairs of points at each.
_DISC_LAGS = np.geomspace(1e-4, 1, 48)
_DISC_PAIRS = _DISC_LAGS**2 * CIRCULAR.correlation(_DISC_LAGS)
_DISC_PAIRS /= _DISC_PAIRS.sum()


class _Estimates(NamedTuple):
    estimate: Floats
    variance: Floats
    median: Floats
    log_variance: Floats
    trend: Floats
    random: Floats
    dof: Floats
    area: Floats

    @property
    def lagrange(self) -> Floats:
        """L(x, x), for points."""
        return self.log_variance / 2 - np.log(self.estimate / self.median)


def predict_lognormal(
    engine: Engine, targets: Targets, frame: Frame, progress: Progress
) -> Prediction:
    count = len(targets)
    columns = np.full((len(_Estimates._fields), count), np.nan)
    for part in chunks(
        count, _BLOCKS_AT_ONCE if isinstance(targets, Blocks) else targets.batch_size
    ):
        stretch = progress.part(part.start / count, part.stop / count)
        if isinstance(targets, Blocks):
            layouts = dict(lay_out(targets.blocks[part], targets.ground, frame, stretch.part(0, 0)))
            known = np.array(list(layouts), dtype=np.intp)
            if len(known):
                found = _blocks(engine, list(layouts.values()), frame, stretch)
        else:
            known, spots = targets.resolve(part, frame, stretch.part(0, 0))
            if len(known) and isinstance(spots, CellSpots):
                found = _cells(engine, spots, stretch)
            elif len(known) and isinstance(spots, Spots):
                found = _points(engine, spots, stretch)
        if len(known):
            columns[:, part.start + known] = found
    return Prediction(**_Estimates(*columns)._asdict())


def back_transform(centre: Floats, variance: Floats, lagrange: Floats) -> tuple[Floats, Floats]:
    """A point's estimate and its variance, from those on the log scale."""
    estimate = _exp(centre + variance / 2 - lagrange)
    return estimate, estimate**2 * _unbiased(np.expm1(variance), lagrange, lagrange)


def _points(engine: Engine, spots: Spots, progress: Progress) -> _Estimates:
    solution = engine.solve_supports(spots, progress)
    left_out = 0.0 if spots.nugget else _nugget(engine, spots.levels[:, 0])
    centre, variance = solution.estimate + left_out / 2, solution.variance
    estimate, error = back_transform(centre, variance, solution.lagrange)
    random = solution.estimate - solution.trend
    return _Estimates(
        estimate, error, _exp(centre), variance, solution.trend, random, solution.dof, solution.area
    )


def _cells(engine: Engine, cells: CellSpots, progress: Progress) -> _Estimates:
    cell, part, node = np.nonzero(cells.weights)
    stands, levels = cells.stands[cell, part, None], cells.levels[cell, part, None]
    xy, rows = cells.xy[cell] + cells.offsets[node], cells.part_rows[cell, part]
    nodes = Spots(engine.frame(), xy, rows, stands, levels, nugget=False)
    points = _points(engine, nodes, progress.part(0, 0.5))

    def mean(values: Floats) -> Floats:
        return np.bincount(cell, values * cells.weights[cell, part, node], len(cells))

    estimate = mean(points.estimate)
    ratio, weights = points.estimate / estimate[cell], cells.weights.copy()
    weights[cell, part, node] *= ratio
    weighted = replace(
        cells,
        frame=replace(cells.frame, plot_area=0.0),
        weights=weights,
        rows=np.einsum("mp,mpq->mq", weights.sum(axis=2), cells.part_rows),
    )
    signal = engine.solve_supports(weighted, progress.part(0.5, 1))
    shape = _within_disc(engine.model.covariance, float(cells.size.prod()))
    at_points = mean(ratio * points.log_variance)
    relative = _relative_variance(signal.variance, at_points, shape, _DISC_PAIRS)
    relative = _unbiased(relative, mean(ratio * points.lagrange), signal.lagrange)
    grain = (
        mean(_nugget_variance(engine, points, levels[:, 0])) * cells.frame.plot_area / cells.area
    )
    variance = estimate**2 * relative + grain
    trend, random = mean(points.trend), mean(points.random)
    return _for_areas(estimate, variance, trend, random, signal.dof, cells.area)


def _blocks(engine: Engine, layouts: list[Layout], frame: Frame, progress: Progress) -> _Estimates:
    places = [engine.places_at(layout.sites) for layout in layouts]
    xy, stands, levels = (np.concatenate(x) for x in zip(*(vars(p).values() for p in places)))
    rows = np.concatenate([layout.rows for layout in layouts])
    nodes = Spots(engine.frame(), xy, rows, stands[:, None], levels[:, None], nugget=False)
    ends = np.cumsum([len(layout.rows) for layout in layouts])[:-1]
    found = np.array(_points(engine, nodes, progress.part(0, 0.5)))
    points = [_Estimates(*part) for part in np.split(found, ends, axis=1)]
    # Weights of about 1 keep the variances on the model's scale, whatever the values' unit.
    means = [
        np.average(at.estimate, weights=layout.patches.area) for layout, at in zip(layouts, points)
    ]
    ratios = [at.estimate / mean for at, mean in zip(points, means)]
    blocks = [Block.of(layout, frame, ratio) for layout, ratio in zip(layouts, ratios)]
    linear = engine.solve_supports(BlockSupports(frame, blocks), progress.part(0.5, 1))
    summaries = []
    for layout, where, at, estimate, variance, lagrange in zip(
        layouts, places, points, means, linear.variance, linear.lagrange
    ):
        areas = layout.patches.area
        shares, plot_share = areas / areas.sum(), frame.plot_area / areas.sum()
        ratio = at.estimate / estimate
        signal = variance - plot_share * shares @ (ratio**2 * _nugget(engine, where.level))
        weights = shares * ratio
        shape, pairs = _within_block(engine, where, layout.rows, weights, areas.sum())
        relative = _relative_variance(signal, weights @ at.log_variance, shape, pairs)
        relative = _unbiased(relative, weights @ at.lagrange, lagrange)
        grain = plot_share * shares @ _nugget_variance(engine, at, where.level)
        summaries.append(
            (estimate, estimate**2 * relative + grain, shares @ at.trend, shares @ at.random)
        )
    estimates, variances, trend, random = np.array(summaries).T
    return _for_areas(estimates, variances, trend, random, linear.dof, linear.area)


def _for_areas(estimate: Floats, variance: Floats, *others: Floats) -> _Estimates:
    """A mean of lognormal values is taken as lognormal for its interval."""
    variance = np.maximum(variance, 0)
    log_variance = np.log1p(variance / estimate**2)
    return _Estimates(
        estimate, variance, estimate * np.exp(-log_variance / 2), log_variance, *others
    )


def _nugget(engine: Engine, levels: Floats) -> Floats:
    covariance = engine.model.covariance
    return covariance.nugget * covariance.scale(levels) ** 2


def _nugget_variance(engine: Engine, points: _Estimates, levels: Floats) -> Floats:
    """What the nugget adds to the variance of one plot's area at each point."""
    square = points.estimate**2 * _exp(points.log_variance - 2 * points.lagrange)
    return square * np.expm1(_nugget(engine, levels))


def _unbiased(relative: Floats, at_points: Floats, of_mean: Floats) -> Floats:
    """From L at the points and its mean over pairs. Where Σ(x, y) counts, L(x, y) ≈ L(x, x)."""
    return _exp(-2 * at_points) * relative + np.expm1(-at_points) * np.expm1(-of_mean)


def _within_disc(covariance: Covariance, area: float) -> Floats:
    diameter = 2 * np.sqrt(area / np.pi / covariance.axis_ratio)
    return covariance.radial(np.append(0, diameter * _DISC_LAGS)) + covariance.stand_variance


def _within_block(
    engine: Engine, places: Places, rows: Floats, weights: Floats, area: float
) -> tuple[Floats, Floats]:
    """The covariance at distance 0 and then at pairs of the block's points; the pairs' shares."""
    covariance, count = engine.model.covariance, min(_SAMPLED_PATCHES, len(places))
    index = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    chosen = places[index]
    among = covariance.between(chosen, chosen)
    close = _within_disc(covariance, area / count) * np.mean(covariance.scale(chosen.level) ** 2)
    if area > _LARGE_BLOCK * engine.plots.typical_spacing**2:
        explained = engine.explained(chosen, rows[index])
        among, close = among - explained, close - explained.diagonal().mean()
    apart = among[np.triu_indices(count, 1)]
    return np.append(close, apart), np.append(
        _DISC_PAIRS / count, np.full(len(apart), 2 / count**2)
    )


def _relative_variance(of_mean: Floats, at_points: Floats, shape: Floats, pairs: Floats) -> Floats:
    """The mean of exp(Σ) − 1, where Σ follows `shape`, with a known mean and a known peak."""
    deviation = shape - pairs @ shape[1:]
    if deviation[0] <= 1e-12 * shape[0]:
        return np.expm1(of_mean)
    stretch = np.maximum(at_points - of_mean, 0) / deviation[0]
    return _exp(of_mean) * (_exp(np.multiply.outer(stretch, deviation[1:])) @ pairs) - 1


def _exp(exponent: Floats) -> Floats:
    if np.max(exponent) > _LARGEST_EXPONENT:
        raise KrigingError(
            "The estimates overflow on the way back from the logarithm. Under a logarithm the "
            "variances and the mean are on the log scale: check those that are given."
        )
    return np.exp(exponent)
