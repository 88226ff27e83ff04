"""Kriging many close targets at a cost that does not grow with the number of plots.

Over a small box the covariances to far plots are smooth, so they are all combinations of a few
polynomials. Then k = T·φ, where φ holds the covariances to the near plots, those polynomials
and the stands, and kᵀV⁻¹k = φᵀ(TᵀV⁻¹T)φ is a small product. Boxes are split down a quadtree,
and each narrows its parent's matrix.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Bools, Floats, Ints, chunks
from ..linalg import column_dots
from ..parallel import run_all
from ..progress import Progress
from ..targets.spots import Spots
from .system import Products, System

# Results stay within this many standard errors of the direct solve.
TOLERANCE = 1e-3
# The polynomials' total degree, and how many half sides away a plot counts as far.
_ATTEMPTS = ((8, 1.0), (12, 1.5))
_CHECKED = 48
# The largest error anywhere is taken as at most this many times the largest seen in the check.
_SAFETY = 5.0
_DEPTH = 6
_FIRST_LEVEL = 2
_FEW_NEAR = 28
_FEW_SPOTS = 1500
_CACHE_SIZED = 1024
_WORTHWHILE_SPOTS = 3000
_WORTHWHILE_PLOTS = 90


def spot_products(system: System, spots: Spots, progress: Progress) -> Products:
    """Near/far where that pays. A sample is checked against the direct solve, and any
    spot that might miss the tolerance is solved directly."""
    count = len(system.places)
    if (
        len(spots.frame.covariances) > 1
        or len(spots) < max(_WORTHWHILE_SPOTS, 2 * count)
        or count * len(spots.offsets) < _WORTHWHILE_PLOTS
    ):
        return system.products(spots, progress)
    tree = _Tree(spots)
    checked = tree.order[tree.sample(_CHECKED)]
    exact = system.products(spots[checked])
    for (degree, margin), stretch in zip(_ATTEMPTS, ((0, 0.7), (0.7, 0.9))):
        products = _NearFar(system, tree, degree, margin).run(progress.part(*stretch))
        doubtful = np.flatnonzero(_doubtful(system, products, checked, exact))
        if len(doubtful) < len(spots) / 20:
            break
    products.put(doubtful, system.products(spots[doubtful], progress.part(0.9, 1)))
    return products


def _doubtful(system: System, products: Products, checked: Ints, exact: Products) -> Bools:
    coefficients = system.mean.coefficients
    drift = len(coefficients)
    errors = products.linear[checked] - exact.linear
    estimate_error = np.abs(errors[:, drift] - errors[:, :drift] @ coefficients[:, 0]).max()
    variance_error = np.abs(products.variance[checked] - exact.variance).max()
    least = max(
        (_SAFETY * estimate_error / TOLERANCE) ** 2, _SAFETY * variance_error / TOLERANCE / 2
    )
    return products.variance < least


class _Tree:
    """Spots in Z order, so that every node of a quadtree is a slice."""

    def __init__(self, spots: Spots) -> None:
        x, y = spots.xy[:, 0], spots.xy[:, 1]
        side = max(np.ptp(x), np.ptp(y), 1e-9) * (1 + 1e-9) / 2**_DEPTH
        bits = sum((np.arange(2**_DEPTH) >> bit & 1) << 2 * bit for bit in range(_DEPTH))
        spread = np.asarray(bits, dtype=np.uint16)
        key = spread[((x - x.min()) / side).astype(np.intp)]
        key |= spread[((y - y.min()) / side).astype(np.intp)] << 1
        self.order = np.argsort(key, kind="stable")
        self.starts = np.append(0, np.cumsum(np.bincount(key, minlength=4**_DEPTH)))
        self.spots = spots

    def span(self, level: int, node: int) -> slice:
        leaves = 4 ** (_DEPTH - level)
        return slice(self.starts[node * leaves], self.starts[(node + 1) * leaves])

    def sample(self, count: int) -> Ints:
        """Positions in `order`: half at the corners of nodes, where errors are largest."""
        corners = np.unique(self.starts[: -1 : 4 ** (_DEPTH - 3)].clip(max=len(self.order) - 1))
        random = np.random.RandomState(0)
        spread = random.randint(len(self.order), size=count // 2)
        return np.append(random.permutation(corners)[: count // 2], spread)


@dataclass(frozen=True, eq=False)
class _Box:
    centre: Floats
    half: Floats

    def polynomials(self, xy: Floats, degree: int, out: Floats | None = None) -> Floats:
        """Products of Chebyshev polynomials up to a total degree: (terms, points)."""
        chebyshev = np.empty((degree + 1, 2, len(xy)))
        chebyshev[0], chebyshev[1] = 1, (xy.T - self.centre[:, None]) / self.half[:, None]
        doubled = 2 * chebyshev[1]
        for order in range(2, degree + 1):
            np.multiply(doubled, chebyshev[order - 1], out=chebyshev[order])
            chebyshev[order] -= chebyshev[order - 2]
        if out is None:
            out = np.empty(((degree + 1) * (degree + 2) // 2, len(xy)))
        start = 0
        for order in range(degree + 1):
            count = degree + 1 - order
            np.multiply(chebyshev[order, 0], chebyshev[:count, 1], out=out[start : start + count])
            start += count
        return out


@cache
def _projection(degree: int) -> tuple[Floats, Floats]:
    """Nodes in the unit box, and the matrix from values there to the polynomials' coefficients."""
    line = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
    nodes = np.column_stack([np.repeat(line, degree + 1), np.tile(line, degree + 1)])
    return nodes, np.linalg.pinv(_Box(np.zeros(2), np.ones(2)).polynomials(nodes, degree))


