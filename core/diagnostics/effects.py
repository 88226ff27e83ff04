"""Which variables of a fitted drift matter, and how. All is on the model's scale.

The drift m at a plot is a sum of parts, one for each variable. A variable's *share* is the
covariance of its part with m, over the variance of m: for straight lines, Pratt's measure. A part
that offsets others has a negative one, so the shares are taken by size and scaled to sum to 1.
A term in several numbers is split by their Shapley values, counted from the plots' mean numbers.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..arrays import Floats, Ints
from ..data.sites import Classes, Sites
from ..drift.drift import Drift
from ..drift.term import Term
from ..fitting.result import Fit

# So many plots give a share to a few points, and the others' values under an effect.
_MOST_PLOTS, _MOST_HELD = 1000, 150
# All orders of up to so many numbers are tried. Of more, as many as this many sites allow.
_ALL_ORDERS, _MOST_SITES = 4, 60_000
_STEPS = 25
# A figure can show so many classes.
_MOST_CLASSES = 12


@dataclass(frozen=True)
class Importance:
    """The drift `explained` this share of the plots' variance, and that has `shares` by variable.

    They sum to 1, and the largest comes first. `cancelled` is the sum of the shares that the
    variables take back from each other.
    """

    explained: float
    shares: dict[str, float]
    cancelled: float = 0.0


@dataclass(frozen=True, eq=False)
class Effect:
    """The drift's mean over the plots, were one variable the same on all; less that mean's own.

    `values` and their `std_errors` hold `at` some values of a number, or at the indices of the
    `labels`: the classes with the most plots. The plots lie at `plots_at`, or NaN in another class,
    and their `partial_residuals` are their effect plus what the drift leaves of them.
    """

    at: Floats
    labels: tuple[str, ...]
    values: Floats
    std_errors: Floats
    plots_at: Floats
    partial_residuals: Floats


def drift_importance(fit: Fit) -> Importance:
    """How much variance the drift explains, and each variable's share of it, if any."""
    plots = fit.plots
    if plots.known_mean is not None or not plots.drift.names:
        return Importance(0.0, {})
    drift, sites = plots.drift, plots.sites[_some(len(plots), _MOST_PLOTS)]
    beta = np.zeros(len(drift.all_columns))
    contributions = dict.fromkeys(drift.names, np.zeros(len(sites)))
    beta[drift.kept] = fit.drift_estimate[0][: len(drift.kept)]
    for term, _ in drift.spans:
        own = beta[[owner is term for owner, _ in drift.all_columns]]
        for name, contribution in _contributions(term, own, sites).items():
            contributions[name] = contributions[name] + contribution
    whole = np.sum(list(contributions.values()), axis=0)
    whole -= whole.mean()
    variance = plots.transform.forward(plots.values).var()
    if not whole.var() > 1e-12 * variance > 0:
        return Importance(0.0, {})
    sizes = np.abs([contribution @ whole for contribution in contributions.values()])
    shares = zip(contributions, (sizes / sizes.sum()).tolist())
    explained = max(float(1 - _residuals(fit).var() / variance), 0.0)
    cancelled = float(1 - whole @ whole / sizes.sum())
    return Importance(explained, dict(sorted(shares, key=lambda item: -item[1])), cancelled)


def drift_effect(fit: Fit, name: str) -> Effect:
    """The partial dependence on one of the plots' classes or numbers."""
    plots, drift = fit.plots, fit.plots.drift
    held = plots.sites[_some(len(plots), _MOST_HELD)]
    # With all its columns, the drift also gives rows for combinations that no plot has.
    unaliased, count = Drift(drift.terms), len(drift.kept)
    beta, phi = fit.drift_estimate[0][:count], fit.drift_estimate[1][:count, :count]

    def mean_row(value: float) -> Floats:
        if name in held.numbers:
            held.numbers[name] = np.full(len(held), value)
        else:
            held.classes[name] = Classes(np.full(len(held), value), held.classes[name].labels)
        return unaliased.rows(held).mean(axis=0)[drift.kept]

    labels: tuple[str, ...] = ()
    if name in held.numbers:
        plots_at = plots.sites.numbers[name]
        at = np.linspace(plots_at.min(), plots_at.max(), _STEPS)
        weights = np.column_stack([np.interp(plots_at, at, unit) for unit in np.eye(_STEPS)])
        rows = np.array([mean_row(value) for value in at])
        shown: Ints = np.arange(_STEPS)
        means, own = weights.mean(axis=0), weights @ (rows @ beta)
    else:
        classes = plots.sites.classes[name]
        codes, index, counts = np.unique(classes.codes, return_inverse=True, return_counts=True)
        rows, means = np.array([mean_row(code) for code in codes]), counts / len(plots)
        shown = np.argsort(-counts, kind="stable")[:_MOST_CLASSES]
        shown = shown[np.argsort(rows[shown] @ beta, kind="stable")]
        at, own = np.arange(len(shown), dtype=float), (rows @ beta)[index]
        labels = tuple(classes.labels[code] for code in codes[shown])
        position = np.full(len(codes), np.nan)
        position[shown] = at
        plots_at = position[index]
    centre = means @ rows
    contrasts = rows[shown] - centre
    errors = np.sqrt(np.maximum(np.sum(contrasts @ phi * contrasts, axis=1), 0))
    residuals = _residuals(fit)
    partial = own - centre @ beta + residuals - residuals.mean()
    return Effect(at, labels, contrasts @ beta, errors, plots_at, partial)


def _residuals(fit: Fit) -> Floats:
    """What the drift leaves of the plots, but for a constant."""
    plots = fit.plots
    rows = plots.drift.rows(plots.sites)
    return plots.transform.forward(plots.values) - rows @ fit.drift_estimate[0][: rows.shape[1]]


def _some(count: int, most: int) -> Ints:
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def _contributions(term: Term, beta: Floats, sites: Sites) -> dict[str, Floats]:
    """What each variable adds to the term, (sites,), as it goes from its mean to the sites'."""
    names = [name for name in term.variables if name in sites.numbers]
    if len(names) < 2:
        return {(*term.variables, term.name)[0]: beta @ term.values(sites)[0]}
    means = {name: np.full(len(sites), sites.numbers[name].mean()) for name in names}
    contributions = dict.fromkeys(names, np.zeros(len(sites)))
    orders = _orders(len(names), len(sites))
    for order in orders:
        moved = sites[:]
        moved.numbers.update(means)
        before = beta @ term.values(moved)[0]
        for name in (names[index] for index in order):
            moved.numbers[name] = sites.numbers[name]
            after = beta @ term.values(moved)[0]
            contributions[name] = contributions[name] + (after - before) / len(orders)
            before = after
    return contributions


def _orders(numbers: int, sites: int) -> Ints:
    """An order with its reverse is exact for what any two numbers do together."""
    if numbers <= _ALL_ORDERS:
        return np.array(list(permutations(range(numbers))))
    pairs = int(np.clip(_MOST_SITES // (2 * numbers * sites), 1, 8))
    orders = np.random.default_rng(0).random((pairs, numbers)).argsort(axis=1)
    return np.vstack([orders, orders[:, ::-1]])
