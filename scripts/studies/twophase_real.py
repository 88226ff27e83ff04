"""Double kriging and ratios on real forests: do the intervals hold?

Prints the two tables on real forests in docs/two-phase.md. It needs GDAL and qgis_process.
"""

from __future__ import annotations

import argparse
import tempfile

import numpy as np
from contests import RomeoMalette
from in_qgis import ZURICHBERG, Qgis

from forestkriging.core import Blocks, ModelSettings
from forestkriging.core.diagnostics.blocks import validate_blocks
from forestkriging.core.twophase import (
    RatioKriging,
    TwoPhaseSample,
    TwoPhaseSettings,
    fit_ratio,
    fit_two_phase,
    two_phase_kriging,
)

POINTS, PLOTS, CELL_AREA = 900, 100, 400
# The drift, as in contests.py, the further numbers of noise, and whether it is the ratio.
CASES = {
    "Height, two bands": ("two bands", 0, False),
    "Height, all variables": ("all", 0, False),
    "The same, and 100 of noise": ("all", 100, False),
    "Spread of heights over height": ("all", 0, True),
}


def print_table(header, rows):
    """As Markdown, each row as soon as it comes."""
    print("|", " | ".join(header), "|\n|---|" + "--:|" * (len(header) - 1))
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)


def one_draw(forest, case, drift, draw):
    """The stands' RMSE, the share of them that is covered, and of those without an estimate."""
    (setting, noise, is_ratio), random = CASES[case], np.random.default_rng(draw)
    cells = random.choice(len(forest.xy), POINTS, replace=False)
    everywhere = forest.ground(setting).describe(forest.xy, forest.stand)
    spread = everywhere.numbers.pop("zsd") if is_ratio else None
    sites = everywhere[cells]
    sites.numbers.update({f"noise {i}": random.normal(size=POINTS) for i in range(noise)})

    def sample(values):
        measured = np.where(np.arange(POINTS) < PLOTS, values[cells], np.nan)
        names = *sites.classes, *sites.numbers
        return TwoPhaseSample(sites, measured, area=CELL_AREA, point_variables=names)

    settings = TwoPhaseSettings(residual=ModelSettings(drift=drift))
    truth = forest.means(forest.height)
    if is_ratio:
        kriging = RatioKriging(fit_ratio(sample(spread), sample(forest.height), settings))
        truth = forest.means(spread) / truth
    else:
        kriging = two_phase_kriging(fit_two_phase(sample(forest.height), settings))
    found = kriging.predict(Blocks([[region] for region in forest.regions]))
    (lower, upper), known = found.interval(), np.isfinite(found.estimate)
    covered = (lower <= truth) & (truth <= upper)
    error = np.sqrt(np.nanmean((found.estimate - truth) ** 2))
    return error, 100 * covered[known].mean(), 100 * (~known).mean()


def romeo_malette(draws, drift):
    forest = RomeoMalette()

    def row(case):
        found = np.array([one_draw(forest, case, drift, draw) for draw in range(draws)])
        error, coverage, missing = found.mean(axis=0)
        chance = found[:, 1].std(ddof=1) / np.sqrt(draws)
        return case, f"{error:.3g}", f"{coverage:.1f} ± {chance:.1f}", f"{missing:.1f}"

    print_table(["Case", "RMSE", "Coverage, %", "Without estimate, %"], map(row, CASES))


def census(qgis, field, settings):
    given = {"INPUT": ZURICHBERG / "points.gpkg", "POINT_FIELDS": "stage;mixture;closure"}
    given.update(settings, FIELD=field)
    names = "estimate", "std_error", f"true_{field}", "lower", "upper"
    squares = [ZURICHBERG / f"census_{side}m.gpkg" for side in (50, 100)]
    rows = [row for path in squares for row in qgis.blocks("doublekriging", **given, BLOCKS=path)]
    *numbers, lower, upper = np.array([[row[name] for name in names] for row in rows], float).T
    found = validate_blocks(*numbers, bounds=(lower, upper))
    return field, f"{100 * found.coverage:.1f}", f"{found.interval_score:.4g}", f"{found.rmse:.3g}"


def zurichberg(drift):
    with tempfile.TemporaryDirectory() as scratch:
        qgis, settings = Qgis(scratch), {"DRIFT_MODEL": 1} if drift == "fixed" else {}
        rows = (census(qgis, field, settings) for field in ("stem", "basal"))
        print_table(["Variable", "Coverage, %", "Interval score", "RMSE"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forest", choices=["romeo_malette", "zurichberg"])
    parser.add_argument("--draws", type=int, default=6)
    parser.add_argument("--drift", choices=["learned", "fixed"], default="learned")
    options = parser.parse_args()
    if options.forest == "zurichberg":
        zurichberg(options.drift)
    else:
        romeo_malette(options.draws, options.drift)


if __name__ == "__main__":
    main()
