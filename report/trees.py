"""What a tree inventory's technical report says of the equations and the height curves."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..job.facts import Floats
from ..job.trees.results import TreeResults
from ..job.wording import tr
from .document.figures import GREY, ORANGE, RED, Axes, dots, figure, thinned
from .document.markup import Content, Html, bullets, note, side_by_side
from .owner.labels import as_words

_MOST_CURVES = 8


def equations(results: TreeResults) -> Iterator[Content]:
    """A line for each value that comes from equations."""
    words = tr("{}: from {}. The assumed standard error of its bias is {:g}%.")
    values = [value for value in results.trees.values if value.error is not None]
    if values:
        yield bullets(
            words.format(as_words(x.name), str(x.source), 100 * (x.error or 0)) for x in values
        )


def height_curves(results: TreeResults) -> Iterator[Content]:
    """The curve of each of the commonest species, over its measured trees."""
    trees, units = results.trees, results.listed.job.spec.unit_system
    if trees.heights is None:
        return
    fit, (across, up) = trees.heights, (units.diameter, units.length)
    yield tr(
        "{:,} of {:,} trees have a measured height. The others have that of their species' curve, "
        "as raised or lowered by the measured trees on their plot. That misses a single tree by "
        "about {:.2g} {}."
    ).format(fit.measured.sum(), len(fit.measured), fit.rmse / up.size, up.name)
    if fit.far_off.any():
        yield note(tr("Red trees lie far off their curve, and do not bend it."))
    codes, diameters = (
        trees.species.codes.codes[trees.counted],
        trees.tally.diameters[trees.counted],
    )
    found, counts = np.unique(codes, return_counts=True)
    points = np.column_stack([diameters / across.size, fit.heights / up.size])
    figures: list[Html] = []
    for code in found[np.argsort(-counts, kind="stable")][:_MOST_CURVES]:
        own = codes == code
        kept = own & fit.measured & ~fit.replaced
        curve = np.column_stack([points[own, 0], fit.typical[own] / up.size])
        name = trees.species.names[code] if trees.tally.asked.species_field else tr("All trees")
        figures.append(
            figure(
                partial(
                    _draw_curve, curve, points[kept & ~fit.far_off], points[kept & fit.far_off]
                ),
                tr("{}: {:,} of {:,} measured.").format(as_words(name, 3), kept.sum(), own.sum()),
                x=tr("Diameter ({})").format(across.name),
                y=tr("Height ({})").format(up.name),
                height=2.3,
            )
        )
    yield side_by_side(*figures)


def _draw_curve(curve: Floats, measured: Floats, far_off: Floats, axes: Axes) -> None:
    """Each array has a row of diameter and height for each tree.

    A tree's typical height also depends on its plot's mean diameter, so the line joins the means
    of batches of trees.
    """
    shown = measured[thinned(len(measured))]
    dots(axes, shown[:, 0], shown[:, 1], GREY)
    dots(axes, far_off[:, 0], far_off[:, 1], RED)
    batches = np.array_split(curve[np.argsort(curve[:, 0])], max(min(len(curve) // 5, 25), 1))
    means = [batch.mean(axis=0) for batch in batches]
    axes.plot(*np.array([batches[0][0], *means, batches[-1][-1]]).T, color=ORANGE, lw=2)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
