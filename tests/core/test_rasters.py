"""What plots, cells and blocks see of rasters, against brute force on far finer points."""

import numpy as np
import pytest
from scenes import box

from forestkriging.core import Blocks, Ground, Region
from forestkriging.core.data.grid import Grid
from forestkriging.core.data.rasters import CovariateArrays
from forestkriging.core.model.covariance import Covariance
from forestkriging.core.model.places import constant
from forestkriging.core.progress import SILENT
from forestkriging.core.targets.base import Integrands
from forestkriging.core.targets.cells import Cells

RANDOM = np.random.default_rng(0)
FINE = Grid(0.0, 120.0, 1.0, 1.0, 160, 120)
HEIGHTS = RANDOM.uniform(0, 30, (120, 160))
TRIANGLE = np.array([[3.3, 7.1], [151.2, 20.9], [40.4, 113.6]])


def in_disc(centre, area):
    offsets = (np.mgrid[-400:400, -400:400].reshape(2, -1).T + 0.5) / 400
    return centre + offsets[np.hypot(*offsets.T) < 1] * np.sqrt(area / np.pi)


def mean_rows(targets, rows):
    integrands = Integrands(rows, constant, [Covariance(nugget=1.0)], 400.0, np.inf)
    supports = targets.resolve(slice(0, len(targets)), integrands, SILENT)[1]
    return supports.rows, supports.area


def powers(sites):
    return np.column_stack([sites.numbers["h"], sites.numbers["h"] ** 2])


@pytest.mark.parametrize("pixel", [(1.0, 1.0), (0.4, 0.7), (12.0, 12.0)])
def test_a_plot_sees_the_mean_over_its_disc(pixel):
    raster = CovariateArrays(Grid(0.0, 60.0, *pixel, 160, 120), {"h": HEIGHTS, "g": HEIGHTS**2})
    xy = RANDOM.uniform(12, 48, (5, 2))
    seen = Ground(covariates=raster, plot_area=300).describe(xy).numbers
    expected = np.array([raster.sample(in_disc(centre, 300)).mean(axis=1) for centre in xy])
    assert np.column_stack([seen["h"], seen["g"]]) == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize(("pixel", "area"), [(1.0, 0), (12.5, 300), (10.0, 200)])
def test_coarse_pixels_and_plots_without_area_keep_the_centre(pixel, area):
    raster = CovariateArrays(Grid(0.0, 60.0, pixel, pixel, 160, 120), {"h": HEIGHTS})
    xy = RANDOM.uniform(12, 48, (5, 2))
    seen = Ground(covariates=raster, plot_area=area).describe(xy).numbers["h"]
    assert (seen == raster.sample(xy)[0]).all()


def test_a_disc_needs_data_at_its_centre_or_on_half_of_it():
    holed = np.full((120, 160), 7.0)
    holed[58:62, 48:52] = holed[:, 100:] = np.nan
    ground = Ground(covariates=CovariateArrays(FINE, {"h": holed, "g": HEIGHTS}), plot_area=300)
    xy = np.array([[50, 60], [0.5, 0.5], [99.5, 60], [101, 60], [-1, 60], [9e3, 0]])
    seen = ground.describe(xy).numbers
    np.testing.assert_allclose(seen["h"], [7, 7, 7, np.nan, np.nan, np.nan])
    assert np.isfinite(seen["g"]).tolist() == [True] * 4 + [False] * 2
    assert ground.without(["h"]).raster_names == ["g"]


def test_a_map_of_discs_agrees_with_single_ones():
    ground = Ground(covariates=CovariateArrays(FINE, {"h": HEIGHTS}), plot_area=300)
    xy = Grid(0.3, 119.1, 2.37, 2.37, 60, 45).centres()
    singly = [ground.describe(at[None]).numbers["h"][0] for at in xy[::97]]
    assert ground.describe(xy).numbers["h"][::97] == pytest.approx(singly)


