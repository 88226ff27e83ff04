"""Heights, equations and tree lists, against closed forms and forests with known truth."""

import csv
from pathlib import Path

import numpy as np
import pytest

from forestkriging.core import KrigingError
from forestkriging.core import trees as core
from forestkriging.core.data import Classes
from forestkriging.core.inventory import LargerUnit
from forestkriging.core.kriging.prediction import Prediction
from forestkriging.core.sampling import basal_area
from forestkriging.core.status import Status
from forestkriging.core.trees import Formula, MeanKind, TreeMean, TreeSum

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
TREE = {"d": 30.0, "h": 25.0, "g": np.pi * 0.15**2, "rho": 0.6, "f": 0.45}
# Each equation's value for that tree, in dm³ or kg, as its source gives it.
CHECKS = {
    "FORM_FACTOR": "any 795.2",
    "LAASASENAHO": "pine 813.2, spruce 824.6, birch 770.4",
    "CHAVE": "any 723.1",
    "JENKINS": """aspen 368.1, Acer rubrum 460.3, Fraxinus 390.3, hickory 526.6, larch 284.4,
        Douglas-fir 437.2, Abies 365.5, Pinus 312.9, Picea 349.1, Prosopis 160.2""",
    "FORRESTER": """Abies alba 378.7, Alnus glutinosa 361.1, Betula pendula 440.7,
        Betula pubescens 276.3, Tilia 418.6, Castanea sativa 378.9, Taxus 372.3,
        Fagus sylvatica 578.6, Fraxinus excelsior 711.0, Larix decidua 390.1, Picea abies 405.5,
        Pinus cembra 255.0, Pinus nigra 364.1, Pinus pinaster 296.9, Pinus sylvestris 333.8,
        Populus 333.9, Pseudotsuga menziesii 452.3, Quercus ilex 569.8, Quercus robur 746.2,
        Quercus petraea 746.2, Robinia pseudoacacia 337.7""",
}


def value(text):
    return float(Formula(text)({name: np.array([x]) for name, x in TREE.items()})[0])


@pytest.mark.parametrize("name", CHECKS)
def test_every_equation_gives_its_check_value(name):
    scale = 1000 if name in ("FORM_FACTOR", "LAASASENAHO") else 1
    for check in CHECKS[name].split(","):
        taxon, expected = check.strip().rsplit(" ", 1)
        equation, _ = getattr(core, name).find(taxon)
        assert scale * value(equation.formula) == pytest.approx(float(expected), abs=0.06), taxon


def test_a_formula_is_arithmetic():
    assert value("2*d^2 + exp(ln(h)) - max(d, 40)/4") == pytest.approx(1815)


@pytest.mark.parametrize("text", ["__import__('os')", "d.real", "d if h else 1", "d +", "x*2"])
def test_a_formula_is_nothing_else(text):
    with pytest.raises(KrigingError):
        Formula(text)


def stand_of_trees(seed, plots=60, each=20):
    rng = np.random.default_rng(seed)
    plot, species = np.repeat(np.arange(plots), each), rng.integers(0, 3, plots * each)
    diameters = 8 + rng.gamma(3, rng.uniform(2, 8, plots)[plot])
    site = rng.normal(1, 0.1, plots)[plot] * (1 + 0.1 * species)
    heights = 1.3 + site * (diameters / (1.5 + 0.18 * diameters)) ** 2
    return plot, species, diameters, heights * rng.normal(1, 0.05, len(plot))


def test_heights_follow_their_plot_and_ignore_slips():
    plot, species, diameters, true = stand_of_trees(0)
    measured = np.where(np.arange(len(plot)) % 5, np.nan, true)
    measured[[0, 100]] *= [10, 0.25]
    fit = core.fit_heights(plot, species, diameters, measured, np.ones(len(plot)))
    assert fit.far_off[[0, 100]].all() and fit.far_off.sum() <= 4
    assert np.flatnonzero(fit.replaced).tolist() == [0]
    kept = fit.measured & ~fit.replaced
    np.testing.assert_array_equal(fit.heights[kept], measured[kept])
    # One curve for all plots would miss by their 10%; the trees' own scatter is 5%.
    assert np.sqrt(np.mean((fit.heights / true - 1)[~fit.measured] ** 2)) < 0.065


def real_trees(name):
    if not (DATA / name).exists():
        pytest.skip(f"../shared/data/{name} is absent")
    return list(csv.DictReader((DATA / name).read_text("utf-8").splitlines()))


