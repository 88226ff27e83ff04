"""Growth, ingrowth, mortality and harvest from plots drawn on the stem maps of SCBI and Lyford.

Prints the tables in docs/growth.md. Each draw is a whole run of `tree_inventory`, for basal area.
A thinning is simulated: in the western half, it cuts a fifth of the trees that survived. The maps
are wrapped round like a torus, so that every tree has the same chance without an edge correction.

Usage: .venv-geo/bin/python scripts/studies/growth.py [draws] [species]
With `species`, the species and the blocks are checked too, on SCBI's fixed circles.
"""

from __future__ import annotations

import sys
import warnings
from functools import cache, partial
from multiprocessing import Pool

import geopandas
import numpy as np
import pandas
import shapely
from checkout import ROOT
from scipy.spatial import cKDTree

from forestkriging.api import tree_inventory

DATA = ROOT.parent / "shared" / "data"
THRESHOLD, CRS, ORIGIN = 10.0, 32632, np.array([500_000, 5_000_000])
# The two censuses, the number of plots, and the blocks across and up.
FORESTS = {"scbi": (2008, 2018, 100, (4, 6)), "lyford": (2001, 2011, 60, (2, 2))}
# The keywords, and the inclusion area in m² for a diameter in cm.
DESIGNS = {
    "Fixed circles": ({"plot_area": 300}, lambda d: 300.0 + 0 * d),
    "Concentric circles": (
        {"design": "concentric circles", "circles": [(10, 100), (20, 300), (36, 500)]},
        lambda d: np.select([d >= 36, d >= 20], [500.0, 300.0], 100.0),
    ),
    "Angle counts": (
        {"design": "angle count", "basal_area_factor": 2},
        lambda d: np.pi * (d / 2) ** 2 / 2,
    ),
}
COMPONENTS = "growth", "ingrowth", "mortality", "harvest", "change"


@cache
def stem_map(name):
    """The trees that reach the threshold at either census, with their true yearly components."""
    first, second = FORESTS[name][:2]
    trees = pandas.read_csv(DATA / name / "trees.csv").dropna(subset=["x", "y"])
    trees[["x", "y"]] -= trees[["x", "y"]].min()
    size = trees[["x", "y"]].max().to_numpy() + 0.01
    d1, d2 = trees[f"dbh_{first}"].fillna(0), trees[f"dbh_{second}"].fillna(0)
    trees = trees.assign(d1=d1, d2=d2)[np.maximum(d1, d2) >= THRESHOLD].reset_index(drop=True)
    # A stem that came from nowhere, or from a tenth of its size, is a slip of the census.
    is_slip = (trees["d1"] < THRESHOLD) & (trees["d2"] - trees["d1"] > 1.5 * (second - first))
    trees = trees[~is_slip].reset_index(drop=True)
    was, chances = trees["d1"] >= THRESHOLD, np.random.default_rng(0).random(len(trees))
    is_cut = was & (trees["d2"] > 0) & (trees["x"] < size[0] / 2) & (chances < 0.2)
    trees.loc[is_cut, "d2"] = 0
    lives = trees["d2"] > 0
    g1, g2 = (np.pi * (trees[x] / 200) ** 2 / (second - first) for x in ("d1", "d2"))
    return size, trees.assign(
        status=np.select([lives, is_cut], ["live", "cut"], "dead"),
        growth=(g2 - g1) * (was & lives),
        ingrowth=g2 * ~was,
        mortality=g1 * (was & ~lives & ~is_cut),
        harvest=g1 * is_cut,
        change=g2 - g1 * was,
    )


