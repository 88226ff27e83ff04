"""What blocks share, and what the automatic model saves on them, must not show in their numbers."""

import sqlite3
import struct
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import learnedscenes
import numpy as np
import pytest
import scenes
import textbook
from scenes import NO_DRIFT, box
from test_block_kriging import SHAPES, assert_close

from forestkriging.core import Blocks, Ground, Points, Region, Sites, UniversalKriging
from forestkriging.core.data.grid import Grid
from forestkriging.core.data.rasters import CovariateArrays
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.kriging import predict_all
from forestkriging.core.model import modes
from forestkriging.core.plots import Plots
from forestkriging.core.progress import SILENT
from forestkriging.core.targets import block_structures, layout
from forestkriging.core.targets import blocks as batching

STANDS = Path(__file__).parents[3] / "shared" / "data" / "romeo_malette" / "stands.gpkg"


def mixture(scale):
    """Like an automatic model, with the least nugget that gets the coarse lattice."""
    parts = [scenes.covariance("exponential", x * scale).structures[0] for x in (1, 3, 10)]
    given = scenes.covariance("exponential", nugget=0.101 * sum(part.sill for part in parts))
    return replace(given, structures=tuple(parts))


def real_stands():
    """Some of Romeo Malette's, from slivers to the largest that the textbook can bear."""
    if not STANDS.exists():
        pytest.skip("the data are not in ../shared/data/romeo_malette")
    with closing(sqlite3.connect(f"{STANDS.as_uri()}?immutable=1", uri=True)) as file:
        [(table, field)] = file.execute("select table_name, column_name from gpkg_geometry_columns")
        blobs = [blob for (blob,) in file.execute(f"select {field} from {table}")]
    shapes = []
    for blob in blobs:
        start = 8 + (0, 32, 48, 48, 64)[blob[3] >> 1 & 7]
        *_, parts, _, _, rings, count = struct.unpack_from("<BIIBIII", blob, start)
        if parts == rings == 1 and count < 130:
            ring = np.frombuffer(blob, float, 2 * count, start + 22).reshape(-1, 2)[:-1]
            shapes.append(ring - ring.mean(axis=0) + [500, 400])
    shapes = [x if textbook.Piece([x], None).area > 0 else x[::-1] for x in shapes]
    return [[x] for x in sorted(shapes, key=lambda x: textbook.Piece([x], None).area)[::-60]]


def assert_converged(given, shapes, order, record_property):
    plots = scenes.inventory(given, ground=NO_DRIFT)
    dense = textbook.Dense(plots, given)
    pieces = [textbook.Piece(rings, plots.sites[:1]) for rings in shapes]
    blocks = Blocks([[Region(piece.edges.reshape(-1, 4))] for piece in pieces])
    expected = dense.krige(dense.blocks([[piece] for piece in pieces], order=order))
    assert_close(scenes.kriging(plots, given).predict(blocks), expected, record_property)


@pytest.mark.parametrize("scale", [10, 40, 150])
def test_the_coarse_lattice_is_converged_for_any_shape(scale, record_property):
    assert_converged(mixture(scale), SHAPES.values(), 48, record_property)


@pytest.mark.parametrize(
    "given", [mixture(40), mixture(150), scenes.covariance("spherical", 120, nugget=0)]
)
def test_errors_are_converged_for_real_stands(given, record_property):
    assert_converged(given, real_stands(), 14, record_property)


@cache
def pixel_forest():
    """A spread that follows 20 m pixels, of which a strip and most of one block have no data."""
    random = np.random.default_rng(3)
    heights = random.gamma(4, 4, (40, 50)).clip(2, 40)
    heights[:, 20:22] = heights[1:10, :10] = heights[0, 1:10] = np.nan
    raster = CovariateArrays(Grid(0.0, 800.0, 20.0, 20.0, 50, 40), {"h": heights})
    ground = Ground(covariates=raster, plot_area=400)
    sites = ground.describe(random.uniform(0, [1000, 800], (110, 2)))
    sites = sites[np.isfinite(sites.numbers["h"])]
    wave = 1 + 0.2 * np.sin(sites.xy[:, 0] / 150) + random.normal(0, 0.15, len(sites))
    fit = fit_model(Plots(sites, sites.numbers["h"] ** 1.5 * wave, area=400))
    assert fit.model.covariance.power > 0.5 and fit.plots.learned
    shapes = [[box(15, 605, 200, 786)], *(SHAPES[x] for x in ("stand", "sliver", "forest"))]
    return fit, Blocks([[Region.from_polygons([rings])] for rings in shapes], ground)


def test_errors_are_converged_where_the_spread_follows_pixels(monkeypatch):
    fit, blocks = pixel_forest()
    kriging, exponents = UniversalKriging(fit.plots, fit.model), layout.Outlines.exponents
    found = kriging.predict(blocks)
    monkeypatch.setattr(layout.Outlines, "exponents", lambda *given: 0 * exponents(*given) - 3)
    fine = kriging.predict(blocks, intervals=False)
    assert found.area[0] == pytest.approx(30)
    assert found.std_error == pytest.approx(fine.std_error, rel=0.005)
    assert (np.abs(found.estimate - fine.estimate) < 0.01 * fine.std_error).all()


