"""What the checks of a run have found. Reports show these records, and compute nothing more."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from ..core.arrays import Bools, Floats, Ints
from ..core.data import Grid
from ..core.diagnostics import (
    Bias,
    Calibration,
    CrossValidation,
    Effect,
    Importance,
    RefitScope,
    VariogramComparison,
    Verdict,
)
from ..core.fitting import Coefficient, DriftTest, Fit
from .read.points import LocatedPoints
from .specification import Support
from .wording import tr

# Beyond these, Student's t is slow to get, and nearly normal.
KNOWN_MODEL_PLOTS = 1000


class Tone(Enum):
    """How a finding bears on the figures. `RESULT` marks a figure itself."""

    RESULT, NEUTRAL, GOOD, CAUTION, BAD = "result", "", "good", "caution", "bad"


class Objection(Enum):
    """A finding that overrules the `Verdict` on all plots together.

    The errors are `UNEVEN` if they are wrong among the lowest or the highest predictions, and
    hold `ONLY_AT_PLOTS` if the whole area's estimate is extrapolated.
    """

    BIASED, UNCHECKED, UNEVEN, ONLY_AT_PLOTS = range(4)


# The one judgement of each finding, for all reports.
TONES = {
    Verdict.REALISTIC: Tone.GOOD,
    Verdict.TOO_SMALL: Tone.BAD,
    Verdict.TOO_LARGE: Tone.CAUTION,
    Verdict.HEAVY_TAILS: Tone.CAUTION,
    Verdict.OUTLIERS: Tone.CAUTION,
    Verdict.TOO_FEW: Tone.NEUTRAL,
    Objection.BIASED: Tone.BAD,
    Objection.UNCHECKED: Tone.CAUTION,
    Objection.UNEVEN: Tone.CAUTION,
    Objection.ONLY_AT_PLOTS: Tone.CAUTION,
}


@dataclass(frozen=True, eq=False)
class PlotCheck:
    """One variable's cross-validation at its `plots`; `check` is None if they allow none.

    `calibrations` are those of all plots, and then of the low, middle and high predictions.
    `outliers` are the indices of plots that are missed by more than chance explains, worst first.
    """

    variable: str
    plots: LocatedPoints
    finding: Verdict | Objection
    bias: Bias | None
    check: CrossValidation | None = None
    calibrations: Sequence[Calibration] = ()
    outliers: Sequence[int] = ()


class VariogramFindings(NamedTuple):
    """A `fit` against its plots' empirical variogram, which is None if they are too few.

    A variogram that was given has a `test`: χ², its degrees of freedom and its p-value.
    """

    fit: Fit
    comparison: VariogramComparison | None
    test: tuple[float, int, float] | None
    suits_plots: bool


class DriftFindings(NamedTuple):
    """Which variables of a fit's drift matter, and the `effects` of the leading ones.

    `untested` says why there are no `tests`. There are no `coefficients` beside a curve.
    `first_classes` are those from which the other classes' coefficients are measured.
    """

    fit: Fit
    importance: Importance
    summary: str
    effects: Mapping[str, Effect]
    tests: Sequence[DriftTest]
    untested: str
    coefficients: Sequence[Coefficient]
    first_classes: Mapping[str, str]


class Outline(Enum):
    """What "the whole area" is. `HULL` is the area between the outermost plots.

    `WEIGHTS` has no shape: it is what the plots stand for.
    """

    BLOCKS, MASK, HULL, STAND_MAP, WEIGHTS = range(5)


class WholeArea(NamedTuple):
    """An outline kriged as one block: its estimate, two bounds and standard error, in `values`.

    The estimate covers `covered` of its `area`, in m². `remark` is the estimator's, in words.
    `extrapolation` says why the estimate is extrapolated, if it is.
    """

    outline: Outline
    values: Floats
    area: float
    covered: float
    remark: str
    extrapolation: str


class Overview(NamedTuple):
    """Small maps of the ground that `grid` covers, each (rows, columns)."""

    grid: Grid
    support: Support
    estimate: Floats
    std_error: Floats


class ExtrapolationMap(NamedTuple):
    """Some `cells` of a grid, and which are extrapolated or lie in a class with no plot."""

    grid: Grid
    cells: Ints
    is_extrapolated: Bools
    has_no_plot: Bools
    explanation: str


@dataclass(eq=False)
class Evidence:
    """All that a report shows besides the estimates. What a report has no use for stays empty.

    `checks` are by the index of their variable. `failure` says why `wholes` could not be kriged.
    `families` are fits of each named family, and `caveat` qualifies a cross-validation.
    """

    checks: dict[int, PlotCheck] = field(default_factory=dict)
    variograms: list[VariogramFindings] = field(default_factory=list)
    drift: DriftFindings | None = None
    drift_summary: str = ""
    wholes: list[WholeArea] = field(default_factory=list)
    failure: str = ""
    overview: Overview | None = None
    extrapolation: ExtrapolationMap | None = None
    hint: str = ""
    first_phase_share: float | None = None
    families: Mapping[str, Fit | None] = field(default_factory=dict)
    distance_matters: bool = False
    caveat: str = ""


def what_was_held(check: CrossValidation) -> str:
    """Sentences that say what the model knew of the plots that were left out."""
    held = (
        "The variogram is held while plots are left out, so one that was fitted to them passes "
        "more easily."
    )
    if check.fold is None:
        return held
    what = {
        RefitScope.COEFFICIENTS: "the drift's coefficients and any means of stands were estimated",
        RefitScope.WEIGHTS: "the drift was learned, with the weights of its numbers,",
        RefitScope.EVERYTHING: "the drift and the variogram were fitted",
    }[check.renewed]
    folds = tr("The plots were left out in {:,} folds, and for each {} without it.")
    folds = folds.format(check.fold.max() + 1, what)
    return folds if check.renewed == RefitScope.EVERYTHING else f"{folds} {held}"
