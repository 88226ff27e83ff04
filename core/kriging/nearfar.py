"""Kriging many close targets at a cost that does not grow with the number of plots.

Over a small box the covariances to far plots are smooth, so they are all combinations of a few
polynomials. Then k = T·φ, where φ holds the covariances to the near plots, those polynomials
and the stands, and kᵀV⁻¹k = φᵀ(TᵀV⁻¹T)φ is a small product. Boxes are split down a quadtree,
and each narrows its parent's matrix. Estimates are far more sensitive than variances, but they
need only a vector, so they get polynomials of a much higher degree.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..arrays import Bools, Floats, Ints, chunks
from ..blas import matmul
from ..linalg import column_dots
from ..model.covariance import Covariance
from ..parallel import run_all
from ..progress import Progress
from ..targets.points import PointSupports
from .system import KrigingProducts, KrigingSystem

# Results stay within this many standard errors of the direct solve.
TOLERANCE = 1e-3
# The variances' total degree, the estimates' degree along each axis, and how many half sides
# away a plot counts as far.
_ATTEMPTS = ((6, 10, 1.0), (9, 14, 1.5))
_CHECKED = 48  # Targets that are also solved directly, to measure the error.
# The largest error anywhere is taken as at most this many times the largest seen in the check.
_SAFETY = 5.0
_DEPTH = 6  # The quadtree's levels: its keys fit 16 bits.
# A box with so few near plots, or so few targets, is cheaper to evaluate than to split. Smaller
# boxes would save some arithmetic, but keep the threads waiting for the interpreter's lock.
_FEW_NEAR = 28
_FEW_SPOTS = 5000
_CACHE_SIZED = 4096  # Targets at once, so that their features stay in the processor's cache.
# With fewer targets or plots than these, the direct solve is as quick.
_WORTHWHILE_SPOTS = 3000
_WORTHWHILE_PLOTS = 90


def near_far_products(
    system: KrigingSystem, supports: PointSupports, progress: Progress
) -> KrigingProducts:
    """The kriging products of points or cells, near/far where that pays. A sample is checked
    against the direct solve, and any target that might miss the tolerance is solved directly."""
    count = len(system.places)
    if (
        len(supports.integrands.covariances) > 1
        or len(supports) < max(_WORTHWHILE_SPOTS, 2 * count)
        or count * len(supports.offsets) < _WORTHWHILE_PLOTS
    ):
        return system.products(supports, progress)
    tree = _Quadtree(supports.with_rows(supports.rows[:, :0]))  # They would be copied for nothing.
    checked = tree.order[tree.sample(_CHECKED)]
    exact = system.products(supports[checked])
    covariances = system.covariance.tabulated(), system.covariance
    for covariance, attempt, stretch in zip(covariances, _ATTEMPTS, ((0, 0.7), (0.7, 0.9))):
        products = _NearFar(system, covariance, tree, *attempt).run(progress.between(*stretch))
        doubtful = np.flatnonzero(_doubtful(system, products, checked, exact))
        if len(doubtful) < len(supports) / 20:
            break
    products.put(doubtful, system.products(supports[doubtful], progress.between(0.9, 1)))
    return products


def _doubtful(
    system: KrigingSystem, products: KrigingProducts, checked: Ints, exact: KrigingProducts
) -> Bools:
    """Which targets need an exact solve, judging by the approximation's error at `checked` ones."""
    coefficients = system.gls.coefficients
    drift = len(coefficients)
    errors = products.linear[checked] - exact.linear
    estimate_error = np.abs(errors[:, drift] - errors[:, :drift] @ coefficients[:, 0]).max()
    variance_error = np.abs(products.variance[checked] - exact.variance).max()
    for_estimates = (_SAFETY * estimate_error / TOLERANCE) ** 2
    least = max(for_estimates, _SAFETY * variance_error / TOLERANCE / 2)
    return products.variance < least


