"""The example forest as tables, and its lidar as GeoTIFFs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.data import Classes, Grid
from ...core.example import SMALLEST_DIAMETER, Forest, SimulatedSurvey
from ...core.progress import SILENT, Progress
from ..layers.geotiff import TILE, new_geotiff
from ..sources import Gis

# The forest is invented, but a map needs a place: this one is in UTM zone 32 north.
EPSG = 32632
ORIGIN = np.array([500_000.0, 5_300_000.0])
EARLIER_VISIT, LATER_VISIT = 2019, 2025


class ExampleTable(NamedTuple):
    """A layer's columns. Points have their places `xy`. Polygons have each stand's row, `block`."""

    name: str
    columns: Mapping[str, Any]
    xy: Floats | None = None
    block: Ints | None = None


def area_tables(forest: Forest) -> list[ExampleTable]:
    """The stands, the compartments and the whole forest, each with its true values."""
    stands, compartment, each = forest.stands, forest.map.compartment, np.arange(len(forest.map))

    def blocks(name: str, block: Ints, /, **columns: Any) -> ExampleTable:
        areas = np.bincount(block, [region.area for region in forest.map.regions])
        truth = forest.true_values(block[forest.trees.stand], areas)
        return ExampleTable(name, {**columns, **_rounded(truth, "true_")}, block=block)

    numbers, first_stand = np.unique(compartment, return_index=True)
    owner, age = _labels(stands.owner), stands.age.astype(int)
    classes = {"stage": _labels(stands.stage), "mixture": _labels(stands.mixture)}
    return [
        blocks(
            "stands",
            each,
            stand=each + 1,
            compartment=compartment + 1,
            **classes,
            age=age,
            owner=owner,
        ),
        blocks("compartments", compartment, compartment=numbers + 1, owner=owner[first_stand]),
        blocks("forest", np.zeros_like(each), name=np.array(["Example forest"])),
    ]


def stand_borders(forest: Forest) -> Floats:
    """The straight lines between the stands, (lines, 2 ends, 2)."""
    return forest.map.borders.reshape(-1, 2, 2) + ORIGIN


def survey_tables(forest: Forest, survey: SimulatedSurvey) -> Iterator[ExampleTable]:
    """The plots, the first-phase points and the trees on the plots."""
    number = np.arange(1, len(survey.xy) + 1)
    shared = {
        "cluster": survey.cluster + 1,
        **_rounded(survey.values),
        "photo_stage": _labels(survey.stage),
        "photo_mixture": _labels(survey.mixture),
        **_rounded(survey.predictions, "predicted_"),
    }
    plots = np.flatnonzero(survey.is_plot)
    measured = {"plot": number[plots], **{name: values[plots] for name, values in shared.items()}}
    yield ExampleTable("plots", measured, survey.xy[plots] + ORIGIN)
    yield ExampleTable("points", {"point": number, **shared}, survey.xy + ORIGIN)

    plot, tree = forest.tally(survey.xy[plots])
    trees = forest.trees
    east, north = (trees.xy[tree] - survey.xy[plots][plot]).T
    columns = {
        "plot": number[plots][plot],
        "species": _labels(trees.species[tree]),
        "diameter": trees.diameter[tree],
        "height": trees.height[tree],
        "volume": trees.volume[tree],
        **_rounded(
            {
                "distance": np.hypot(east, north),
                "azimuth": np.degrees(np.arctan2(east, north)) % 360,
            }
        ),
    }
    yield ExampleTable("trees", columns)


def tally_table(trees: ExampleTable, seed: int) -> ExampleTable:
    """The `trees` as a crew would bring them: from two visits, with few heights and no volume.

    A dead tree is a thinner copy of a live one, somewhere else on its plot.
    """
    random, live = np.random.default_rng([seed, 1]), trees.columns
    count = len(live["plot"])
    rows = np.sort(np.append(np.arange(count), random.permutation(count)[: count // 20]))
    is_dead = np.append(False, rows[1:] == rows[:-1])
    plot, (thinner, nearer, turn) = live["plot"][rows], random.uniform(size=(3, len(rows)))
    columns = {
        "plot": plot,
        "tree": np.arange(len(rows)) - np.searchsorted(plot, plot) + 1,
        "species": live["species"][rows],
        "status": np.where(is_dead, "dead", "live"),
        "diameter": live["diameter"][rows],
        "height": np.where(is_dead | (rows % 6 > 0), np.nan, live["height"][rows]),
    }
    dead = {
        "diameter": (columns["diameter"] * (0.7 + 0.3 * thinner)).round(1),
        "distance": (live["distance"].max() * np.sqrt(nearer)).round(2),
        "azimuth": (359 * turn).round(2),
    }
    columns |= {name: np.where(is_dead, x, live[name][rows]) for name, x in dead.items()}
    columns["visit"] = np.full(len(rows), LATER_VISIT)
    return ExampleTable("tally", _with_earlier_visit(columns, seed))


def _with_earlier_visit(later: dict[str, Any], seed: int) -> dict[str, Any]:
    """The rows of the later visit, then those of the trees that were cut, then the earlier visit.

    The live trees have grown since, the thinnest from below the calliper limit. Half of the dead
    ones were still alive. A sixth of the plots were thinned: their cut trees are copies of others.
    """
    random, plot = np.random.default_rng([seed, 2]), later["plot"]
    is_live = later["status"] == "live"
    is_thinned, site = (
        random.random(plot.max() + 1) < 1 / 6,
        random.uniform(0.8, 1.2, plot.max() + 1),
    )
    copied = np.flatnonzero(is_live & is_thinned[plot] & (random.random(len(plot)) < 0.25))
    cut = {name: values[copied] for name, values in later.items()}
    order = np.arange(len(copied)) - np.searchsorted(cut["plot"], cut["plot"]) + 1
    cut["tree"], cut["azimuth"] = (
        np.bincount(plot)[cut["plot"]] + order,
        (cut["azimuth"] + 180) % 360,
    )
    cut["status"], cut["height"] = np.full(len(copied), "cut"), np.full(len(copied), np.nan)
    both = {name: np.append(values, cut[name]) for name, values in later.items()}
    yearly = (
        (0.15 + 6 / both["diameter"])
        * site[both["plot"]]
        * random.uniform(0.4, 1.6, len(both["plot"]))
    )
    diameters = (
        both["diameter"] - (both["status"] == "live") * yearly * (LATER_VISIT - EARLIER_VISIT)
    ).round(1)
    was_dead = (both["status"] == "dead") & (random.random(len(diameters)) < 0.5)
    earlier = both | {
        "status": np.where(was_dead, "dead", "live"),
        "diameter": diameters,
        "height": np.full(len(diameters), np.nan),
        "visit": np.full(len(diameters), EARLIER_VISIT),
    }
    both["diameter"] = np.where(both["status"] == "cut", np.nan, both["diameter"])
    was_tallied = diameters >= SMALLEST_DIAMETER
    return {name: np.append(values, earlier[name][was_tallied]) for name, values in both.items()}


def write_lidar(
    gis: Gis, path: Path, grid: Grid, bands: Mapping[str, Floats], progress: Progress = SILENT
) -> None:
    """Write named bands of the forest's own grid as a GeoTIFF at its place on the map."""
    placed = replace(grid, left=grid.left + ORIGIN[0], top=grid.top + ORIGIN[1])
    with new_geotiff(gis, path, placed, gis.crs(EPSG), list(bands)) as file:
        for window in progress.each(placed.windows(TILE)):
            for number, values in enumerate(bands.values()):
                cells = values[window.row :, window.column :][:TILE, :TILE]
                file.write(window, cells.round(1), number)


def _labels(classes: Classes) -> np.ndarray:
    return np.array(classes.labels)[classes.codes]


def _rounded(columns: Mapping[str, Floats], prefix: str = "") -> dict[str, Floats]:
    return {prefix + name: values.round(2) for name, values in columns.items()}
