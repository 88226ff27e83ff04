"""The reasons to read a row with care, each with a sign that prints in black and white."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....core.arrays import Bools
from ....core.inventory import LevelEstimates
from ...compat import tr
from ...screening.extrapolation import EXTRAPOLATED, NO_PLOT
from ..document.markup import MISSING, Html, element, table


@dataclass(frozen=True, eq=False)
class Doubt:
    """One reason, and the `rows` for which it holds."""

    sign: str
    name: str
    meaning: str
    rows: Bools


class Doubts:
    """Those about the rows of a level, in any of some variables."""

    def __init__(self, level: LevelEstimates, variables: Sequence[int]) -> None:
        known = np.isfinite(level.estimate[:, list(variables)])
        # A variable that failed everywhere says nothing of one row.
        variables = [index for index, has in zip(variables, known.T) if has.any()] or [*variables]
        statuses = ["; ".join({row[index] for index in variables}) for row in level.statuses]

        def stated(words: str) -> Bools:
            return np.array([words in status for status in statuses], dtype=bool)

        self.no_plot = Doubt(
            "○",
            tr("no plot"),
            tr("No plot lies inside. Any estimate rests on plots elsewhere."),
            level.n_plots[:, variables].min(axis=1) == 0,
        )
        self.weak = Doubt(
            "◆",
            tr("weak"),
            tr("The ± is more than half of the estimate. Such figures are in italics."),
            level.is_weak[:, variables].sum(axis=1) > 0,
        )
        self.extrapolated = Doubt(
            "▲",
            tr("extrapolated"),
            tr("Unlike any place where a plot lies. It may be off by more than its ±."),
            stated(EXTRAPOLATED),
        )
        unsampled = Doubt(
            "△",
            tr("no plot in its class"),
            tr("It holds a kind of forest in which no plot was measured."),
            stated(NO_PLOT),
        )
        self.partial = Doubt(
            "◐",
            tr("in part"),
            tr("The figures and the area are those of the part that could be estimated."),
            stated("partial:"),
        )
        self.missing = Doubt(
            MISSING,
            tr("no estimate"),
            tr("What is known of it is not enough for an estimate."),
            np.isnan(level.estimate[:, variables]).any(axis=1),
        )
        unsure = Doubt(
            "?",
            tr("no ±"),
            tr("The plots do not tell how far off the estimate may be."),
            (np.isfinite(level.estimate) & np.isnan(level.margin))[:, variables].any(axis=1),
        )
        self._all = [self.extrapolated, unsampled, self.weak, self.no_plot]
        self._all += [self.partial, unsure, self.missing]

    @property
    def present(self) -> list[Doubt]:
        """Those that hold for some row, the gravest first."""
        return [doubt for doubt in self._all if doubt.rows.any()]

    def signs(self) -> list[str]:
        """Each row's."""
        present, rows = self.present, range(len(self.no_plot.rows))
        return [" ".join(doubt.sign for doubt in present if doubt.rows[row]) for row in rows]

    def key(self) -> str:
        """A line for the foot of a table."""
        return " · ".join(f"{doubt.sign} {doubt.name}" for doubt in self.present)

    def summary(self, heading: str) -> Html | None:
        """A table of what each sign means, with its count of rows under the `heading`."""
        rows = [
            (element("strong", f"{x.sign} {x.name}", style="whole"), x.meaning, f"{x.rows.sum():,}")
            for x in self.present
        ]
        return table([tr("Sign"), tr("Meaning"), heading], rows, words=2) if rows else None