def tally(name, design, xy):
    """What a crew would list. It follows every tree of the first visit to the second."""
    (size, trees), areas, rows = stem_map(name), DESIGNS[design][1], []
    stems, reach = cKDTree(trees[["x", "y"]], boxsize=size), np.sqrt(areas(trees["d2"].max()) / 3)
    pairs = cKDTree(xy, boxsize=size).sparse_distance_matrix(stems, reach, output_type="ndarray")
    near = trees.iloc[pairs["j"]].assign(plot=pairs["i"], tree=pairs["j"])
    inside = [
        (near[x] >= THRESHOLD) & (np.pi * pairs["v"] ** 2 < areas(near[x])) for x in ("d1", "d2")
    ]
    first, second = FORESTS[name][:2]
    rows.append(near.assign(year=first, dbh=near["d1"], status="live")[inside[0]])
    rows.append(near.assign(year=second, dbh=near["d2"])[inside[0] | inside[1]])
    return pandas.concat(rows)[["plot", "tree", "year", "species", "status", "dbh"]]


def one_draw(name, design, by_species, draw):
    """The table's rows for the components, with the truth of each."""
    (size, trees), (first, second, count, squares) = stem_map(name), FORESTS[name]
    xy, side = np.random.default_rng([draw, count]).uniform(0, size, (count, 2)), size / squares
    corners = ORIGIN + side * np.argwhere(np.ones(squares))
    blocks = geopandas.GeoDataFrame(geometry=shapely.box(*corners.T, *(corners + side).T), crs=CRS)
    plots = geopandas.GeoDataFrame(
        {"plot": np.tile(range(count), 2), "year": np.repeat([first, second], count)},
        geometry=shapely.points(np.tile(xy + ORIGIN, (2, 1))),
        crs=CRS,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = tree_inventory(
            plots,
            tally(name, design, xy),
            status_field="status",
            visit_field="year",
            tree_id_field="tree",
            **{"species_field": "species", "max_species": 4} if by_species else {},
            **DESIGNS[design][0],
            min_diameter=THRESHOLD,
            diameter_classes=[THRESHOLD],
            blocks=blocks,
        ).table
    table = table[table["variable"].str.startswith("basal_area_")].fillna({"species": ""})
    block = (trees[["x", "y"]] // side).to_numpy() @ (squares[1], 1)
    species = trees["species"].where(trees["species"].isin(table["species"]), "other")
    truths = []
    for row in table.itertuples():
        rows = (block == int(row.name)) if row.level == "block" else np.ones(len(trees), bool)
        amounts = trees[row.variable.removeprefix("basal_area_")]
        truths.append(amounts[rows & (species == row.species if row.species else True)].sum())
    return table.assign(truth=truths / table["area_ha"])


def draws_of(pool, count, *setting):
    table = pandas.concat(pool.map(partial(one_draw, *setting), range(count)))
    holds = (table["lower"] <= table["truth"]) & (table["truth"] <= table["upper"])
    return table.assign(holds=100.0 * holds, miss=table["estimate"] - table["truth"])


def main(draws=200, species=0):
    with Pool() as pool:
        if species:
            table = draws_of(pool, draws, "scbi", "Fixed circles", True)
            groups = table.groupby([table["level"], table["species"] != "", "variable"])
            print(groups["holds"].mean().unstack().round(1).to_string())
            return
        print("| Forest and design | Component | Truth | Mean error, % | Its Monte Carlo error, % "
              "| Kriged intervals that hold, % | Design-based, % | Blocks, % |")  # fmt: skip
        for name, design in ((name, design) for name in FORESTS for design in DESIGNS):
            table = draws_of(pool, draws, name, design, False)
            for component in COMPONENTS:
                rows = table[table["variable"] == f"basal_area_{component}"]
                whole, holds = rows[rows["level"] == "all"], rows.groupby("level")["holds"].mean()
                truth = whole["truth"].mean()
                miss = 100 * whole["miss"] / abs(truth)
                print(
                    f"| {name}, {design} | {component} | {truth:.3f} "
                    f"| {miss.mean():+.1f} | {miss.sem():.1f} "
                    f"| {holds['all']:.1f} | {holds['design-based']:.1f} | {holds['block']:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
