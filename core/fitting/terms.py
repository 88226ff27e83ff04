"""Learning the drift's terms under a given covariance: the numbers' weights, and every τ²."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.special import softmax

from ..arrays import Floats
from ..data.sites import Sites
from ..drift.learned import (
    MOST_LANDMARKS,
    ShrunkenClasses,
    ShrunkenCurve,
    ShrunkenLines,
    ShrunkenTerm,
)
from ..errors import KrigingError
from ..likelihood.solver import Whitener
from ..linalg import Gls
from ..plots import Plots
from ..progress import Progress
from .relevance import relevance
from .shrinkage import ShrunkenColumns, average_shrinkage, log_evidence
from .tails import occupancy

# Some of the curve's weight goes to all variables equally, for effects that no subset of three
# shows. It is about a tenth, and more with few variables. The plots choose among these multiples.
_EVEN_SHARE, _EVEN_NUMBERS = 0.1, 1.5
_EVEN_MULTIPLES = np.array([0.05, 0.5, 2.5])
# With more classes, a target's drift row would be longer than its covariances to the plots.
_MOST_CLASSES = 2000
# Numbers that agree this closely, once standardised, differ by the rounding of single precision.
_SAME = 1e-10

Kind = TypeVar("Kind", bound=ShrunkenTerm)


def propose_terms(plots: Plots) -> list[ShrunkenTerm]:
    """A term for each class variable and lines in the numbers, all with the values' variance as τ².

    The strata are left out, and so are numbers that are constant or repeat an earlier one.
    """
    sites, prior = plots.sites, (float(plots.response.var()) or 1.0, 0.0, 1.0)
    terms: list[ShrunkenTerm] = []
    for name, classes in sites.classes.items():
        if name == plots.strata:
            continue
        count = len(classes.present)
        if count > _MOST_CLASSES:
            raise KrigingError(
                f"'{name}' has {count:,} classes at the plots, and the drift takes up to "
                f"{_MOST_CLASSES:,}. Group them, or give it as a number if it is one."
            )
        if count > 1 or len(classes.labels) > 1:
            terms.append(ShrunkenClasses(name, *prior).at(sites))
    if names := _distinct_numbers(sites):
        numbers = np.array([sites.numbers[name] for name in names])
        columns = numbers.mean(axis=1), numbers.std(axis=1), np.full(len(names), 1 / len(names))
        centres, scales, weights = (tuple(column.tolist()) for column in columns)
        terms.append(ShrunkenLines("lines", *prior, names, centres, scales, weights))
    return terms


def _distinct_numbers(sites: Sites) -> tuple[str, ...]:
    """The names of the numeric variables that vary and do not repeat an earlier one."""
    names = [name for name, x in sites.numbers.items() if x.std() > 1e-12 * np.abs(x).max()]
    if len(names) < 2:
        return tuple(names)
    same = np.abs(np.corrcoef([sites.numbers[name] for name in names])) > 1 - _SAME
    return tuple(name for name, repeats in zip(names, np.tril(same, -1)) if not repeats.any())


class TermLearner:
    """Improves the `terms` round by round. `variance`, that of the values, sets τ²'s prior.

    Each line's coefficient has two components, each with its own τ². One is large for the variables
    that the best subsets favour, and the other is equal for all variables.
    """

    def __init__(self, terms: Sequence[ShrunkenTerm], variance: float) -> None:
        self._classes = [term for term in terms if isinstance(term, ShrunkenClasses)]
        self._lines = next((term for term in terms if isinstance(term, ShrunkenLines)), None)
        self._curve: list[ShrunkenTerm] = []
        self._variance = variance
        self._favoured = np.ones(1)
        self._last: Floats | None = None

    @property
    def terms(self) -> list[ShrunkenTerm]:
        """The terms as learned so far: classes, lines and curve."""
        return [*self._classes, *([self._lines] if self._lines else []), *self._curve]

    def weigh(self, plots: Plots, whitener: Whitener) -> None:
        """Weight the numeric variables by what they add to the classes, and build the curve on
        them.
        """
        if self._lines is None:
            return
        lines, count, dof = self._lines, len(self._lines.numbers), len(plots) - plots.fixed_count
        if count == 1:
            self._curve = [self._curve_in(lines, np.ones(1), plots)]
            return
        numbers = replace(lines, weights=(1.0,) * count).values(plots.sites)[0].T
        # The hyperbola shows a number that matters only through a bend.
        columns = np.hstack([numbers, np.hypot(1, numbers)])
        products = _products_beyond(plots.under(self._classes), columns, whitener)
        slopes, agreement = relevance(products[np.ix_(*[np.append(np.arange(count), -1)] * 2)], dof)
        # Correlated metrics split one slope between them, and each should keep its share. A
        # variable that was chosen by chance has a small slope, and almost no correlation on its
        # own.
        alone = (plots.response @ numbers) ** 2
        self._favoured = _trusted(slopes * (slopes + alone / (alone.max() or 1)), agreement)
        slopes, agreement = relevance(products, dof)
        weights = _trusted(slopes.reshape(2, count).sum(axis=0), agreement)
        evens = np.minimum(max(_EVEN_SHARE, _EVEN_NUMBERS / count) * _EVEN_MULTIPLES, 1)
        choices, evidence = weights + np.outer(evens, 1 / count - weights), np.zeros(len(evens))
        straight = plots.under([*self._classes, lines])
        # In the first round the lines are not shrunk yet, and the evidence would mean little.
        for index, choice in enumerate(choices if self._curve else ()):
            features = self._curve_in(lines, choice, plots).values(plots.sites)[0].T
            products = _products_beyond(straight, features, whitener)
            evidence[index] = log_evidence(products, self._variance, dof)
        self._curve = [self._curve_in(lines, softmax(evidence) @ choices, plots)]

    def _curve_in(self, lines: ShrunkenLines, weights: Floats, plots: Plots) -> ShrunkenCurve:
        """Build a curve term in the lines' variables with these weights, with its landmarks."""
        prior = self._variance, 0.0, 1.0
        curve = ShrunkenCurve("curve", *prior, *lines.standard, tuple(weights.tolist()))
        # The curve fits empty plots exactly with little effort. If it could also pass through every
        # plot with trees, the fitted nugget would fall to 0. So the more plots are empty, the fewer
        # landmarks the curve gets, which makes it stiffer.
        most = int(occupancy(plots) ** 2 * len(plots) / 2)
        return curve.spanning(plots.sites, min(most, MOST_LANDMARKS))

    def follow(self, sites: Sites, scales: Floats) -> None:
        """Let the classes' effects grow with the `scales` s of the plots at these `sites`."""
        self._classes = [term.at(sites).following(sites, scales) for term in self._classes]

    def shrink(self, plots: Plots, whitener: Whitener, progress: Progress) -> None:
        """Estimate every term's τ². The `plots` must have the current `terms` as their drift."""
        if not self.terms:
            return
        spans = [slice(at[0], at[-1] + 1) for _, at in plots.drift.spans[-len(self.terms) :]]
        groups, count = [ShrunkenColumns(span) for span in spans[: len(self._classes)]], 0
        if self._lines is not None:
            weights = np.array(self._lines.weights)
            count = min(len(weights), 2)
            components = np.array([self._favoured, np.full(len(weights), 1 / len(weights))])[:count]
            groups += [ShrunkenColumns(spans[-2], component / weights) for component in components]
            groups.append(ShrunkenColumns(spans[-1]))
        whitened = whitener.whiten(np.column_stack([plots.design, plots.response]))
        result = average_shrinkage(
            whitened, plots.fixed_count, groups, self._variance, self._last, progress
        )
        self._last, each = result.variances, np.array(result).T
        self._classes = list(map(_shrunken, self._classes, each))
        self._curve = list(map(_shrunken, self._curve, each[-1:]))
        if self._lines is not None:
            both = each[-1 - count : -1]
            mixed = tuple(_shares(both[:, 0] @ components).tolist())
            # The larger component dominates, so its relative error is used for the lines.
            variance = float(both[:, 0].sum())
            error = variance * float((both[:, 1] / both[:, 0])[both[:, 0].argmax()])
            self._lines = replace(
                self._lines, weights=mixed, variance=variance, variance_error=error
            )


