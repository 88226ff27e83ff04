"""What the drift is given: bands, class rasters and fields of the plots, tidy or not."""

import json

import numpy as np
import pytest
from harness import MEMORY, cells, column, points, raster, rows, run
from qgis.core import QgsProcessingException
from scipy.ndimage import gaussian_filter
from smallforest import (
    BOTTOM,
    LEFT,
    MODEL,
    ORIGIN,
    STAGES,
    VALUES,
    XY,
    estimates,
    krige,
    plots,
    stage_rows,
    stand_of,
    stands,
    textbook,
)

RANDOM = np.random.default_rng(12)
BANDS = {name: RANDOM.normal(20, 5, (15, 20)) for name in ("zmean", "zq90", "cover")}
CANOPY = 100 * gaussian_filter(RANDOM.normal(size=(300, 400)), 3) + RANDOM.normal(0, 5, (300, 400))
COVER = np.kron(RANDOM.choice([10, 20, 90], (6, 8)), np.ones((2, 2)))
AT = ORIGIN + RANDOM.uniform((20, 20), (380, 280), (8, 2))
AUTOMATIC = dict.fromkeys(MODEL)
LEARNED = {"DRIFT_MODEL": 2}
AT_POINTS = {"OUTPUT_BLOCKS": None, "OUTPUT_TARGETS": MEMORY}


def save(path, bands, **options):
    height = len(next(iter(bands.values())) if isinstance(bands, dict) else bands)
    return raster(path, bands, LEFT, BOTTOM + 300, 300 / height, **options)


