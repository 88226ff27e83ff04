"""Whether each variable's errors can be trusted, in a line; and the statistics behind that."""

from __future__ import annotations

from collections.abc import Sequence

from ....core.diagnostics import Verdict
from ....core.inventory import InventoryResults, Variable
from ...compat import tr
from ..blocks.quantity import Quantity
from ..document.markup import MISSING, Html, Part, element, note, number, paragraph, percent, table
from ..document.page import BAD, CAUTION, GOOD, NEUTRAL

_SIGNS = {GOOD: "✓", CAUTION: "!", BAD: "✗", NEUTRAL: "?"}


def verdict_lines(
    results: InventoryResults, quantities: Sequence[Quantity], in_doubt: bool
) -> Html:
    """A line for each main variable, and one for its parts if some of those fare worse.

    No verdict is good if a warning has put the run `in_doubt`.
    """
    lines = []
    for quantity in quantities:
        tone, words = _verdict(results.variables[quantity.index], in_doubt)
        families = [x.parts for x in results.partitions if x.total == quantity.index]
        tones = [
            _verdict(results.variables[part], False)[0] for parts in families for part in parts
        ]
        if doubtful := sum(each != GOOD for each in tones):
            more = tr("{} of its parts [is|are] less certain: see the statistics.").format(doubtful)
            words += f" {more}"
        lines.append(element("li", _sign(tone), element("strong", f"{quantity.label}: "), words))
    return element("ul", *lines, style="verdicts")


def statistics_parts(results: InventoryResults, in_doubt: bool) -> list[Part]:
    """Every variable, by its field's name."""
    header = [tr("Field"), tr("Verdict on its errors"), tr("Plots"), tr("RMSE")]
    header += [tr("Real over stated"), tr("Inside")]
    rows: list[list[Part]] = []
    for variable in results.variables:
        check, (tone, words) = variable.calibration, _verdict(variable, in_doubt)
        figures = [f"{check.ratio:.2f}", percent(check.coverage)] if check else [MISSING] * 2
        verdict = element("span", _sign(tone), words)
        rows.append(
            [variable.name, verdict, f"{variable.plot_count:,}", number(variable.rmse, 3), *figures]
        )
    return [
        paragraph(
            tr(
                "Each variable was estimated by kriging, with a model of its own. To check its "
                "errors, each plot was left out and predicted from the others. That checks single "
                "plots: the errors of whole stands also rest on the model."
            ),
            tr("Parts were held at 0 or more, and scaled to their total.")
            if results.partitions
            else None,
        ),
        table(header, rows, words=2, style="long checks"),
        note(
            tr(
                "RMSE is the typical miss of a single plot. The real errors over the stated ones "
                "should be near 1, and about {:g}% of the plots inside their intervals."
            ).format(100 * results.confidence)
        ),
        element("h3", tr("The models")),
        *_model_parts(results),
    ]


def _model_parts(results: InventoryResults) -> list[Part]:
    fitted = [(variable, variable.fit) for variable in results.variables if variable.fit]
    header = [tr("Field"), tr("Nugget"), tr("Sill"), tr("Reach (m)"), tr("Between stands")]
    rows = []
    for variable, fit in fitted:
        covariance, values = fit.model.covariance, fit.parameters
        sill = values.get("partial_sill") or None
        sizes = covariance.nugget, sill, sill and 3 * values["range"], covariance.stand_variance
        figures = (number(size or None, 3) for size in sizes)
        rows.append([variable.name, *figures, f"{covariance.power:.2f}"])
    first = fitted[0][0]
    return [
        paragraph(element("strong", f"{first.name}:"), *first.description, style="note"),
        table([*header, tr("Power")], rows, style="long checks"),
        note(
            tr(
                "These are the variances of what the drift leaves: between plots at one place (the "
                "nugget), over distances up to the reach (the sill), and between stands. The "
                "spread grows with the mean to the power given. The log has each model in words."
            )
        ),
    ]


def _verdict(variable: Variable, in_doubt: bool) -> tuple[str, str]:
    """The tone, and a sentence."""
    check = variable.calibration
    if variable.fit is None:
        return CAUTION, f"{variable.status[:1].upper()}{variable.status[1:]}."
    if variable.is_biased:
        return BAD, tr("The estimates disagree with the plots: do not use them.")
    if check is None:
        return NEUTRAL, tr("The errors could not be checked.")
    if in_doubt and check.verdict in (Verdict.BORNE_OUT, Verdict.TOO_LARGE):
        return CAUTION, tr("A warning puts the figures in doubt, and the ± does not cover that.")
    return {
        Verdict.BORNE_OUT: (GOOD, tr("The plots bear the stated errors out.")),
        Verdict.TOO_SMALL: (BAD, tr("The stated errors are too small: do not rely on the ±.")),
        Verdict.TOO_LARGE: (GOOD, tr("The stated errors are on the safe side.")),
        Verdict.HEAVY_TAILS: (CAUTION, tr("Large misses are more common than the ± says.")),
        Verdict.OUTLIERS: (CAUTION, tr("A few extreme plots make the ± a rough guide.")),
        Verdict.TOO_FEW: (NEUTRAL, tr("The plots are too few to check the errors.")),
    }[check.verdict]


def _sign(tone: str) -> Html:
    return element("span", _SIGNS[tone], style=f"sign {tone}")
