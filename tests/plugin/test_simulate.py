"""`simulate` through QGIS."""

import re
import shutil
from collections import namedtuple

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, Feedback, cells, column, rows, run
from osgeo import gdal
from qgis.core import QgsProcessingContext, QgsProcessingException, QgsProject
from scipy import stats


def simulate(feedback=None, **changes):
    parameters = {"INPUT": forest.plots(), "FIELD": "basal", "STANDS": forest.stands()}
    parameters.update({"STAND_FIELDS": ["stage"], "CELL_SIZE": 50, **forest.MODEL, **changes})
    return run("simulate", feedback, **{k: v for k, v in parameters.items() if v is not None})


def bands(path):
    data = gdal.Open(str(path))
    values = np.frombuffer(data.ReadRaster(), np.float32).reshape(data.RasterCount, -1)
    return np.where(values == data.GetRasterBand(1).GetNoDataValue(), np.nan, values)


def test_realisations_and_chances_follow_the_textbook(tmp_path):
    results = simulate(
        REALISATIONS=300,
        THRESHOLD=33,
        OUTPUT=tmp_path / "maps.tif",
        OUTPUT_PROBABILITY=tmp_path / "chance.tif",
        OUTPUT_BLOCKS=MEMORY,
    )
    values = bands(results["OUTPUT"])
    centres = [(x, y) for y in range(275, 0, -50) for x in range(25, 400, 50)]
    estimate, error = forest.textbook(forest.ORIGIN + centres).T
    assert values.shape == (300, 48)
    assert np.abs((values.mean(axis=0) - estimate) / error).max() < 4 / np.sqrt(300)
    assert values.std(axis=0) == pytest.approx(error, rel=4 / np.sqrt(600))
    assert cells(results["OUTPUT_PROBABILITY"]).ravel() == pytest.approx((values > 33).mean(axis=0))
    kriged = forest.estimates(forest.krige())
    assert forest.estimates(results) == pytest.approx(kriged)
    assert column(results["OUTPUT_BLOCKS"], "p_exceed") == pytest.approx(
        stats.norm.sf(33, *kriged.T)
    )


@pytest.mark.parametrize("support", [0, 1, 2])
def test_seed_repeats_the_automatic_model_under_the_logarithm(support, tmp_path):
    automatic = dict.fromkeys(forest.MODEL) | {"TRANSFORM": 1, "SUPPORT": support}
    first, again, other = (
        bands(simulate(**automatic, REALISATIONS=3, SEED=seed, OUTPUT=tmp_path / "a.tif")["OUTPUT"])
        for seed in (5, 5, 6)
    )
    assert np.array_equal(first, again) and (first != other).all()
    assert 15 < first.min() < first.max() < 60


def test_class_without_plots_has_no_data_and_text_stays_text(tmp_path):
    stands = forest.stands(
        [*forest.SQUARES, forest.square(400, 0, 500, 100)], stage=[*forest.STAGES, 9]
    )
    results = simulate(
        INPUT=forest.plots(**{"<b>x": forest.VALUES}),
        FIELD="<b>x",
        STANDS=stands,
        REALISATIONS=2,
        THRESHOLD=0,
        OUTPUT_PROBABILITY=tmp_path / "chance.tif",
        OUTPUT_BLOCKS=MEMORY,
        OUTPUT_REPORT=tmp_path / "report.html",
    )
    chance = cells(results["OUTPUT_PROBABILITY"])
    assert (chance[:, :8] == 1).all() and np.isnan(chance[:, 8:]).all()
    assert rows(results["OUTPUT_BLOCKS"])[-1]["p_exceed"] is None
    assert "'9' (1 ha)" in results.warnings and "1 ha of the map have no data" in results.warnings
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "12 of 12 blocks are very likely above 0" in page and "<b>x" not in page