def test_a_learned_estimate_is_the_mean_of_those_at_its_pixels():
    fit, blocks = pixel_forest()
    kriging, ground = UniversalKriging(fit.plots, fit.model), blocks.ground
    block = Blocks([[Region.from_polygons([[box(500, 200, 700, 400)]])]], ground)
    sites = ground.describe(np.mgrid[510:700:20, 210:400:20].reshape(2, -1).T * 1.0)
    mean = kriging.predict(Points(sites), intervals=False).trend.mean()
    assert kriging.predict(block).trend[0] == pytest.approx(mean, rel=1e-9)
    middle = Sites(sites.xy[:1], numbers={"h": [sites.numbers["h"].mean()]})
    assert kriging.predict(Points(middle)).trend[0] != pytest.approx(mean, rel=0.01)


@pytest.mark.parametrize("name", ["curved", "uneven"])
def test_a_few_modes_give_the_intervals_of_all_sills(name, monkeypatch):
    fit, ground = learnedscenes.fitted(name), learnedscenes.GROUND
    targets = scenes.blocks(SHAPES.values(), ground), Points(scenes.scattered(30, 5, ground))

    def margins():
        kriging = UniversalKriging(fit.plots, replace(fit.model))
        predictions = map(kriging.predict, targets)
        widths = np.concatenate([x.interval()[1] - x.estimate for x in predictions])
        return widths, len(kriging.engine.model.covariances(intervals=True))

    few, count = margins()
    monkeypatch.setattr(modes, "_FEW_SILLS", 100)
    every, all_count = margins()
    assert count < all_count - 6
    assert few == pytest.approx(every, rel=0.003, nan_ok=True)


def test_numbers_do_not_depend_on_the_batches_or_the_other_variables(monkeypatch):
    fits = map(learnedscenes.fitted, ("curved", "uneven", "logarithm"))
    predictors = [UniversalKriging(fit.plots, fit.model) for fit in fits]
    blocks = scenes.blocks([SHAPES[x] for x in ("stand", "sliver", "tiny")], learnedscenes.GROUND)
    together = predict_all(predictors, blocks, [True] * 3)
    monkeypatch.setattr(batching, "_BLOCKS_AT_ONCE", 1)
    monkeypatch.setattr(batching, "_MOST_COST", 1)
    assert len(blocks.batches()) == 3
    for predictor, shared in zip(predictors, together):
        alone = predictor.predict(replace(blocks, ground=replace(blocks.ground)))
        np.testing.assert_allclose(alone.interval(), shared.interval(), rtol=1e-6)


def test_each_pixel_is_read_once_for_all_variables_and_for_the_whole_forest(monkeypatch):
    fit, blocks = pixel_forest()
    fine = np.random.default_rng(0).uniform(5, 30, (400, 500))
    raster, pixels = CovariateArrays(Grid(0.0, 800.0, 2.0, 2.0, 500, 400), {"h": fine}), []
    sample = raster.sample
    monkeypatch.setattr(raster, "sample", lambda xy: pixels.append(len(xy)) or sample(xy))
    stands = [Region.from_polygons([[box(x, 0, x + 200, 800)]]) for x in range(0, 1000, 200)]
    ground, kriging = (
        replace(blocks.ground, covariates=raster),
        UniversalKriging(fit.plots, fit.model),
    )
    parts = predict_all([kriging] * 3, Blocks([[x] for x in stands], ground), [False] * 3)[0]
    whole = kriging.predict(Blocks([stands], ground), intervals=False)
    assert sum(pixels) == fine.size
    assert whole.estimate[0] == pytest.approx(parts.estimate.mean(), rel=1e-4)
    detached = Blocks([stands], ground).batch(slice(None)).detached(SILENT)
    assert kriging.predict(detached, intervals=False).variance == pytest.approx(whole.variance)


def test_unused_memory_does_not_reach_the_arithmetic(monkeypatch):
    """Only the small block shares its sums. The other's row must not be left as the memory is."""
    given = [mixture(40).scaled(factor) for factor in (1, 2, 3)]
    plots = scenes.inventory(given[0], ground=NO_DRIFT)
    shapes = [[Region.from_polygons([[box(0, 0, side, side)]])] for side in (50, 900)]
    expected = scenes.kriging(plots, given[0]).predict(Blocks(shapes))
    poisoned = SimpleNamespace(**{**vars(np), "empty": lambda shape: np.full(shape, np.inf)})
    monkeypatch.setattr(block_structures, "np", poisoned)
    monkeypatch.setattr(block_structures, "_can_share", lambda block, *_: block.area < 1e4)
    with np.errstate(invalid="raise"):
        targets = batching.SharedBlocks(shapes, expected=given)
        found = scenes.kriging(plots, given[0]).predict(targets)
    assert found.variance == pytest.approx(expected.variance)
