"""The core alone, from arrays to arrays, against peers that are timed in the same way."""

from __future__ import annotations

from functools import partial

import numpy as np
import peers
from timing import Row, against_baseline, against_peers, apart, peak_memory, require, timed
from workloads import Inventory, estimate_stands, kriging, map_cells, simulate_cells

from forestkriging.core import Blocks, ModelSettings, Plots, Points, Region, Sites, fit_model

CELLS = 250_000
EXPONENTIAL = ModelSettings("exponential")


def differences(ours, index, estimate, variance):
    """The largest differences of estimates, in standard errors, and of errors, as a share."""
    error = ours.std_error[index]
    return np.abs((estimate - ours.estimate[index]) / error).max(), np.abs(
        np.sqrt(variance) / error - 1
    ).max()


def _map(count, gstat_step, repeats=3):
    inventory = Inventory(count)
    cost, ours = timed(lambda: map_cells(inventory, CELLS), repeats)

    def compare():
        part = slice(None, None, gstat_step)
        xy = inventory.grid(CELLS).centres()[part]
        gstat, answer = peers.gstat_scaled("points", inventory, xy, CELLS, repeats=repeats)
        answers = answer, peers.pykrige(inventory, xy)
        worst = max(max(differences(ours, part, *answer)) for answer in answers)
        require(worst < 1e-3, f"maps differ by {worst:.1e} standard errors")
        times = {"PyKrige†": CELLS * peers.pykrige_cell(count, repeats), "gstat†": gstat}
        return against_peers(cost, times, f"within {worst:.0e} standard errors")

    return Row(f"{count:,} plots, 250,000 cells, with errors", cost, compare)


def maps():
    yield _map(300, 29)
    yield _map(2000, 499)


def small_fit():
    inventory = Inventory(300)
    cost, fit = timed(lambda: fit_model(inventory.plots(), EXPONENTIAL), 3)

    def compare():
        nlme, likelihood = peers.in_r("reml", inventory, repeats=3)
        gain = fit.log_likelihood - float(likelihood)
        require(gain > -1e-6, f"our likelihood is {-gain:.1e} below nlme's")
        return against_peers(cost, {"nlme": nlme}, f"likelihood {gain:+.6f}")

    yield Row("REML, one family, 300 plots", cost, compare)


def large_fit():
    inventory = Inventory(2000)
    cost, fit = timed(lambda: fit_model(inventory.plots(), EXPONENTIAL))

    def compare():
        gpboost, (nugget, sill, reach), _ = peers.gpboost(inventory)
        held = ModelSettings("exponential", nugget=nugget, partial_sill=sill, range=reach)
        gain = fit.log_likelihood - fit_model(inventory.plots(), held).log_likelihood
        # GPBoost maximises the plain likelihood, which has its peak close by.
        require(-2e-3 < gain < 1, f"our restricted likelihood is {gain:.3f} above GPBoost's fit's")
        return against_peers(cost, {"GPBoost": gpboost}, f"likelihood {gain:+.3f}")

    yield Row("REML, one family, 2,000 plots", cost, compare)


def _fit_cost(plots, settings, repeats):
    return timed(lambda: fit_model(plots(), settings), repeats)[0]


def automatic():
    full = ModelSettings("exponential", stand_effect=True, unequal_variance=True)
    for count, repeats in ((300, 3), (1000, 2), (2000, 1), (20_000, 1)):
        plots = Inventory(count).plots_in_stands
        one, cost = (_fit_cost(plots, settings, repeats) for settings in (full, ModelSettings()))
        job = f"Automatic model, {count:,} plots"
        yield against_baseline(job, cost, "one family, same components", one)


def learned():
    inventory = Inventory(300)
    values, metrics = inventory.with_metrics(68)
    plain, cost = (
        _fit_cost(partial(Plots, Sites(inventory.xy, numbers=numbers), values), ModelSettings(), 3)
        for numbers in ({}, metrics)
    )
    yield against_baseline("Learned drift, 68 metrics, 300 plots", cost, "no drift", plain)