def pixel(values, xy):
    east, south = (np.abs(xy - ORIGIN - (0, 300)) // (300 / len(values))).astype(int).T
    return values[south, east]


def disc_mean(values, xy, area=300):
    """From a fine lattice of points in each disc, where it lies on the raster."""
    steps = np.arange(-15, 15, 0.05) + 0.025
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    discs = (at + offsets[(offsets**2).sum(axis=1) < area / np.pi] for at in xy)
    inside = (
        disc[((disc > ORIGIN) & (disc < np.add(ORIGIN, (400, 300)))).all(axis=1)] for disc in discs
    )
    return np.array([pixel(values, disc).mean() for disc in inside])


def at_points(**changes):
    results = krige(**{"TARGETS": points(AT), **AT_POINTS, **changes})
    return estimates(results, "OUTPUT_TARGETS")


def beside_stages(columns):
    return textbook(AT, lambda xy: np.column_stack([stage_rows(xy), *columns(xy)]))


def fields(xy):
    return {name: pixel(band, xy) for name, band in BANDS.items()}


def with_bands(path, **bands):
    """The plots follow the second band."""
    values = VALUES + 3 * pixel(BANDS["zq90"], XY)
    covariates = [save(path, {**BANDS, **bands})]
    return {"INPUT": plots(basal=values), "COVARIATES": covariates, **LEARNED}


def test_a_fine_raster_is_averaged_over_the_disc(tmp_path):
    canopy = [save(tmp_path / "canopy.tif", CANOPY)]
    expected = beside_stages(lambda xy: [disc_mean(CANOPY, xy)])
    assert at_points(COVARIATES=canopy) == pytest.approx(expected, rel=2e-3)
    centre = beside_stages(lambda xy: [pixel(CANOPY, xy)])
    assert at_points(COVARIATES=canopy, PLOT_AREA=0) == pytest.approx(centre)
    assert centre != pytest.approx(expected, rel=2e-3)


def test_a_model_of_version_1_keeps_the_centre_pixel_even_when_saved_again(tmp_path):
    canopy, old, new = [save(tmp_path / "a.tif", CANOPY)], tmp_path / "1.json", tmp_path / "2.json"
    krige(OUTPUT_MODEL=old, OUTPUT_BLOCKS=None)
    document = {**json.loads(old.read_text()), "version": 1}
    for key in ("learned", "discs", "from_version_1"):
        del document["models"]["residual"][key]
    old.write_text(json.dumps(document))
    centre, given = beside_stages(lambda xy: [pixel(CANOPY, xy)]), {"COVARIATES": canopy}
    assert at_points(**given, **AUTOMATIC, VARIOGRAM=old, OUTPUT_MODEL=new) == pytest.approx(centre)
    assert at_points(**given, **AUTOMATIC, VARIOGRAM=new) == pytest.approx(centre)


def test_the_fixed_drift_keeps_to_the_first_band(tmp_path):
    expected = beside_stages(lambda xy: [pixel(BANDS["zmean"], xy)])
    assert at_points(COVARIATES=[save(tmp_path / "a.tif", BANDS)]) == pytest.approx(expected)


def test_the_learned_drift_takes_every_band_and_a_saved_one_its_own(tmp_path):
    given, model = with_bands(tmp_path / "a.tif"), tmp_path / "model.json"
    given.update(AUTOMATIC, DRIFT_MODEL=None)
    results = krige(**given, OUTPUT_MODEL=model)
    assert "zmean, zq90, cover" in results.log and results.warnings == ""
    truth = 25 + 4 * np.take(STAGES, stand_of(AT)) + 3 * pixel(BANDS["zq90"], AT)
    assert at_points(**given)[:, 0] == pytest.approx(truth, abs=4)
    shuffled = {"gaps": np.full((15, 20), np.nan), **dict(reversed(BANDS.items()))}
    again = krige(**{**given, "COVARIATES": [save(tmp_path / "b.tif", shuffled)]}, VARIOGRAM=model)
    assert estimates(again) == pytest.approx(estimates(results))
    assert again.warnings.count("does not use 'gaps'") == len(again.warnings.splitlines()) == 1
    with pytest.raises(QgsProcessingException, match="'zmean', 'zq90', 'cover'"):
        krige(**{**given, "COVARIATES": None}, VARIOGRAM=model)


@pytest.mark.parametrize("obstacle", [{"FIT": 1}, {"MEAN": 33, "STAND_FIELDS": None}])
def test_the_log_says_why_the_drift_is_not_learned(obstacle):
    results = krige(**obstacle, **LEARNED)
    assert "The drift is fixed" in results.warnings and next(iter(obstacle)) in results.warnings
    assert estimates(results) == pytest.approx(estimates(krige(**obstacle)))


def test_a_first_inventory_has_no_plots_to_learn_from(tmp_path):
    given = {"STANDS": stands(), "COVARIATES": [save(tmp_path / "a.tif", BANDS)], **MODEL}
    results = run("planplots", **given, **LEARNED, COUNT=3, OUTPUT=MEMORY)
    assert "a plan without plots allows" in results.warnings and "first band" in results.warnings


def test_a_class_raster_gives_indicators(tmp_path):
    expected = beside_stages(lambda xy: [pixel(COVER, xy) == code for code in (20, 90)])
    assert at_points(CLASS_RASTERS=[save(tmp_path / "a.tif", COVER)]) == pytest.approx(expected)


def test_a_class_without_plots_is_estimated_with_a_wider_error():
    kept = np.abs(XY - ORIGIN - 150).max(axis=1) > 60
    given = {"INPUT": points(XY[kept], basal=VALUES[kept]), **AUTOMATIC}
    results = krige(**given, STANDS=stands(stage=[*STAGES[:5], 7, *STAGES[6:]]))
    statuses = [row["status"] for row in rows(results["OUTPUT_BLOCKS"])]
    assert "no plot" in statuses.pop(5) and set(statuses) == {"ok"}
    estimate, error = estimates(results).T
    assert error[5] > 2 * np.median(error) and estimate[5] == pytest.approx(33, abs=3)
    assert "'7' (1 ha)" in results.warnings and "no estimate" not in results.warnings


@pytest.mark.parametrize("algorithm", ["universalkriging", "doublekriging", "ratio", "inventory"])
def test_a_raster_class_without_plots_is_named_and_marked(algorithm, tmp_path):
    cover, kept = COVER.copy(), np.abs(XY - ORIGIN - 150).max(axis=1) > 62
    cover[4:8, 4:8] = 55
    given = {"INPUT": points(XY[kept], basal=VALUES[kept], n=300 + XY[kept, 0] % 90)}
    given.update({"FIELDS": ["basal"]} if algorithm == "inventory" else {"FIELD": "basal"})
    given.update(STANDS=stands(), CLASS_RASTERS=[save(tmp_path / "a.tif", cover)])
    results = run(algorithm, **given, DENOMINATOR_FIELD="n", OUTPUT_BLOCKS=MEMORY)
    statuses = [row["status"] for row in rows(results["OUTPUT_BLOCKS"])]
    assert statuses.pop(5) == "no plot in its class" and set(statuses) == {"ok"}
    assert "1 raster class with no plot: 'a': '55' (1 ha)" in results.warnings


def test_a_band_with_a_gap_in_the_blocks_is_named(tmp_path):
    holed, kept = BANDS["cover"].copy(), stand_of(XY) != 5
    holed[5:10, 5:7] = np.nan
    given = {
        **with_bands(tmp_path / "a.tif", cover=holed),
        "INPUT": points(XY[kept], basal=VALUES[kept]),
    }
    results = krige(**given)
    assert "where others have a value: 'cover' (0.4 ha)" in results.warnings
    assert "partial: 60%" in rows(results["OUTPUT_BLOCKS"])[5]["status"]


def test_fields_of_the_plots_and_of_the_targets():
    given = {"INPUT": plots(**fields(XY)), "COVARIATE_FIELDS": [*BANDS, "basal"]}
    expected = beside_stages(lambda xy: fields(xy).values())
    assert at_points(**given, TARGETS=points(AT, **fields(AT))) == pytest.approx(expected)
    with pytest.raises(QgsProcessingException, match=r"lacks .* 'zq90', 'cover'"):
        at_points(**given, TARGETS=points(AT, zmean=pixel(BANDS["zmean"], AT)))


def test_fields_are_mapped_from_the_band_or_else_the_stand_field(tmp_path):
    ages, wrong = RANDOM.uniform(20, 120, 12), RANDOM.uniform(size=12)
    height = pixel(BANDS["zq90"], XY) + RANDOM.normal(size=60)
    krige(
        INPUT=plots(ZQ90=height, age=ages[stand_of(XY)]),
        STANDS=stands(age=ages, zq90=wrong),
        COVARIATE_FIELDS=["ZQ90", "age"],
        COVARIATES=[save(tmp_path / "a.tif", BANDS)],
        CELL_SIZE=100 / 3,
        OUTPUT_PREDICTION=tmp_path / "map.tif",
    )

    def design(xy):
        second = height if xy is XY else pixel(BANDS["zq90"], xy)
        return np.c_[stage_rows(xy), pixel(BANDS["zmean"], xy), second, ages[stand_of(xy)]]

    column, row = np.meshgrid(np.arange(12), np.arange(9))
    centres = ORIGIN + (0, 300) + (np.c_[column.ravel(), -1 - row.ravel()] + 0.5) * 100 / 3
    assert cells(tmp_path / "map.tif").ravel() == pytest.approx(textbook(centres, design)[:, 0])


@pytest.mark.parametrize("algorithm", ["universalkriging", "simulate", "designbased", "planplots"])
def test_fields_without_a_map_are_refused_before_the_fit(algorithm, tmp_path):
    given = {"INPUT": plots(**fields(XY)), "FIELD": "basal", "COVARIATE_FIELDS": list(BANDS)}
    given.update(STANDS=stands(cover=STAGES), OUTPUT_BLOCKS=MEMORY)
    given.update({"COUNT": 2, "OUTPUT": MEMORY} if algorithm == "planplots" else {})
    with pytest.raises(QgsProcessingException, match=r"is named 'zmean', 'zq90'\. Add"):
        run(algorithm, **given)


def test_a_report_needs_no_map(tmp_path):
    given = {"INPUT": plots(**fields(XY)), "COVARIATE_FIELDS": list(BANDS), **AUTOMATIC}
    krige(**given, OUTPUT_BLOCKS=None, OUTPUT_REPORT=tmp_path / "report.html")
    assert "no map and no total" in (tmp_path / "report.html").read_text()


def test_a_first_phase_stands_in_for_the_map():
    xy = np.vstack([XY, ORIGIN + RANDOM.uniform((1, 1), (399, 299), (200, 2))])
    both = points(xy, basal=[*VALUES, *[None] * 200], **fields(xy))
    given = {"INPUT": both, "FIELD": "basal", "STANDS": stands(), "OUTPUT_BLOCKS": MEMORY, **MODEL}
    as_points = run("doublekriging", **given, POINT_NUMERIC_FIELDS=["zq90"])
    as_fields = run("doublekriging", **given, COVARIATE_FIELDS=["zq90"])
    assert estimates(as_fields) == pytest.approx(estimates(as_points))


def test_useless_bands_are_dropped_with_a_word_and_change_nothing(tmp_path):
    gappy = np.where(RANDOM.uniform(size=(15, 20)) < 0.6, np.nan, BANDS["cover"] ** 2)
    bad = {"flat": np.ones((15, 20)), "void": np.full((15, 20), np.nan), "gappy": gappy}
    clean = krige(**with_bands(tmp_path / "a.tif"))
    results = krige(**with_bands(tmp_path / "b.tif", **bad, feet=BANDS["zq90"] / 0.3048))
    assert results["PLOTS_USED"] == 60 and estimates(results) == pytest.approx(estimates(clean))
    warnings = results.warnings.splitlines()
    assert len(warnings) == 4
    assert all(
        f"'{name}'" in text for name, text in zip(["void", "flat", "gappy", "feet"], warnings)
    )


def test_plots_off_the_lidar_are_left_out_with_one_warning(tmp_path):
    bands = {f"m{number}": RANDOM.normal(size=(15, 20)) for number in range(40)}
    for number, band in enumerate(bands.values()):
        band[:, :5] = band[0, 5 + number % 3] = np.nan
    results = krige(
        COVARIATES=[save(tmp_path / "a.tif", bands)],
        CELL_SIZE=20,
        OUTPUT_PREDICTION=tmp_path / "map.tif",
        **LEARNED,
    )
    assert results["PLOTS_USED"] == np.isfinite(pixel(sum(bands.values()), XY)).sum()
    assert np.isnan(column(results["OUTPUT_BLOCKS"], "estimate")).sum() == 3
    assert len(results.warnings.splitlines()) <= 5 and len(results.warnings) < 1200


def test_an_earlier_prediction_as_a_covariate_is_warned_of(tmp_path):
    krige(OUTPUT_PREDICTION=tmp_path / "map.tif", CELL_SIZE=20, OUTPUT_BLOCKS=None)
    results = krige(COVARIATES=[str(tmp_path / "map.tif")], OUTPUT_BLOCKS=None)
    assert "'map' is a result of kriging" in results.warnings


def test_bands_of_one_name_are_told_apart(tmp_path):
    second = save(tmp_path / "b.tif", {name: band**2 for name, band in BANDS.items()})
    results = krige(COVARIATES=[save(tmp_path / "a.tif", BANDS), second], **LEARNED)
    assert "Bands of 'b'" in results.warnings and "cover, zmean_2, zq90_2" in results.log


def test_a_class_raster_of_thousands_of_codes_is_refused(tmp_path):
    codes = save(tmp_path / "a.tif", np.arange(4800).reshape(60, 80))
    with pytest.raises(QgsProcessingException, match=r"4,800 different codes.*Covariate rasters"):
        krige(CLASS_RASTERS=[codes])


def test_a_fixed_drift_with_too_many_columns_is_warned_of():
    noise = {f"m{number}": RANDOM.normal(size=60) for number in range(10)}
    given = {"INPUT": plots(**noise), "OUTPUT_BLOCKS": None}
    assert "13 coefficients for 60 plots" in krige(**given, COVARIATE_FIELDS=list(noise)).warnings
    assert krige(**given, COVARIATE_FIELDS=list(noise)[1:]).warnings == ""


def test_a_fixed_drift_with_more_columns_than_plots_is_pointed_to_the_learned_one():
    noise = {f"m{number}": RANDOM.normal(size=60) for number in range(70)}
    with pytest.raises(QgsProcessingException, match="learned drift takes any number"):
        run("fitmodel", INPUT=plots(**noise), FIELD="basal", COVARIATE_FIELDS=list(noise), MODEL=2)


@pytest.mark.parametrize(
    ("description", "name"), [("zq90", "zq90"), ("Layer_1", "a"), ("Height", "a")]
)
def test_a_single_band_is_named_by_a_description_that_tells(description, name, tmp_path):
    given = {"COVARIATES": [save(tmp_path / "a.tif", {description: BANDS["zq90"]})]}
    given.update(OUTPUT_BLOCKS=None)
    assert (
        f"from stage, {name} (" in krige(**given, **LEARNED, OUTPUT_MODEL=tmp_path / "m.json").log
    )
    assert krige(**given, **AUTOMATIC, VARIOGRAM=tmp_path / "m.json").warnings == ""


@pytest.mark.parametrize(
    ("factor", "shift", "band", "warning"),
    [
        (1, 0, BANDS["zq90"], ""),
        (100, 0, BANDS["zq90"], "differs from the map"),
        (1, -6, BANDS["zq90"], "differs from the map"),
        (0.1, 18, BANDS["zq90"], "differs from the map"),
        (1, 0, BANDS["zq90"] * np.nan, "no value at any plot"),
    ],
)
def test_a_field_that_its_map_contradicts_is_warned_of(factor, shift, band, warning, tmp_path):
    clipped = pixel(BANDS["zq90"], XY) + np.random.default_rng(0).normal(0, 4, 60)
    given = {"INPUT": plots(zq90=factor * clipped + shift), "COVARIATE_FIELDS": ["zq90"]}
    covariates = [save(tmp_path / "a.tif", {"zq90": band})]
    warnings = krige(**given, COVARIATES=covariates, OUTPUT_BLOCKS=None).warnings
    assert warning in warnings and bool(warning) == ("'zq90'" in warnings)


def test_a_metric_with_gaps_at_the_plots_is_dropped_however_many_points_have_it():
    xy = np.vstack([XY, ORIGIN + RANDOM.uniform((1, 1), (399, 299), (400, 2))])
    metrics = {**fields(xy), "slope": RANDOM.normal(size=460)}
    metrics["cover"][:30] = metrics["zmean"][300:] = np.nan
    given = {"INPUT": points(xy, basal=[*VALUES, *[None] * 400], **metrics), "FIELD": "basal"}
    given.update(COVARIATE_FIELDS=list(metrics), MODEL=8, **LEARNED)
    one = run("fitmodel", **given)
    assert one["PLOTS_USED"] == 60 and "'cover' (no value at 30 of 60 plots)" in one.warnings
    assert "from zmean, zq90, slope (" in one.log
    two = run("doublekriging", **given, PREDICTION_MODEL=8)
    assert two["PLOTS_USED"] == 60 and "'zmean' (no value at 160 of 460 points)" in two.warnings


def test_a_class_raster_of_fractions_is_warned_of(tmp_path):
    given = {"CLASS_RASTERS": [save(tmp_path / "a.tif", COVER / 7)], "OUTPUT_BLOCKS": None}
    assert "holds fractions, and each of its 3 values" in krige(**given).warnings


def test_a_stand_whose_class_has_only_empty_plots_may_still_hold_the_species():
    """A species of 10 stems/ha everywhere, of which a plot of 300 m² mostly has none."""
    counts = np.random.default_rng(3).poisson(0.3, len(XY)) * (stand_of(XY) != 5)
    assert 2 < np.sum(stand_of(XY) == 5) < 7
    own_class = stands(stage=[*STAGES[:5], 7, *STAGES[6:]])
    blocks = krige(INPUT=plots(basal=counts / 0.03), STANDS=own_class, **AUTOMATIC)["OUTPUT_BLOCKS"]
    assert (column(blocks, "lower") < 10).all() and (column(blocks, "upper") > 10).all()


def test_codes_of_cover_draw_a_warning_as_numbers_and_are_learned_as_classes(tmp_path):
    levels = np.select([COVER == 10, COVER == 20], [300.0, 200.0], 260.0)
    values = pixel(levels, XY) + np.random.default_rng(0).normal(0, 10, len(XY))
    given = {"INPUT": plots(basal=values), "STAND_FIELDS": None, "PLOT_AREA": 0, **AUTOMATIC}
    cover = [save(tmp_path / "cover.tif", COVER)]
    warnings = krige(**given, COVARIATES=cover).warnings
    assert "'cover' looks like classes" in warnings and "CLASS_RASTERS" in warnings
    results = krige(**given, CLASS_RASTERS=cover)
    truth = levels.reshape(3, 4, 4, 4).mean(axis=(1, 3))[::-1].ravel()
    assert estimates(results)[:, 0] == pytest.approx(truth, abs=8) and results.warnings == ""
