"""The trees' heights: read, checked and completed from the height curve."""

from __future__ import annotations

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats, Ints
from ...core.sampling import implausible_diameters
from ...core.trees import FEWEST_HEIGHTS, HeightFit, fit_heights
from ..job import Job
from ..wording import tr
from .tally import Tally

# Metres of height for each cm of diameter: the median of a tally lies between these.
_USUAL_SLENDERNESS = (0.12, 1.8)


def read_heights(
    job: Job, tally: Tally, factors: Floats, species: Ints, counted: Bools
) -> HeightFit:
    """The heights in metres of the `counted` trees, as arrays over those alone."""
    field, unit = tally.asked.height_field, job.spec.unit_system.length
    given = tally.trees.required_numbers(field)
    # Crews write 0 or a negative code for a height that was not measured.
    if (coded := counted & (given <= 0)).any():
        message = tr("{} [has|have] a '{}' of 0 or less, which was taken as not measured.")
        job.log.info(message.format(tally.trees.which(coded), field))
    heights = np.where((given > 0) & ~tally.is_stand_in, given * unit.size, np.nan)
    _warn_of_unit(job, field, (heights / tally.diameters)[counted & np.isfinite(heights)])
    # A slip in a diameter would bend the curve of its plot, and has a warning of its own.
    diameters, sound = tally.diameters, ~implausible_diameters(tally.diameters)
    columns = tally.plot, species, diameters, heights, np.where(sound, factors, 1e-9)
    plot, codes, sizes, measured, per_ha = (column[counted] for column in columns)
    progress = job.log.step(0.05, "Fitting the height curves")
    if np.isfinite(heights[counted]).all() and counted.sum() < FEWEST_HEIGHTS:
        return HeightFit.as_measured(heights[counted])
    try:
        fit = fit_heights(plot, codes, sizes, measured, per_ha, progress)
    except KrigingError as error:
        raise KrigingError(f"{tally.trees.column_name(field)}: {error}") from None
    message = tr(
        "{:,} of {:,} trees have a measured height. The others have that of the curve, which "
        "misses a single tree by about {:.2g} {}."
    )
    job.log.info(message.format(fit.measured.sum(), counted.sum(), fit.rmse / unit.size, unit.name))
    for rows, outcome in [
        (fit.far_off & ~fit.replaced, tr("[It was|They were] kept, but [does|do] not bend it.")),
        (fit.replaced, tr("[It was|They were] replaced by the curve's.")),
    ]:
        if rows.any():
            marked = counted.copy()
            marked[counted] = rows
            message = tr(
                "{} [has|have] a height far off the curve, as from a broken top or a slip: {}. "
            )
            found = tally.listed(marked, given, f" {unit.name}")
            job.log.warn(tr(message + outcome).format(tally.trees.which(marked), found))
    return fit


def _warn_of_unit(job: Job, field: str, slenderness: Floats) -> None:
    """Alert if the trees are far too tall or too short for their diameters."""
    if (
        len(slenderness)
        and not _USUAL_SLENDERNESS[0] < np.median(slenderness) < _USUAL_SLENDERNESS[1]
    ):
        message = tr(
            "The typical tree is {:.3g} times as tall as it is thick, which no forest has. '{}' "
            "must be in metres, or in feet under US units: check it, {} and {}."
        )
        labels = job.label("unit_system"), job.label("diameter_unit")
        job.log.alert(message.format(100 * np.median(slenderness), field, *labels))
