"""What a plan starts from: a model, and the plots that exist, if any do."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats
from ..data.sites import Sites
from ..data.transform import IDENTITY, Transform
from ..drift.relative_mean import RelativeMean
from ..drift.stands import StandMeans
from ..errors import KrigingError
from ..fitting.problem import LINEAR_RANGE, family_choices
from ..model.covariance import Covariance, Structure
from ..model.families import LINEAR
from ..model.model import Model
from ..model.parameters import ANGLE, AXIS_RATIO, NUGGET, RANGE, STAND_VARIANCE
from ..model.settings import AUTOMATIC, ModelSettings
from ..plots import Measurements, Plots
from .candidates import with_every_class

# Planning factorises the plots' covariance matrix, which takes about 2 GB and 10 s for these.
MOST_PLOTS = 8000
_FAR_PLOTS = 1000  # Of those, plots from afar, which still inform the drift.


@dataclass(frozen=True, eq=False)
class PlanningBaseline:
    """The model and the `measurements` that a plan adds to; before a first inventory, of no site.

    What is assumed of them, such as the plots' area, also holds for the plots to come.
    """

    model: Model
    measurements: Measurements

    def __len__(self) -> int:
        return len(self.measurements)

    @cached_property
    def plots(self) -> Plots | None:
        """The existing plots, if there are any."""
        return self.measurements.recast(Plots) if len(self) else None

    @cached_property
    def _relative_mean(self) -> RelativeMean | None:
        """What the spread follows today. Before a first inventory, no stand has its own level."""
        if self.plots is not None:
            return self.model.applied_to(self.plots)[1].relative_mean
        relative_mean = self.model.relative_mean
        if relative_mean is None or relative_mean.stands is None:
            return relative_mean
        rule = relative_mean.stands
        return replace(relative_mean, stands=StandMeans(rule.power, rule.floor, rule.typical))

    def extended(self, sites: Sites) -> tuple[Plots, Model]:
        """The plots, with new ones at these sites, under the model as it is held for a plan.

        New plots have the mean error variance. All values are 0, and on the model's scale.
        """
        noise: Floats = np.zeros(len(sites))
        if self.plots is not None:
            noise = np.append(self.plots.noise, noise + self.plots.noise.mean())
            sites = self.plots.sites.joined(sites)
        sites, values, relative_mean = (
            sites if self.model.discs else sites.centred(),
            0 * noise,
            self._relative_mean,
        )
        new = {"sites": sites, "values": values, "error_variance": noise, "logarithm": False}
        if relative_mean is not None and relative_mean.stands is not None:
            stands = replace(relative_mean.stands, values=values)
            relative_mean = replace(relative_mean, stands=stands)
        plots = self.measurements.recast(Plots, **new).under(self.model.learned, relative_mean)
        return plots, replace(self.model, relative_mean=relative_mean, transform=IDENTITY)

    def near(self, xy: Floats) -> PlanningBaseline:
        """The baseline cut to `MOST_PLOTS`: those nearest to `xy`, and a sample of the rest."""
        if self.plots is None or len(self.plots) <= MOST_PLOTS:
            return self
        plots, count = self.plots, MOST_PLOTS - _FAR_PLOTS
        distance = cKDTree(xy).query(plots.sites.xy)[0]
        order = np.argsort(distance, kind="stable")
        gap = np.quantile(cKDTree(xy).query(xy, k=2)[0][:, -1], 0.9)
        if distance[order[count]] < 2 * max(gap, plots.typical_spacing):
            raise KrigingError(
                f"More than {count:,} plots lie in or beside the blocks, which is more than "
                "planning can hold. Plan one district at a time: select some of the blocks."
            )
        far = order[np.linspace(count, len(order) - 1, _FAR_PLOTS).astype(np.intp)]
        kept = with_every_class(np.append(order[:count], far), plots.sites)
        return replace(self, measurements=plots.subset(kept))


def model_from_settings(settings: ModelSettings, transform: Transform = IDENTITY) -> Model:
    """The model that the settings give in full, for when there are no plots to fit one to."""
    families = [] if settings.family == AUTOMATIC else family_choices(settings)[0]
    template = Covariance(tuple(Structure(family, 0.0, LINEAR_RANGE) for family in families))
    needed = [NUGGET] + [
        parameter
        for parameter in template.parameters
        if parameter.structure is not None
        and not (parameter.is_a(RANGE) and families[parameter.structure] == LINEAR)
    ]
    needed += [ANGLE, AXIS_RATIO] if settings.is_anisotropic else []
    needed += [STAND_VARIANCE] if settings.wants_stand_effect else []
    missing = [parameter.words for parameter in needed if parameter not in settings.held]
    if settings.family == AUTOMATIC:
        missing = ["family", "nugget", "partial sill", "range"]
    if missing:
        raise KrigingError(
            "With no plots, no variogram can be fitted. Give a saved model from a similar forest, "
            f"or type one in full. Missing: {', '.join(missing)}."
        )
    if settings.wants_unequal_variance and settings.power != 0:
        raise KrigingError(
            "Unequal variance follows a drift that was fitted to plots. Give a saved model, or "
            "turn it off."
        )
    return Model(template.updated(settings.held), transform=transform)
