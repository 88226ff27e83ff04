"""Times Forest Kriging and its peers on the same data. Start it with scripts/benchmark."""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import tempfile
from typing import NamedTuple

import numpy as np
import peers
from in_qgis import ZURICHBERG, Qgis
from workloads import Inventory, estimate_stands, kriging, map_cells, simulate_cells, timed

from forestkriging.core import Blocks, ModelSettings, Points, Region, Sites, fit_model

CELLS = 250_000
EXPONENTIAL = ModelSettings("exponential")


class Row(NamedTuple):
    job: str
    ours: str
    against: str
    result: str
    aim: str
    is_met: bool


def race(job, seconds, rivals, aim, agreement):
    """`rivals` are the peers' times by name."""
    ratio = min(rivals.values()) / seconds
    against = "; ".join(f"{name} {time:.3g} s" for name, time in rivals.items())
    return Row(
        job, f"{seconds:.3g} s", against, f"{ratio:.3g} ×; {agreement}", f"{aim} ×", ratio >= aim
    )


def limit(job, seconds, name, other, most):
    ratio = seconds / other
    return Row(
        job,
        f"{seconds:.3g} s",
        f"{name} {other:.3g} s",
        f"{ratio:.1f} ×",
        f"at most {most} ×",
        ratio <= most,
    )


def require(is_so, what):
    if not is_so:
        sys.exit(f"The answers do not agree: {what}.")


def differences(ours, index, estimate, variance):
    """The largest differences of estimates, in standard errors, and of errors, as a share."""
    error = ours.std_error[index]
    return np.abs((estimate - ours.estimate[index]) / error).max(), np.abs(
        np.sqrt(variance) / error - 1
    ).max()


def maps():
    for count, aim, pykrige_step, gstat_step in ((300, 20, 1, 5), (2000, 200, 10, 100)):
        inventory = Inventory(count)
        seconds, ours = timed(lambda inventory=inventory: map_cells(inventory, CELLS), 3)
        xy = inventory.grid(CELLS).centres()
        pykrige, first, setup = peers.pykrige(inventory, xy[::pykrige_step])
        gstat, second = peers.gstat_scaled("points", inventory, xy[::gstat_step], CELLS)
        worst = max(
            *differences(ours, slice(None, None, pykrige_step), *first),
            *differences(ours, slice(None, None, gstat_step), *second),
        )
        require(worst < 1e-3, f"maps differ by {worst:.1e} standard errors")
        rivals = {
            "PyKrige" + "†" * (pykrige_step > 1): setup + (pykrige - setup) * pykrige_step,
            "gstat†": gstat,
        }
        job = f"{count:,} plots, 250,000 cells, with errors"
        yield race(job, seconds, rivals, aim, f"within {worst:.0e} standard errors")


def small_fit():
    inventory = Inventory(300)
    seconds, fit = timed(lambda: fit_model(inventory.plots(), EXPONENTIAL), 3)
    nlme, likelihood = peers.in_r("reml", inventory)
    gain = fit.log_likelihood - float(likelihood)
    require(gain > -1e-6, f"our likelihood is {-gain:.1e} below nlme's")
    yield race("REML, one family, 300 plots", seconds, {"nlme": nlme}, 4, f"likelihood {gain:+.6f}")


def large_fit():
    inventory = Inventory(2000)
    seconds, fit = timed(lambda: fit_model(inventory.plots(), EXPONENTIAL), 2)
    gpboost, theirs, _ = peers.gpboost(inventory)
    held = ModelSettings("exponential", nugget=theirs[0], partial_sill=theirs[1], range=theirs[2])
    gain = fit.log_likelihood - fit_model(inventory.plots(), held).log_likelihood
    # GPBoost maximises the plain likelihood, which has its peak close by.
    require(
        -2e-3 < gain < 1, f"our restricted likelihood is {gain:.3f} above that of GPBoost's fit"
    )
    yield race(
        "REML, one family, 2,000 plots", seconds, {"GPBoost": gpboost}, 5, f"likelihood {gain:+.3f}"
    )


