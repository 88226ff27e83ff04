"""The textbook formulas, dense and slow. Nothing here calls the core's numerical code.

A `Covariance`, `Plots` and `Sites` serve only as records of numbers. Means over polygons are
integrals along their borders, by Green's theorem, where the core uses lattices.
"""

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

# The constant K of the linear variogram, in metres. No result may depend on it.
LINEAR_CONSTANT = 30_000.0


def correlation(family, u):
    inside = np.minimum(u, 1)
    spherical = 1 - 1.5 * inside + 0.5 * inside**3 if "spherical" in family.name else None
    formulas = {
        "spherical": lambda: spherical,
        "squared spherical": lambda: spherical**2,
        "exponential": lambda: np.exp(-u),
        "gaussian": lambda: np.exp(-(u**2)),
        "circular": lambda: 2 / np.pi * (np.arccos(inside) - inside * np.sqrt(1 - inside**2)),
        "matern": lambda: _matern(family.smoothness, u),
    }
    return formulas[family.name]()


def _matern(nu, u):
    positive = np.clip(u, 1e-12, 600)
    rho = 2 ** (1 - nu) / special.gamma(nu) * positive**nu * special.kv(nu, positive)
    return np.where(u > 0, rho, 1.0)


def radial(covariance, distance):
    total = np.zeros(np.shape(distance))
    for part in covariance.structures:
        if part.family.name == "linear":
            total += part.sill * (LINEAR_CONSTANT - distance) / part.range
        else:
            total += part.sill * correlation(part.family, distance / part.range)
    return total


def stretched(covariance, xy):
    """Coordinates across and along the major axis, in which the structures are isotropic."""
    turned = (xy[..., 0] + 1j * xy[..., 1]) * np.exp(1j * np.radians(covariance.angle))
    return turned.real / covariance.axis_ratio + 1j * turned.imag


def signal(covariance, first, second):
    """S + U between two sets of sites, where s = 1."""
    lags = stretched(covariance, first.xy)[:, None] - stretched(covariance, second.xy)
    matrix = radial(covariance, np.abs(lags))
    if covariance.stand_variance:
        matrix += covariance.stand_variance * (first.stand[:, None] == second.stand)
    return matrix


def design(sites, trend=0):
    """Treatment-coded classes, unscaled numbers and powers of the coordinates."""
    columns = [np.ones(len(sites))]
    for classes in sites.classes.values():
        columns += [classes.codes == code for code in range(1, len(classes.labels))]
    x, y = sites.xy.T
    powers = [x, y, x * x, x * y, y * y][: (0, 2, 5)[trend]]
    return np.column_stack([*columns, *sites.numbers.values(), *powers]).astype(float)


class Target(NamedTuple):
    """k, (plots, targets); k₀, (targets,); and f₀, (targets, q)."""

    k: np.ndarray
    own: np.ndarray
    rows: np.ndarray


class Kriged(NamedTuple):
    estimate: np.ndarray
    variance: np.ndarray
    weights: np.ndarray

    @property
    def std_error(self):
        return np.sqrt(self.variance)


