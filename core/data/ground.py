"""What is known everywhere: the stand map's attributes and the rasters."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from .rasters import Raster, disc_means
from .sites import Classes, Sites, as_floats, stand_numbers


@dataclass(frozen=True, eq=False)
class Ground:
    """The drift's variables as maps.

    `stand_classes` and `stand_numbers` hold one value for each stand, by its number. `covariates`
    are one `Raster` or several. Those with pixels under half the `plot_area`, in m², are averaged
    over a plot's disc wherever they are read. `parcels` keeps, by region, what blocks have read.
    """

    stand_classes: Mapping[str, Any] = field(default_factory=dict)
    stand_numbers: Mapping[str, Any] = field(default_factory=dict)
    covariates: Any = ()
    plot_area: float = 0.0
    parcels: dict[Any, Floats] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        classes = {name: Classes.of(labels) for name, labels in self.stand_classes.items()}
        numbers = {name: as_floats(f"'{name}'", x) for name, x in self.stand_numbers.items()}
        rasters = [self.covariates] if isinstance(self.covariates, Raster) else self.covariates
        object.__setattr__(self, "stand_classes", classes)
        object.__setattr__(self, "stand_numbers", numbers)
        object.__setattr__(self, "covariates", tuple(rasters or ()))

    @property
    def raster_names(self) -> list[str]:
        """The names of all bands."""
        return [name for raster in self.covariates for name in raster.names]

    @property
    def depth(self) -> int:
        """How many values describe one place, at least 1."""
        of_stands = len(self.stand_classes) + len(self.stand_numbers)
        return max(of_stands + sum(raster.depth for raster in self.covariates), 1)

    def without(self, names: Collection[str]) -> Ground:
        """The same without the bands of these names."""
        kept = [(r, [name for name in r.names if name not in names]) for r in self.covariates]
        return replace(self, covariates=[raster.only(bands) for raster, bands in kept if bands])

    def for_means_over(self, area: float) -> Ground:
        """A copy whose rotated or reprojected rasters are sampled for blocks of `area` m²."""
        rasters = tuple(raster.for_means_over(area) for raster in self.covariates)
        return self if rasters == self.covariates else replace(self, covariates=rasters)

    def is_fine(self, raster: Raster) -> bool:
        """Whether a plot sees the mean of many of the raster's pixels."""
        return raster.pixel_area < self.plot_area / 2 * (1 - 1e-9)

    def describe(self, xy: Floats, stand: Ints | None = None, *, as_plots: bool = False) -> Sites:
        """The sites at `xy`, which lie in the stands numbered `stand` (−1: in none).

        `as_plots` gives them their discs' shares in the classes of coarse rasters too.
        """
        variables: dict[str, Any] = {}
        for raster in self.covariates:
            if self.is_fine(raster):
                variables.update(raster.variables(disc_means(raster, xy, self.plot_area)))
                continue
            variables.update(raster.at(xy))
            if as_plots and raster.labels and self.plot_area:
                ((name, discs),) = raster.variables(disc_means(raster, xy, self.plot_area)).items()
                centres: Any = variables[name].codes
                variables[name] = replace(discs, codes=np.where(centres < 0, discs.codes, centres))
        return self.sites(xy, stand, variables)

    def averaged(self, xy: Floats, stand: Ints, means: Floats) -> Sites:
        """The sites of areas over which all the rasters' layers have these `means`."""
        variables: dict[str, Any] = {}
        for raster in self.covariates:
            variables.update(raster.variables(means[: raster.depth]))
            means = means[raster.depth :]
        return self.sites(xy, stand, variables)

    def sites(self, xy: Floats, stand: Ints | None, of_rasters: Mapping[str, Any]) -> Sites:
        """The sites at `xy`, with their stands' variables and the given ones of the rasters."""
        columns = [*self.stand_classes.values(), *self.stand_numbers.values()]
        count = min(map(len, columns), default=np.inf)
        index = np.full(len(xy), -1) if stand is None else stand_numbers(stand, count)
        classes = {
            name: Classes(np.append(column.codes, -1)[index], column.labels)
            for name, column in self.stand_classes.items()
        }
        numbers = {
            name: np.append(column, np.nan)[index] for name, column in self.stand_numbers.items()
        }
        for name, values in of_rasters.items():
            (classes if isinstance(values, Classes) else numbers)[name] = values
        return Sites(xy, classes=classes, numbers=numbers, stand=stand)
