"""Weights on a square lattice, and their sums against kernels by FFT.

A lattice that would be large but is mostly empty, such as that of a river bank or of an owner's
scattered stands, is split: the kernel's smooth part is summed on a coarser lattice, and its
peak on the few tiles that hold weights.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, sparse

from ..arrays import Floats, Ints, chunks
from ..linalg import row_dots
from ..progress import SILENT, Progress

# From offsets dx and dy to a stack of values: (kernels, *shape of the offsets).
Kernels = Callable[[Floats, Floats], Floats]

DENSE_SIDE = 640  # A lattice with a longer side is kept sparse.
STENCIL = np.arange(-2, 4)  # Six nodes interpolate to the fifth degree.
_LAGRANGE = np.linalg.inv(np.vander(STENCIL.astype(float), increasing=True))  # Its polynomials.
# `taper` is 0 for all purposes beyond this many widths.
TAPER_END = 4.6
# A sparse lattice's smooth part is summed with a step this many times longer, and tapered over so
# many of those steps that it is smooth there. The peak is summed on tiles of `_TILE` nodes.
_COARSENING = 4
_TAPER_STEPS = 3.5
_TILE = 256
_CACHED_VALUES = 2_000_000  # 16 MB of spectra.
# Lattices are padded to these sides, and so many of their nodes are transformed at once.
_STACK_SIDES = (12, 16, 20, 26, 34, 46, 60, 80)
_NODES_AT_ONCE = 40_000
# So many values at a time stay in the cache. With fewer, threads wait for the interpreter's lock.
_CACHE_SIZED = 131_072
# Chebyshev nodes along each axis, by the least distance from the box in half sides.
Orders = tuple[tuple[float, int], ...]
FINE: Orders = ((30.0, 3), (10.0, 4), (3.0, 7), (0.6, 16), (0.0, 32))
ROUGH: Orders = ((4.0, 3), (0.6, 6), (0.0, 12))
_NEAR = 0.3  # Points within this share of the lattice's side are read off the FFT.


@dataclass(frozen=True, eq=False)
class Lattice:
    """Quadrature weights, dense or sparse: `weights[i, j]` stands at `origin + step·(i, j)`."""

    weights: Any
    origin: Floats
    step: float

    @classmethod
    def gather(cls, i: Ints, j: Ints, weights: Floats, origin: Floats, step: float) -> Lattice:
        """The lattice that sums the weights at their indices i and j, which are 0 or more."""
        shape = int(i.max()) + 1, int(j.max()) + 1
        if max(shape) > DENSE_SIDE:
            i, j = (np.broadcast_to(index, weights.shape).ravel() for index in (i, j))
            return cls(sparse.csr_matrix((weights.ravel(), (i, j)), shape), origin, step)
        flat = np.bincount((i * shape[1] + j).ravel(), weights.ravel(), shape[0] * shape[1])
        return cls(flat.reshape(shape), origin, step)

    @property
    def sum_of_squares(self) -> float:
        """Σ w² over the nodes."""
        values = self.weights.data if sparse.issparse(self.weights) else self.weights
        return float(np.vdot(values, values))

    def coarsened(self, factor: int) -> Lattice:
        """A lattice of `factor` times the step, with the same sum against any smooth function."""
        step, is_sparse = self.step * factor, sparse.issparse(self.weights)
        across, along = (_restriction(count, factor, is_sparse) for count in self.weights.shape)
        weights = across @ self.weights @ along.T
        if is_sparse:
            weights = weights.toarray() if max(weights.shape) <= DENSE_SIDE else weights.tocsr()
        return Lattice(weights, self.origin - 2 * step, step)


class Convolver:
    """Sums kernels over lattices, and keeps their spectra for the next lattice.

    `peak` is added to the kernels at offset 0. `kinks` are distances at which they are not
    smooth, and `metric` maps offsets to the coordinates in which they are isotropic.
    """

    def __init__(
        self,
        kernels: Kernels,
        peak: Floats,
        metric: Floats,
        kinks: tuple[float, ...] = (),
        orders: Orders = FINE,
    ) -> None:
        self._kernels, self._peak, self._metric = kernels, peak, metric
        self._kinks, self._orders = kinks, orders
        self._stretch = float(np.linalg.norm(metric, 2))
        self._spectra: dict[tuple[int, int], Floats] = {}
        self._peak_and_smooth: tuple[Convolver, Convolver] | None = None

    def sums(
        self, lattices: Sequence[Lattice], points: Floats, progress: Progress = SILENT
    ) -> tuple[Floats, Floats]:
        """Σ w·K to each point, (kernels, lattices, points), and Σ Σ w·w·K, (kernels, lattices).

        All lattices that are given to one convolver must have the same step.
        """
        at_points = np.empty((len(self._peak), len(lattices), len(points)))
        double_sums = np.empty(at_points.shape[:2])
        stacks: dict[tuple[int, ...], list[int]] = {}
        for index, lattice in enumerate(lattices):
            if sparse.issparse(lattice.weights):
                progress.update(0)
                at_points[:, index], double_sums[:, index] = self._sparse_sums(lattice, points)
            else:
                stacks.setdefault(_stack_shape(*lattice.weights.shape), []).append(index)
        for shape, members in progress.each(list(stacks.items())):
            for chunk in chunks(len(members), _NODES_AT_ONCE // (shape[0] * shape[1])):
                chosen = members[chunk]
                stack = _stacked([lattices[index] for index in chosen], shape)
                at_points[:, chosen], double_sums[:, chosen] = self._stack_sums(stack, points)
        return at_points, double_sums

    def _sparse_sums(self, lattice: Lattice, points: Floats) -> tuple[Floats, Floats]:
        """`sums` for one sparse lattice: the kernel's peak on tiles, and the rest on a coarser
        lattice.
        """
        if self._peak_and_smooth is None:
            self._peak_and_smooth = self._split(lattice.step)
        peak, smooth = self._peak_and_smooth
        fine = peak._tiled(lattice, (points - lattice.origin) / lattice.step)
        coarse = smooth.sums([lattice.coarsened(_COARSENING)], points)
        return fine[0] + coarse[0][:, 0], fine[1] + coarse[1][:, 0]

    def _stack_sums(self, stack: Lattice, points: Floats) -> tuple[Floats, Floats]:
        """`sums` for a stack of lattices of one shape.

        Pairs of a lattice and a point are numbered row by row.
        """
        count, *shape = stack.weights.shape
        half = (np.array(shape) - 1) / 2
        centres = stack.origin + half * stack.step
        x, y = (((points[:, a] - centres[:, a, None]) / stack.step).ravel() for a in (0, 1))
        beyond = np.maximum(np.abs(x) - half[0], 0), np.maximum(np.abs(y) - half[1], 0)
        gap = np.sqrt(beyond[0] ** 2 + beyond[1] ** 2)
        is_near = gap < _NEAR * max(shape)
        near, far = np.flatnonzero(is_near), np.flatnonzero(~is_near)
        margin = np.array([each[near].max(initial=0) for each in beyond]) + len(STENCIL) // 2 + 1
        sums, position = np.empty((len(self._peak), len(x))), np.column_stack([x[near], y[near]])
        pairs = near // max(len(points), 1), position + half
        sums[:, near], double_sums = self._close_by(stack, 2 * (shape + margin), *pairs)
        ratio = gap / (half.max() * self._stretch)
        for kink in self._kinks:
            distance = stack.step * np.hypot(*(np.column_stack([x, y]) @ self._metric).T)
            ratio[np.abs(distance - kink) < np.hypot(*half) * stack.step * self._stretch] = 0
        for least, order in self._orders:
            is_chosen = ratio[far] >= least
            chosen, far = far[is_chosen], far[~is_chosen]
            if len(chosen):
                pairs = chosen // len(points), np.array([x[chosen], y[chosen]])
                sums[:, chosen] = self._from_afar(stack, order, *pairs)
        return sums.reshape(len(sums), count, len(points)), double_sums

    def _spectrum(self, period: tuple[int, int], step: float) -> Floats:
        """The kernels' real transforms, (kernels, *half of the period)."""
        spectrum = self._spectra.get(period)
        if spectrum is None:
            dx, dy = (fft.fftfreq(count, 1 / (count * step)) for count in period)
            if self._metric[0, 1] or self._metric[1, 0]:
                spectrum = fft.rfft2(self._kernels(dx[:, None], dy)).real
            else:  # Kernels that are even along both axes need only a quadrant.
                quadrant = self._kernels(dx[: len(dx) // 2 + 1, None], dy[: len(dy) // 2 + 1])
                spectrum = fft.dctn(quadrant, 1, axes=(1, 2))
                spectrum = np.concatenate([spectrum, spectrum[:, -2:0:-1]], axis=1)
            spectrum = spectrum + self._peak[:, None, None]
            if sum(kept.size for kept in list(self._spectra.values())) > _CACHED_VALUES:
                self._spectra = {}
            self._spectra[period] = spectrum
        return spectrum

    def _close_by(
        self, stack: Lattice, least_period: Floats, lattice: Ints, position: Floats
    ) -> tuple[Floats, Floats]:
        """By FFT, the sums at a nearby `position` in each `lattice`, and the double sums."""
        period = _fast_length(least_period[0]), _fast_length(least_period[1])
        spectrum = self._spectrum(period, stack.step)
        transforms = fft.fft(fft.rfft(stack.weights, period[1]), period[0], axis=1)
        # By Parseval's theorem.
        terms = (spectrum * (_mirrored(period[1]) / period[0])).reshape(len(spectrum), -1)
        power = (transforms.real**2 + transforms.imag**2).reshape(len(transforms), -1)
        used, lattice = np.unique(lattice, return_inverse=True)
        read = _reader(lattice, position, len(used), period)
        transforms = transforms[used]
        return np.array([read(each * transforms) for each in spectrum]), terms @ power.T

    def _from_afar(self, stack: Lattice, order: int, lattice: Ints, offsets: Floats) -> Floats:
        """The sums for distant points, with each lattice reduced to a few weights at Chebyshev
        nodes.

        `offsets`, (2, pairs), are in steps from the middle of each pair's `lattice`.
        """
        (x, across), (y, along) = (_proxies(count, order) for count in stack.weights.shape[1:])
        weights = (across @ stack.weights @ along.T).reshape(len(stack.weights), -1).T.copy()
        sums = np.empty((len(self._peak), len(lattice)))
        for chunk in chunks(len(lattice), _CACHE_SIZED // len(weights)):
            dx, dy = (stack.step * (a[:, None] - b) for a, b in zip((x, y), offsets[:, chunk]))
            sums[:, chunk] = self._weighted(dx[:, None], dy, weights.take(lattice[chunk], axis=1))
        return sums

    def _weighted(self, dx: Floats, dy: Floats, weights: Floats) -> Floats:
        """The kernels' sums, (kernels, pairs), under `weights`, (nodes, pairs)."""
        values = self._kernels(dx, dy).reshape(len(self._peak), *weights.shape)
        return np.einsum("kgp,gp->kp", values, weights)

    def _split(self, step: float) -> tuple[Convolver, Convolver]:
        """Two convolvers: one for the kernels' peak, and one for their smooth remainder."""
        peak, smooth = split_kernels(self._kernels, _TAPER_STEPS * _COARSENING * step)
        return (
            Convolver(peak, self._peak, self._metric),
            Convolver(smooth, np.zeros_like(self._peak), self._metric, self._kinks, self._orders),
        )

    def _tiled(self, lattice: Lattice, position: Floats) -> tuple[Floats, Floats]:
        """`sums` for kernels that end within a taper's length."""
        halo = int(TAPER_END * _TAPER_STEPS * _COARSENING) + len(STENCIL)
        at_points = np.zeros((len(self._peak), len(position)))
        double_sums = np.zeros(len(self._peak))
        tile_of_point = np.floor(position[:, 0] / _TILE) + 1j * np.floor(position[:, 1] / _TILE)
        i, j = lattice.weights.nonzero()
        shape = np.array(lattice.weights.shape)
        within = ((position > -halo) & (position < shape + halo)).all(axis=1)
        for tile in np.union1d(i // _TILE + 1j * (j // _TILE), tile_of_point[within]):
            corner = np.array([int(tile.real), int(tile.imag)]) * _TILE - halo
            low, high = corner.clip(0, shape), (corner + _TILE + 2 * halo).clip(0, shape)
            if (low == high).any():
                continue
            window = lattice.weights[low[0] : high[0], low[1] : high[1]]
            if not window.nnz:
                continue
            weights = np.zeros((_TILE + 2 * halo,) * 2)
            weights[tuple(map(slice, low - corner, high - corner))] = window.toarray()
            period = _fast_length(len(weights)), _fast_length(len(weights))
            spectrum = self._spectrum(period, lattice.step)
            fields = fft.irfft2(spectrum * fft.rfft2(weights, period), period, overwrite_x=True)
            core = slice(halo, halo + _TILE)
            double_sums += np.einsum("kij,ij->k", fields[:, core, core], weights[core, core])
            inside = tile_of_point == tile
            at_points[:, inside] = [_read(x[None], 0, position[inside] - corner) for x in fields]
        return at_points, double_sums


def taper(squared: Floats) -> Floats:
    """exp(−t)·(1 + t + t²/2) of t = (distance / width)²: flat at 1 near 0, then falling to 0."""
    t = np.minimum(squared, 100.0)
    return np.exp(-t) * (1 + t + t * t / 2)


def split_kernels(kernels: Kernels, width: float) -> tuple[Kernels, Kernels]:
    """Kernels as a peak that ends at `TAPER_END` widths, and a rest that is smooth over one."""
    foot = kernels(np.array([width]), np.zeros(1))

    def peak_of(values: Floats, dx: Floats, dy: Floats) -> Floats:
        base = foot.reshape(-1, *[1] * (values.ndim - 1))
        return (values - base) * taper((dx * dx + dy * dy) / width**2)

    def smooth(dx: Floats, dy: Floats) -> Floats:
        values = kernels(dx, dy)
        return values - peak_of(values, dx, dy)

    return lambda dx, dy: peak_of(kernels(dx, dy), dx, dy), smooth


@lru_cache(maxsize=512)
def _restriction(count: int, factor: int, is_sparse: bool) -> Any:
    """The matrix that moves weights on `count` lines to every `factor`-th line."""
    nodes, weights = stencils(np.arange(count) / factor + 2)
    lines = np.repeat(np.arange(count), len(STENCIL))
    if is_sparse:
        return sparse.csr_matrix((weights.ravel(), (nodes.ravel(), lines)))
    matrix = np.zeros((nodes.max() + 1, count))
    matrix[nodes.ravel(), lines] = weights.ravel()
    return matrix


def stencils(position: Floats) -> tuple[Ints, Floats]:
    """The six nodes around each position, and their Lagrange weights."""
    base = np.floor(position)
    powers = (position - base)[..., None] ** np.arange(len(STENCIL))
    return base.astype(np.intp)[..., None] + STENCIL, powers @ _LAGRANGE


def _read(fields: Floats, field: Ints | int, position: Floats) -> Floats:
    """Interpolate periodic `fields`, (fields, nx, ny), each `field` at a position (pairs, 2)."""
    nodes, weights = stencils(position)
    i, j = nodes[:, 0, :, None] % fields.shape[1], nodes[:, 1, None, :] % fields.shape[2]
    values = fields[np.reshape(field, (-1, 1, 1)), i, j]
    return np.einsum("pij,pi,pj->p", values, weights[:, 0], weights[:, 1])


def _reader(
    field: Ints, position: Floats, fields: int, period: tuple[int, int]
) -> Callable[[Floats], Floats]:
    """A function that does what `_read` does, from the fields' FFTs, which it overwrites."""
    if not 0 < len(position) < fields * period[0] / 2:
        return lambda transforms: _read(fft.irfft2(transforms, period), field, position)
    # With few positions, most of the inverse along the second axis would be wasted.
    nodes, weights = stencils(position)
    rows = (field[:, None] * period[0] + nodes[:, 0] % period[0]).ravel()
    entries = weights[:, 0].ravel(), rows, np.arange(0, len(rows) + 1, len(STENCIL))
    across = sparse.csr_matrix(entries, (len(position), fields * period[0]))
    along = np.zeros((len(position), period[1]))
    np.put_along_axis(along, nodes[:, 1] % period[1], weights[:, 1], axis=1)
    waves = (fft.rfft(along) * _mirrored(period[1])).view(float)

    def read(transforms: Floats) -> Floats:
        lines = fft.ifft(transforms, axis=1, overwrite_x=True).reshape(fields * period[0], -1)
        return row_dots(across @ lines.view(float), waves)

    return read


@lru_cache(maxsize=256)
def _mirrored(period: int) -> Floats:
    """The weight of each frequency in an inverse real FFT.

    Most count twice, for their mirror image.
    """
    return np.concatenate([[1], np.full(period // 2 - 1, 2), [1]]) / period


@lru_cache(maxsize=4096)
def _stack_shape(*shape: int) -> tuple[int, ...]:
    """Round a small lattice's shape up to one of a few squares, so that many share a stack."""
    side = next((side for side in _STACK_SIDES if side >= max(shape)), None)
    return shape if side is None else (side, side)


def _stacked(lattices: Sequence[Lattice], shape: tuple[int, ...]) -> Lattice:
    """Pad the lattices with zeros to one shape, and stack their weights and origins."""
    weights, step = np.zeros((len(lattices), *shape)), lattices[0].step
    margins = (shape - np.array([lattice.weights.shape for lattice in lattices])) // 2
    for padded, lattice, (i, j) in zip(weights, lattices, margins.tolist()):
        padded[i : i + lattice.weights.shape[0], j : j + lattice.weights.shape[1]] = lattice.weights
    return Lattice(weights, np.array([x.origin for x in lattices]) - margins * step, step)


@lru_cache(maxsize=1024)
def _proxies(count: int, order: int) -> tuple[Floats, Floats]:
    """Nodes, from the middle of `count` lattice lines, and the matrix that moves weights there."""
    lines = np.arange(count) - (count - 1) / 2
    if count <= order:
        return lines, np.eye(count)
    nodes = np.cos(np.pi * (np.arange(order) + 0.5) / order)
    vander = np.polynomial.chebyshev.chebvander
    moves = np.linalg.solve(vander(nodes, order - 1).T, vander(lines / lines[-1], order - 1).T)
    return nodes * lines[-1], moves


def _fast_length(least: float) -> int:
    """Round up to one of a few quick FFT lengths, so that spectra are reused."""
    unit = 2 ** max(int(np.log2(least)) - 2, 1)
    return int(np.ceil(least / unit)) * unit