class Dense:
    """Plots under a covariance. Unequal variance follows the drift `beta`, by default OLS."""

    def __init__(self, plots, covariance, beta=None):
        self.plots, self.covariance = plots, covariance
        self.z = np.log(plots.values) if plots.logarithm else plots.values
        self.X = self.rows(plots.sites)
        self.level_beta = beta
        if beta is None and self.X.size:
            size = np.abs(self.X).max(axis=0)
            self.level_beta = np.linalg.lstsq(self.X / size, self.z, rcond=None)[0] / size
        self.z = self.z - (plots.known_mean or 0)
        self.s = self.scale(self.X)
        unscaled = signal(covariance, plots.sites, plots.sites)
        self.V = np.outer(self.s, self.s) * (unscaled + covariance.nugget * np.eye(len(plots)))
        if plots.error_variance is not None:
            self.V += np.diag(plots.error_variance / (plots.values**2 if plots.logarithm else 1))

    def under(self, changes):
        return Dense(self.plots, self.covariance.updated(changes), self.level_beta)

    def rows(self, sites):
        rows = design(sites, self.plots.trend)
        return rows if self.plots.known_mean is None else rows[:, :0]

    def scale(self, rows):
        if not self.covariance.power:
            return np.ones(len(rows))
        level = rows @ self.level_beta / np.mean(self.X @ self.level_beta)
        return np.maximum(level, 0.1) ** self.covariance.power

    def regression(self):
        """β̂ and its covariance."""
        solved = np.linalg.solve(self.V, self.X)
        phi = np.linalg.inv(self.X.T @ solved)
        return phi @ solved.T @ self.z, phi

    def projector(self):
        inverse = np.linalg.inv(self.V)
        return inverse - inverse @ self.X @ self.regression()[1] @ self.X.T @ inverse

    def log_likelihood(self, method="reml"):
        count, drift = self.X.shape
        total = np.linalg.slogdet(self.V)[1] + self.z @ self.projector() @ self.z
        if method == "ml":
            return -(count * np.log(2 * np.pi) + total) / 2
        total += np.linalg.slogdet(self.X.T @ np.linalg.solve(self.V, self.X))[1]
        return -((count - drift) * np.log(2 * np.pi) + total) / 2

    def derivative(self, name, of=lambda dense: dense.V):
        """Of any function of the model, by central differences."""
        value = self.covariance.get(name)
        step = 1e-4 * abs(value) or 1e-6
        above, below = (of(self.under({name: value + sign * step})) for sign in (1, -1))
        return (above - below) / (2 * step)

    def information(self, names, method="reml"):
        left = np.linalg.inv(self.V) if method == "ml" else self.projector()
        products = [left @ self.derivative(name) for name in names]
        return np.array([[np.sum(a * b.T) / 2 for a in products] for b in products])

    def krige(self, target):
        """By the bordered system with Lagrange multipliers."""
        count, drift = self.X.shape
        size = self.V.max() / np.abs(self.X).max(axis=0)
        system = np.block([[self.V, self.X * size], [(self.X * size).T, np.zeros((drift, drift))]])
        weights = np.linalg.solve(system, np.vstack([target.k, (target.rows * size).T]))[:count]
        estimate = weights.T @ self.z + (self.plots.known_mean or 0)
        variance = target.own + np.sum(weights * (self.V @ weights - 2 * target.k), axis=0)
        return Kriged(estimate, variance, weights)

    def points(self, sites, nugget=True):
        rows, covariance = self.rows(sites), self.covariance
        s = self.scale(rows)
        k = np.outer(self.s, s) * signal(covariance, self.plots.sites, sites)
        own = radial(covariance, 0.0) + covariance.stand_variance + covariance.nugget * nugget
        return Target(k, s**2 * own, rows)

    def blocks(self, blocks, order=32):
        """Each block is a list of `Piece`s."""
        k, own, rows = zip(*(self._block(pieces, order) for pieces in blocks))
        return Target(np.transpose(k), np.array(own), np.array(rows))

    def _block(self, pieces, order):
        covariance, plots = self.covariance, self.plots
        areas = np.array([piece.area for piece in pieces])
        rows = np.array([piece.mean_row(plots.trend) for piece in pieces])[:, : self.X.shape[1]]
        area, s = areas.sum(), self.scale(rows)
        k, own = _structure_means(covariance, pieces, s / area, plots.sites.xy, order)
        if covariance.stand_variance:
            stands = np.array([piece.site.stand[0] for piece in pieces])
            shares = s * areas / area
            k += covariance.stand_variance * (plots.sites.stand[:, None] == stands) @ shares
            own += covariance.stand_variance * shares @ (stands[:, None] == stands) @ shares
        radius = np.sqrt(plots.area / np.pi)
        inside = sum(piece.disc_overlaps(plots.sites.xy, radius) for piece in pieces) / area
        averaged = s**2 @ areas / area * plots.area / area
        own += covariance.nugget * max(averaged, np.sum((self.s * inside) ** 2))
        return self.s * k + covariance.nugget * self.s**2 * inside, own, areas @ rows / area


