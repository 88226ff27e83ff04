"""The league: the default model beside its peers, on real and simulated forests.

Prints the league's table in docs/calibration.md. It needs GDAL and scikit-learn. The results of
ridge regression and the random forest are kept in build/league.
"""

from __future__ import annotations

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from checkout import ROOT
from contests import CONTESTS
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import RidgeCV

from forestkriging.core import ModelSettings, UniversalKriging, fit_model

CACHE = ROOT / "build" / "league"
PEERS = "Ridge", "Random forest", "Equal variance"


class Score(NamedTuple):
    """Of one draw. The `bias` is a share of the true mean, and `lowest` the least estimate."""

    rmse: float
    bias: float
    coverage: float
    lowest: float


def kriged(trials, settings=None):
    """The score of the automatic model. Under other `settings` it has no intervals."""
    results = []
    for trial in trials:
        fit = fit_model(trial.plots, settings or ModelSettings())
        kriging = UniversalKriging(fit.plots, fit.model, fit.solver)
        prediction = kriging.predict(trial.targets, intervals=settings is None)
        results.append([trial.truth, prediction.estimate, *prediction.interval(non_negative=True)])
    truth, estimate, lower, upper = np.hstack(results)
    coverage = np.mean((lower <= truth) & (truth <= upper))
    bias = estimate.mean() / truth.mean() - 1
    return Score(np.sqrt(np.mean((estimate - truth) ** 2)), bias, coverage, estimate.min())


def columns(sites):
    classes = (np.eye(len(column.labels))[column.codes] for column in sites.classes.values())
    return np.column_stack([np.zeros(len(sites)), *classes, *sites.numbers.values()])


def ridge(plots, sites):
    """On standardised columns, with the penalty from leaving out each plot."""
    known = columns(plots.sites)
    centre, scale = known.mean(axis=0), np.where(known.std(axis=0), known.std(axis=0), 1)
    model = RidgeCV(np.geomspace(1e-2, 1e5, 29)).fit((known - centre) / scale, plots.values)
    return model.predict((columns(sites) - centre) / scale)


def random_forest(plots, sites):
    """With the coordinates, 200 trees, leaves of 3 plots, and half the columns at each split."""
    known, wanted = (np.hstack([columns(x)[:, 1:], x.xy]) for x in (plots.sites, sites))
    forest = RandomForestRegressor(200, min_samples_leaf=3, max_features=0.5, random_state=0)
    return forest.fit(known, plots.values).predict(wanted)


def learners(name, draw, trials):
    """The RMSE of ridge regression and of the random forest."""
    path = CACHE / f"{name} {draw}.npy"
    if not path.exists():
        errors = [
            [
                np.bincount(x.target, peer(x.plots, x.sites)) / np.bincount(x.target) - x.truth
                for peer in (ridge, random_forest)
            ]
            for x in trials
        ]
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, np.sqrt(np.mean(np.hstack(errors) ** 2, axis=1)))
    return np.load(path)


def play(name, draw):
    """The default's `Score`, followed by each peer's RMSE."""
    trials = CONTESTS[name][0](draw)
    equal = kriged(trials, ModelSettings(unequal_variance=False)).rmse
    return [*kriged(trials), *learners(name, draw, trials), equal]


def summary(draws):
    """From the rows that `play` gave. The best peer is the one with the lowest mean error."""
    rmse, bias, coverage, _, *peers = np.transpose(draws)
    ratios = rmse.mean() / np.mean(peers, axis=1)
    worst = (rmse / peers[ratios.argmax()]).max()
    error = coverage.std(ddof=1) / np.sqrt(len(coverage))
    return rmse.mean(), *ratios, worst, 100 * bias.mean(), 100 * coverage.mean(), 100 * error


def print_row(name, rmse, *figures):
    *ratios, bias, coverage, error = figures
    cells = [name, f"{rmse:.4g}" if rmse else "", *(f"{ratio:.3f}" for ratio in ratios)]
    print(
        "|", " | ".join([*cells, f"{bias:+.1f}", f"{coverage:.1f} ± {error:.1f}"]), "|", flush=True
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""], help="only contests with any of these")
    parser.add_argument("--first", type=int, default=0, help="the number of the first draw")
    parser.add_argument("--times", type=int, default=1, help="so many times the usual draws")
    options = parser.parse_args()
    header = ["Contest", "RMSE", *(f"÷ {peer}" for peer in PEERS), "Worst draw ÷ best peer"]
    print("|", " | ".join([*header, "Bias, %", "Coverage, %"]), "|\n|---|" + "--:|" * 7)
    with ProcessPoolExecutor() as pool:
        jobs = {
            name: [pool.submit(play, name, options.first + k) for k in range(options.times * count)]
            for name, (_, count) in CONTESTS.items()
            if any(word in name for word in options.words)
        }
        rows = []
        for name, draws in jobs.items():
            rows.append(summary([draw.result() for draw in draws]))
            print_row(name, *rows[-1])
    _, *ratios, worst, bias, coverage, error = np.transpose(rows)
    means = np.exp(np.log(ratios).mean(axis=1))
    error = np.sqrt(np.sum(error**2)) / len(error)
    print_row(
        "All; ratios as geometric means",
        0,
        *means,
        worst.max(),
        bias.mean(),
        coverage.mean(),
        error,
    )


if __name__ == "__main__":
    main()
