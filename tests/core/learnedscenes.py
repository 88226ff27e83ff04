"""Fits of the whole automatic model to the small forest, each with a part that needs care."""

from functools import cache

import numpy as np
import scenes

from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots

GROUND = scenes.WITH_RASTER


def curved(count=70, seed=0):
    """No plot in the young stands nor under tall trees, and a bend in the height."""
    sites = scenes.scattered(4 * count, seed, GROUND)
    old = sites.classes["stage"].codes != scenes.STAGES.labels.index("young")
    sites = sites[old & (sites.numbers["height"] < 26)][:count]
    plots = scenes.simulate(sites, scenes.covariance("exponential", stand_variance=15.0), seed)
    return plots.replaced(values=plots.values + 25 * np.sin(sites.numbers["height"] / 3))


def uneven(count=70, seed=0):
    """Stands that differ severalfold within their class; the last four have no plot."""
    sites, random = scenes.scattered(2 * count, seed, GROUND), np.random.default_rng(seed)
    sites = sites[sites.stand < 12][:count]
    levels = 300 * np.exp(random.normal(0, 1, 16))
    return Plots(sites, levels[sites.stand] * random.gamma(12, 1 / 12, len(sites)))


@cache
def fitted(name):
    if name == "logarithm":
        plots = curved()
        return fit_model(plots.replaced(values=np.exp(plots.values / 100), logarithm=True))
    if name == "curved":
        fit = fit_model(curved())
        assert fit.plots.rows(scenes.scattered(200, 1, GROUND))[:, -1].max() > 0.5
        return fit
    fit = fit_model(uneven(), ModelSettings(drift="fixed" if "fixed" in name else "learned"))
    assert fit.plots.has_stand_means
    return fit