def automatic():
    full = ModelSettings("exponential", stand_effect=True, unequal_variance=True)
    for count in (300, 1000, 2000, 20_000):
        plots = Inventory(count).plots_in_stands
        one = timed(lambda plots=plots: fit_model(plots(), full), 2)[0]
        seconds = timed(lambda plots=plots: fit_model(plots()), 2)[0]
        yield limit(
            f"Automatic model, {count:,} plots", seconds, "one family, same components", one, 2
        )


def stands():
    inventory = Inventory(2000, trend=0)
    rings = inventory.stands(5000)
    seconds, ours = timed(lambda: estimate_stands(inventory, rings))
    part = [ring.ravel() for ring in rings[::50]]
    for points in (100, 200, 500, 1000, 2000):
        gstat, theirs = peers.gstat_scaled("blocks", inventory, part, len(rings), points)
        estimates, errors = differences(ours, slice(None, None, 50), *theirs)
        if errors < 0.005 and estimates < 0.02:
            break
    require(errors < 0.01 and estimates < 0.05, f"errors of stands differ by {errors:.1%}")
    rivals = {f"gstat† with {points} points a stand": gstat}
    yield race(
        "5,000 stands, 2,000 plots, given model", seconds, rivals, 10, f"errors within {errors:.1%}"
    )


def fit_and_map(count):
    inventory = Inventory(count)
    seconds, found = timed(
        lambda: map_cells(inventory, CELLS, ModelSettings("exponential", solver="approximate"))
    )
    return seconds, found, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def national():
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        tenth = pool.apply(fit_and_map, [10_000])[0]
        seconds, ours, memory = pool.apply(fit_and_map, [100_000])
    inventory = Inventory(100_000)
    xy = inventory.grid(CELLS).centres()
    gpboost, _, theirs = peers.gpboost(inventory, xy)
    truth = inventory.signal(xy[::25])
    rmse = np.std(ours.estimate[::25] - truth) / np.std(theirs["mu"][::25] - truth)
    require(0.9 < rmse < 1.01, f"our RMSE is {rmse:.3f} of GPBoost's")
    job = "100,000 plots: fit, then 250,000 cells"
    yield race(job, seconds, {"GPBoost": gpboost}, 3, f"RMSE {rmse:.3f} of its")
    yield Row("… its memory", f"{memory:.2f} GB", "", "", "under 2 GB", memory < 2)
    yield limit("… ten times the plots", seconds, "10,000 plots", tenth, 13)


def approximation():
    inventory = Inventory(5000)
    xy = np.random.default_rng(0).uniform(0, inventory.side, (10_000, 2))
    rings = [*inventory.stands(5000)[::25], *inventory.stands(25)[::3], *inventory.stands(1)]
    targets = (
        Points(Sites(xy), nugget=False),
        Blocks([[Region.from_polygons([[r]])] for r in rings]),
    )

    def solve(solver):
        predictor = kriging(inventory, ModelSettings("exponential", solver=solver))
        return [predictor.predict(part, intervals=False) for part in targets]

    (seconds, near), (exact_seconds, exact) = (
        timed(lambda: solve("approximate")),
        timed(lambda: solve("exact")),
    )
    truth = inventory.signal(xy)
    rmse = (
        np.sqrt(
            np.mean((near[0].estimate - truth) ** 2) / np.mean((exact[0].estimate - truth) ** 2)
        )
        - 1
    )
    points, blocks = (np.abs(a.std_error / b.std_error - 1).max() for a, b in zip(near, exact))
    yield Row(
        "The large-data solver, 5,000 plots, fit included",
        f"{seconds:.3g} s",
        f"the exact solver {exact_seconds:.3g} s",
        f"RMSE {rmse:+.2%}; errors within {points:.1%} (points), {blocks:.1%} (blocks)",
        "1%; 3%",
        abs(rmse) < 0.01 and max(points, blocks) < 0.03,
    )


def many_blocks():
    inventory = Inventory(2000)
    few, many = (
        timed(lambda n=n: estimate_stands(inventory, inventory.stands(n)))[0] for n in (500, 5000)
    )
    yield limit("Ten times the blocks: 5,000", many, "500 blocks", few, 13)


