"""The solver for large data: one drift for all plots, and local systems for what it leaves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints, chunks, groups
from ..errors import KrigingError
from ..likelihood.solver import SINGULAR
from ..likelihood.vecchia import VecchiaLikelihood
from ..linalg import Gls
from ..model.covariance import Covariance
from ..model.places import Places
from ..parallel import run_all
from ..plots import Plots
from ..progress import SILENT, Progress
from ..targets.block_supports import BlockSupports
from ..targets.points import PointSupports
from .iterative import IterativeSystem
from .nearfar import near_far_products
from .system import KrigingProducts, KrigingSystem

# A system reaches about a patch's width beyond it on every side.
_PATCH_PLOTS = 64
_SYSTEM_PLOTS = 320
# A block's system has so many plots around each of its parts; one of over 2,500 is too slow.
_BLOCK_NEIGHBOURS = 200
_MOST_BLOCK_PLOTS = 2500
# Patches are blended over this share of the distance to the last of the nearest few.
_BLEND = 0.15
_BLENDED = 4


class LocalSolver:
    """Kriging from many plots, split into patches, each with a system that reaches beyond it.

    A point blends the patches nearest to it, with weights that change continuously, so a map has no
    seams. A block gets a system of its own, or is solved iteratively if it holds many plots.
    """

    def __init__(
        self,
        covariance: Covariance,
        plots: Plots,
        places: Places,
        data: Floats,
        progress: Progress = SILENT,
    ) -> None:
        self.covariance = covariance
        self.places = places
        self.data = data
        self._noise = plots.noise
        self._spacing = plots.typical_spacing
        try:
            self.root = VecchiaLikelihood(plots, places, progress=progress).root(covariance)
            whitened = self.root @ data
            self.gls = Gls(whitened.T @ whitened, plots.design.shape[1], plots.penalty)
        except np.linalg.LinAlgError:
            raise KrigingError(SINGULAR) from None
        self._xy = covariance.isotropic(places.xy)
        self._tree = cKDTree(self._xy)
        self.patches = _patches(self._xy, np.lexsort(self._xy.T))
        self._centres = cKDTree([self._xy[patch].mean(axis=0) for patch in self.patches])

    def solve(self, columns: Floats) -> Floats:
        """V⁻¹·columns, as Vecchia's approximation has it."""
        return self.root.T @ (self.root @ columns)

    def system(self, index: Ints) -> KrigingSystem:
        """The system of the plots with these indices, with the drift of all."""
        places, noise, data = self.places[index], self._noise[index], self.data[index]
        return KrigingSystem(self.covariance, places, noise, data, self.gls)

    def around(self, members: Ints) -> Ints:
        """These plots and those around them, in ascending order."""
        count = len(self._xy)
        centre = self._xy[members].mean(axis=0)
        nearest = self._tree.query(centre, k=min(_SYSTEM_PLOTS, count))[1]
        # Where the plots' density changes, the nearest ones all lie to one side.
        fringe = self._tree.query(self._xy[members], k=min(16, count))[1]
        return np.unique(np.concatenate([members, np.ravel(nearest), fringe.ravel()]))

    def explained(self, places: Places, rows: Floats) -> Floats:
        """Zeros, (m, m): no local system holds all of a large block."""
        return np.zeros((len(places), len(places)))

    def point_products(self, supports: PointSupports, progress: Progress) -> KrigingProducts:
        """The products for points and cells, blended from the nearest patches."""
        point, patch, weight = self._blend(supports.xy)
        by_patch = groups(patch)

        def solve(group: Ints) -> KrigingProducts:
            index = self.around(self.patches[patch[group[0]]])
            if supports.reach:
                nearby = self._within(supports.xy[point[group]], 2 * supports.reach)
                index = np.union1d(index, nearby)
            return near_far_products(self.system(index), supports[point[group]], SILENT)

        products = KrigingProducts.zeros(supports, self.data.shape[1])
        for group, piece in zip(by_patch, run_all(solve, by_patch, progress)):
            for whole, values in zip(products, piece):
                whole[point[group]] += (values.T * weight[group]).T
        return products

    def _blend(self, xy: Floats) -> tuple[Ints, Ints, Floats]:
        """Pairs of a point and a patch, with weights that sum to 1 for each point."""
        count = min(_BLENDED + 1, len(self.patches))
        if count == 1:
            return np.arange(len(xy)), np.zeros(len(xy), dtype=np.intp), np.ones(len(xy))
        distance, patch = self._centres.query(self.covariance.isotropic(xy), k=count)
        limit = np.minimum(distance[:, :1] + _BLEND * distance[:, -1:], distance[:, -1:])
        weight = np.maximum(limit - distance, 0) ** 2
        weight[weight[:, 0] == 0, 0] = 1
        point, rank = np.nonzero(weight)
        return point, patch[point, rank], (weight / weight.sum(axis=1, keepdims=True))[point, rank]

    def _within(self, xy: Floats, radius: Floats | float) -> Ints:
        """The indices of the plots within `radius` of any of these points."""
        centres = self.covariance.isotropic(xy)
        inside = self._tree.query_ball_point(centres, radius / self.covariance.axis_ratio)
        return np.unique(np.concatenate([[], *inside])).astype(np.intp)

    def block_products(self, supports: BlockSupports, progress: Progress) -> KrigingProducts:
        """The products for blocks."""
        products = KrigingProducts.zeros(supports, self.data.shape[1])

        anchors = [block.anchors(4 * self._spacing) for block in supports.blocks]
        # Small blocks share the system of those nearest to the same patch.
        firsts = self.covariance.isotropic(np.array([points[0] for points, _ in anchors]))
        is_small = np.array([len(points) == 1 for points, _ in anchors])
        keys = np.where(is_small, self._centres.query(firsts)[1], -1 - np.arange(len(anchors)))

        def solve_locally(members: Ints) -> list[int]:
            """Returns the blocks that hold too many plots."""
            index = self._around_blocks([anchors[block] for block in members])
            if index is not None:
                products.put(members, self.system(index).products(supports[members], threads=False))
                return []
            if len(members) == 1:
                return members.tolist()
            return [block for half in np.array_split(members, 2) for block in solve_locally(half)]

        left = run_all(solve_locally, groups(keys), progress.between(0, 0.7))
        large = [block for blocks in left for block in blocks]
        for done, number in enumerate(large):
            stretch = progress.between(0.7, 1).between(done / len(large), (done + 1) / len(large))
            piece = slice(number, number + 1)
            products.put(piece, self._iterative.products(supports[piece], stretch))
        return products

    def _around_blocks(self, covers: Sequence[tuple[Floats, float]]) -> Ints | None:
        """The plots in and around blocks with these anchors; None if they are too many."""
        anchors = np.vstack([points for points, _ in covers])
        gap = np.concatenate([np.full(len(points), gap) for points, gap in covers])
        count = min(_BLOCK_NEIGHBOURS, len(self._xy))
        reach = self._tree.query(self.covariance.isotropic(anchors), k=[count])[0][:, 0]
        radius = gap + 1.000001 * reach * self.covariance.axis_ratio
        index: Ints = np.zeros(0, dtype=np.intp)
        for piece in chunks(len(anchors), 32):
            index = np.union1d(index, self._within(anchors[piece], radius[piece]))
            if len(index) > _MOST_BLOCK_PLOTS:
                return None
        return index

    @cached_property
    def _iterative(self) -> IterativeSystem:
        return IterativeSystem(self.covariance, self.places, self._noise, self.data, self.root)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_iterative"}


def _patches(xy: Floats, index: Ints) -> list[Ints]:
    """Split the plots into small patches, by halving them across their longer side."""
    if len(index) <= _PATCH_PLOTS:
        return [index]
    points = xy[index]
    index = index[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    count = -(-len(index) // _PATCH_PLOTS)
    middle = len(index) * (count // 2) // count
    return _patches(xy, index[:middle]) + _patches(xy, index[middle:])
