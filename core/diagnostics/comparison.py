"""A fitted model beside the plots' own variogram, and beside the other families."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..blas import matmul
from ..errors import KrigingError
from ..fitting.fit import fit_model
from ..fitting.result import Fit
from ..model.settings import MODEL_NAMES, PURE_NUGGET, ModelSettings
from ..plots import Plots
from ..progress import SILENT, Progress
from .empirical import EmpiricalVariogram, Lags, empirical_variogram, expected_variogram

# Samples of so many plots keep a report quick: for a dense covariance matrix, and for a refit.
_VARIOGRAM_PLOTS = 2500
_FAMILY_PLOTS = 1000


@dataclass(frozen=True, eq=False)
class VariogramComparison:
    """The `observed` variogram of the OLS residuals, and the model's `expected` value of each row.

    The model's curves at `distance`, for the plots' mean variance, are between stands, within one
    (None without a stand effect), and across the major axis (None without anisotropy).
    """

    observed: EmpiricalVariogram
    expected: Floats
    distance: Floats
    model: Floats
    same_stand: Floats | None
    across: Floats | None


def compare_variogram(fit: Fit, progress: Progress = SILENT) -> VariogramComparison:
    """The fitted model beside its plots' variogram. `KrigingError` if there are no pairs to
    show."""
    plots, covariance = fit.plots, fit.model.covariance
    xy, places = plots.sites.xy, fit.model.places(plots.sites)
    farthest = Lags.suited_to(xy).max_distance
    if len(plots) > _VARIOGRAM_PLOTS:
        reach = max((structure.effective_range for structure in covariance.structures), default=0)
        farthest = min(farthest, max(2 * reach, 15 * plots.typical_spacing))
    lags = Lags.suited_to(xy, max_distance=max(farthest, 2 * plots.typical_spacing))
    observed = empirical_variogram(xy, plots.ols_residuals, lags, progress=progress.between(0, 0.8))
    # An expectation has no noise, so some of the plots give it as well as all do.
    some = np.random.default_rng(0).permutation(np.lexsort(xy.T))[:_VARIOGRAM_PLOTS]
    design, fixed = plots.design[some], plots.fixed_count
    shrunken = design[:, fixed:] / np.sqrt(plots.penalty.precisions[fixed:])
    matrix = covariance.among(places[some], plots.noise[some]) + matmul(shrunken, shrunken.T)
    stretch = progress.between(0.8, 1)
    expected = expected_variogram(xy[some], matrix, design, lags, stretch, ridge=plots.ridge)
    distance = lags.max_distance * np.linspace(0, 1, 121) ** 2
    factor = np.mean(covariance.scale(places.relative_mean) ** 2)

    def curve(stretch: float, between_stands: float) -> Floats:
        gamma = covariance.variogram(distance * stretch) + between_stands
        return factor * gamma + plots.noise.mean()

    stands, ratio = covariance.stand_variance, covariance.axis_ratio
    return VariogramComparison(
        observed,
        np.interp(observed.distance, expected.distance, expected.gamma),
        distance,
        curve(1, stands),
        curve(1, 0) if stands else None,
        curve(1 / ratio, stands) if ratio != 1 else None,
    )


def compare_families(fit: Fit, progress: Progress = SILENT) -> dict[str, Fit | None]:
    """A fit of each family as the only structure, by rising AIC; None where that fails. The
    drift and other settings are kept, but minimax becomes REML. Many plots are sampled."""
    plots, given = bunched_sample(fit.plots, _FAMILY_PLOTS), fit.settings or ModelSettings()
    held = ("partial_sill", "range", "smoothness")
    cleared: dict = dict.fromkeys([*held, "second_family", *(f"second_{name}" for name in held)])
    cleared.update(method="ml" if given.method == "ml" else "reml")
    cleared.update(drift="fixed" if fit.plots.learned is None else "learned")
    fits: dict[str, Fit | None] = {}
    for name, stretch in progress.split(MODEL_NAMES[1:]):
        settings = replace(given, family="spherical", **cleared)
        if name == PURE_NUGGET:
            settings = replace(settings, anisotropy=False, angle=None, axis_ratio=None)
        settings = replace(settings, family=name)
        try:
            is_known = plots is fit.plots and replace(settings, drift=given.drift) == fit.settings
            fits[name] = fit if is_known else fit_model(plots, settings, stretch)
        except KrigingError:
            fits[name] = None
    return dict(sorted(fits.items(), key=lambda item: getattr(item[1], "aic", np.inf)))


def bunched_sample(plots: Plots, most: int) -> Plots:
    """At most so many plots, in bunches all over the area, so that short distances remain."""
    return plots if len(plots) <= most else plots.subset(plots.bunched(most))


def distance_matters(fit: Fit, families: Mapping[str, Fit | None]) -> bool:
    """Whether a spatial structure beats a pure nugget by more than 2 in AIC."""
    scores = {name: other.aic for name, other in families.items() if other and other.aic}
    return not (fit.free and scores.get(PURE_NUGGET, np.inf) < min(scores.values(), default=0) + 2)