def errors_with_every_eighth_height(rows, key):
    plot, species = (
        np.unique([x.get(field, "") for x in rows], return_inverse=True)[1]
        for field in (key, "species")
    )
    d, h = (np.array([float(x[field]) for x in rows]) for field in ("dbh_cm", "height_m"))
    kept = np.array([(plot[:row] == each).sum() % 8 == 0 for row, each in enumerate(plot)])
    found = core.fit_heights(plot, species, d, np.where(kept, h, np.nan), np.ones(len(d))).heights
    ours, true = (np.bincount(plot, d**2 * x) for x in (found, h))
    of_plots = np.sqrt(np.mean((ours / true - 1) ** 2))
    return np.array([np.sqrt(np.mean((found - h)[~kept] ** 2)), of_plots])


def test_heights_in_kiihtelysvaara():
    rows = real_trees("finland_trees/kiihtelysvaara.csv")
    assert (errors_with_every_eighth_height(rows, "plot") < 1.05 * np.array([1.41, 0.042])).all()


def test_heights_in_wyoming():
    rows = [x for x in real_trees("wyoming/trees.csv") if x["status"] == "live"]
    rows = [x for x in rows if float(x["dbh_cm"]) >= 12.7 and float(x["height_m"]) > 2]
    plots = set(sorted({int(x["plot_id"]) for x in rows})[2::3])
    rows = [x for x in rows if int(x["plot_id"]) in plots]
    assert (errors_with_every_eighth_height(rows, "plot_id") < 1.05 * np.array([2.32, 0.11])).all()


def test_the_means_of_a_plot():
    sizes = np.array([[10.0, 40, 20], [8, 30, 20], [200, 60, 80]])
    found = core.plot_means(np.zeros(3, dtype=int), 2, *sizes, 100)
    squares = sizes[2] * sizes[0] ** 2
    expected = np.sqrt(squares.sum() / 340), squares @ sizes[1] / squares.sum(), 26
    np.testing.assert_allclose(found[:, 0], expected)
    assert np.isnan(found[:, 1]).all()


@pytest.mark.parametrize("seed", range(4))
def test_lists_are_consistent_whatever_was_kriged(seed):
    """The margins contradict each other, and the first block's are negative."""
    rng, (plot, species, diameters, heights) = np.random.default_rng(seed), stand_of_trees(seed)
    limits, areas = (0, 15, 30, 200), rng.uniform(1, 5, 12)
    classes = Classes(np.digitize(diameters, limits[1:-1]), ("thin", "middle", "thick"))
    columns = diameters, Classes(species, tuple("abc")), classes, heights
    volume = {"volume": 0.45 * basal_area(diameters) * heights}
    trees = core.SampledTrees(plot, 60, np.full(len(plot), 25.0), *columns, volume)
    margins = core.choose_margins(trees)
    on_plots = np.column_stack(list(margins.values()))
    blocks = on_plots[:48].reshape(12, 4, -1).mean(axis=1)
    blocks[:, 3:] *= rng.normal(1, 0.5, blocks[:, 3:].shape)
    blocks[0] *= -0.01
    rows, areas = np.vstack([blocks, areas @ blocks / areas.sum()]), np.append(areas, areas.sum())
    kriged = [Prediction(x, np.full(13, (0.1 * x[-1]) ** 2), area=areas) for x in rows.T]
    left_out = on_plots * rng.normal(1, 0.2, on_plots.shape)
    places = rng.uniform(0, 1000, (60, 2)), rng.uniform(0, 1000, (13, 2))
    densities = "stems", "basal_area", "volume"
    figures = [TreeSum(x, s, c) for x in densities for s in range(-1, 3) for c in range(-1, 3)]
    lists = core.make_tree_lists(
        trees,
        core.KrigedMargins(list(margins), kriged, left_out, *places),
        [LargerUnit(np.arange(12))],
        [*figures, TreeMean(MeanKind.DIAMETER)],
    )
    *sums, diameter = (each.estimate for each in lists.predictions)
    table = np.reshape(sums, (3, 4, 4, 13))
    assert (table >= 0).all() and lists.status[0] == Status.NO_TREES and not table[..., 0].any()
    np.testing.assert_allclose(table[:, 1:].sum(axis=1), table[:, 0], rtol=1e-9)
    np.testing.assert_allclose(table[:, :, 1:].sum(axis=2), table[:, :, 0], rtol=1e-9)
    np.testing.assert_allclose(table[..., :12] @ areas[:12], table[..., 12] * areas[12], rtol=1e-9)
    np.testing.assert_allclose(table[:, 0, 0, 12], rows[12, :3], rtol=1e-3)
    assert ((table[0] > 0) == (table[2] > 0)).all()
    means = 200 * np.sqrt(table[1, ..., 1:] / table[0, ..., 1:] / np.pi)
    np.testing.assert_allclose(means[0, 0], diameter[1:])
    for size, (low, high) in enumerate(zip(limits, limits[1:]), 1):
        assert ((low <= means[:, size]) & (means[:, size] < high)).all()
