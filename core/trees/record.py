"""The trees that count in an inventory, with the plots that they stand on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, Ints
from ..data.sites import Classes
from ..sampling.plotdensities import basal_area, plot_densities

STEMS, BASAL_AREA = "stems", "basal_area"


@dataclass(frozen=True, eq=False)
class SharedHeightErrors:
    """The error of the height curves, which all plots share and no variogram sees.

    Under independent standard normal variables u, the trees' heights are off by `shifts` @ u, in
    metres, where `shifts` is (trees, variables). `slopes` say how much each of the trees' values
    changes with a metre of height; one that is not named does not depend on it.
    """

    shifts: Floats
    slopes: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SampledTrees:
    """The live trees of each plot's latest visit. All arrays have the shape (trees,).

    A tree stands on one of `plot_count` plots, and stands for `per_ha` trees on a hectare.
    `diameter` is in cm. `height` is in metres, and is None if no tree was measured. `values` are
    further amounts for each tree, such as its volume, by name. `size_class` is its diameter class.

    Other units will do as well, if `values` then has the basal area too.
    """

    plot: Ints
    plot_count: int
    per_ha: Floats
    diameter: Floats
    species: Classes
    size_class: Classes
    height: Floats | None = None
    values: Mapping[str, Floats] = field(default_factory=dict)
    height_errors: SharedHeightErrors | None = None

    def __len__(self) -> int:
        return len(self.plot)

    @property
    def amounts(self) -> dict[str, Floats]:
        """What each tree adds to each density: stems, basal area in m², and then its `values`."""
        return {STEMS: np.ones(len(self)), BASAL_AREA: basal_area(self.diameter), **self.values}

    def per_plot(self, amounts: Floats) -> Floats:
        """The sum per hectare of an amount on each plot, (plots,)."""
        return plot_densities(self.plot, self.plot_count, self.per_ha, amounts)
