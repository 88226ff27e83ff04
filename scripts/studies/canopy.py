"""Simulated trees under a canopy model of 1 m: blocks of 1 ha, against a straight regression.

Prints the table on canopy models in docs/calibration.md.
"""

from __future__ import annotations

import argparse

import numpy as np
from peers import print_table, rms
from scipy import ndimage
from scipy.spatial import cKDTree

from forestkriging.core import Blocks, Ground, Plots, Region, UniversalKriging, fit_model
from forestkriging.core.data.grid import Grid
from forestkriging.core.data.rasters import CovariateArrays

SIZE, SIDE, PLOT_AREA = 1000, 100, 300.0
RADIUS = np.sqrt(PLOT_AREA / np.pi)
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
CORNERS = np.argwhere(np.ones((SIZE // SIDE,) * 2))
BLOCKS = [[Region.from_polygons([[SIDE * (corner + SQUARE)]])] for corner in CORNERS]
# A tree's value is its crown's area times this power of its height.
RELATIONS = {"Straight": 1.0, "Curved": 2.5}
NOISE_BANDS, NOISE_PIXEL = 20, 20


def smooth(count, blur, rng):
    field = ndimage.gaussian_filter(rng.standard_normal((count, count)), blur, mode="wrap")
    return field / field.std()


class Forest:
    """Trees whose height varies smoothly, with gaps. Taller ones are wider, and fewer."""

    def __init__(self, rng):
        xy = rng.uniform(0, SIZE, (SIZE**2 // 6, 2))
        at = tuple((xy // 10).astype(int).T)
        tall = (20 + 6 * smooth(SIZE // 10, 6, rng)).clip(6, 36)[at]
        cover = (1.1 + 0.35 * smooth(SIZE // 10, 1.2, rng)).clip(0)[at]
        stays = rng.random(len(xy)) < 6 * cover / (np.pi * (1 + 0.1 * tall) ** 2)
        self.xy, self.height = xy[stays], tall[stays] * rng.lognormal(0, 0.15, stays.sum())
        self.crown = 1 + 0.1 * self.height
        # Stems are stouter on some sites, which no canopy model sees.
        site = np.exp(0.04 * smooth(SIZE // 10, 8, rng))[at][stays]
        self.form = site * rng.lognormal(0, 0.25, stays.sum())
        self.canopy, cell = np.zeros((SIZE, SIZE)), self.xy.astype(int)
        for offset in np.argwhere(np.ones((13, 13))) - 6:
            inside = 1 - (np.hypot(*(cell + offset + 0.5 - self.xy).T) / self.crown) ** 2
            x, y = (cell + offset)[inside > 0].T % SIZE
            np.maximum.at(self.canopy, (x, y), (self.height * (0.6 + 0.4 * inside))[inside > 0])
        count = SIZE // NOISE_PIXEL
        self.noise = {f"noise {k}": smooth(count, 3 * (k % 2), rng) for k in range(NOISE_BANDS)}

    def values(self, power):
        return 0.03 * self.crown**2 * self.form * (self.height / 20) ** power

    def ground(self, noisy):
        canopy = CovariateArrays(Grid(0, SIZE, 1, 1, SIZE, SIZE), {"canopy": self.canopy.T[::-1]})
        count = SIZE // NOISE_PIXEL
        noise = CovariateArrays(Grid(0, SIZE, NOISE_PIXEL, NOISE_PIXEL, count, count), self.noise)
        return Ground(covariates=[canopy, noise][: 1 + noisy], plot_area=PLOT_AREA)


def errors(forest, power, count, rng):
    """By block: the error of the regression, ours, ours with the noise; and our intervals' hits."""
    values, xy = forest.values(power), rng.uniform(RADIUS, SIZE - RADIUS, (count, 2))
    edges, across = np.arange(0, SIZE + 1, SIDE), SIZE // SIDE
    truth = np.histogram2d(*forest.xy.T, [edges] * 2, weights=values)[0].ravel() * 1e4 / SIDE**2
    near = cKDTree(forest.xy).query_ball_point(xy, RADIUS)
    measured = np.array([values[trees].sum() for trees in near]) * 1e4 / PLOT_AREA
    results = []
    for ground in map(forest.ground, (False, True)):
        plots = Plots(ground.describe(xy), measured, area=PLOT_AREA)
        kriging = UniversalKriging(plots, fit_model(plots).model)
        results.append(kriging.predict(Blocks(BLOCKS, ground), intervals=not results))
    line = np.polyfit(plots.sites.numbers["canopy"], measured, 1)
    heights = forest.canopy.reshape(across, SIDE, across, SIDE).mean(axis=(1, 3)).ravel()
    lower, upper = results[0].interval()
    estimates = np.array([np.polyval(line, heights), *(result.estimate for result in results)])
    return [*(estimates - truth), (lower <= truth) & (truth <= upper)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--forests", type=int, default=30)
    cases = {(name, count): [] for name in RELATIONS for count in (60, 300)}
    for seed in range(parser.parse_args().forests):
        rng = np.random.default_rng(seed)
        forest = Forest(rng)
        for (name, count), results in cases.items():
            results.append(errors(forest, RELATIONS[name], count, rng))
    rows = []
    for (name, count), results in cases.items():
        line, plain, noisy, hits = np.hstack(results)
        ratios = f"{rms(plain) / rms(line):.3f}", f"{rms(noisy) / rms(plain):.3f}"
        rows.append([f"{name}, {count} plots", *ratios, f"{100 * hits.mean():.1f}"])
    header = ["Relation", "RMSE / regression's", "With 20 bands of noise / without", "Coverage, %"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
