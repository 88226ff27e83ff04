"""Short runs of the simulation studies in scripts/studies."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts" / "studies")
    return importlib.import_module


def test_clean_inventories_draw_no_warning(study):
    assert study("false_alarms").simulated(3)["any"] == 0


def test_reml_recovers_the_sill_that_ols_residuals_lose(study):
    transect = study("transect")
    found = np.array([transect.estimates(values) for values in transect.realisations(50)])
    sill, reach, ols = found.T
    assert abs(sill.mean() - 1) < 3 * stats.sem(sill) < 0.15
    assert np.median(reach) == pytest.approx(40, abs=1)
    assert ols.mean() == pytest.approx(0.4, abs=0.12)


def test_kenward_roger_holds_its_size_where_ols_does_not(study):
    count = 100
    kenward_roger, wald, ols = study("drift_test_size").rejections(count).mean(axis=1)
    most = stats.binom.ppf(0.995, 2 * count, 0.05) / (2 * count)
    assert 0 < kenward_roger <= most < ols
    assert kenward_roger < wald
