"""What the studies of the learned drift compare with, and where they keep those results.

The peers need scikit-learn, which the plugin does not. The first release is taken from git.
"""

from __future__ import annotations

import importlib
import io
import itertools
import subprocess
import sys
import warnings
import zipfile
from functools import cache

import numpy as np
from checkout import ROOT

DATA = ROOT.parent / "shared" / "data"
CACHE = ROOT / "build" / "peers"
FIRST_RELEASE = "3ee9587"


def remembered(key, compute, *arguments):
    """The array that `compute` gives, which is computed only once for each `key`."""
    path = CACHE / f"{key}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, compute(*arguments))
    return np.load(path)


@cache
def first_release():
    """The core of the first release, as a module."""
    folder = CACHE / "first_release"
    if not folder.exists():
        command = ["git", "-C", str(ROOT), "archive", "--format=zip", FIRST_RELEASE, "core"]
        zipfile.ZipFile(io.BytesIO(subprocess.check_output(command))).extractall(folder)
    sys.path.append(str(CACHE))
    return importlib.import_module("first_release.core")


class _Bands:
    """One of our rasters, as the first release reads it."""

    def __init__(self, raster):
        self.grid, self.sample = raster.grid, raster.at


def released_ground(ground):
    """Our `Ground` as that of the first release."""
    classes = {
        name: np.array([*column.labels, None])[column.codes]
        for name, column in ground.stand_classes.items()
    }
    return first_release().Ground(classes, ground.stand_numbers, *map(_Bands, ground.covariates))


def released_blocks(xy, stand, values, blocks, ground, area):
    """The first release's estimates. `blocks` are lists of regions, and `ground` is ours."""
    core, old = first_release(), released_ground(ground)
    fit = core.fit_model(core.Plots(old.describe(xy, stand), values, area=area))
    regions = [[core.Region(region.edges, region.stand) for region in block] for block in blocks]
    kriging = core.UniversalKriging(fit.plots, fit.model)
    return kriging.predict(core.Blocks(regions, old), intervals=False).estimate


def random_forest(known, values, wanted, trees=100, tried=1.0):
    """With leaves of 3 plots. Each split chooses among the share `tried` of the columns."""
    forest = _sklearn("ensemble").RandomForestRegressor(
        trees, min_samples_leaf=3, max_features=tried, random_state=0
    )
    return forest.fit(known, values).predict(wanted)


def elastic_net(known, values, wanted):
    """On standardised columns and values, with both of its constants from cross-validation."""
    centre, scale = known.mean(axis=0), known.std(axis=0)
    net = _sklearn("linear_model").ElasticNetCV(l1_ratio=[0.5, 1.0], cv=5, tol=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net.fit((known - centre) / scale, values / values.std())
    return values.std() * net.predict((wanted - centre) / scale)


def best_three(known, values, wanted):
    """Least squares on the three columns that fit best, out of all sets of three."""
    centre, scale = known.mean(axis=0), known.std(axis=0)
    columns = (known - centre) / scale
    sets = np.array(list(itertools.combinations(range(known.shape[1]), 3)))
    normal = (columns.T @ columns)[sets[:, :, None], sets[:, None]] + 1e-8 * np.eye(3)
    products = (columns.T @ values)[sets]
    slopes = np.linalg.solve(normal, products[..., None])[..., 0]
    best = (slopes * products).sum(axis=1).argmax()
    return values.mean() + ((wanted - centre) / scale)[:, sets[best]] @ slopes[best]


def print_table(header, rows):
    """As Markdown, each row as soon as it comes."""
    print("|", " | ".join(header), "|\n|---|" + "--:|" * (len(header) - 1))
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def rms(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))


def _sklearn(module):
    try:
        return importlib.import_module(f"sklearn.{module}")
    except ImportError:
        sys.exit("This study needs scikit-learn. Install it in a virtual environment.")
