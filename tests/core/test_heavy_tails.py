"""Variables that are 0 on most plots, as a species is."""

import numpy as np

from forestkriging.core import Plots, Sites, fit_model
from forestkriging.core.fitting.tails import overstatement
from forestkriging.core.model.covariance import Covariance


def test_a_scattered_species_keeps_its_nugget_and_gets_no_direction():
    """The truth is a pure nugget."""
    random, shares = np.random.default_rng(0), []
    sites = Sites(random.uniform(0, 1000, (120, 2)))
    for _ in range(12):
        values = np.zeros(120)
        values[random.choice(120, 6, replace=False)] = random.lognormal(0, 1, 6)
        covariance = fit_model(Plots(sites, values)).model.covariance
        assert covariance.axis_ratio == 1
        shares.append(covariance.nugget / values.var())
    assert min(shares) > 0.25


def test_only_heavy_tails_count():
    random = np.random.default_rng(1)
    sites, unit = Sites(random.uniform(0, 1000, (100, 2))), Covariance(nugget=1.0)
    values, first = random.normal(size=100), np.arange(100) == 0
    assert overstatement(Plots(sites, values), unit) == 1
    # An indicator of the share p has the kurtosis 1/(p(1−p)) − 3.
    assert np.isclose(overstatement(Plots(sites, 1.0 * first), unit), 1 + (1 / 0.0099 - 9) / 2)
    assert overstatement(Plots(sites, values + 9 * first, 100.0 * first), unit) == 1
