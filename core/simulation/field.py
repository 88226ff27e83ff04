"""Unconditional realisations of the model's structures on a mesh."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft, sparse
from scipy.spatial.distance import cdist

from ..arrays import Floats, chunks
from ..errors import KrigingError
from ..linalg import Cholesky
from ..model.covariance import Covariance
from ..model.places import diagonal
from ..progress import SILENT, Progress
from .mesh import Mesh
from .split import CovarianceSplit

# A torus of this many nodes takes about 3 GB to set up.
MOST_NODES = 100_000_000
# The long part's narrowest Gaussian fits this often into the mesh's side.
_WIDTHS_PER_SIDE = 8
_MOST_WIDTHS_PER_SIDE = 40  # Along a narrow mesh; it bounds the Chebyshev nodes.
# The torus leaves room for the short part to fall to this share of its variance.
_FADED = 1e-5
# Negative eigenvalues are set to 0. They may hold this share of the variance between neighbours.
_MOST_CLIPPED = 1e-3
_ANCHORS_PER_SIDE = 20  # Enough to fix the field's mean, and quick to factorise.


class UnconditionalField:
    """A Gaussian random field on a mesh. The covariance's short part is drawn by circulant
    embedding, its long part on Chebyshev nodes."""

    def __init__(self, covariance: Covariance, mesh: Mesh, progress: Progress = SILENT) -> None:
        self._covariance, self._mesh = covariance, mesh
        lengths = mesh.sides * np.linalg.norm(covariance.metric, axis=1)
        least = lengths.max() / _MOST_WIDTHS_PER_SIDE
        width = max(np.sqrt(lengths.prod()) / _WIDTHS_PER_SIDE, least)
        diagonals = covariance.isotropic(mesh.sides * np.array([[1, 1], [1, -1]]))
        split = CovarianceSplit(covariance, width, float(np.linalg.norm(diagonals, axis=1).max()))
        self._tilt = split.tilt
        self._amplitudes = _Torus(covariance, mesh, split).amplitudes(progress)
        self._long_range = None
        if split.long(np.zeros(1))[0] > 1e-9 * covariance.signal_variance:
            self._long_range = _LongRangeField(covariance, mesh, split, lengths / width)
        self._anchors = _Anchors(covariance, mesh) if split.tilt else None

    def draw_pair(self, random: np.random.Generator) -> Floats:
        """Two independent realisations, shape (2, nodes), in single precision."""
        columns, rows = self._mesh.shape
        noise = random.standard_normal((*self._amplitudes.shape, 2), dtype=np.float32)
        waves = noise.view(np.complex64)[..., 0]
        waves *= self._amplitudes
        waves = fft.fft(waves, axis=1, overwrite_x=True)[:, :columns]
        waves = fft.fft(waves, axis=0, overwrite_x=True)[:rows]
        pair = np.array([waves.real, waves.imag])
        for field in pair:
            if self._long_range is not None:
                field += self._long_range.draw(random)
            if self._anchors is not None:
                self._add_plane(field, random)
                field += self._anchors.shift(field.ravel(), random)
        return pair.reshape(2, -1)

    def _add_plane(self, field: Floats, random: np.random.Generator) -> None:
        """Add a plane with random slopes to the field, as a linear variogram needs."""
        slopes = self._covariance.metric @ random.normal(0, np.sqrt(self._tilt), 2)
        east, south = slopes * self._mesh.steps
        field += east * np.arange(field.shape[1])
        field += south * np.arange(field.shape[0])[:, None]


class _Torus:
    """The mesh with enough room around it that the short part does not wrap onto itself."""

    def __init__(self, covariance: Covariance, mesh: Mesh, split: CovarianceSplit) -> None:
        self._covariance, self._mesh, self._split = covariance, mesh, split
        distances = split.end * np.append(0, np.geomspace(1e-6, 1, 600))
        values = np.abs(split.short(distances))
        self._steps_per_metre = np.linalg.norm(np.linalg.inv(covariance.metric), axis=0)
        self._steps_per_metre /= np.abs(mesh.steps)
        faded, gone = (
            distances[min(np.flatnonzero(values >= share * values[0])[-1] + 1, len(values) - 1)]
            for share in (_FADED, _FADED**2)
        )
        self._end = gone
        least = mesh.shape + np.ceil(faded * self._steps_per_metre)
        if least.prod() > MOST_NODES:
            raise too_large(float(least.prod()), abs(mesh.steps[0]))
        self._period = [fft.next_fast_len(int(count), real=True) for count in least]

    def amplitudes(self, progress: Progress) -> Floats:
        """The square roots of the eigenvalues, scaled for an FFT: (rows, columns)."""
        (dx, across), (dy, along) = self._folding(0), self._folding(1)
        kernel = np.zeros(self._period[::-1])
        # Only half of the lags are computed: the spectrum's real part mirrors them.
        half = np.flatnonzero(dy >= 0)
        along = along[:, half] @ sparse.diags(np.where(dy[half] > 0, 2.0, 1.0))
        for chunk in chunks(len(half), 500_000 // len(dx)):
            progress.update(chunk.start / len(half))
            x, y = (dx * a + dy[half[chunk], None] * b for a, b in self._covariance.metric.T)
            values = self._split.short(np.sqrt(x * x + y * y))
            rows = sparse.csr_matrix(along[:, chunk])
            touched = np.flatnonzero(np.diff(rows.indptr))
            kernel[touched] += rows[touched] @ (across @ values.T).T
        spectrum = fft.fft2(kernel, overwrite_x=True).real / kernel.size
        self._require_positive(-float(spectrum[spectrum < 0].sum()))
        return np.sqrt(np.maximum(spectrum, 0)).astype(np.float32)

    def _folding(self, axis: int) -> tuple[Floats, Any]:
        """Lags between points, and the matrix that averages them into lags on the torus."""
        mesh = self._mesh
        count = int(np.ceil(self._end * self._steps_per_metre[axis])) + 1
        nodes, (shifts, shares) = np.arange(-count, count + 1), mesh.pair_lags
        lags = np.add.outer(nodes * mesh.samples, shifts).ravel()
        rows = np.repeat(nodes % self._period[axis], len(shifts))
        shape = self._period[axis], 2 * lags[-1] + 1
        matrix = sparse.csc_matrix((np.tile(shares, len(nodes)), (rows, lags - lags[0])), shape)
        return np.arange(lags[0], lags[-1] + 1) * mesh.steps[axis] / mesh.samples, matrix

    def _require_positive(self, clipped: float) -> None:
        """Raise an error if too much of the covariance's spectrum was negative."""
        sill, beside = self._covariance.radial(np.array([0, abs(self._mesh.steps[0])]))
        if clipped > _MOST_CLIPPED * (sill - beside) + 1e-8 * sill:
            raise KrigingError(
                "This variogram cannot be simulated on this map: its range is too long for its "
                "shape. The exponential, Matérn and spherical families work at any range."
            )


