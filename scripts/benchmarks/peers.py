"""The peers' side of each job. Each function returns the seconds taken, and the answer."""

from __future__ import annotations

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from workloads import NUGGET, RANGE, SILL, timed

# Pairs of plots and cells in one call.
_PYKRIGE_PAIRS = 20_000_000


def in_r(job, inventory, targets=(), count=0):
    """R's start and the reading of files are not timed."""
    with tempfile.TemporaryDirectory() as folder:
        plots = np.column_stack([inventory.xy, inventory.z])
        np.savetxt(Path(folder, "plots.csv"), plots, delimiter=",")
        np.savetxt(Path(folder, "targets.csv"), targets, delimiter=",")
        script = Path(__file__).with_name("peers.R")
        command = ["Rscript", script, job, folder, *map(str, (NUGGET, SILL, RANGE, count))]
        seconds = float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        return seconds, np.loadtxt(Path(folder, "result.csv"), delimiter=",").T


def gstat_scaled(job, inventory, part, whole, count=0):
    """The time for `whole` targets, from those for `part` of them and for two."""
    setup = in_r(job, inventory, part[:2], count)[0]
    seconds, answer = in_r(job, inventory, part, count)
    return setup + (seconds - setup) * (whole - 2) / (len(part) - 2), answer


def pykrige(inventory, xy):
    """Its fastest backend, in pieces that fit the memory. Also returns its set-up time."""
    from pykrige.uk import UniversalKriging

    parameters = {"psill": SILL, "range": 3 * RANGE, "nugget": NUGGET}
    setup, kriging = timed(
        lambda: UniversalKriging(
            *inventory.xy.T, inventory.z, "exponential", parameters, drift_terms=["regional_linear"]
        )
    )
    parts = np.array_split(xy, 1 + len(xy) * inventory.count // _PYKRIGE_PAIRS)
    seconds, found = timed(lambda: [kriging.execute("points", *part.T) for part in parts])
    return setup + seconds, np.hstack([np.array(part) for part in found]), setup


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

    seconds, (model, found) = timed(work)
    return seconds, np.ravel(model.get_cov_pars(format_pandas=False))[:3], found
