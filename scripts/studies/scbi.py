"""The SCBI stem map as a forest with a known truth: plots drawn from it, and squares as blocks."""

from __future__ import annotations

import csv
import sys

import numpy as np
from checkout import ROOT
from scipy.spatial import cKDTree

from forestkriging.core import Blocks, Region

FOLDER = ROOT.parent / "shared" / "data" / "scbi"
SIZE = np.array([400.0, 640.0])
PLOT_AREA = 300.0
RADIUS = np.sqrt(PLOT_AREA / np.pi)
SMALLEST = 10  # The diameter, in cm, from which a tree counts.


class Forest:
    def __init__(self):
        if not FOLDER.is_dir():
            sys.exit(f"The SCBI data are not in {FOLDER}.")
        with (FOLDER / "trees.csv").open(encoding="utf-8") as file:
            self._rows = [row for row in csv.DictReader(file) if row["x"] and row["y"]]
        self.xy = np.array([[float(row["x"]), float(row["y"])] for row in self._rows])
        self.species = np.array([row["species"] for row in self._rows])
        self._tree = cKDTree(self.xy)

    def diameters(self, year):
        return np.array([float(row[f"dbh_{year}"] or 0) for row in self._rows])

    def basal_areas(self, year):
        diameters = self.diameters(year)
        return np.pi * (diameters / 200) ** 2 * (diameters >= SMALLEST)

    def measure(self, xy, amounts):
        """Per hectare on each plot, from `amounts`, (trees, variables)."""
        inside = self._tree.query_ball_point(xy, RADIUS)
        return np.array([amounts[trees].sum(axis=0) for trees in inside]) * 1e4 / PLOT_AREA

    def squares(self, amounts, columns=4, rows=6):
        """Blocks that tile the forest, of about a hectare by default, and their true means."""
        side = SIZE / [columns, rows]
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
        cells = [(x, y) for x in range(columns) for y in range(rows)]
        blocks = Blocks([[Region.from_polygons([[(corners + cell) * side]])] for cell in cells])
        x, y = np.clip(self.xy // side, 0, [columns - 1, rows - 1]).astype(int).T
        sums = [np.bincount(x * rows + y, each, len(cells)) for each in amounts.T]
        return blocks, np.transpose(sums) * 1e4 / side.prod()


def draw_plots(random, count):
    """Centres at random, with the whole plot inside the forest."""
    return random.uniform(RADIUS, SIZE - RADIUS, (count, 2))