@dataclass(frozen=True, eq=False)
class _View:
    """The plots as seen from a box: `matrix` is TᵀV⁻¹T, and `data` is TᵀV⁻¹·data."""

    near: Ints
    box: _Box | None
    stands: Ints
    matrix: Floats
    data: Floats


class _NearFar:
    def __init__(self, system: System, tree: _Tree, degree: int, margin: float) -> None:
        self._system = system
        self._covariance = system.covariance
        self._tree = tree
        self._degree = degree
        self._margin = margin
        self._products = Products.zeros(tree.spots, system.data.shape[1])
        self._stretch = 1 / system.covariance.axis_ratio

    def run(self, progress: Progress) -> Products:
        system, nothing = self._system, np.zeros(0, dtype=np.intp)
        root = _View(np.arange(len(system.places)), None, nothing, system.inverse, system.solved)
        whole = self._narrowed(root, self._tree.spots)

        def work(node: int) -> None:
            span = self._tree.span(_FIRST_LEVEL, node)
            spots = self._tree.spots[self._tree.order[span]]
            self._descend(whole, spots, span, _FIRST_LEVEL, node)

        run_all(work, range(4**_FIRST_LEVEL), progress)
        return self._products

    def _descend(self, view: _View, spots: Spots, span: slice, level: int, node: int) -> None:
        if not len(spots):
            return
        view = self._narrowed(view, spots)
        if level == _DEPTH or len(view.near) <= _FEW_NEAR or len(spots) <= _FEW_SPOTS:
            self._products.put(self._tree.order[span], self._evaluate(view, spots))
            return
        for child in range(4 * node, 4 * node + 4):
            part = self._tree.span(level + 1, child)
            within = spots[part.start - span.start : part.stop - span.start]
            self._descend(view, within, part, level + 1, child)

    def _narrowed(self, view: _View, spots: Spots) -> _View:
        """Fold the plots that are far from these spots into polynomials and stands."""
        x, y = spots.xy[:, 0], spots.xy[:, 1]
        low, high = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
        box = _Box((low + high) / 2, (high - low) / 2 + np.abs(spots.offsets).max() + 1e-6)
        stays = self._is_near(box, self._system.places.xy[view.near], spots.reach)
        if stays.all():
            return view
        leaving = self._system.places[view.near[~stays]]
        unit_nodes, projection = _projection(self._degree)
        nodes, terms = box.centre + box.half * unit_nodes, projection.shape[1]
        stands = view.stands[:0]
        if self._covariance.stand_variance:
            present = np.flatnonzero(np.bincount(spots.stands.ravel() + 1)[1:])
            stands = np.intersect1d(present, np.append(view.stands, leaving.stand))
        fold = np.zeros((len(view.matrix), terms + len(stands)))
        left, scale = np.flatnonzero(~stays), self._covariance.scale(leaving.level)[:, None]
        fold[left, :terms] = scale * self._covariance.spatial(leaving.xy, nodes) @ projection
        fold[left, terms:] = (
            scale * self._covariance.stand_variance * (leaving.stand[:, None] == stands)
        )
        if view.box is not None:
            inherited = fold[len(view.near) :]
            inherited[:terms, :terms] = view.box.polynomials(nodes, self._degree) @ projection
            inherited[terms:, terms:] = view.stands[:, None] == stands
        kept, folded = np.flatnonzero(stays), view.matrix @ fold
        matrix = np.empty((len(kept) + fold.shape[1],) * 2)
        matrix[: len(kept), : len(kept)] = view.matrix.take(kept, axis=0).take(kept, axis=1)
        matrix[:, len(kept) :] = np.vstack([folded[kept], fold.T @ folded])
        matrix[len(kept) :, : len(kept)] = folded[kept].T
        data = np.vstack([view.data[kept], fold.T @ view.data])
        return _View(view.near[kept], box, stands, matrix, data)

    def _is_near(self, box: _Box, xy: Floats, reach: float) -> Bools:
        offsets = xy - box.centre
        gaps = np.maximum(np.abs(offsets) - box.half, 0)
        far = max(self._margin * self._stretch * box.half.max(), 1.5 * reach)
        near = np.hypot(gaps[:, 0], gaps[:, 1]) < far
        for structure in self._covariance.structures:
            if structure.family.compact:
                # The range's circle must not pass through the box, nor close by.
                distance = np.hypot(*self._covariance.isotropic(offsets).T) - structure.range
                radius = self._stretch * np.hypot(*box.half)
                near |= (-1.3 * radius < distance) & (distance < radius)
        return near

    def _evaluate(self, view: _View, spots: Spots) -> Products:
        products = Products.zeros(spots, view.data.shape[1])
        plots, count = self._system.places[view.near], len(view.near)
        operator = np.vstack([view.matrix, view.data.T])
        for part in chunks(len(spots), 2 * _CACHE_SIZED):
            some = spots[part]
            to_plots, own = some.moments(plots)
            features = np.empty((len(view.matrix), len(some)))
            features[:count] = to_plots[0].T
            if view.box is not None:
                self._far_features(view.box, view.stands, some, features[count:])
            applied = operator @ features
            products.variance[part] = own[0] - column_dots(features, applied[: len(features)])
            products.linear[part] = applied[len(features) :].T
        return products

    def _far_features(self, box: _Box, stands: Ints, spots: Spots, out: Floats) -> None:
        polynomials, by_stand = out[: len(out) - len(stands)], out[len(out) - len(stands) :]
        weights = spots.node_weights(self._covariance).T
        box.polynomials(spots.xy + spots.offsets[0], self._degree, polynomials)
        if self._covariance.power or len(weights) > 1:
            polynomials *= weights[0]
        for offset, weight in zip(spots.offsets[1:], weights[1:]):
            polynomials += weight * box.polynomials(spots.xy + offset, self._degree)
        if len(stands):
            by_stand[:] = 0
            for stand, weight in zip(spots.stands.T, spots.stand_weights(self._covariance).T):
                by_stand += (stands[:, None] == stand) * weight