def _products_beyond(plots: Plots, columns: Floats, whitener: Whitener) -> Floats:
    """DᵀPD for D = [columns, z], where P takes out the plots' drift."""
    whitened = whitener.whiten(np.column_stack([plots.design, columns, plots.response]))
    products, size = whitened.T @ whitened, plots.design.shape[1]
    fitted = products[size:, :size] @ Gls(products, size, plots.penalty).coefficients
    return products[size:, size:] - fitted


def _shrunken(term: Kind, shrinkage: Floats) -> Kind:
    """A copy of the term with the τ², its error and the factor `unseen` that were estimated."""
    variance, error, mean = shrinkage.tolist()
    return replace(term, variance=variance, variance_error=error, unseen=(mean / variance) ** 0.5)


def _trusted(sizes: Floats, agreement: float) -> Floats:
    """Weights in proportion to `sizes` as far as the subsets agree, and otherwise equal.

    τ² is fitted as if the weights were known, so it cannot discount variables that won by chance.
    """
    return agreement**2 * _shares(sizes) + (1 - agreement**2) / len(sizes)


def _shares(sizes: Floats) -> Floats:
    """Scale the sizes to sum to 1, keeping each slightly above 0."""
    sizes = sizes + (1e-9 * sizes.sum() or 1.0)
    return sizes / sizes.sum()
