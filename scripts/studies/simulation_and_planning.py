"""Realisations against kriging and the variogram, and planned plots against random ones.

Usage: python scripts/studies/simulation_and_planning.py FOLDER [cells] [fields] [plans]

FOLDER holds the Zürichberg inventory's plots.gpkg and stands.gpkg, which are read with GDAL.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path

import checkout  # noqa: F401
import numpy as np
from osgeo import ogr

from forestkriging.core.data.grid import Grid
from forestkriging.core.data.ground import Ground
from forestkriging.core.data.region import Region
from forestkriging.core.data.sites import Classes
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.model.covariance import Covariance, Structure
from forestkriging.core.model.families import FAMILIES, matern
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.planning.baseline import PlanningBaseline
from forestkriging.core.planning.candidates import SamplingFrame
from forestkriging.core.planning.plan import Planner
from forestkriging.core.plots import Plots
from forestkriging.core.simulation.conditional import Simulation
from forestkriging.core.simulation.exceedance import exceedance_probability
from forestkriging.core.simulation.field import UnconditionalField
from forestkriging.core.simulation.mesh import Mesh
from forestkriging.core.targets.blocks import Blocks
from forestkriging.core.targets.cells import Cells
from forestkriging.core.targets.points import Points

REALISATIONS = 1000
CELL, CELLS_PER_BLOCK = 25.0, 4
LAGS = np.array([1, 2, 5, 10, 20, 40])
MODELS = {
    "automatic": ("stem", False, ModelSettings()),
    "spherical, no nugget": ("stem", False, ModelSettings("spherical", nugget=0)),
    "automatic, logarithm": ("basal", True, ModelSettings()),
}


class Forest:
    def __init__(self, folder: Path) -> None:
        sources = [ogr.Open(str(folder / name)) for name in ("stands.gpkg", "plots.gpkg")]
        stands, self._plots = (list(source.GetLayer(0)) for source in sources)
        self._shapes = [stand.GetGeometryRef().Clone() for stand in stands]
        self.regions = [_region(shape, number) for number, shape in enumerate(self._shapes)]
        names = ("stage", "mixture", "closure")
        self.ground = Ground({name: Classes.of([row[name] for row in stands]) for name in names})
        self.stands = Blocks([[region] for region in self.regions], self.ground)
        corners = np.concatenate([region.bounds for region in self.regions])
        shape = CELLS_PER_BLOCK * np.ceil(np.ptp(corners, axis=0) / CELL / CELLS_PER_BLOCK)
        self.grid = Grid(corners[:, 0].min(), corners[:, 1].max(), CELL, CELL, *map(int, shape))

    def sites(self, xy):
        stand = np.full(len(xy), -1)
        for region in self.regions:
            stand[region.disc_overlaps(xy, 0.01) > 1e-4] = region.stand
        return self.ground.describe(xy, stand)

    def plots(self, field: str, logarithm: bool = False) -> Plots:
        rows = [row for row in self._plots if row[field] > 0 or not logarithm]
        xy = np.array([row.GetGeometryRef().GetPoint_2D() for row in rows])
        return Plots(self.sites(xy), [row[field] for row in rows], logarithm=logarithm)

    def squares(self):
        """The squares of whole cells that lie within the stands: their cells, and as blocks."""
        grid, side, cells, blocks = self.grid, CELLS_PER_BLOCK, [], []
        index = np.arange(grid.size).reshape(grid.rows, -1)
        for row, column, part in ((w.row, w.column, w.grid) for w in grid.windows(side)):
            xs, ys = (part.left, part.right), (part.bottom, part.top)
            ring = [[xs[i], ys[j]] for i, j in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))]
            box = ogr.CreateGeometryFromJson(json.dumps({"type": "Polygon", "coordinates": [ring]}))
            met = [
                (n, box.Intersection(s)) for n, s in enumerate(self._shapes) if box.Intersects(s)
            ]
            if sum(_region(shape, n).area for n, shape in met) > 0.9999 * box.Area():
                cells.append(index[row : row + side, column : column + side].ravel())
                blocks.append([_region(shape, number) for number, shape in met])
        return np.array(cells), Blocks(blocks, self.ground)


def _region(shape, stand: int) -> Region:
    parts = [shape] if shape.GetGeometryName() == "POLYGON" else list(shape)
    polygons = [part for part in parts if part.GetGeometryName() == "POLYGON"]
    return Region.from_polygons([[ring.GetPoints() for ring in part] for part in polygons], stand)


def agreement(values, kriged) -> str:
    """The shares of means and of standard deviations within three Monte Carlo errors."""
    known = ~np.isnan(kriged.estimate)
    values, estimate, error = values[:, known], kriged.estimate[known], kriged.std_error[known]
    spread, root = values.std(axis=0, ddof=1), np.sqrt(len(values))
    # A standard deviation's Monte Carlo error follows the kurtosis: normal, or lognormal.
    w = 1.0 if kriged.median is None else 1 + (error / estimate) ** 2
    kurtosis = w**4 + 2 * w**3 + 3 * w**2 - 3
    means = np.abs(values.mean(axis=0) - estimate) < 3 * error / root
    spreads = np.abs(spread - error) < 3 * error * np.sqrt(kurtosis - 1) / (2 * root)
    ratio = np.mean(spread / error)
    return f"{known.sum():,} | {means.mean():.1%} | {spreads.mean():.1%} | {ratio:.3f} |"


def cells(forest: Forest) -> None:
    print("| Model | Targets | Number | Means | Standard deviations | Simulated / kriged error |")
    grid, (members, squares) = forest.grid, forest.squares()
    index, sites = np.arange(grid.size), forest.sites(grid.centres())
    supports = {
        "new plots": Points(sites),
        "signal": Points(sites, nugget=False),
        "cell means": Cells(grid, index, forest.ground, forest.regions),
    }
    for name, (field, logarithm, settings) in MODELS.items():
        plots = forest.plots(field, logarithm)
        model = fit_model(plots, settings).model
        kriging = UniversalKriging(plots, model)
        for support, targets in supports.items():
            simulation = Simulation(plots, model, grid, cell_means=support == "cell means")
            sheets = simulation.realisations(lambda _, t=targets: (index, t), REALISATIONS, 1)
            values = np.vstack([sheet.values for sheet in sheets]).astype(float)
            kriged = kriging.predict(targets, intervals=False)
            print(f"| {name} | {support} | {agreement(values, kriged)}", flush=True)
        means, kriged = values[:, members].mean(axis=2), kriging.predict(squares, intervals=False)
        print(f"| {name} | 1 ha blocks | {agreement(means, kriged)}")
        threshold = float(np.median(kriged.estimate))
        gaps = exceedance_probability(kriged, threshold) - (means > threshold).mean(axis=0)
        print(f"  p_exceed less the realisations' share: RMS {np.sqrt(np.mean(gaps**2)):.3f}")


def fields(forest: Forest) -> None:
    print("| Model | Largest miss of the variogram | In Monte Carlo errors |")
    models = {"automatic": fit_model(forest.plots("stem")).model.covariance}
    for name, family in {**FAMILIES, "matern 2.5": matern(2.5)}.items():
        for reach, ratio in ((100, 1.0), (3000, 0.4)):
            structure = Structure(family, 1.0, reach / family.reach)
            model = Covariance((structure,), angle=30, axis_ratio=ratio, span=1000)
            models[f"{name}, {reach} m, axis ratio {ratio}"] = model
    mesh, random = Mesh.around(Grid(0, 0, 10, 10, 42, 42)), np.random.default_rng(1)
    for name, covariance in models.items():
        field = UnconditionalField(covariance, mesh)
        drawn = np.array([field.draw_pair(random) for _ in range(REALISATIONS // 2)])
        drawn = drawn.reshape(-1, *mesh.shape[::-1])
        ratios = []
        for lag in LAGS:
            for axis, offset in ((2, (10.0 * lag, 0.0)), (1, (0.0, 10.0 * lag))):
                lines = np.moveaxis(drawn, axis, 1)
                found = np.mean((lines[:, lag:] - lines[:, :-lag]) ** 2, axis=(1, 2)) / 2
                own, apart = covariance.kernel(*np.array([(0, 0), offset]).T)
                ratios.append(found / (own - apart))
        misses = np.abs(np.mean(ratios, axis=1) - 1)
        scores = misses / np.std(ratios, axis=1) * np.sqrt(REALISATIONS)
        print(f"| {name} | {misses.max():.1%} | {scores.max():.1f} |", flush=True)


def plans(forest: Forest) -> None:
    print("| Variable | Now | Promised | Kriged | Best random | Mean random | Random that win |")
    random = np.random.default_rng(1)
    anywhere = SamplingFrame.of(forest.stands, True).grid(4.0)
    for field in ("stem", "basal"):
        plots = forest.plots(field)
        model = fit_model(plots).model

        def error_with(sites, plots=plots, model=model) -> float:
            values = np.append(plots.values, random.uniform(0, 500, len(sites)))
            more = plots.replaced(sites=plots.sites.joined(sites), values=values)
            found = UniversalKriging(more, model).predict(forest.stands, intervals=False)
            return float(np.sqrt(found.variance.mean()))

        plan = Planner(PlanningBaseline(model, plots), forest.stands, has_stands=True).plan(30)
        sets = (random.choice(len(anywhere), 30, replace=False) for _ in range(100))
        others, kriged = np.array([error_with(anywhere[s]) for s in sets]), error_with(plan.sites)
        errors = (*plan.errors[[0, -1]], kriged, others.min(), others.mean())
        shown = " | ".join(f"{error:.5g}" for error in errors)
        print(f"| {field} | {shown} | {(others <= kriged).sum()} of 100 |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    studies = {study.__name__: study for study in (cells, fields, plans)}
    for chosen in sys.argv[2:] or studies:
        studies[chosen](Forest(Path(sys.argv[1])))
