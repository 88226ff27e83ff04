"""The base class of the drift's terms."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

from ..arrays import Floats
from ..data.sites import Sites
from ..errors import KrigingError


class DriftColumn(NamedTuple):
    """The name of a column of X. In the user's units it is `centre` + `scale` · the column."""

    name: str
    scale: float = 1.0
    centre: float = 0.0


@dataclass(frozen=True)
class Term:
    """A group of columns of the design matrix X, which is tested and reported as one.

    `name` is what users see, and `KIND` tells the subclasses apart in a model file. Each is
    listed in `KINDS` once its module is imported. A block's row of X is the mean of the term's
    `values` over the block, weighted by area.
    """

    KIND: ClassVar[str]
    KINDS: ClassVar[dict[str, type[Term]]] = {}
    name: str

    def __init_subclass__(cls) -> None:
        if "KIND" in vars(cls):
            Term.KINDS[cls.KIND] = cls

    @classmethod
    def propose(cls, sites: Sites, trend: int) -> Sequence[Term]:
        """The fixed terms of this kind for plots at `sites`. `trend` is the order of any trend."""
        return ()

    @property
    def variables(self) -> Sequence[str]:
        """The names of the sites' classes and numbers that `values` reads."""
        return ()

    @property
    def columns(self) -> Sequence[DriftColumn]:
        """The name and the unit of each column."""
        return [DriftColumn(self.name)]

    @property
    def shown_count(self) -> int:
        """How many of the columns, from the first, have a coefficient that means something."""
        return len(self.columns)

    def values(self, sites: Sites) -> tuple[Floats, Any]:
        """The columns, (columns, sites), of the order of 1; and where they are known, (sites,)."""
        raise NotImplementedError

    def saved(self) -> dict[str, Any]:
        """The term as a JSON object."""
        return asdict(self)

    @classmethod
    def loaded(cls, item: Any) -> Term:
        """Rebuild the term from what `saved` gave. Use `Record`, since the file may be damaged."""
        raise NotImplementedError


def require_variables(names: Iterable[str], given: Container[str]) -> None:
    """Refuse sites that lack some of the variables with these `names`."""
    if missing := [f"'{name}'" for name in dict.fromkeys(names) if name not in given]:
        listed = ", ".join(missing)
        raise KrigingError(f"The model needs the drift variables {listed}. Supply them too.")
