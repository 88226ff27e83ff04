"""How far the figures can be trusted, in the owner's words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...job.facts import Status, Verdict
from ...job.findings import TONES, Objection, Tone
from ...job.results import Results
from ..blocks.doubts import Doubts
from ..document.markup import Html, element, number
from ..language import _, counted, later
from .inventory import Inventory
from .labels import quantity_of, variable_label

_SIGNS = {Tone.GOOD: "✓", Tone.CAUTION: "!", Tone.BAD: "✗", Tone.NEUTRAL: "?"}
_WORDS = {
    Verdict.REALISTIC: later("Checked against the plots: the margins of error are realistic."),
    Verdict.TOO_SMALL: later("The stated errors are too small: do not rely on the ±."),
    Verdict.TOO_LARGE: later("The stated errors are on the safe side: larger than they need be."),
    Verdict.HEAVY_TAILS: later("Large misses are more common than the ± says."),
    Verdict.OUTLIERS: later("A few extreme plots make the ± a rough guide."),
    Verdict.TOO_FEW: later("The plots are too few to check the errors."),
    Objection.BIASED: later("The estimates disagree with the plots: do not use them."),
    Objection.UNCHECKED: later("The errors could not be checked."),
    Objection.UNEVEN: later("The ± is right on average, but not for both low and high figures."),
    Objection.ONLY_AT_PLOTS: later("The ± is realistic only for forest like that of the plots."),
}
_WITHOUT_MODEL = {
    Status.TOO_RARE: later("Found on too few plots for more than a rough figure."),
    Status.SHARE_OF_TOTAL: later("Taken as a share of its total."),
    Status.CONSTANT: later("The same on every plot, so its error is unknown."),
    Status.NOT_FITTED: later("The plots allow no estimate."),
}
_IN_DOUBT = later("A warning puts the figures in doubt, and the ± does not cover that.")
_DISAGREES = later(
    "The estimate disagrees with that of the plots alone. Have that explained before you use it."
)
# The true values lie within the ± at least as often as it says.
_SAFE = (Verdict.REALISTIC, Verdict.TOO_LARGE)


def verdict(results: Results, index: int) -> tuple[Tone, str]:
    """The tone, and a sentence. No verdict is good if a warning has put the figure in doubt."""
    found, doubted = results.evidence.checks.get(index), results.doubted
    if found is None:
        status = results.fitted.variables[index].status
        return Tone.CAUTION, _(_WITHOUT_MODEL.get(status, _WORDS[Objection.UNCHECKED]))
    if found.finding in _SAFE and (doubted is None or results.variables[index].name in doubted):
        return Tone.CAUTION, _(_IN_DOUBT)
    return TONES[found.finding], _(_WORDS[found.finding])


def sign(tone: Tone) -> Html:
    """A mark for a verdict that needs no colour."""
    return element("span", _SIGNS[tone], style=f"sign {tone.value}")


def verdict_lines(inventory: Inventory) -> Html:
    """A line for each verdict, with the main variables that get it."""
    kriged, listed = inventory.kriged, inventory.results
    differing = {each.name for each, differs in zip(listed.variables, listed.disagrees) if differs}
    checks, lines = kriged.evidence.checks, dict[tuple[Tone, str], list[str]]()
    for index in kriged.main_variables:
        tone, words = verdict(kriged, index)
        if kriged.variables[index].name in differing and tone is not Tone.BAD:
            tone, words = Tone.CAUTION, _(_DISAGREES)
        parts = [part for x in kriged.fitted.partitions if x.total == index for part in x.parts]
        if count := sum(part not in checks or checks[part].finding not in _SAFE for part in parts):
            words += " " + counted(
                "{count} of its parts is less certain.",
                "{count} of its parts are less certain.",
                count,
            )
        lines.setdefault((tone, words), []).append(quantity_of(kriged, index).label)
    items = (
        (sign(tone), element("strong", _("{names}:").format(names=", ".join(names))), " ", words)
        for (tone, words), names in lines.items()
    )
    return element("ul", *(element("li", *each) for each in items), style="verdicts")


def warning_sentences(inventory: Inventory) -> list[str]:
    """That the run gave warnings, and which figures they put in doubt; empty if it gave none."""
    log, doubted = inventory.results.job.log, inventory.kriged.doubted
    given = counted(
        "The calculation gave {count} warning. The technical report explains it.",
        "The calculation gave {count} warnings. The technical report explains them.",
        len(log.warnings),
    )
    if not log.alerts:
        return [given] if log.warnings else []
    if doubted is None:
        return [given, _("All figures are in doubt until that is cleared up.")]
    names = ", ".join(map(variable_label, doubted))
    return [given, _("In doubt until that is cleared up: {names}.").format(names=names)]


def cautions(inventory: Inventory) -> Iterator[str]:
    """What the whole forest's figures include or leave out against a reader's expectation."""
    results, land = inventory.results, inventory.results.job.spec.unit_system.land
    if count := int(Doubts(results.levels[0], results.main_variables).extrapolated.rows.sum()):
        yield counted(
            "These figures include {count} extrapolated estimate, marked ▲, and may be off by "
            "more than the ±.",
            "These figures include {count} extrapolated estimates, marked ▲, and may be off by "
            "more than the ±.",
            count,
        )
    if Doubts(results.levels[-1], results.main_variables).partial.rows[0]:
        drawn = inventory.blocks.areas.sum() / 1e4 / land.size
        left_out = drawn - np.nansum(results.levels[0].area, axis=0).max()
        words = _("The area and the totals leave out {area} with no estimate.")
        yield words.format(area=f"{number(round(left_out, 9), 3)} {land.name}")
    if results.targets.levels[-1].units[0].union is not None:
        yield _("The blocks overlap, so their totals add up to more than the whole.")
