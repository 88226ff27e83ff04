"""What is known everywhere: the stand map's attributes and the covariate rasters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..arrays import Floats, Ints
from .grid import Grid
from .sites import Classes, Sites


class Covariates(Protocol):
    """Rasters that can be read at any place, from any thread."""

    @property
    def grid(self) -> Grid:
        """The finest raster's pixels. Means over areas are exact on this grid."""

    def sample(self, xy: Floats) -> Mapping[str, Floats]:
        """Each raster's value in the pixels that hold `xy`; NaN for no data."""


@dataclass(frozen=True, eq=False)
class Ground:
    """`stand_classes` and `stand_numbers` hold one value for each stand, by its number."""

    stand_classes: Mapping[str, Any] = field(default_factory=dict)
    stand_numbers: Mapping[str, Any] = field(default_factory=dict)
    covariates: Covariates | None = None

    def __post_init__(self) -> None:
        classes = {name: Classes.of(labels) for name, labels in self.stand_classes.items()}
        numbers = {name: np.asarray(values, float) for name, values in self.stand_numbers.items()}
        object.__setattr__(self, "stand_classes", classes)
        object.__setattr__(self, "stand_numbers", numbers)

    def describe(self, xy: Floats, stand: Ints | None = None) -> Sites:
        """The sites at `xy`, which lie in the stands numbered `stand` (−1: in none)."""
        index = np.full(len(xy), -1) if stand is None else np.asarray(stand, dtype=np.intp)
        classes = {
            name: Classes(np.append(column.codes, -1)[index], column.labels)
            for name, column in self.stand_classes.items()
        }
        numbers = {
            name: np.append(column, np.nan)[index] for name, column in self.stand_numbers.items()
        }
        if self.covariates is not None:
            numbers.update(self.covariates.sample(xy))
        return Sites(xy, classes=classes, numbers=numbers, stand=stand)