@dataclass
class Piece:
    """Rings, (k, 2), with the inside on their left. All of it has the attributes of `site`."""

    rings: list
    site: object

    @property
    def edges(self):
        """Shape (edges, 2 ends, 2)."""
        edges = np.concatenate([np.stack([r, np.roll(r, -1, axis=0)], 1) for r in self.rings])
        return edges[np.abs(edges[:, 0] - edges[:, 1]).max(axis=1) > 1e-9]

    @property
    def area(self):
        return self._integral(0, 0)

    def mean_row(self, trend):
        powers = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)][: (0, 2, 5)[trend]]
        return np.append(design(self.site)[0], [self._integral(*p) / self.area for p in powers])

    def disc_overlaps(self, centres, radius):
        edges, centres = self.edges @ [1, 1j], centres @ [1, 1j]
        overlaps = np.zeros(len(centres))
        height, start, end = _seen_from(centres, edges)
        gap = np.hypot(height, np.clip(0, start, end)).min(axis=1)
        for chosen, order in ((gap < radius, 300), (gap >= radius, 32)):
            fluxes = _fluxes(
                lambda r: np.minimum(r, radius) ** 2 / 2, centres[chosen], edges, order
            )
            overlaps[chosen] = fluxes.sum(axis=1)
        return overlaps

    def _integral(self, x_power, y_power):
        edges, (t, weights) = self.edges, _gauss(3)
        x, y = (edges[:, :1] + t[:, None] * (edges[:, 1:] - edges[:, :1])).T
        rise = edges[:, 1, 1] - edges[:, 0, 1]
        return weights @ (x ** (x_power + 1) * y**y_power) @ rise / (x_power + 1)


def _structure_means(covariance, pieces, densities, xy, order):
    """With G = ∫C·r dr and H = ∫G/r dr:  ∫C = ∮G dθ,  and  ∫∫C = −∮∮H dx·dy."""
    if not covariance.structures:
        return np.zeros(len(xy)), 0.0
    edges = np.concatenate([stretched(covariance, piece.edges) for piece in pieces])
    density = np.repeat(densities, [len(piece.edges) for piece in pieces]) * covariance.axis_ratio
    # A constant integrates exactly, and taking it off avoids cancellation under long ranges.
    foot = float(radial(covariance, np.abs(edges - edges[0, 0]).max()))
    total = densities @ [piece.area for piece in pieces]
    g, h = _potentials(replace(covariance, nugget=0, stand_variance=0, power=0), foot)
    k = _fluxes(g, stretched(covariance, xy), edges, 2 * order) @ density
    t, weights = _gauss(order)
    # Nodes crowd towards the corners, where a short range acts.
    t, weights = t * t * (3 - 2 * t), weights * 6 * t * (1 - t)
    runs = edges[:, 1] - edges[:, 0]
    own = 0.0
    for start, run, weight in zip(edges[:, 0], runs, density):
        along = weights @ _along(h, *_seen_from(start + t * run, edges), order)
        own -= weight * along @ (density * (run * runs.conj()).real / np.abs(runs))
    return k + foot * total, own + foot * total**2


def _potentials(covariance, foot):
    log_r, g, h = _tabulated_potentials(covariance)
    squares = np.exp(2 * log_r)

    def function(values):
        spline = interpolate.CubicSpline(log_r, values)
        return lambda r: spline(np.log(np.maximum(r, 1e-6)))

    return function(g - foot * squares / 2), function(h - foot * squares / 4)


@lru_cache(maxsize=8)
def _tabulated_potentials(covariance):
    log_r = np.linspace(-16, 13, 6000)

    def running_integral(values):
        return interpolate.CubicSpline(log_r, values).antiderivative()(log_r)

    g = running_integral(radial(covariance, np.exp(log_r)) * np.exp(2 * log_r))
    return log_r, g, running_integral(g)


def _seen_from(points, edges):
    """Each point's distance to the left of each edge, and where along its line the edge lies."""
    runs = edges[:, 1] - edges[:, 0]
    start = (edges[:, 0] - points[:, None]) * runs.conj() / np.abs(runs)
    return -start.imag, start.real, start.real + np.abs(runs)


def _fluxes(g, points, edges, order):
    height, start, end = _seen_from(points, edges)
    return height * _along(lambda r: g(r) / r**2, height, start, end, order)


def _along(function, height, start, end, order):
    """∫ function(distance) along edges, with nodes that crowd where an edge is closest."""
    t, weights = _gauss(order)
    unit = np.maximum(np.abs(height), 1e-4 * (end - start))
    low, high = np.arcsinh(start / unit), np.arcsinh(end / unit)
    u = low[..., None] + (high - low)[..., None] * t
    distance = np.hypot(height[..., None], unit[..., None] * np.sinh(u))
    return (function(np.maximum(distance, 1e-9)) * np.cosh(u)) @ weights * unit * (high - low)


@cache
def _gauss(order):
    nodes, weights = special.roots_legendre(order)
    return (nodes + 1) / 2, weights / 2
