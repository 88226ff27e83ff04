"""County tables by species from a national inventory's tree list, in two runs of qgis_process.

Do the state's totals agree with the design-based ones? Prints the table in docs/inventory.md.

Usage: python scripts/studies/rhode_island.py [a folder to keep the outputs in]
"""

from __future__ import annotations

import csv
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from checkout import ROOT
from in_qgis import Qgis
from osgeo import ogr

FOLDER = ROOT.parent / "shared" / "data" / "fia_rhode_island"
PLOT_AREA = 672
TOTALS = "stems", "basal_area", "agb_kg"


def read(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def write_latest(folder):
    """Each plot's last visit as a layer, the trees of those visits, and the state's outline."""
    visits = sorted(read(FOLDER / "visits.csv"), key=lambda row: int(row["visit"]))
    latest = {row["plot"]: row for row in visits}
    trees = [x for x in read(FOLDER / "trees.csv") if x["visit"] == latest[x["plot"]]["visit"]]
    with (folder / "trees.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, trees[0])
        writer.writeheader()
        writer.writerows(trees)
    points = {x["plot"]: f"POINT({x['x']} {x['y']})" for x in latest.values()}
    write_layer(
        folder / "plots.geojson", {k: ogr.CreateGeometryFromWkt(v) for k, v in points.items()}
    )
    counties, state = ogr.Open(str(FOLDER / "counties.gpkg")), ogr.Geometry(ogr.wkbMultiPolygon)
    for county in counties.GetLayer():
        state = state.Union(county.GetGeometryRef())
    write_layer(folder / "state.geojson", {"state": state})
    return sorted({tree["species"] for tree in trees})


def write_layer(path, shapes):
    features = [
        {"type": "Feature", "properties": {"plot": name}, "geometry": json.loads(x.ExportToJson())}
        for name, x in shapes.items()
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:26919"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))


def main(folder):
    if not FOLDER.is_dir():
        sys.exit(f"The Rhode Island data are not in {FOLDER}.")
    qgis, species = Qgis(folder), write_latest(folder)
    sums = folder / "sums.gpkg"
    trees = {"TREES": folder / "trees.csv", "TREE_PLOT_FIELD": "plot", "DIAMETER_FIELD": "dbh"}
    trees.update(SPECIES_FIELD="species", VALUE_FIELDS="agb_kg", EXPANSION_FIELD="per_ha")
    plots = {"INPUT": folder / "plots.geojson", "PLOT_ID_FIELD": "plot"}
    qgis.run("forestkriging:plotdensities", **plots, **trees, OUTPUT=sums)
    fields = [*TOTALS, *(f"{total}_{code}" for total in TOTALS for code in species)]
    seconds, *_ = qgis.run(
        "forestkriging:inventory",
        INPUT=sums,
        FIELDS=";".join(fields),
        UNITS="stems/ha;m²/ha;kg/ha",
        PLOT_AREA=PLOT_AREA,
        BLOCKS=FOLDER / "counties.gpkg",
        NAME_FIELD="COUNTY",
        OUTPUT_TABLE=folder / "table.csv",
    )
    state = {row["variable"]: row for row in read(folder / "table.csv") if row["level"] == "all"}
    rare = sum(row["status"] == "too rare to fit" for row in state.values())
    print(f"{len(fields)} variables, {rare} of them too rare to fit, took {seconds:.0f} s.")
    print("| Variable | Kriged total | Error | Design-based | Error |\n|---|--:|--:|--:|--:|")
    common = sorted(species, key=lambda code: -float(state[f"basal_area_{code}"]["total"]))[:3]
    for name in (*TOTALS, *(f"basal_area_{code}" for code in common)):
        [classical] = qgis.blocks(
            "designbased", INPUT=sums, FIELD=name, BLOCKS=folder / "state.geojson"
        )
        cells = [
            float(row[key]) for row in (state[name], classical) for key in ("total", "total_se")
        ]
        print("|", " | ".join([name, *(f"{cell:,.0f}" for cell in cells)]), "|")
    compare_all(state, sums, folder / "state.geojson")


def compare_all(state, sums, outline):
    """Against the mean of the plots in the state, which is what the design-based estimate is."""
    sources = ogr.Open(str(sums)), ogr.Open(str(outline))
    border = sources[1].GetLayer().GetNextFeature()
    inside = [x for x in sources[0].GetLayer() if x.GetGeometryRef().Within(border.geometry())]
    scores = []
    for name, row in state.items():
        values = np.array([plot[name] for plot in inside])
        error = max(values.std(ddof=1) / np.sqrt(len(values)), float(row["std_error"]))
        scores.append(abs(float(row["estimate"]) - values.mean()) / error)
    print(f"The largest difference of any variable is {max(scores):.2f} times the larger error.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(*sys.argv[1:2] or [scratch]))
