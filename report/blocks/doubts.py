"""The reasons to read a row with care, each with a sign that prints in black and white."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...job.estimates import LevelEstimates
from ...job.facts import Bools, Status
from ...job.status import has
from ..document.markup import MISSING, Html, element, table
from ..language import _, figure


@dataclass(frozen=True, eq=False)
class Doubt:
    """One reason, and the `rows` for which it holds."""

    sign: str
    name: str
    meaning: str
    rows: Bools


class Doubts:
    """The doubts that hold for each row of a level, in any of the given variables."""

    def __init__(self, level: LevelEstimates, variables: Sequence[int]) -> None:
        known = np.isfinite(level.estimate[:, list(variables)])
        # A variable that failed everywhere says nothing of one row.
        variables = [index for index, has in zip(variables, known.T) if has.any()] or [*variables]
        flags = np.bitwise_or.reduce(level.flags[:, variables], axis=1)
        self.no_plot = Doubt(
            "○",
            _("no plot"),
            _("No plot lies inside. Any estimate rests on plots elsewhere."),
            level.n_plots[:, variables].min(axis=1) == 0,
        )
        self.weak = Doubt(
            "◆",
            _("weak"),
            _("The ± is more than half of the estimate. Such figures are in italics."),
            level.is_weak[:, variables].sum(axis=1) > 0,
        )
        self.extrapolated = Doubt(
            "▲",
            _("extrapolated"),
            _("Unlike any place where a plot lies. It may be off by more than its ±."),
            has(flags, Status.EXTRAPOLATED),
        )
        unsampled = Doubt(
            "△",
            _("no plot in its class"),
            _("It holds a kind of forest in which no plot was measured."),
            has(flags, Status.CLASS_WITHOUT_PLOT),
        )
        self.partial = Doubt(
            "◐",
            _("in part"),
            _("The figures and the area are those of the part that could be estimated."),
            has(flags, Status.PARTIAL),
        )
        self.missing = Doubt(
            MISSING,
            _("no estimate"),
            _("What is known of it is not enough for an estimate."),
            np.isnan(level.estimate[:, variables]).any(axis=1),
        )
        unsure = Doubt(
            "?",
            _("no ±"),
            _("The plots do not tell how far off the estimate may be."),
            (np.isfinite(level.estimate) & np.isnan(level.margin))[:, variables].any(axis=1),
        )
        self._all = [self.extrapolated, unsampled, self.weak, self.no_plot]
        self._all += [self.partial, unsure, self.missing]

    @property
    def present(self) -> list[Doubt]:
        """The doubts that hold for some row, the gravest first."""
        return [doubt for doubt in self._all if doubt.rows.any()]

    def signs(self) -> list[str]:
        """For each row, the signs of its doubts as one text."""
        present, rows = self.present, range(len(self.no_plot.rows))
        return [" ".join(doubt.sign for doubt in present if doubt.rows[row]) for row in rows]

    def summary(self, heading: str) -> Html | None:
        """A table of what each sign means, with its count of rows under the `heading`."""
        rows = [
            (
                element("strong", f"{x.sign} {x.name}", style="whole"),
                x.meaning,
                figure(x.rows.sum()),
            )
            for x in self.present
        ]
        return (
            table([_("Sign"), _("Meaning"), heading], rows, words=2, style="signs")
            if rows
            else None
        )