def stands():
    inventory = Inventory(2000, trend=0)
    rings = inventory.stands(5000)
    cost, ours = timed(lambda: estimate_stands(inventory, rings))

    def compare():
        part = [ring.ravel() for ring in rings[::50]]
        for points in (100, 200, 500, 1000, 2000):
            gstat, theirs = peers.gstat_scaled("blocks", inventory, part, len(rings), points)
            estimates, errors = differences(ours, slice(None, None, 50), *theirs)
            if errors < 0.005 and estimates < 0.02:
                break
        require(errors < 0.01 and estimates < 0.05, f"errors of stands differ by {errors:.1%}")
        times = {f"gstat† with {points} points a stand": gstat}
        return against_peers(cost, times, f"errors within {errors:.1%}")

    yield Row("5,000 stands of twelve corners, 2,000 plots", cost, compare)


def many_blocks():
    inventory = Inventory(2000)
    tenth, whole = (
        timed(partial(estimate_stands, inventory, inventory.stands(count)))[0]
        for count in (500, 5000)
    )
    yield against_baseline("5,000 such stands, with a trend", whole, "500 stands", tenth)


def _fit_and_map(count):
    inventory, settings = Inventory(count), ModelSettings("exponential", solver="approximate")
    cost, prediction = timed(lambda: map_cells(inventory, CELLS, settings))
    return cost._replace(memory=peak_memory()), prediction, inventory


def national():
    cost, ours, inventory = apart(_fit_and_map, 100_000)

    def compare():
        xy = inventory.grid(CELLS).centres()
        gpboost, _, theirs = peers.gpboost(inventory, xy)
        truth = inventory.signal(xy[::25])
        rmse = np.std(ours.estimate[::25] - truth) / np.std(theirs["mu"][::25] - truth)
        require(0.9 < rmse < 1.01, f"our RMSE is {rmse:.3f} of GPBoost's")
        return against_peers(cost, {"GPBoost": gpboost}, f"RMSE {rmse:.3f} of its")

    yield Row("100,000 plots: fit, then 250,000 cells", cost, compare)
    tenth = apart(_fit_and_map, 10_000)[0]
    yield against_baseline("… the same", cost, "10,000 plots", tenth)


def approximation():
    inventory = Inventory(5000)
    xy = np.random.default_rng(0).uniform(0, inventory.side, (10_000, 2))
    rings = [*inventory.stands(5000)[::25], *inventory.stands(25)[::3], *inventory.stands(1)]
    blocks = Blocks([[Region.from_polygons([[ring]])] for ring in rings])

    def solve(solver):
        predictor = kriging(inventory, ModelSettings("exponential", solver=solver))
        targets = Points(Sites(xy), nugget=False), blocks
        return [predictor.predict(part, intervals=False) for part in targets]

    cost, near = timed(lambda: solve("approximate"))

    def compare():
        exact_cost, exact = timed(lambda: solve("exact"))
        truth = inventory.signal(xy)
        ours, least = (np.linalg.norm(each[0].estimate - truth) for each in (near, exact))
        points, blocks = (np.abs(a.std_error / b.std_error - 1).max() for a, b in zip(near, exact))
        agreement = f"RMSE {ours / least - 1:+.2%}; errors within {max(points, blocks):.1%}"
        return against_peers(cost, {"our exact solver": exact_cost.seconds}, agreement)

    yield Row("The large-data solver, 5,000 plots: fit, points and blocks", cost, compare)


def simulation():
    inventory, part = Inventory(300), slice(CELLS // 10)
    cost, (mean, variance) = timed(lambda: simulate_cells(inventory, CELLS, 100))

    def compare():
        xy = inventory.grid(CELLS).centres()[part]
        gstat, theirs = peers.gstat_scaled("simulate", inventory, xy, CELLS, 100)
        spread = np.sqrt(variance[part].mean() / theirs[1].mean())
        offset = np.std(mean[part] - theirs[0]) / np.sqrt(variance[part].mean())
        differ = f"simulations differ: {spread:.2f}, {offset:.2f}"
        require(abs(spread - 1) < 0.05 and offset < 0.3, differ)
        return against_peers(cost, {"gstat†, 32 neighbours": gstat}, f"spread {spread:.2f} of its")

    yield Row("100 realisations of 250,000 cells, 300 plots", cost, compare)


_FITS = small_fit, large_fit, automatic
COMPARED = maps, *_FITS, stands, many_blocks, national, approximation, simulation
JOBS = *COMPARED, learned
