"""Our estimates for the Zürichberg inventory beside Tables 4 and 5 of Mandallaz (1993).

Prints the table in docs/two-phase.md. Every figure of ours is a run of `qgis_process`.

Usage: python scripts/studies/zurichberg_table.py [the data's folder]
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from in_qgis import ZURICHBERG, Qgis

CLASSES = "stage;mixture;closure"
# Stems in the forest and in the census area, then basal area in the two.
THESIS = {
    "Ordinary kriging": ("324.76 (15.14)", "294.35 (40.56)", "31.85 (0.67)", "27.68 (2.08)"),
    "Mixed kriging": ("326.15 (7.11)", "282.10 (21.57)", "31.29 (0.13)", "30.28 (0.40)"),
    "Kriging with errors": ("327.33 (6.45)", "288.31 (20.38)", "31.44 (0.41)", "29.00 (1.26)"),
    "Double kriging": ("325.84 (11.15)", "281.67 (26.91)", "31.39 (0.71)", "29.46 (1.39)"),
    "External drift": ("327.47 (8.65)", "290.58 (17.04)", "31.48 (0.71)", "29.28 (1.42)"),
    "Design-based": ("325.08 (12.12)", "257.14 (48.59)", "31.23", "24.00 (3.70)"),
    "Full census": ("", "280.23", "", "29.60"),
}
SPHERICAL = {"MODEL": 1, "PREDICTION_MODEL": 1, "REGRESSION": 1}


def runs(folder: Path) -> dict[str, tuple[str, dict, dict | None]]:
    """The algorithm, its inputs, and the settings that come closest to the thesis's."""
    plots = {"INPUT": folder / "plots.gpkg"}
    points = {"INPUT": folder / "points.gpkg", "POINT_FIELDS": CLASSES}
    mapped = {**plots, "STANDS": folder / "stands.gpkg", "STAND_FIELDS": CLASSES}
    return {
        "Ordinary kriging": ("universalkriging", plots, {"MODEL": 1}),
        "Mixed kriging": ("doublekriging", {**points, "METHOD": 1}, {"PREDICTION_MODEL": 1}),
        "Kriging with errors": ("doublekriging", {**points, "METHOD": 2}, {"MODEL": 1}),
        "Double kriging": ("doublekriging", points, {**SPHERICAL, "NUGGET": 0}),
        "External drift": ("universalkriging", mapped, {"MODEL": 1, "NUGGET": 0}),
        "Design-based": ("designbased", {**points, "CLUSTER_FIELD": "cluster"}, None),
    }


def estimates(qgis: Qgis, algorithm: str, parameters: dict) -> list[str]:
    rows = qgis.blocks(algorithm, **parameters)
    return [f"{float(row['estimate']):.2f} ({float(row['std_error']):.2f})" for row in rows]


def print_table(folder: Path, qgis: Qgis) -> None:
    print("| Estimator | Source | Stems, forest | Stems, census area | Basal area, forest", end="")
    print(" | Basal area, census area |\n|---|---|--:|--:|--:|--:|")
    for name, published in THESIS.items():
        print("|", " | ".join([f"**{name}**", "thesis", *published]), "|")
        if name not in runs(folder):
            continue
        algorithm, inputs, closest = runs(folder)[name]
        versions = {"ours": {}} if closest is None else {"spherical": closest, "defaults": {}}
        for source, settings in versions.items():
            given = {**inputs, **settings, "BLOCKS": folder / "domains.gpkg"}
            found = [estimates(qgis, algorithm, {**given, "FIELD": f}) for f in ("stem", "basal")]
            print("|", " | ".join(["", source, *found[0], *found[1]]), "|", flush=True)


def main(folder: Path = ZURICHBERG) -> None:
    if not (folder / "points.gpkg").is_file():
        sys.exit(f"The Zürichberg data are not in {folder}. Give their folder.")
    with tempfile.TemporaryDirectory() as scratch:
        print_table(folder.resolve(), Qgis(Path(scratch)))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
