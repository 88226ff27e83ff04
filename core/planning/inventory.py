"""What a plan starts from: a model, and the plots that exist, if any do."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats
from ..data.plots import Plots
from ..data.sites import Sites
from ..errors import KrigingError
from ..fitting.problem import LINEAR_RANGE, SETTING_NAMES, family_choices
from ..fitting.settings import AUTOMATIC, ModelSettings
from ..model.covariance import Covariance, Structure
from ..model.families import LINEAR
from ..model.model import Model
from .candidates import joined

# Planning factorises the plots' covariance matrix, which takes about 2 GB and 10 s for these.
MOST_PLOTS = 8000
_FAR_PLOTS = 1000


@dataclass(frozen=True, eq=False)
class Inventory:
    """`plots` is None before a first inventory; then the other fields describe those to come."""

    model: Model
    plots: Plots | None = None
    area: float = 300.0
    trend: int = 0
    known_mean: float | None = None

    @classmethod
    def of(cls, plots: Plots, model: Model) -> Inventory:
        return cls(model, plots, plots.area, plots.trend, plots.known_mean)

    def __len__(self) -> int:
        return 0 if self.plots is None else len(self.plots)

    def extended(self, sites: Sites) -> Plots:
        """Plots on the model's scale with these added. Their values are of no account.

        A new plot has the mean of the known error variances.
        """
        noise: Floats = np.zeros(len(sites))
        if self.plots is not None:
            noise = np.append(self.plots.noise, noise + self.plots.noise.mean())
            sites = joined(self.plots.sites, sites)
        return Plots(
            sites,
            np.zeros(len(sites)),
            error_variance=noise,
            area=self.area,
            trend=self.trend,
            known_mean=self.known_mean,
        )

    def near(self, xy: Floats) -> Inventory:
        """With at most `MOST_PLOTS`: those nearest to these places, and a sample of the rest."""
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
        rare = [np.unique(c.codes, return_index=True)[1] for c in plots.sites.classes.values()]
        kept = np.unique(np.concatenate([order[:count], far, *rare]))
        return replace(self, plots=plots.subset(kept))


def typed_model(settings: ModelSettings, *, logarithm: bool = False) -> Model:
    """The model that the settings give in full, for when there are no plots to fit one to."""
    families = [] if settings.family == AUTOMATIC else family_choices(settings)[0]
    needed = ["nugget"]
    for index, family in enumerate(families):
        needed += [f"sill_{index}"] + [f"range_{index}"] * (family != LINEAR)
        needed += [f"smoothness_{index}"] * (family.smoothness is not None)
    needed += ["angle", "axis_ratio"] * settings.is_anisotropic
    needed += ["stand_variance"] * settings.wants_stand_effect
    given = {name: getattr(settings, setting) for name, setting in SETTING_NAMES.items()}
    missing = [SETTING_NAMES[name].replace("_", " ") for name in needed if given[name] is None]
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
    structures = tuple(Structure(family, 0.0, LINEAR_RANGE) for family in families)
    held = {name: value for name, value in given.items() if value is not None}
    return Model(Covariance(structures).updated(held), logarithm=logarithm)