class _LongRangeField:
    """The long part, drawn exactly on Chebyshev nodes and interpolated from them."""

    def __init__(
        self, covariance: Covariance, mesh: Mesh, split: CovarianceSplit, widths: Floats
    ) -> None:
        lines, self._interpolations = [], []
        for count, step, across in zip(mesh.shape, mesh.steps, widths):
            degree = int(3.4 * across) + 8
            nodes = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
            points = 2 * (np.add.outer(np.arange(count), mesh.sample_offsets) + 0.5) / count - 1
            means = chebvander(points, degree).mean(axis=1)
            self._interpolations.append(means @ np.linalg.inv(chebvander(nodes, degree)))
            lines.append(nodes * count * step / 2)
        xy = covariance.isotropic(np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2))
        self._root = jittered_cholesky(split.long(cdist(xy, xy))).lower

    def draw(self, random: np.random.Generator) -> Floats:
        """One realisation on the mesh, shape (rows, columns)."""
        across, along = self._interpolations
        values = self._root @ random.standard_normal(len(self._root))
        return along @ values.reshape(along.shape[1], -1) @ across.T


class _Anchors:
    """Nodes that set the mean of a field that has only the right variogram. The mean's GLS estimate
    is independent of the nodes' differences, so it can be taken off and drawn anew."""

    def __init__(self, covariance: Covariance, mesh: Mesh) -> None:
        nodes = mesh.nodes_at(np.linspace(0, 1, _ANCHORS_PER_SIDE))
        weights = jittered_cholesky(mesh.among(covariance, nodes)).solve(np.ones(len(nodes)))
        self._index, self._weights = mesh.flat(nodes), weights / weights.sum()
        self._deviation = float(weights.sum()) ** -0.5

    def shift(self, field: Floats, random: np.random.Generator) -> float:
        """The constant that gives a field, (nodes,), a newly drawn mean."""
        return random.normal(0, self._deviation) - float(self._weights @ field[self._index])


def jittered_cholesky(matrix: Floats, least: float = 1e-11) -> Cholesky:
    """The factor of a nearly singular covariance, its diagonal raised as little as will do."""
    for share in (least, 100 * least):
        raised = matrix.copy()
        diagonal(raised)[:] *= 1 + share
        try:
            return Cholesky(raised)
        except np.linalg.LinAlgError:
            continue
    diagonal(matrix)[:] *= 1 + 1e4 * least
    return Cholesky(matrix)


def too_large(nodes: float, cell_size: float) -> KrigingError:
    """The error for a mesh of too many nodes, with a cell size that would do."""
    # The margin covers the rounding of the advice and of the mesh.
    advised = float(f"{1.2 * cell_size * np.sqrt(nodes / MOST_NODES):.2g}")
    return KrigingError(
        f"A realisation is drawn all at once, and this map needs {nodes:,.0f} cells with the room "
        f"that the variogram takes around it. The limit is {MOST_NODES:,}. A cell size of "
        f"{advised:g} m would do, or a smaller extent."
    )
