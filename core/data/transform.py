"""The scale on which the model describes the values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Floats
from ..errors import KrigingError


@dataclass(frozen=True)
class Transform:
    """The identity, and the base of the other transforms. Arrays keep their shape."""

    is_linear: ClassVar[bool] = True

    def forward(self, values: Floats) -> Floats:
        """From the user's units to the model's scale."""
        return values

    def inverse(self, modelled: Floats) -> Floats:
        """From the model's scale to the user's units."""
        return modelled

    def slope(self, values: Floats) -> Floats | float:
        """The derivative of `forward`, by which a small error is multiplied."""
        return 1.0

    def difference(self, values: Floats, others: Floats) -> Floats:
        """What, on the model's scale, is `values` less `others`; all in the user's units."""
        return values - others

    def require(self, values: Floats, what: str) -> None:
        """Refuse values that have no transform. `what` they are is a plural noun."""


@dataclass(frozen=True)
class Logarithm(Transform):
    """y = ln z."""

    is_linear = False

    def forward(self, values: Floats) -> Floats:
        """The natural logarithm of the values."""
        return np.log(values)

    def inverse(self, modelled: Floats) -> Floats:
        """exp y. For an estimate, `kriging.lognormal` takes out the bias."""
        return np.exp(modelled)

    def slope(self, values: Floats) -> Floats | float:
        """The derivative of the logarithm, 1/z."""
        return 1 / values

    def difference(self, values: Floats, others: Floats) -> Floats:
        """The quotient."""
        return values / others

    def require(self, values: Floats, what: str) -> None:
        """Refuse zeros and negative values."""
        if (values <= 0).any():
            raise KrigingError(
                f"The logarithm needs {what} above 0, but {(values <= 0).sum()} of the "
                f"{len(values)} are 0 or negative. Turn the logarithm off: unequal variance "
                "handles skewed densities with zeros."
            )


IDENTITY, LOGARITHM = Transform(), Logarithm()
