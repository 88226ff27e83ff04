"""Are the two-phase estimators unbiased, and do their 95% intervals hold the truth?

Prints the study's table in docs/two-phase.md. Every replicate has its own forest of simulated
trees, its own sample and its own blocks; every other one has a stand map.
Finished replicates are kept in `--cache`.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from populations import draw_blocks

from forestkriging.core.data.sites import Sites
from forestkriging.core.example.forest import simulate_forest
from forestkriging.core.example.survey import survey_forest
from forestkriging.core.targets.blocks import Blocks
from forestkriging.core.twophase.classical import classical_estimates
from forestkriging.core.twophase.fit import fit_two_phase
from forestkriging.core.twophase.predictor import two_phase_kriging
from forestkriging.core.twophase.ratio import RatioKriging, fit_ratio
from forestkriging.core.twophase.sample import TwoPhaseSample
from forestkriging.core.twophase.settings import COKRIGING, MIXED, WITH_ERRORS, TwoPhaseSettings

HECTARES, SPACING = 40, 100
SIZES = ("1 ha", "stands", "forest")
# The other estimators run in the first fifth of the replicates only.
IN_FULL = ("double", "design", "ratio")
METHODS = {"mixed": MIXED, "errors": WITH_ERRORS, "co": COKRIGING}
TITLES = {
    "double": "Basal area, external prediction: double kriging",
    "co": "– co-kriging",
    "mixed": "– mixed kriging",
    "errors": "– kriging with errors",
    "design": "– design-based",
    "regression": "Stems, regression on the photo's stage: double kriging",
    "ratio": "Volume per stem, external predictions",
    "ratio1": "Volume per stem, plots and stand map",
}


class Inventory:
    """A forest with clusters of five points, one cluster in four measured."""

    def __init__(self, seed: int) -> None:
        self.forest = simulate_forest(seed, hectares=HECTARES)
        self.survey = survey_forest(self.forest, seed, SPACING)
        self.stand = self.forest.map.stand_at(self.survey.xy)
        blocks = draw_blocks(self.forest, np.random.default_rng([seed, 2]), {"1 ha": (100, 2)})
        has_map = seed % 2
        self.sites = Sites(self.survey.xy, stand=self.stand if has_map else None)
        # Whoever estimates stands has a map of them.
        self.blocks = blocks[:4] if has_map else [b for b in blocks if b.size != "stands"]
        self.targets = Blocks([block.regions for block in self.blocks], self.forest.ground)
        trees = self.forest.trees
        inside = np.array([block.contains(trees.xy, trees.stand) for block in self.blocks])
        self.areas = np.array([block.area for block in self.blocks])
        self.truth = {name: inside @ v * 1e4 / self.areas for name, v in trees.values().items()}

    def external(self, variable: str) -> TwoPhaseSample:
        return TwoPhaseSample(
            self.sites, self.survey.values[variable], external=self.survey.predictions[variable]
        )

    def mapped(self, variable: str) -> TwoPhaseSample:
        plots = self.survey.is_plot
        sites = self.forest.ground.describe(self.sites.xy[plots], self.stand[plots])
        del sites.classes["mixture"]
        return TwoPhaseSample(sites, self.survey.values[variable][plots])

    def estimate(self, name: str):
        """The prediction and the truth."""
        if name.startswith("ratio"):
            pair = map(self.external if name == "ratio" else self.mapped, ("volume", "stems"))
            found = RatioKriging(fit_ratio(*pair)).predict(self.targets)
            return found, self.truth["volume"] / self.truth["stems"]
        sample, truth = self.external("basal_area"), self.truth["basal_area"]
        if name == "design":
            members = [np.flatnonzero(b.contains(self.sites.xy, self.stand)) for b in self.blocks]
            clusters = self.survey.cluster
            return classical_estimates(sample, self.targets, members, clusters=clusters), truth
        if name == "regression":
            sites = Sites(
                self.sites.xy, classes={"photo": self.survey.stage}, stand=self.sites.stand
            )
            sample = TwoPhaseSample(sites, self.survey.values["stems"], point_variables=("photo",))
            truth = self.truth["stems"]
        settings = TwoPhaseSettings()
        settings = replace(settings, estimator=METHODS.get(name, settings.estimator))
        return two_phase_kriging(fit_two_phase(sample, settings)).predict(self.targets), truth

    def rows(self, name: str) -> list[list[float]]:
        """Size, truth, error, variance and hit, for each block that is estimated in full."""
        found, truth = self.estimate(name)
        lower, upper = found.interval()
        sizes = [SIZES.index(block.size) for block in self.blocks]
        hits = (lower <= truth) & (truth <= upper)
        table = np.column_stack([sizes, truth, found.estimate - truth, found.variance, hits])
        return table[np.isfinite(table).all(axis=1) & (found.area > 0.999 * self.areas)].tolist()


def replicate(seed: int, names: list[str], cache: Path | None = None) -> dict[str, list]:
    path = cache and cache / f"{seed}.json"
    results = json.loads(path.read_text()) if path and path.exists() else {}
    missing = [name for name in names if name not in results]
    if missing:
        inventory = Inventory(seed)
        results.update({name: inventory.rows(name) for name in missing})
    if missing and path:
        path.write_text(json.dumps(results))
    return {name: results[name] for name in names}


def summary(results: list[dict], name: str, sizes=(0, 1, 2)) -> dict:
    """Each figure with its Monte Carlo error, for which the replicates are the units."""
    sums = []
    for rows in (np.reshape(result[name], (-1, 5)) for result in results if name in result):
        _, truth, error, variance, hit = rows[np.isin(rows[:, 0], sizes)].T
        sums.append([len(hit), *map(np.sum, (truth, error, error**2, variance, hit))])
    count, truth, error, squares, variance, hits = np.array(sums).T

    def share(top, bottom):
        value = top.sum() / bottom.sum()
        return value, np.std(top - value * bottom, ddof=1) * np.sqrt(len(top)) / bottom.sum()

    if count.sum() < 10:
        return {}
    return {
        "blocks": int(count.sum()),
        "bias": share(100 * error, truth),
        "coverage": share(100 * hits, count),
        "index": share(squares, variance),
        "rmse": 100 * np.sqrt(squares.sum() * count.sum()) / truth.sum(),
    }


def print_table(results: list[dict], names: list[str]) -> None:
    print("| Estimator | Block | Blocks | Bias, % | Coverage, % | Index | RMSE, % |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name in names:
        title = TITLES[name]
        for size, label in enumerate(SIZES):
            found = summary(results, name, [size])
            if found:
                figures = ["{:.1f} ± {:.1f}".format(*found[key]) for key in ("bias", "coverage")]
                figures += [f"{found['index'][0]:.2f}", f"{found['rmse']:.1f}"]
                print("|", " | ".join([title, label, f"{found['blocks']:,}", *figures]), "|")
                title = ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=150)
    parser.add_argument("--estimators", nargs="+", default=list(TITLES), choices=TITLES)
    parser.add_argument("--cache", type=Path, default=Path("build/twophase"))
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    results = []
    for seed in range(options.replicates):
        names = [n for n in options.estimators if n in IN_FULL or 5 * seed < options.replicates]
        results.append(replicate(seed, names, options.cache))
    print_table(results, options.estimators)


if __name__ == "__main__":
    main()
