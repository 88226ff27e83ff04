"""The field at the plots, drawn at their true places given the field on the mesh.

A plot on the mesh is conditioned on nodes at three distances around it, and on the nearest plots
drawn before it. Those outside are then drawn together, given these and nodes all over the mesh.
Where the plots are too many for that, they join the chain of the others.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu

from ..arrays import Floats, Ints, chunks
from ..likelihood.vecchia import nearest_earlier
from ..model.covariance import Covariance
from ..model.families import GAUSSIAN
from ..model.places import diagonal
from ..parallel import run_all
from ..progress import SILENT, Progress
from .field import jittered_cholesky
from .mesh import Mesh

# Nodes that a plot is conditioned on, in steps from its own: all close by, and some further off.
_USUAL_RINGS = (range(-2, 4), (-9, -4, 5, 10), (-40, -15, 16, 41))
# Near nodes do not screen far ones under a compact or Gaussian structure of so many steps' range.
_UNSCREENED_STEPS = (1.5, 40)
_WIDE_RINGS = (range(-5, 7), (-15, -9, -3, 4, 10, 16), (-40, -22, 23, 41))
# Limits on the dense solves: the plots that can afford wide rings, or one joint factorisation.
_MOST_WIDE_PLOTS = 2000
_MOST_JOINT_PLOTS = 3000
_JOINT_NODES_PER_SIDE = 32
_EARLIER_PLOTS = 30  # As is usual in Vecchia's approximation.
_PLOTS_AT_ONCE = 32  # Bounds the memory of their matrices.
# Nodes that repeat, or that a smooth field all but determines, need this share of the variance.
_JITTER = 1e-9


class AtPlotsSimulator:
    """Draws a field's values at the plots `xy`, (plots, 2), given its values on the mesh."""

    def __init__(
        self, covariance: Covariance, mesh: Mesh, xy: Floats, progress: Progress = SILENT
    ) -> None:
        self._joint = (_gaps(mesh, xy) > 0) & (len(xy) <= _MOST_JOINT_PLOTS)
        chained, joint = xy[~self._joint], xy[self._joint]
        self._chain = (
            _SequentialPlots(covariance, mesh, chained, progress) if len(chained) else None
        )
        self._outside = _OutsidePlots(covariance, mesh, chained, joint) if len(joint) else None

    def draw(self, fields: Floats, noise: Floats) -> Floats:
        """Draw the unconditional field at the plots, given its values on the mesh.

        The values (plots, draws), from fields (draws, nodes) and unit noise (draws, plots).
        """
        values, joint = np.empty(noise.T.shape), self._joint
        if self._chain is not None:
            values[~joint] = self._chain.draw(fields, noise[:, ~joint])
        if self._outside is not None:
            values[joint] = self._outside.draw(fields, values[~joint], noise[:, joint])
        return values


class _OutsidePlots:
    """The last rows of the Cholesky factor for nodes, plots on the mesh and plots outside it."""

    def __init__(self, covariance: Covariance, mesh: Mesh, inner: Floats, outer: Floats) -> None:
        nodes = mesh.nodes_at(np.linspace(0, 1, _JOINT_NODES_PER_SIDE))
        xy = np.vstack([inner, outer])
        across = mesh.between(covariance, xy, nodes)
        matrix = np.block(
            [[mesh.among(covariance, nodes), across.T], [across, covariance.spatial(xy, xy)]]
        )
        lower, known = jittered_cholesky(matrix, _JITTER).lower, len(nodes) + len(inner)
        self._nodes, self._root = mesh.flat(nodes), lower[known:, known:].copy()
        self._weights = solve_triangular(
            lower[:known, :known], lower[known:, :known].T, trans="T", lower=True
        ).T

    def draw(self, fields: Floats, inner: Floats, noise: Floats) -> Floats:
        """As `AtPlotsSimulator.draw`, given the values at the `inner` plots too, (plots, draws)."""
        return self._weights @ np.vstack([fields[:, self._nodes].T, inner]) + self._root @ noise.T