def map_in_qgis(*cell_counts):
    with tempfile.TemporaryDirectory() as folder:
        qgis, forest = Qgis(folder), f"{folder}/example.gpkg"
        qgis.run("forestkriging:exampledata", SEED=1, OUTPUT=forest)
        from osgeo import ogr

        source = ogr.Open(forest)  # Its layers die with it.
        left, right, bottom, top = source.GetLayerByName("stands").GetExtent()
        return [
            qgis.run(
                "forestkriging:universalkriging",
                INPUT=f"{forest}|layername=plots",
                FIELD="volume",
                TREND=1,
                EXTENT=f"{left},{right},{bottom},{top}",
                CELL_SIZE=np.sqrt((right - left) * (top - bottom) / cells),
                OUTPUT_PREDICTION=f"{folder}/prediction.tif",
                OUTPUT_ERROR=f"{folder}/error.tif",
            )
            for cells in cell_counts
        ]


def many_cells():
    # A child's peak memory starts at its parent's, which the peers have swollen.
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        (tenth, _), (seconds, memory) = pool.apply(map_in_qgis, [1e7, 1e8])
    yield limit(
        "10⁸ cells through `qgis_process`, automatic model", seconds, "10⁷ cells", tenth, 13
    )
    yield Row("… its memory", f"{memory:.2f} GB", "", "", "under 1 GB", memory < 1)


def zurichberg():
    if not ZURICHBERG.is_dir():
        print("Skipped: the Zürichberg data are not in ../shared/data/zurichberg.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        qgis = Qgis(folder)
        given = {"INPUT": ZURICHBERG / "plots.gpkg", "STANDS": ZURICHBERG / "stands.gpkg"}
        given.update(FIELD="basal", STAND_FIELDS="stage;mixture;closure")
        names = {"BLOCKS": "gpkg", "MODEL": "json", "REPORT": "html"}
        names.update(dict.fromkeys(("PREDICTION", "ERROR", "TREND", "RANDOM"), "tif"))
        outputs = {f"OUTPUT_{name}": f"{folder}/{name}.{kind}" for name, kind in names.items()}
        idle = qgis.best_of(3, "native:raisewarning", MESSAGE="idle")
        main = qgis.best_of(3, "forestkriging:universalkriging", CELL_SIZE=5, **given, **outputs)
        plan = qgis.best_of(
            2, "forestkriging:planplots", COUNT=50, OUTPUT=f"{folder}/new.gpkg", **given
        )
    yield limit(
        "Zürichberg, all defaults and outputs, 5 m cells", main, "an idle `qgis_process`", idle, 4
    )
    yield limit("Planning 50 plots for its 142 stands", plan, "that main job", main, 3)


def simulation():
    inventory, step = Inventory(300), 10
    seconds, (mean, variance) = timed(lambda: simulate_cells(inventory, CELLS, 100))
    xy = inventory.grid(CELLS).centres()
    gstat, theirs = peers.in_r("simulate", inventory, xy, 100)
    spread = np.sqrt(variance[::step].mean() / theirs[1][::step].mean())
    offset = np.std(mean - theirs[0]) / np.sqrt(variance.mean())
    require(
        abs(spread - 1) < 0.05 and offset < 0.3, f"simulations differ: {spread:.2f}, {offset:.2f}"
    )
    job = "100 realisations of 250,000 cells, 300 plots"
    yield race(job, seconds, {"gstat, 32 neighbours": gstat}, 5, f"spread {spread:.2f} of its")


JOBS = (
    maps,
    small_fit,
    large_fit,
    automatic,
    stands,
    national,
    approximation,
    many_blocks,
    many_cells,
    zurichberg,
    simulation,
)


def main():
    jobs = {job.__name__: job for job in JOBS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(jobs)}; all by default")
    names = parser.parse_args().jobs or list(jobs)
    if unknown := set(names) - set(jobs):
        parser.error(f"no such job: {', '.join(unknown)}")
    print("| Job | Forest Kriging | Against | Result | Aim | Met |\n|---|---|---|---|---|---|")
    for name in names:
        for row in jobs[name]():
            print("|", " | ".join([*row[:-1], "yes" if row.is_met else "**no**"]), "|", flush=True)
    print("\n† Timed on part of the cells or stands and scaled up; its set-up is counted once.")


if __name__ == "__main__":
    main()