def test_a_map_of_several_tiles_beside_the_plots(tmp_path):
    left, bottom = forest.ORIGIN
    results = simulate(
        STANDS=None,
        STAND_FIELDS=None,
        EXTENT=f"{left + 380},{left + 980},{bottom},{bottom + 4}",
        CELL_SIZE=1,
        SUPPORT=1,
        REALISATIONS=60,
        THRESHOLD=30,
        OUTPUT=tmp_path / "maps.tif",
        OUTPUT_PROBABILITY=tmp_path / "chance.tif",
    )
    values = bands(results["OUTPUT"])
    steps = np.diff(values.reshape(60, 4, 600)) ** 2 / 2
    assert steps.mean() == pytest.approx(9 * (1 - np.exp(-1 / 80)), rel=0.03)
    assert steps[..., 511].mean() < 1.5 * steps.mean()
    assert cells(results["OUTPUT_PROBABILITY"]).ravel() == pytest.approx((values > 30).mean(axis=0))


def test_negative_values_are_kept_and_named(tmp_path):
    low = forest.plots(basal=forest.VALUES - forest.VALUES.min())
    results = simulate(INPUT=low, REALISATIONS=20, OUTPUT=tmp_path / "maps.tif")
    share = 100 * (bands(results["OUTPUT"]) < 0).mean()
    assert share > 0 and f"{share:.3g}% of the simulated values are negative" in results.warnings


def test_threshold_is_needed_only_for_a_probability_that_is_saved(tmp_path):
    results = simulate(REALISATIONS=1, OUTPUT=MEMORY, OUTPUT_PROBABILITY=MEMORY)
    assert "OUTPUT_PROBABILITY" not in results and len(bands(results["OUTPUT"])) == 1
    with pytest.raises(QgsProcessingException, match="THRESHOLD"):
        simulate(OUTPUT_PROBABILITY=tmp_path / "chance.tif")


def test_what_is_too_large_is_refused_with_what_would_do(tmp_path, monkeypatch):
    with pytest.raises(QgsProcessingException, match="at most 65,535 bands"):
        simulate(REALISATIONS=70_000, OUTPUT=tmp_path / "maps.tif")
    with pytest.raises(QgsProcessingException, match=r"all at once.* m would do"):
        simulate(CELL_SIZE=0.03, THRESHOLD=1, OUTPUT_PROBABILITY=tmp_path / "chance.tif")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Disk", "free")(4000))
    with pytest.raises(QgsProcessingException, match="cell size of") as refusal:
        simulate(REALISATIONS=500, OUTPUT=tmp_path / "maps.tif")
    assert list(tmp_path.iterdir()) == []
    fewer = int(re.search(r"So would (\d+) realisations", str(refusal.value))[1])
    assert len(bands(simulate(REALISATIONS=fewer, OUTPUT=tmp_path / "maps.tif")["OUTPUT"])) == 19


def test_cancelling_keeps_the_earlier_file(tmp_path):
    feedback, path = Feedback(), tmp_path / "maps.tif"
    feedback.progressChanged.connect(lambda done: done > 30 and feedback.cancel())
    path.write_text("earlier")
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        simulate(feedback, REALISATIONS=400, OUTPUT=path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_the_legend_of_the_chances_has_fixed_classes():
    import processing

    context, given = QgsProcessingContext(), {"INPUT": forest.plots(), "FIELD": "basal"}
    context.setProject(QgsProject.instance())
    given.update(forest.MODEL, STANDS=forest.stands(), THRESHOLD=33, OUTPUT_BLOCKS=MEMORY)
    results = processing.runAndLoadResults("forestkriging:simulate", given, context=context)
    loaded = QgsProject.instance().mapLayer(results["OUTPUT_BLOCKS"])
    labels = [each.label() for each in loaded.renderer().ranges()]
    assert loaded.name() == "basal: block estimates (Chance of exceeding 33)"
    assert labels == ["0 – 0.1", "0.1 – 0.4", "0.4 – 0.6", "0.6 – 0.9", "0.9 – 1"]
    QgsProject.instance().clear()
