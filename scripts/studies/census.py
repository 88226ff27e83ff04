"""The 110 squares of the Zürichberg census: do the intervals hold what was counted?

Prints the table on real data in docs/calibration.md.

Usage: python scripts/studies/census.py [the data's folder]
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import numpy as np
from in_qgis import ZURICHBERG, Qgis

from forestkriging.core.diagnostics.blocks import validate_blocks

MODELS = {
    "The defaults": {},
    "Spherical with a nugget": {"MODEL": 1},
    "The same, with no nugget in blocks": {"MODEL": 1, "PLOT_AREA": 0},
}


def summary(qgis, folder, field, settings):
    given = {"INPUT": folder / "plots.gpkg", "FIELD": field, "STANDS": folder / "stands.gpkg"}
    given.update(settings, STAND_FIELDS="stage;mixture;closure")
    names = "estimate", "std_error", f"true_{field}", "lower", "upper"
    *numbers, lower, upper = np.transpose(
        [
            [float(row[name]) for name in names]
            for side in (50, 100)
            for row in qgis.blocks(
                "universalkriging", **given, BLOCKS=folder / f"census_{side}m.gpkg"
            )
        ]
    )
    found = validate_blocks(*numbers, bounds=(lower, upper))
    return f"{100 * found.coverage:.1f} | {found.interval_score:.4g} | {found.rmse:.3g}"


def main(folder=ZURICHBERG):
    if not (folder / "plots.gpkg").is_file():
        sys.exit(f"The Zürichberg data are not in {folder}. Give their folder.")
    print("| Model | Stems: coverage, % | Score | RMSE | Basal area: coverage, % | Score | RMSE |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        qgis = Qgis(scratch)
        for name, settings in MODELS.items():
            cells = [summary(qgis, folder.resolve(), f, settings) for f in ("stem", "basal")]
            print("|", " | ".join([name, *cells]), "|")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
