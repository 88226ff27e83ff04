"""Design-based figures: the strata as the core takes them, and the whole forest's own row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core import Region
from ...core.arrays import Floats, Ints
from ...core.diagnostics import clusters_by_place
from ...core.kriging import Prediction
from ...core.sampling import SampleDesign, SampledVariable, Strata, design_based
from ...core.twophase import classical_mean
from ..estimates import Estimates, LevelEstimates
from ..job import Job
from ..layers.blocks import BlockMap
from ..read.design import PlotDraw
from ..read.fieldwork import Fieldwork
from ..read.levels import DESIGN_BASED, WHOLE, LevelRows
from ..read.survey import Survey, read_confidence
from ..variables import Variable
from ..wording import tr

# The weights may miss the forest's area by this share, as two maps of it would.
_SAME_AREA = 0.1


def strata_of(draw: PlotDraw, blocks: Sequence[Sequence[Region]]) -> Strata | None:
    """The plots' strata and weights, with the strata's areas in `blocks`; None if it is even."""
    strata, landscape, count = draw.any_strata, draw.points.landscape, len(draw.points)
    if strata is None:
        even = Strata.none(count)
        return None if draw.weights is None else replace(even, weights=draw.weights)
    weights, areas = draw.weights, None
    if landscape.strata and landscape.stands:
        codes = landscape.ground.stand_classes[landscape.strata].codes
        areas = np.array([_areas_by_stratum(x, codes, len(strata.labels)) for x in blocks])
        if weights is None:
            whole = _areas_by_stratum(landscape.stands.regions, codes, len(strata.labels))
            weights = whole[strata.codes] / np.bincount(strata.codes)[strata.codes]
    return Strata(strata.codes, np.asarray(weights), np.ones(count), areas)


def strata_of_sample(
    draw: PlotDraw, survey: Survey, blocks: Sequence[Sequence[Region]]
) -> Strata | None:
    """The same for all points of a survey, which may include a first phase."""
    of_plots, sample = strata_of(draw.at(survey.points), blocks), survey.sample
    if of_plots is None:
        return None
    codes, weights = np.zeros(len(sample), dtype=np.intp), np.full(len(sample), np.nan)
    codes[sample.measured], weights[sample.measured] = of_plots.codes, of_plots.weights
    if of_plots.areas is None:
        # The first phase is taken as even. Plots that are not among its points would spoil that.
        is_point = np.ones(len(sample)) if survey.is_point is None else 1.0 * survey.is_point
        return Strata(codes, weights, is_point)
    codes = sample.sites.classes[survey.landscape.strata].codes
    areas = np.bincount(of_plots.codes, of_plots.weights)
    return Strata(codes, weights, areas[codes] / np.bincount(codes)[codes], of_plots.areas)


def estimate_all_plots(job: Job, fieldwork: Fieldwork) -> LevelEstimates:
    """The one row of a design-based run without polygons, for the area that the weights give."""
    survey = fieldwork.widest
    strata = strata_of_sample(fieldwork.draw, survey, [])
    found = classical_mean(survey.sample, survey.denominator, survey.clusters, strata)
    area = np.sum(np.asarray(fieldwork.draw.at(survey.points).weights))
    counts, areas = np.array([len(survey.points)]), np.array([area / 1e4])
    return _one_row(job, [found], fieldwork.variables, WHOLE, areas, counts)


class WholeSample:
    """Design-based means of an inventory's whole forest, from its plots and their design alone.

    No map and no first phase enters, so that anyone can repeat the figures from the plots' values.
    """

    def __init__(self, job: Job, draw: PlotDraw, blocks: BlockMap, whole: LevelRows) -> None:
        self._job, self.draw, xy = job, draw, draw.points.sites.xy
        self._inside = np.flatnonzero(blocks.polygons.locate(xy) >= 0)
        pieces = whole.units[0].union or [piece for each in blocks.pieces for piece in each]
        self._strata = strata_of(draw, [pieces])
        self._clusters = clusters_by_place(xy, draw.clusters)[0]
        self._area = float(whole.areas[0])

    def warn_of_weights(self) -> None:
        """Warn if the plots are all in the blocks, but stand for another area than those have."""
        weights, land = self.draw.weights, self._job.spec.unit_system.land
        if weights is None or len(self._inside) < len(weights):
            return
        if abs(weights.sum() / self._area - 1) > _SAME_AREA:
            message = tr(
                "The plots stand for {:,.4g} {}, but the polygons have {:,.4g}. Totals are those "
                "of the polygons. Check {} and its unit."
            )
            summed, drawn = (x / 1e4 / land.size for x in (weights.sum(), self._area))
            label = self._job.label("weight_field")
            self._job.log.warn(message.format(summed, land.name, drawn, label))

    def mean(self, values: Floats) -> Prediction:
        """The mean of a value that the plots have, (plots,). NaN leaves a plot out."""
        variable = SampledVariable(values)
        return design_based(variable, [self._inside], clusters=self._clusters, strata=self._strata)

    @property
    def shares(self) -> Floats:
        """Each plot's weight in the mean of a value that all have, (plots,)."""
        shares = np.zeros(len(self.draw.points))
        design = SampleDesign(shares == 0, self._clusters, self._strata).of_block(0, self._inside)
        if design:
            shares[design.plots] = design.of_plots.shares
        return shares

    def row(
        self,
        means: Sequence[Prediction],
        values: Floats,
        variables: Sequence[Variable],
        kriged: LevelEstimates,
    ) -> LevelEstimates:
        """The table's row of the `means` of `values`, (plots, variables), for the `kriged` area."""
        counts = np.isfinite(values[self._inside]).sum(axis=0)
        areas = np.where(kriged.area_ha[0] > 0, kriged.area_ha[0], self._area / 1e4)
        row = _one_row(self._job, means, variables, DESIGN_BASED, areas, counts)
        return replace(row, members=kriged.members, without_total=kriged.without_total)


def _one_row(
    job: Job,
    means: Sequence[Prediction],
    variables: Sequence[Variable],
    level: str,
    hectares: Floats,
    counts: Ints,
) -> LevelEstimates:
    """A level with one row, which has each variable's mean, area and number of plots."""
    flags = [np.zeros(1, dtype=np.int64)] * len(means)
    found = Estimates.of(means, variables, flags, read_confidence(job))
    return LevelEstimates(
        **vars(found),
        area_ha=hectares[None],
        coverage=np.ones((1, len(means))),
        n_plots=counts[None],
        level=level,
        names=[WHOLE],
        members=[np.zeros(0, dtype=np.intp)],
        units=job.spec.unit_system,
    )


def _areas_by_stratum(regions: Sequence[Region], codes: Ints, count: int) -> Floats:
    """The area that some regions have in each stratum. `codes` are the stands' strata."""
    strata = np.append(codes, -1)[[region.stand for region in regions]]
    return np.bincount(strata + 1, [region.area for region in regions], count + 1)[1:]
