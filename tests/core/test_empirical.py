import shutil
import subprocess

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from forestkriging.core.diagnostics import empirical
from forestkriging.core.diagnostics.empirical import Lags, empirical_variogram, expected_variogram
from forestkriging.core.errors import Cancelled, KrigingError
from forestkriging.core.progress import Progress

RNG = np.random.default_rng(0)
XY = RNG.uniform(0, [1000, 700], (150, 2))
Z = np.sin(XY[:, 0] / 90) + XY[:, 1] / 300 + RNG.normal(0, 0.4, 150)
W = Z**2 + RNG.normal(0, 1, 150)
TREND = np.c_[np.ones(150), XY]

GSTAT_CASES = {
    "default": ("variogram(z ~ 1, d)", {}),
    "lags": ("variogram(z ~ 1, d, width = 70, cutoff = 500)", {"lags": Lags(70, 500)}),
    "robust": ("variogram(z ~ 1, d, cressie = TRUE)", {"robust": True}),
    "residuals": ("variogram(z ~ x + y, d)", {"design": TREND}),
    "directions": (
        "variogram(z ~ 1, d, width = 80, cutoff = 400, alpha = c(10, 55, 100, 145))",
        {"lags": Lags(80, 400, (10, 55, 100, 145))},
    ),
    "cross": (
        "subset(variogram(gstat(gstat(NULL, 'z', z ~ x + y, d), 'w', w ~ x + y, d)), id == 'z.w')",
        {"cross": W, "design": TREND},
    ),
}


@pytest.fixture(scope="module")
def gstat(tmp_path_factory):
    """gstat's rows for each case: pairs, distance, gamma."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    folder = tmp_path_factory.mktemp("gstat")
    np.savetxt(folder / "plots.txt", np.c_[XY, Z, W], header="x y z w", comments="")
    script = [
        "if (!require(gstat)) quit(status = 77)",
        "d <- read.table('plots.txt', header = TRUE); sp::coordinates(d) <- ~ x + y",
        *(
            f"write.table(({call})[, 1:3], '{name}', row.names = FALSE)"
            for name, (call, _) in GSTAT_CASES.items()
        ),
    ]
    (folder / "run.R").write_text("\n".join(script))
    run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, check=False)
    if run.returncode == 77:
        pytest.skip("R's gstat is not installed")
    assert run.returncode == 0, run.stderr
    return {name: np.loadtxt(folder / name, skiprows=1) for name in GSTAT_CASES}


@pytest.mark.parametrize("case", GSTAT_CASES)
def test_agrees_with_gstat(gstat, case):
    settings = dict(GSTAT_CASES[case][1])
    # gstat takes a third as 0.33333.
    settings.setdefault("lags", Lags.suited_to(XY, None, 0.99999 * Lags.suited_to(XY).max_distance))
    found = empirical_variogram(XY, Z, **settings)
    rows = np.isnan(found.direction) != (case == "directions")
    pairs = found.pairs * (2 if case == "cross" else 1)  # gstat counts those both ways.
    np.testing.assert_allclose(np.c_[pairs, found.distance, found.gamma][rows], gstat[case])


def test_batches_add_up_to_all_pairs(monkeypatch):
    monkeypatch.setattr(empirical, "PAIRS_AT_ONCE", 100)
    found = empirical_variogram(XY, Z, Lags(100, 450))
    distances, halves = pdist(XY), pdist(Z[:, None]) ** 2 / 2
    bounds = [0, 100, 200, 300, 400, 450]
    pairs = np.histogram(distances, bounds)[0]
    np.testing.assert_array_equal(found.pairs, pairs)
    np.testing.assert_allclose(
        found.gamma * pairs, np.histogram(distances, bounds, weights=halves)[0]
    )


def test_a_class_holds_its_upper_bound_whatever_the_rounding():
    xy = np.c_[600_000.3 + 10.1 * np.array([0, 0, 1, 2, 3]), np.zeros(5)]
    found = empirical_variogram(xy, np.array([0.0, 0, 1, 2, 3]), Lags(10.1, 30.3, (0, 90)))
    np.testing.assert_array_equal(found.direction, [np.nan] * 3 + [90] * 3)
    np.testing.assert_array_equal(found.pairs, [4, 3, 2] * 2)
    np.testing.assert_allclose(found.gamma, [0.5, 2, 4.5] * 2)
    assert found.coincident_pairs == 1


def test_long_lags_of_many_plots_are_subsampled_and_say_so(monkeypatch):
    rng = np.random.default_rng(1)
    xy = rng.uniform(0, 1000, (2000, 2))
    values = np.sin(xy[:, 0] / 50) + rng.normal(0, 0.5, 2000)
    exact = empirical_variogram(xy, values)
    monkeypatch.setattr(empirical, "MOST_PAIRS", 100_000)
    found = empirical_variogram(xy, values)
    assert (found.plots[0], found.plots[-1]) == (2000, 500)
    whole = found.plots == 2000
    np.testing.assert_allclose(found.gamma[whole], exact.gamma[whole])
    np.testing.assert_allclose(found.gamma, exact.gamma, rtol=0.15)
    np.testing.assert_allclose(empirical_variogram(xy[::-1], values[::-1]).gamma, found.gamma)


def test_the_expected_variogram_is_the_mean_of_residual_variograms():
    # Half a squared difference is a quadratic form, so its mean is its sum over V's square root.
    xy, design, lags = XY[:40], TREND[:40], Lags(150, 900, (0, 90))
    covariance = np.exp(-cdist(xy, xy) / 400) + 0.2 * np.eye(40)
    roots = np.linalg.cholesky(covariance).T
    mean = sum(empirical_variogram(xy, root, lags, design=design).gamma for root in roots)
    found = expected_variogram(xy, covariance, design, lags)
    np.testing.assert_allclose(found.gamma, mean)
    assert found.gamma[5] < 0.7 * expected_variogram(xy, covariance, None, lags).gamma[5]


def test_aliased_and_badly_scaled_drift_changes_nothing():
    odd = np.c_[TREND * [1, 1e12, 1e-9], TREND[:, 1], np.zeros(150)]
    found, plain = (empirical_variogram(XY, Z, design=design) for design in (odd, TREND))
    np.testing.assert_allclose(found.gamma, plain.gamma)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: empirical_variogram(np.zeros((3, 2)), np.ones(3)), "two places"),
        (lambda: empirical_variogram(XY, Z, Lags(0.001, 0.01)), "greater distance"),
        (lambda: empirical_variogram(XY, Z * np.nan), "finite value"),
        (lambda: empirical_variogram(XY, Z, cross=W, robust=True), "no robust form"),
        (lambda: Lags(0, 100), "above 0"),
        (lambda: Lags(1e-6, 100), "Try 6.67 m"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(KrigingError, match=words):
        call()


def test_it_can_be_cancelled():
    with pytest.raises(Cancelled):
        empirical_variogram(XY, Z, progress=Progress(lambda _: True))
