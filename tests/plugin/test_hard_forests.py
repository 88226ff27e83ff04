"""Real and prepared forests on which the default model must have no bad day."""

from pathlib import Path

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, column, run
from qgis.core import QgsVectorLayer

from forestkriging.core import Plots, Points, Sites, UniversalKriging, fit_model

SHARED = Path(__file__).resolve().parents[3] / "shared"


def shared(path):
    if not (SHARED / path).exists():
        pytest.skip(f"../shared/{path} is absent")
    return str(SHARED / path)


def test_a_sliver_of_a_plot_beside_a_clear_cut_moves_no_stand_far():
    plots, stands = (shared(f"cases/forests/cleared_{x}.geojson") for x in ("plots", "stands"))
    given = {"INPUT": plots, "STANDS": stands, "STAND_FIELDS": ["stage"], "PLOT_AREA": 400}
    blocks = run("universalkriging", **given, FIELD="volume", OUTPUT_BLOCKS=MEMORY)["OUTPUT_BLOCKS"]
    estimate, truth = (np.array(column(blocks, name)) for name in ("estimate", "true_volume"))
    assert np.sqrt(np.mean((estimate - truth) ** 2)) <= 70
    # Stand 11 is cleared, but has only that one plot, and so leans towards its class.
    assert 0 <= estimate[11] < 2 * column(blocks, "std_error")[11]


@pytest.mark.parametrize(("count", "seed"), [(800, 0), (300, 0), (300, 1)])
def test_wyomings_empty_plots_leave_the_default_near_a_straight_line(count, seed):
    layer = QgsVectorLayer(shared("data/wyoming/plots.gpkg"))
    xy = np.array([tuple(plot.geometry().asPoint()) for plot in layer.getFeatures()])
    names = "elevation", "canopy_cover", "tpi", "tree_mask"
    *numbers, volume = (np.array(column(layer, x), float) for x in (*names, "volume_m3_ha"))
    known, rest = np.split(np.random.default_rng(seed).permutation(len(xy)), [count])
    sites = Sites(xy, numbers=dict(zip(names, numbers)))
    fit = fit_model(Plots(sites[known], volume[known]))
    ours = UniversalKriging(fit.plots, fit.model).predict(Points(sites[rest]), intervals=False)
    design = np.column_stack([np.ones(len(xy)), *numbers])
    line = design[rest] @ np.linalg.lstsq(design[known], volume[known], rcond=None)[0]
    errors = [np.linalg.norm(x - volume[rest]) for x in (ours.estimate, line)]
    assert errors[0] < 1.15 * errors[1]


def test_in_an_inventory_the_warning_of_a_biased_model_names_its_variable(monkeypatch):
    monkeypatch.setattr("forestkriging.core.diagnostics.bias._FAR", 0)
    given = {"INPUT": forest.plots(), "STANDS": forest.stands(), "STAND_FIELDS": ["stage"]}
    results = run("inventory", **given, FIELDS=["basal"], OUTPUT_TABLE=MEMORY)
    assert "'basal': Do not use these estimates" in results.warnings