class _SequentialPlots:
    """values = A·values + G·field + d·noise, with A triangular in a fixed random order."""

    def __init__(
        self, covariance: Covariance, mesh: Mesh, xy: Floats, progress: Progress = SILENT
    ) -> None:
        self._covariance, self._mesh, count = covariance, mesh, len(xy)
        self._stencil = _stencil(covariance, mesh, count)
        order = np.lexsort(xy.T)[np.random.RandomState(0).permutation(count)]
        order = order[np.argsort(_gaps(mesh, xy[order]) > 0, kind="stable")]
        self._rank, self._xy = np.argsort(order), xy[order]
        self._earlier = _earlier_plots(covariance.isotropic(self._xy))
        results = run_all(self._regress, list(chunks(count, _PLOTS_AT_ONCE)), progress)
        self._nodes, self._on_nodes, on_plots, self._deviation = map(np.concatenate, zip(*results))
        plot, slot = np.nonzero(self._earlier >= 0)
        earlier = (on_plots[plot, slot], (plot, self._earlier[plot, slot]))
        chain = sparse.identity(count) - sparse.csc_matrix(earlier, (count, count))
        self._chain = splu(chain.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)

    def draw(self, fields: Floats, noise: Floats) -> Floats:
        """As `AtPlotsSimulator.draw`, by sequential Gaussian simulation."""
        given = [np.einsum("ij,ij->i", self._on_nodes, field[self._nodes]) for field in fields]
        return self._chain.solve((np.array(given) + self._deviation * noise).T)[self._rank]

    def _regress(self, chunk: slice) -> tuple[Ints, Floats, Floats, Floats]:
        """Kriging weights and the residual deviation of some plots, given nearby nodes and earlier
        plots.
        """
        covariance, mesh, size = self._covariance, self._mesh, len(self._stencil)
        nodes, earlier = _nodes_around(mesh, self._xy[chunk], self._stencil), self._earlier[chunk]
        points = np.concatenate([self._xy[earlier], self._xy[chunk, None]], axis=1)
        matrices = np.empty((len(nodes), size + points.shape[1], size + points.shape[1]))
        matrices[:, :size, :size] = self._among(nodes)
        matrices[:, size:, :size] = mesh.between(covariance, points, nodes)
        matrices[:, :size, size:] = matrices[:, size:, :size].transpose(0, 2, 1)
        dx, dy = (points[:, :, None, axis] - points[:, None, :, axis] for axis in (0, 1))
        matrices[:, size:, size:] = covariance.kernel(dx, dy)
        sill = matrices[0, -1, -1]
        plot, slot = np.nonzero(earlier < 0)
        matrices[plot, size + slot] = matrices[plot, :, size + slot] = 0
        diagonal(matrices)[:] += _JITTER * sill
        to_plot = matrices[:, :-1, -1]
        weights = np.linalg.solve(matrices[:, :-1, :-1], to_plot[..., None])[..., 0]
        deviation = np.sqrt(np.maximum(sill - np.einsum("ij,ij->i", weights, to_plot), 0))
        return mesh.flat(nodes), weights[:, :size], weights[:, size:], deviation

    def _among(self, nodes: Ints) -> Floats:
        """The covariances among each plot's nodes, computed once for each pattern of nodes."""
        patterns: dict[bytes, int] = {}
        first = [patterns.setdefault((row - row[0]).tobytes(), i) for i, row in enumerate(nodes)]
        distinct, inverse = np.unique(first, return_inverse=True)
        return self._mesh.among(self._covariance, nodes[distinct])[inverse]


def _stencil(covariance: Covariance, mesh: Mesh, count: int) -> Ints:
    """The offsets of the mesh nodes that a plot is conditioned on; more where screening is weak."""
    low, high = np.abs(mesh.steps).max() * np.array(_UNSCREENED_STEPS)
    unscreened = any(
        (structure.family.compact or structure.family == GAUSSIAN)
        and low < structure.range < high / covariance.axis_ratio
        for structure in covariance.structures
    )
    rings = _WIDE_RINGS if unscreened and count <= _MOST_WIDE_PLOTS else _USUAL_RINGS
    return np.array([(i, j) for ring in rings for i in ring for j in ring])


def _gaps(mesh: Mesh, xy: Floats) -> Floats:
    """How many steps each point lies outside the mesh."""
    position = (xy - mesh.origin) / mesh.steps
    return np.linalg.norm(position - position.clip(0, mesh.shape - 1), axis=1)


def _nodes_around(mesh: Mesh, xy: Floats, stencil: Ints) -> Ints:
    """The mesh nodes near each point, (points, nodes, 2); wider apart for points outside."""
    nearest = np.floor((xy - mesh.origin) / mesh.steps).clip(0, mesh.shape - 1)
    stride = np.clip(np.floor(_gaps(mesh, xy) / 3), 1, max(mesh.shape.max() // 10, 1))
    nodes = nearest[:, None] + stride[:, None, None] * stencil
    return nodes.clip(0, mesh.shape - 1).astype(np.intp)


def _earlier_plots(xy: Floats) -> Ints:
    """Each plot's nearest earlier plots, (plots, neighbours), padded with −1."""
    count = min(_EARLIER_PLOTS, len(xy))
    first = np.where(np.tri(count, k=-1, dtype=bool), np.arange(count), -1)
    return np.vstack([first, nearest_earlier(xy, np.arange(count, len(xy)), count)])
