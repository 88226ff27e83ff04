"""How much each number matters, from regressions on all subsets of up to three numbers.

With dozens of metrics, equal weights waste the plots and weights fitted one by one overfit. So each
subset gets its posterior probability under Zellner's g-prior, with g = the degrees of freedom. Each
size of subset, none included, has the same prior weight, which discounts the luckiest of many.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import comb, logsumexp

from ..arrays import Floats, Ints

_LARGEST_SUBSET = 3
# Only this many of the best subsets of one size are extended. The rest have negligible weight.
_EXTENDED = 300
# A variable adds nothing to a subset that explains all but this share of it.
_NEW = 1e-6
# A subset with a smaller posterior probability is left out of the sums.
_NEGLIGIBLE = 1e-9


class Relevance(NamedTuple):
    """Each variable's posterior mean absolute slope, and the subsets' `agreement`.

    The agreement is the share of the explained variance that is left when the subsets' fits are
    averaged. It is 1 if all likely subsets predict the same, and near 0 if each fits other noise.
    """

    slopes: Floats
    agreement: float


def relevance(products: Floats, dof: int) -> Relevance:
    """Rate the numeric variables by how much they explain of the values.

    `products` are the cross-products of [variables, values], whitened and with the rest of the
    drift removed.
    """
    size = np.sqrt(np.maximum(products.diagonal(), 1e-12 * products.diagonal()[:-1].max()))
    size[-1] = np.sqrt(max(products[-1, -1], 1e-300))
    correlations = products / np.outer(size, size)
    among, with_values, count = correlations[:-1, :-1], correlations[:-1, -1], len(products) - 1
    subsets, explained = [np.arange(count)[:, None]], [with_values**2]
    for _ in range(1, min(_LARGEST_SUBSET, count, dof // 3)):
        larger, fits = _extended(subsets[-1], explained[-1], among, with_values)
        subsets.append(larger)
        explained.append(fits)
    evidence = [
        ((dof - k) * np.log1p(dof) - dof * np.log1p(dof * np.maximum(1 - fits, 0))) / 2
        - np.log(comb(count, k))
        for k, fits in enumerate(explained, 1)
    ]
    total = logsumexp(np.concatenate([[0], *evidence]))
    (sizes, mean), mean_fit = np.zeros((2, count)), 1e-300
    for members, values, fits in zip(subsets, evidence, explained):
        probability = np.exp(values - total)
        counts = probability > _NEGLIGIBLE
        likely = members[counts]
        slopes = (_inverses(among, likely) @ with_values[likely][..., None])[..., 0]
        slopes *= probability[counts, None]
        sizes += np.bincount(likely.ravel(), np.abs(slopes).ravel(), count)
        mean += np.bincount(likely.ravel(), slopes.ravel(), count)
        mean_fit += probability @ fits
    return Relevance(sizes, float(np.clip(mean @ among @ mean / mean_fit, 0, 1)))


def _extended(
    subsets: Ints, explained: Floats, among: Floats, with_values: Floats
) -> tuple[Ints, Floats]:
    """The subsets with one more number, and the share of the variance that each explains."""
    best = np.argsort(-explained)[:_EXTENDED]
    parents = subsets[best]
    regressions = _inverses(among, parents) @ among[parents]
    left = among.diagonal() - (regressions * among[parents]).sum(axis=1)
    gains = (with_values - np.einsum("sk,skj->sj", with_values[parents], regressions)) ** 2
    parent, added = np.nonzero(left > _NEW)
    children = np.sort(np.column_stack([parents[parent], added]), axis=1)
    fits = explained[best][parent] + gains[parent, added] / left[parent, added]
    first = np.unique(
        children @ len(among) ** np.arange(children.shape[1], dtype=np.int64), return_index=True
    )[1]
    return children[first], fits[first]


def _inverses(among: Floats, subsets: Ints) -> Floats:
    """The inverse correlation matrix of each subset of variables."""
    ridge = 1e-12 * np.eye(subsets.shape[1])
    return np.linalg.inv(among[subsets[:, :, None], subsets[:, None]] + ridge)
