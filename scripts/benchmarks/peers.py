"""The peers' side of each job. Each function returns the seconds taken, and the answer."""

from __future__ import annotations

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from timing import timed
from workloads import NUGGET, RANGE, SILL, Inventory

# Pairs of plots and cells in one call of PyKrige, which needs about 50 bytes for each.
_PYKRIGE_PAIRS = (1_000_000, 4_000_000, 16_000_000, 64_000_000)


def in_r(job, inventory, targets=(), count=0, repeats=1):
    """R's start and the reading of files are not timed."""
    with tempfile.TemporaryDirectory() as folder:
        plots = np.column_stack([inventory.xy, inventory.z])
        np.savetxt(Path(folder, "plots.csv"), plots, delimiter=",")
        np.savetxt(Path(folder, "targets.csv"), targets, delimiter=",")
        script = Path(__file__).with_name("peers.R")
        command = ["Rscript", script, job, folder, *map(str, (NUGGET, SILL, RANGE, count))]
        runs = (subprocess.run(command, check=True, stdout=subprocess.PIPE) for _ in range(repeats))
        seconds = min(float(run.stdout) for run in runs)
        return seconds, np.loadtxt(Path(folder, "result.csv"), delimiter=",").T


def gstat_scaled(job, inventory, part, whole, count=0, repeats=1):
    """The time for `whole` targets, from those for `part` of them and for two."""
    setup = in_r(job, inventory, part[:2], count, repeats)[0]
    seconds, answer = in_r(job, inventory, part, count, repeats)
    return setup + (seconds - setup) * (whole - 2) / (len(part) - 2), answer


def pykrige(inventory, xy):
    """Its estimates and variances."""
    return np.array(_pykrige_model(inventory).execute("points", *xy.T))


@cache
def pykrige_cell(plot_count, repeats):
    """Its seconds for a further cell, at its best batch size.

    Every call inverts the plots' matrix anew. That is left out, as if memory had no limit.
    """
    inventory = Inventory(plot_count)
    kriging, rng = _pykrige_model(inventory), np.random.default_rng(0)

    def call(cells, repeats):
        xy = rng.uniform(0, inventory.side, (2, cells))
        return timed(lambda: kriging.execute("points", *xy), repeats)[0].seconds

    setup = call(1, repeats)
    # The time of a batch that is quicker than the set-up would be lost in the set-up's noise.
    sizes = [pairs // plot_count for pairs in _PYKRIGE_PAIRS if pairs > 2 * plot_count**2]
    first = {size: (call(size, 1) - setup) / size for size in sizes}
    best = min(first, key=first.get)
    return min(first[best], (call(best, max(repeats - 1, 1)) - setup) / best)


def _pykrige_model(inventory):
    from pykrige.uk import UniversalKriging

    parameters = {"psill": SILL, "range": 3 * RANGE, "nugget": NUGGET}
    return UniversalKriging(
        *inventory.xy.T, inventory.z, "exponential", parameters, drift_terms=["regional_linear"]
    )


def gpboost(inventory, xy=None):
    """Its exact fit; or, with targets, its Vecchia fit and prediction with their defaults."""
    import gpboost as gpb

    def trend(places):
        return np.column_stack([np.ones(len(places)), places / inventory.side])

    def work():
        approximation = "none" if xy is None else "vecchia"
        model = gpb.GPModel(
            gp_coords=inventory.xy, cov_function="exponential", gp_approx=approximation
        )
        model.fit(inventory.z, trend(inventory.xy))
        if xy is None:
            return model, None
        return model, model.predict(gp_coords_pred=xy, X_pred=trend(xy), predict_var=True)

    cost, (model, prediction) = timed(work)
    return cost.seconds, np.ravel(model.get_cov_pars(format_pandas=False))[:3], prediction
