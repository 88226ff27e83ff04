"""The exact solver: one system of all plots."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..model.places import Places
from ..progress import Progress
from ..targets.block_supports import BlockSupports
from ..targets.points import PointSupports
from .nearfar import near_far_products
from .system import KrigingProducts, KrigingSystem


class ExactSolver(KrigingSystem):
    """Answers as `LocalSolver` does, with one patch that holds all plots."""

    @property
    def patches(self) -> list[Ints]:
        """All plots as one patch."""
        return [np.arange(len(self.places))]

    def system(self, index: Ints) -> KrigingSystem:
        """The system of all plots, which is the only one."""
        return self

    def point_products(self, supports: PointSupports, progress: Progress) -> KrigingProducts:
        """The products for points and cells."""
        return near_far_products(self, supports, progress)

    def block_products(self, supports: BlockSupports, progress: Progress) -> KrigingProducts:
        """The products for blocks, which bring their own threads."""
        return self.products(supports, progress, threads=False)

    def explained(self, places: Places, rows: Floats) -> Floats:
        """The covariance between m points that kriging explains: kᵀV⁻¹k − dᵀ(XᵀV⁻¹X)⁻¹d, (m, m)."""
        to_plots = self.covariance.between(places, self.places)
        whitened = self.cholesky.whiten(to_plots.T)
        missing = rows - to_plots @ self.solved[:, : rows.shape[1]]
        return whitened.T @ whitened - missing @ self.gls.covariance @ missing.T