class _Quadtree:
    """PointSupports in Z order, so that every node of a quadtree is a slice."""

    def __init__(self, supports: PointSupports) -> None:
        x, y = supports.xy[:, 0], supports.xy[:, 1]
        side = max(np.ptp(x), np.ptp(y), 1e-9) * (1 + 1e-9) / 2**_DEPTH
        bits = sum((np.arange(2**_DEPTH) >> bit & 1) << 2 * bit for bit in range(_DEPTH))
        scattered = np.asarray(bits, dtype=np.uint16)
        key = scattered[((x - x.min()) / side).astype(np.intp)]
        key |= scattered[((y - y.min()) / side).astype(np.intp)] << 1
        self.order = np.argsort(key, kind="stable")
        self.starts = np.append(0, np.cumsum(np.bincount(key, minlength=4**_DEPTH)))
        self.supports = supports

    def span(self, depth: int, node: int) -> slice:
        """The positions in `order` of the targets in one node of a level."""
        leaves = 4 ** (_DEPTH - depth)
        return slice(self.starts[node * leaves], self.starts[(node + 1) * leaves])

    def sample(self, count: int) -> Ints:
        """Pick targets at which to check the approximation.

        Positions in `order`: half at the corners of nodes, where errors are largest.
        """
        corners = np.unique(self.starts[: -1 : 4 ** (_DEPTH - 3)].clip(max=len(self.order) - 1))
        draws = np.random.RandomState(0)
        scattered = draws.randint(len(self.order), size=count // 2)
        return np.append(draws.permutation(corners)[: count // 2], scattered)


@dataclass(frozen=True, eq=False)
class _Box:
    centre: Floats
    half: Floats

    def chebyshev(self, xy: Floats, degree: int) -> Floats:
        """Chebyshev polynomials of x and of y: (2, degree + 1, points)."""
        values = np.empty((degree + 1, 2, len(xy)))
        values[0], values[1] = 1, (xy.T - self.centre[:, None]) / self.half[:, None]
        doubled = 2 * values[1]
        for order in range(2, degree + 1):
            np.multiply(doubled, values[order - 1], out=values[order])
            values[order] -= values[order - 2]
        return values.transpose(1, 0, 2)


class _ChebyshevBasis:
    """Nodes in the unit box, and the matrices from values there to coefficients."""

    def __init__(self, low: int, high: int) -> None:
        self.low, self.high = low, high
        line = np.cos(np.pi * (np.arange(high + 1) + 0.5) / (high + 1))
        self.nodes = np.column_stack([np.repeat(line, high + 1), np.tile(line, high + 1)])
        along_line = np.linalg.inv(np.polynomial.chebyshev.chebvander(line, high))
        self.to_high = np.kron(along_line, along_line)
        degrees = np.add.outer(np.arange(high + 1), np.arange(high + 1))
        self.to_low = np.ascontiguousarray(self.to_high[degrees.ravel() <= low].T)
        self.terms = self.to_low.shape[1]

    def low_terms(self, chebyshev: Floats) -> Floats:
        """The products up to the low total degree: (terms, points)."""
        terms, start = np.empty((self.terms, chebyshev.shape[2])), 0
        for order in range(self.low + 1):
            count = self.low + 1 - order
            np.multiply(chebyshev[0, order], chebyshev[1, :count], out=terms[start : start + count])
            start += count
        return terms

    def high_sums(self, coefficients: Floats, chebyshev: Floats) -> Floats:
        """From coefficients (variables, degrees²) to values (variables, points)."""
        size = self.high + 1
        inner = (coefficients.reshape(-1, size) @ chebyshev[1]).reshape(len(coefficients), size, -1)
        return np.einsum("vim,im->vm", inner, chebyshev[0])


_basis = cache(_ChebyshevBasis)


@dataclass(frozen=True, eq=False)
class _ReducedSystem:
    """The kriging system as seen from a box: `matrix` is TᵀV⁻¹T, and `data` TᵀV⁻¹·[X, residuals].
    The far plots' structures reach the residuals through `far`, not through `data`."""

    near: Ints
    box: _Box | None
    stands: Ints
    matrix: Floats
    data: Floats
    far: Floats


class _NearFar:
    def __init__(
        self,
        system: KrigingSystem,
        covariance: Covariance,
        tree: _Quadtree,
        low: int,
        high: int,
        margin: float,
    ) -> None:
        self._system, self._covariance, self._tree = system, covariance, tree
        self._basis, self._margin = _basis(low, high), margin
        self._products = KrigingProducts.zeros(tree.supports, system.data.shape[1])
        self._stretch = 1 / system.covariance.axis_ratio
        self._drift = len(system.gls.coefficients)

    def run(self, progress: Progress) -> KrigingProducts:
        """The products of all the tree's targets, box by box on threads."""
        system, nothing, drift = self._system, np.zeros(0, dtype=np.intp), self._drift
        data = system.solved.copy()
        data[:, drift:] -= data[:, :drift] @ system.gls.coefficients
        root = _ReducedSystem(np.arange(len(data)), None, nothing, system.inverse, data, nothing)
        tree, every = self._tree, self._tree.supports
        every = every.under(replace(every.integrands, covariances=[self._covariance]))
        whole = self._narrowed(root, every)

        def quarter(node: int) -> tuple[_ReducedSystem, PointSupports]:
            supports = every[tree.order[tree.span(1, node)]]
            return self._narrowed(whole, supports) if len(supports) else whole, supports

        def sixteenth(node: int) -> None:
            view, supports = quarters[node // 4]
            self._descend(view, supports, 2, node)

        quarters = run_all(quarter, range(4), progress.between(0, 0.2))
        run_all(sixteenth, range(16), progress.between(0.2, 1))
        return self._products

    def _descend(self, view: _ReducedSystem, parent: PointSupports, depth: int, node: int) -> None:
        """Fill in a node's products, from the `view` and the supports of its `parent`."""
        span, start = self._tree.span(depth, node), self._tree.span(depth - 1, node // 4).start
        if span.start == span.stop:
            return
        supports = parent[span.start - start : span.stop - start]
        view = self._narrowed(view, supports)
        if depth == _DEPTH or len(view.near) <= _FEW_NEAR or len(supports) <= _FEW_SPOTS:
            self._evaluate(view, supports, self._tree.order[span])
            return
        for child in range(4 * node, 4 * node + 4):
            self._descend(view, supports, depth + 1, child)

    def _narrowed(self, view: _ReducedSystem, supports: PointSupports) -> _ReducedSystem:
        """Fold the plots that are far from these supports into polynomials and stands."""
        x, y = supports.xy[:, 0], supports.xy[:, 1]
        low, high = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
        box = _Box((low + high) / 2, (high - low) / 2 + np.abs(supports.offsets).max() + 1e-6)
        stays = self._is_near(box, self._system.places.xy[view.near], supports.reach)
        if stays.all():
            return view
        left, basis = np.flatnonzero(~stays), self._basis
        leaving, terms = self._system.places[view.near[left]], basis.terms
        nodes, stands = box.centre + box.half * basis.nodes, view.stands[:0]
        if self._covariance.stand_variance:
            present = np.flatnonzero(np.bincount(supports.stands.ravel() + 1)[1:])
            stands = np.intersect1d(present, np.append(view.stands, leaving.stands.stand))
        scale = self._covariance.scale(leaving.relative_mean)[:, None]
        at_nodes = self._covariance.spatial(leaving.xy, nodes)
        far = (scale * view.data[left, self._drift :]).T @ at_nodes
        fold = np.zeros((len(view.matrix), terms + len(stands)))
        fold[left, :terms] = scale * matmul(at_nodes, basis.to_low)
        shared = leaving.stands.times(stands, np.eye(len(stands)))
        fold[left, terms:] = scale * self._covariance.stand_variance * shared
        if view.box is not None:
            chebyshev, inherited = view.box.chebyshev(nodes, basis.high), fold[len(view.near) :]
            inherited[:terms, :terms] = basis.low_terms(chebyshev) @ basis.to_low
            inherited[terms:, terms:] = view.stands[:, None] == stands
            far += basis.high_sums(view.far, chebyshev)
        kept, folded = np.flatnonzero(stays), matmul(view.matrix, fold)
        matrix = np.empty((len(kept) + fold.shape[1],) * 2)
        matrix[: len(kept), : len(kept)] = view.matrix.take(kept, axis=0).take(kept, axis=1)
        matrix[:, len(kept) :] = np.vstack([folded[kept], matmul(fold.T, folded)])
        matrix[len(kept) :, : len(kept)] = folded[kept].T
        data = np.vstack([view.data[kept], fold.T @ view.data])
        data[len(kept) : len(kept) + terms, self._drift :] = 0
        return _ReducedSystem(view.near[kept], box, stands, matrix, data, far @ basis.to_high.T)

    def _is_near(self, box: _Box, xy: Floats, reach: float) -> Bools:
        """Which plots are too near the box for their covariance to be interpolated across it."""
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

    def _evaluate(self, view: _ReducedSystem, supports: PointSupports, index: Ints) -> None:
        """Fill in the products of a leaf's supports, which have this `index` among all."""
        products, drift = self._products, self._drift
        plots, count = self._system.places[view.near], len(view.near)
        operator = np.vstack([view.matrix, view.data.T])
        for chunk in chunks(len(supports), _CACHE_SIZED):
            some = supports[chunk]
            to_plots, k0 = some.moments(plots)
            features = np.zeros((len(view.matrix), len(some)))
            features[:count] = to_plots[0].T
            far = 0 if view.box is None else self._add_far(view, view.box, some, features[count:])
            applied = matmul(operator, features)
            explained = column_dots(features, applied[: len(features)])
            products.variance[index[chunk]] = k0[0] - explained
            linear = applied[len(features) :]
            linear[drift:] += far + self._system.gls.coefficients.T @ linear[:drift]
            products.linear[index[chunk]] = linear.T

    def _add_far(
        self, view: _ReducedSystem, box: _Box, supports: PointSupports, features: Floats
    ) -> Floats:
        """Fill in the polynomials and stands, and return the far plots' part of the estimates."""
        basis, far = self._basis, np.zeros((len(view.far), len(supports)))
        for offset, weight in zip(supports.offsets, supports.node_weights(self._covariance).T):
            chebyshev = box.chebyshev(supports.xy + offset, basis.high)
            chebyshev[0] *= weight
            features[: basis.terms] += basis.low_terms(chebyshev)
            far += basis.high_sums(view.far, chebyshev)
        if len(view.stands):
            for stand, weight in zip(supports.stands.T, supports.stand_weights(self._covariance).T):
                features[basis.terms :] += (view.stands[:, None] == stand) * weight
        return far
