"""Weights on a square lattice, and their sums against kernels by FFT.

A lattice that would be large but is mostly empty, such as that of a river bank or of an owner's
scattered stands, is split: the kernel's smooth part is summed on a coarser lattice, and its
peak on the few tiles that hold weights.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, sparse

from ..arrays import Floats, Ints, chunks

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
_CACHED_VALUES = 8_000_000  # 64 MB of spectra.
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
        step = self.step * factor
        across, along = (_restriction(count, factor) for count in self.weights.shape)
        weights = (along @ (across @ self.weights).T).T
        if sparse.issparse(weights):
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
        self._parts: tuple[Convolver, Convolver] | None = None

    def sums(self, lattice: Lattice, points: Floats) -> tuple[Floats, Floats]:
        """Σ w·K to each point, (kernels, points), and Σ Σ w·w·K, (kernels,). All lattices given to
        one convolver must have the same step."""
        position = (points - lattice.origin) / lattice.step
        if sparse.issparse(lattice.weights):
            if self._parts is None:
                self._parts = self._split(lattice.step)
            peak, smooth = self._parts
            fine = peak._tiled(lattice, position)
            coarse = smooth.sums(lattice.coarsened(_COARSENING), points)
            return fine[0] + coarse[0], fine[1] + coarse[1]
        shape = np.array(lattice.weights.shape)
        outside = np.maximum(np.maximum(-position, position - (shape - 1)), 0)
        gap = np.sqrt(outside[:, 0] ** 2 + outside[:, 1] ** 2)
        near = gap < _NEAR * shape.max()
        margin = outside[near].max(axis=0, initial=0) + len(STENCIL) // 2 + 1
        field = self._field(lattice.weights, lattice.step, 2 * (shape + margin))
        at_points = np.empty((len(field), len(points)))
        far = np.flatnonzero(~near)
        at_points[:, near] = _read(field, position[near])
        at_points[:, far] = self._from_afar(lattice, position.T.take(far, axis=1).T, gap[far])
        return at_points, np.einsum("kij,ij->k", field[:, : shape[0], : shape[1]], lattice.weights)

    def _field(self, weights: Floats, step: float, least_period: Floats) -> Floats:
        """The periodic convolution, (kernels, *period)."""
        period = _fast_length(least_period[0]), _fast_length(least_period[1])
        spectrum = self._spectra.get(period)
        if spectrum is None:
            dx, dy = (fft.fftfreq(count, 1 / (count * step)) for count in period)
            values = self._kernels(dx[:, None], dy[None, :])
            spectrum = fft.rfft2(values).real + self._peak[:, None, None]
            if sum(kept.size for kept in list(self._spectra.values())) > _CACHED_VALUES:
                self._spectra = {}
            self._spectra[period] = spectrum
        return fft.irfft2(spectrum * fft.rfft2(weights, period), period, overwrite_x=True)

    def _from_afar(self, lattice: Lattice, position: Floats, gap: Floats) -> Floats:
        """Distant points see the lattice as a few weights at Chebyshev nodes."""
        half = (np.array(lattice.weights.shape) - 1) / 2
        offsets = (position - half) * lattice.step
        ratio = gap / (half.max() * self._stretch)
        for kink in self._kinks:
            distance = np.hypot(*(offsets @ self._metric).T)
            crossed = np.abs(distance - kink) < np.hypot(*half) * lattice.step * self._stretch
            ratio[crossed] = 0
        sums, pending = np.empty((len(self._peak), len(offsets))), np.ones(len(offsets), dtype=bool)
        for least, order in self._orders:
            chosen = np.flatnonzero(pending & (ratio >= least))
            pending[chosen] = False
            if len(chosen):
                (x, across), (y, along) = (_proxies(n, order) for n in lattice.weights.shape)
                weights = (across @ lattice.weights @ along.T).ravel()
                for part in chunks(len(chosen), 30_000 // order**2):
                    dx, dy = offsets.T.take(chosen[part], axis=1)
                    values = self._kernels(
                        lattice.step * x[:, None, None] - dx, lattice.step * y[:, None] - dy
                    )
                    sums[:, chosen[part]] = weights @ values.reshape(len(sums), len(weights), -1)
        return sums

    def _split(self, step: float) -> tuple[Convolver, Convolver]:
        peak, smooth = split_kernels(self._kernels, _TAPER_STEPS * _COARSENING * step)
        return (
            Convolver(peak, self._peak, self._metric),
            Convolver(smooth, np.zeros_like(self._peak), self._metric, self._kinks, self._orders),
        )

    def _tiled(self, lattice: Lattice, position: Floats) -> tuple[Floats, Floats]:
        """`sums` for kernels that end within a taper's length."""
        halo = int(TAPER_END * _TAPER_STEPS * _COARSENING) + len(STENCIL)
        at_points, double_sums = (
            np.zeros((len(self._peak), len(position))),
            np.zeros(len(self._peak)),
        )
        tile_of_point = np.floor(position[:, 0] / _TILE) + 1j * np.floor(position[:, 1] / _TILE)
        i, j = lattice.weights.nonzero()
        shape = np.array(lattice.weights.shape)
        within = ((position > -halo) & (position < shape + halo)).all(axis=1)
        for tile in np.union1d(i // _TILE + 1j * (j // _TILE), tile_of_point[within]):
            corner = np.array([int(tile.real), int(tile.imag)]) * _TILE - halo
            low, high = corner.clip(0, shape), (corner + _TILE + 2 * halo).clip(0, shape)
            if (low == high).any():
                continue
            part = lattice.weights[low[0] : high[0], low[1] : high[1]]
            if not part.nnz:
                continue
            weights = np.zeros((_TILE + 2 * halo,) * 2)
            weights[tuple(map(slice, low - corner, high - corner))] = part.toarray()
            field = self._field(weights, lattice.step, np.array(weights.shape))
            core = slice(halo, halo + _TILE)
            double_sums += np.einsum("kij,ij->k", field[:, core, core], weights[core, core])
            inside = tile_of_point == tile
            at_points[:, inside] = _read(field, position[inside] - corner)
        return at_points, double_sums


def taper(squared: Floats) -> Floats:
    """exp(−t)·(1 + t + t²/2) of t = (distance / width)²: flat at 1 near 0, then falling to 0."""
    t = np.minimum(squared, 100.0)
    return np.exp(-t) * (1 + t + t * t / 2)


def split_kernels(kernels: Kernels, width: float) -> tuple[Kernels, Kernels]:
    """Kernels as a peak that ends at `TAPER_END` widths, and a rest that is smooth over one."""
    foot = kernels(np.array([width]), np.zeros(1))

    def peak_of(values: Floats, dx: Floats, dy: Floats) -> Floats:
        level = foot.reshape(-1, *[1] * (values.ndim - 1))
        return (values - level) * taper((dx * dx + dy * dy) / width**2)

    def smooth(dx: Floats, dy: Floats) -> Floats:
        values = kernels(dx, dy)
        return values - peak_of(values, dx, dy)

    return lambda dx, dy: peak_of(kernels(dx, dy), dx, dy), smooth


@lru_cache(maxsize=512)
def _restriction(count: int, factor: int) -> Any:
    """The sparse matrix that moves weights on `count` lines to every `factor`-th line."""
    nodes, weights = stencils(np.arange(count) / factor + 2)
    lines = np.repeat(np.arange(count), len(STENCIL))
    return sparse.csr_matrix((weights.ravel(), (nodes.ravel(), lines)))


def stencils(position: Floats) -> tuple[Ints, Floats]:
    """The six nodes around each position, and their Lagrange weights."""
    base = np.floor(position)
    powers = (position - base)[..., None] ** np.arange(len(STENCIL))
    return base.astype(np.intp)[..., None] + STENCIL, powers @ _LAGRANGE


def _read(field: Floats, position: Floats) -> Floats:
    """Interpolate periodic fields (kernels, nx, ny) at positions (points, 2)."""
    nodes, weights = stencils(position)
    i, j = nodes[:, 0, :, None] % field.shape[1], nodes[:, 1, None, :] % field.shape[2]
    products = weights[:, 0, :, None] * weights[:, 1, None, :]
    return np.einsum("kpij,pij->kp", field[:, i, j], products)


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
    """One of few quick FFT lengths, so that spectra are reused."""
    unit = 2 ** max(int(np.log2(least)) - 2, 1)
    return int(np.ceil(least / unit)) * unit
