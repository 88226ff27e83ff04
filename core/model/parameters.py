"""The parameters of a covariance, with their limits."""

from __future__ import annotations

import math
from typing import NamedTuple


class Parameter(NamedTuple):
    """One number of a `Covariance`, whose attribute is `name`.

    `limits` are the least and the most that it can be held at. The covariance is linear in one
    that `is_variance`. Newton's method moves the logarithm of one that `is_logarithmic`, by at
    most `longest_step` at a time. `structure` is the index of the structure that it belongs to.
    In co-kriging, a variance `of_predictions` is that of ẑ, and the plain one is that of ε.
    """

    name: str
    limits: tuple[float, float]
    is_variance: bool = False
    is_logarithmic: bool = False
    longest_step: float = 1.0
    structure: int | None = None
    of_predictions: bool = False

    def of(self, structure: int) -> Parameter:
        """This parameter of the structure with that index."""
        return self._replace(structure=structure)

    def is_a(self, *kinds: Parameter) -> bool:
        """Whether it is one of these, in whichever structure."""
        return any(self.name == kind.name for kind in kinds)

    @property
    def key(self) -> str:
        """Its name in a model file, such as `sill_0`."""
        return self.name if self.structure is None else f"{self.name}_{self.structure}"

    @property
    def setting(self) -> str:
        """Its name in `ModelSettings`, such as `second_partial_sill`."""
        name = f"partial_{self.name}" if self.is_a(SILL) else self.name
        return f"second_{name}" if self.structure else name

    @property
    def words(self) -> str:
        """Its name in a message."""
        return self.setting.replace("_", " ")


# A variance's square must still be a float.
NUGGET = Parameter("nugget", (0.0, 1e100), is_variance=True, longest_step=math.inf)
STAND_VARIANCE = NUGGET._replace(name="stand_variance")
SILL = NUGGET._replace(name="sill")
RANGE = Parameter("range", (1e-3, 1e9), is_logarithmic=True)
SMOOTHNESS = Parameter("smoothness", (0.05, 20.0), is_logarithmic=True)
ANGLE = Parameter("angle", (-360.0, 360.0), longest_step=25.0)
AXIS_RATIO = Parameter("axis_ratio", (0.01, 1.0), is_logarithmic=True)
POWER = Parameter("power", (0.0, 2.0), longest_step=0.5)
CORRELATION = Parameter("correlation", (-1.0, 1.0))

# Those that belong to no structure, and all that a user can hold.
SCALARS = (NUGGET, STAND_VARIANCE, POWER, ANGLE, AXIS_RATIO)
HOLDABLE = (*SCALARS, *(kind.of(i) for i in (0, 1) for kind in (SILL, RANGE, SMOOTHNESS)))
