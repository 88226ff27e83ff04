"""The technical report of an inventory: its warnings, checks, models, maps and settings."""

from __future__ import annotations

from collections.abc import Iterator

from ..job.results import Results
from ..job.trees.results import TreeResults
from ..job.wording import tr
from .blocks.doubts import Doubts
from .blocks.maps import BlockMaps
from .blocks.words import block_nouns
from .document.markup import (
    MISSING,
    Content,
    element,
    note,
    number,
    paragraph,
    percent,
    rounded,
    table,
)
from .document.page import Report
from .document.settings import Provenance
from .owner.inventory import Inventory
from .owner.report import scope
from .owner.trust import sign, verdict
from .trees import equations, height_curves

# More maps would make the file large, and the layer of the blocks has them all.
_MOST_MAPS = 8
_OF_PARTS = "Parts were held at 0 or more, and scaled to their total."
_OF_TREE_LISTS = (
    "The species and the diameter classes were kriged too. Each block then got a list of the "
    "sampled trees that meets its totals, and every figure is a sum over that list."
)
_OF_GROWTH = "Growth, ingrowth, mortality and harvest were kriged too, but are not checked here."


def technical_report(found: Results | TreeResults, provenance: Provenance) -> str:
    """The page for whoever made the inventory, or audits it."""
    inventory = Inventory.of(found)
    results, trees = inventory.results, inventory.trees
    report = Report("technical report", results.job.log, provenance)
    report.say(results.job.spec.title.strip() or None)
    report.say(scope(inventory))
    report.section("Statistics", *_checks(inventory))
    if results.design_based:
        report.section(
            "The design-based check", *_design_based(trees.with_balance if trees else results)
        )
    report.section("The models", *_models(inventory.kriged))
    if trees and (content := [*equations(trees), *height_curves(trees)]):
        report.section("Heights and equations", *content)
    maps, rows = BlockMaps(inventory.blocks, results.levels[1:-1]), results.levels[0]
    doubts, many = Doubts(rows, results.main_variables), block_nouns(results.job)[1]
    report.section(
        "Maps",
        maps.shared,
        maps.of_doubts(f"Plots and {many.lower()}", doubts, results.fieldwork.plot_xy),
        *(maps.of_estimates(rows, quantity) for quantity in inventory.main[:_MOST_MAPS]),
    )
    return report.html()


def _checks(inventory: Inventory) -> Iterator[Content]:
    """Every kriged variable's cross-validation, by its field."""
    results, rows = inventory.kriged, list[list[Content]]()
    for index, (variable, survey) in enumerate(zip(results.variables, results.fieldwork.surveys)):
        if variable.is_supporting:
            continue
        found, (tone, words) = results.evidence.checks.get(index), verdict(results, index)
        figures = [MISSING] * 3
        if found and found.check:
            overall, rmse = found.calibrations[0], number(found.check.rmse, 3)
            figures = [rmse, f"{overall.ratio:.2f}", percent(overall.coverage)]
        count = f"{len(survey.points) if survey else 0:,}"
        rows.append([variable.name, element("span", sign(tone), words), count, *figures])
    yield paragraph(
        "Each variable was estimated by kriging, with a model of its own. To check its errors, "
        "each plot was left out and predicted from the others. That checks single plots: the "
        "errors of whole stands also rest on the model.",
        _OF_PARTS if results.fitted.partitions else None,
        _OF_TREE_LISTS if inventory.trees else None,
        _OF_GROWTH if inventory.balance else None,
    )
    header = ["Field", "Verdict on its errors", "Plots", "RMSE", "Real over stated", "Inside"]
    yield table(header, rows, words=2, style="long checks")
    yield note(
        tr(
            "RMSE is the typical miss of a single plot. The real errors over the stated ones "
            "should be near 1, and about {:g}% of the plots inside their intervals."
        ).format(100 * results.confidence)
    )


def _design_based(results: Results) -> Iterator[Content]:
    """The whole forest's two estimates of each main variable, with their standard errors."""
    rows, disagrees = [], results.disagrees
    for index in results.main_variables:
        variable, cells = results.variables[index], []
        for level in results.table_levels[-2:]:
            estimate, error = level.estimate[0, index], level.std_error[0, index]
            cells += [rounded(estimate, error), rounded(error, error)]
        rows.append([variable.name, variable.unit, *cells, "no" if disagrees[index] else "yes"])
    header = ["Variable", "Unit", "Kriged", "Standard error", "Design-based", "Standard error"]
    yield table([*header, "They agree"], rows, words=2, style="long checks")
    yield note("The design-based figures come from the plots and their design alone.")


def _models(results: Results) -> Iterator[Content]:
    """A table of each variable's variogram, with a note that explains it."""
    pairs = zip(results.variables, results.fitted.variables)
    fitted, rows = [(variable, each.fit) for variable, each in pairs if each.fit], []
    for variable, fit in fitted:
        covariance, values = fit.model.covariance, fit.parameters
        sill = values.get("partial_sill") or None
        sizes = covariance.nugget, sill, sill and 3 * values["range"], covariance.stand_variance
        figures = (number(size or None, 3) for size in sizes)
        rows.append([variable.name, *figures, f"{covariance.power:.2f}"])
    description = next(each.description for each in results.fitted.variables if each.fit)
    yield paragraph(element("strong", f"{fitted[0][0].name}:"), *description, style="note")
    header = ["Field", "Nugget", "Sill", "Reach (m)", "Between stands", "Power"]
    yield table(header, rows, style="long checks")
    yield note(
        "These are the variances of what the drift leaves: between plots at one place (the "
        "nugget), over distances up to the reach (the sill), and between stands. The "
        "scatter grows with the mean to the power given. The log has each model in words."
    )
