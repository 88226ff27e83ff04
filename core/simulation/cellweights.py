"""Each cell's unconditional value, as a weighted sum of what is drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints, chunks
from ..data.region import Region
from ..kriging.engine import Engine
from ..kriging.system import KrigingSystem
from ..linalg import row_dots
from ..model.covariance import Covariance
from ..model.places import Places
from ..targets.cell_supports import CORNERS, CellSupports
from ..targets.points import PointSupports
from .mesh import Mesh

_AROUND = np.array([(i, -j) for i in (-1, 0, 1) for j in (-1, 0, 1)])  # A cell and its neighbours.
_ROUNDING = 1e-9  # A smaller weight, or share of a variance, is rounding.
_WHOLE = 0.999  # A cell with this share of its area counts as uncut.
_WEIGHTY_PLOTS = 16  # Only so many near plots tell a part of a cell from its nodes.
_VALUES_AT_ONCE = 200_000  # Cells times plots; bounds the memory.


@dataclass(frozen=True, eq=False)
class CellWeights:
    """Sparse weights, a row for each cell, on the mesh's nodes, the stands' effects and the plots'
    nuggets. `rest`, (cells,), is the error variance that these leave out; below 0, an excess."""

    on_nodes: Any
    on_stands: Any
    on_plots: Any
    rest: Floats

    @classmethod
    def of(cls, supports: PointSupports, engine: Engine, mesh: Mesh) -> CellWeights:
        """The weights of these points or cells, under the engine's model."""
        covariance, plots = engine.model.covariance, engine.places
        around: Ints = np.zeros((1, 2), dtype=np.intp)
        on_plots = sparse.csr_matrix((len(supports), 0))
        weights = supports.node_weights(covariance)
        if isinstance(supports, CellSupports):
            around, weights = _AROUND, weights @ _from_neighbours(supports)
            on_plots = _plot_shares(supports, covariance, plots)
        nodes = np.rint((supports.xy - mesh.origin) / mesh.steps).astype(np.intp)[:, None] + around
        shared = np.where(supports.stands >= 0, supports.stand_weights(covariance), 0)
        on_stands = _by_row(shared, supports.stands.clip(0), supports.stands.max(initial=0) + 1)
        explained = (
            row_dots(weights @ mesh.among(covariance, around), weights)
            + covariance.stand_variance * _row_squares(on_stands)
            + covariance.nugget * _row_squares(on_plots)
        )
        lacking = supports.moments(plots[:0]).variance[0] - explained
        rest = np.where(lacking > _ROUNDING * explained, lacking, 0)
        if isinstance(supports, CellSupports) and isinstance(engine.solver, KrigingSystem):
            cut = np.flatnonzero(supports.share < _WHOLE)
            for chunk in (cut[chunk] for chunk in chunks(len(cut), _VALUES_AT_ONCE // len(plots))):
                gap = _missed_by_plots(
                    supports[chunk], engine.solver, mesh, nodes[chunk], weights[chunk]
                )
                rest[chunk] = lacking[chunk] + 2 * gap
        on_nodes = _by_row(weights, mesh.flat(nodes), mesh.size)
        return cls(*(chunk.astype(np.float32) for chunk in (on_nodes, on_stands, on_plots, rest)))


def _missed_by_plots(
    cells: PointSupports, system: KrigingSystem, mesh: Mesh, nodes: Ints, weights: Floats
) -> Floats:
    """λᵀ(k̃ − k), where k̃ are the plots' covariances to the nodes that stand for part of a cell.

    The two differ only for the plots close by, which have the largest kriging weights.
    """
    covariance, plots = system.covariance, system.places
    kriging = system.weights(cells.moments(plots).to_plots[0], cells.rows).T
    nearest = np.argsort(-np.abs(kriging), axis=1)[:, :_WEIGHTY_PLOTS]
    bare = replace(covariance, nugget=0.0, stand_variance=0.0)
    integrands = replace(cells.integrands, covariances=[bare])
    true = replace(cells, integrands=integrands).moments(plots).to_plots[0]
    drawn = np.einsum("mpn,mn->mp", mesh.between(covariance, plots.xy[nearest], nodes), weights)
    scale = covariance.scale(plots.relative_mean[nearest])
    gaps = drawn * scale - np.take_along_axis(true, nearest, 1)
    return row_dots(np.take_along_axis(kriging, nearest, 1), gaps)


def _from_neighbours(cells: CellSupports) -> Floats:
    """The matrix that reads a cell's nodes off the parabolas through its neighbours' means.

    A whole cell then is its own mean, and a part of one leans towards the cells beside it.
    """
    nodes = cells.offsets[:3, 1] / (cells.size[1] / 2)
    means = np.vander([-2.0, 0.0, 2.0], increasing=True) + np.array([0, 0, 1 / 3])
    along = np.vander(nodes, increasing=True) @ np.linalg.inv(means)
    return np.kron(along, along)


def _plot_shares(cells: CellSupports, covariance: Covariance, plots: Places) -> Any:
    """sᵢ·oᵢ/A, the part of each plot's nugget that is also the cell's."""
    radius = cells.integrands.plot_radius
    reach = radius + float(cells.size.max()) / 2
    pairs = cKDTree(cells.xy, balanced_tree=False).sparse_distance_matrix(
        cKDTree(plots.xy), reach, p=np.inf, output_type="ndarray"
    )
    cell, plot = pairs["i"], pairs["j"]
    square = Region.from_polygons([[CORNERS * cells.size]])
    shares = square.disc_overlaps(plots.xy[plot] - cells.xy[cell], radius) / square.area
    shares *= covariance.scale(plots.relative_mean[plot])
    return sparse.csr_matrix((shares, (cell, plot)), (len(cells), len(plots)))


def _by_row(weights: Floats, columns: Ints, width: int) -> Any:
    """A sparse matrix from each row's weights and their column indices, without negligible ones."""
    weights = np.where(np.abs(weights) > _ROUNDING, weights, 0)
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    matrix = sparse.csr_matrix((weights.ravel(), columns.ravel(), starts), (len(weights), width))
    matrix.eliminate_zeros()
    return matrix


def _row_squares(matrix: Any) -> Floats:
    return np.asarray(matrix.power(2).sum(axis=1)).ravel()