@pytest.mark.parametrize("pixel", [1.0, 20.0])
def test_a_plot_has_its_discs_shares_of_the_classes(pixel):
    codes = np.tile(np.where(np.arange(160) * pixel < 40, 2.0, 0.0), (120, 1))
    raster = CovariateArrays(Grid(0.0, 120.0, pixel, pixel, 160, 120), {"c": codes}, tuple("abc"))
    ground = Ground(covariates=raster, plot_area=100 * np.pi)
    classes = ground.describe(np.array([[45.0, 60], [20, 60]]), as_plots=True).classes["c"]
    segment = 1 / 3 - np.sqrt(3) / 4 / np.pi
    expected = np.array([[1 - segment, 0], [0, 0], [segment, 1]])
    assert classes.indicators(np.arange(3), 3) == pytest.approx(expected, abs=0.002)
    assert classes.codes.tolist() == [0, 2]


@pytest.mark.parametrize("plot_area", [0, 400])
def test_a_block_has_the_exact_mean_of_each_raster(plot_area):
    holed = np.where(np.arange(160) // 9 == 5, np.nan, HEIGHTS)
    fine = CovariateArrays(FINE, {"h": holed})
    askew = CovariateArrays(Grid(-3.0, 131.0, 17.0, 23.0, 160, 120), {"g": HEIGHTS})
    xy = Grid(0.0, 120.0, 0.1, 0.1, 1600, 1200).centres()
    sides = np.roll(TRIANGLE, -1, axis=0) - TRIANGLE
    xy = xy[np.all([(xy - a) @ [-dy, dx] > 0 for a, (dx, dy) in zip(TRIANGLE, sides)], axis=0)]
    for raster in (fine, askew):
        ground = Ground(covariates=raster, plot_area=plot_area)
        blocks = Blocks([[Region.from_polygons([[TRIANGLE]])]], ground)
        rows, area = mean_rows(blocks, lambda sites: sum(sites.numbers.values())[:, None])
        values = raster.sample(xy)[0]
        assert rows[0, 0] == pytest.approx(np.nanmean(values), rel=1e-4)
        assert area[0] == pytest.approx(np.isfinite(values).sum() / 100, rel=1e-4)


def test_features_are_taken_on_plot_sized_cells_within_the_stand():
    """Crowns vary within a plot, plots vary within the stand, and the neighbour is far taller."""
    levels = RANDOM.uniform(5, 25, (6, 8))
    crowns = np.kron(levels, np.ones((20, 20))) + np.tile([[4, -4], [-4, 4]], (60, 80))
    crowns[:, 70:] = 1000
    ground = Ground(covariates=CovariateArrays(FINE, {"h": crowns}), plot_area=400)
    rows = mean_rows(Blocks([[Region.from_polygons([[box(0, 0, 70, 120)]])]], ground), powers)[0]
    weights = np.tile([2, 2, 2, 1], (6, 1))
    assert rows[0] == pytest.approx([np.average(levels[:, :4] ** p, None, weights) for p in (1, 2)])

    cells = Cells(Grid(0.0, 120.0, 60.0, 60.0, 1, 2), np.arange(2), ground)
    expected = [[np.mean(part**p) for p in (1, 2)] for part in (levels[:3, :3], levels[3:, :3])]
    assert mean_rows(cells, powers)[0] == pytest.approx(np.array(expected))


def test_features_of_a_coarse_raster_are_taken_pixel_by_pixel():
    raster = CovariateArrays(Grid(0.0, 120.0, 20.0, 20.0, 160, 120), {"h": HEIGHTS})
    ground, weights = Ground(covariates=raster, plot_area=400), np.outer([1, 2], [1, 2])
    expected = [np.average(HEIGHTS[:2, :2] ** p, None, weights) for p in (1, 2)]
    block = Blocks([[Region.from_polygons([[box(10, 80, 40, 110)]])]], ground)
    for targets in block, Cells(Grid(10.0, 110.0, 30.0, 30.0, 1, 1), np.arange(1), ground):
        assert mean_rows(targets, powers)[0][0] == pytest.approx(expected)


def test_a_cell_far_smaller_than_a_plot_takes_its_disc():
    ground = Ground(covariates=CovariateArrays(FINE, {"h": HEIGHTS}), plot_area=400)
    grid = Grid(50.0, 70.0, 2.0, 2.0, 3, 3)
    rows = mean_rows(Cells(grid, np.arange(9), ground), powers)[0]
    assert rows == pytest.approx(powers(ground.describe(grid.centres())))
