"""The spatial structures' covariances for blocks, and their reuse between variables.

Where s is constant over a block, it only multiplies the block's weights. The sums over the block's
lattice can then be reused for every power and every variable.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..blas import matmul
from ..model.covariance import Covariance
from ..progress import Progress
from .base import Moments
from .block_weights import BlockSupport
from .quadrature import integrate

# With a longer side, the spectra of all variables at once would take too much memory.
_SHARED_SIDE = 256
# The intervals of so many variables need about as many sums as there are structures.
_VARIABLES_FOR_UNITS = 3


def structure_sums(
    blocks: Sequence[BlockSupport],
    covariances: Sequence[Covariance],
    xy: Floats,
    expected: Sequence[Covariance],
    progress: Progress,
    *,
    rough: bool,
) -> Moments:
    """The blocks' covariances k to the plots at `xy`, and their variances k₀.

    Only the spatial structures count, and the plots' factor s is left out. All `covariances` have
    the same power. Sums that the `expected` covariances of other variables need too are cached.
    """
    power, (basis, amounts) = covariances[0].power, _basis(covariances, expected, rough)
    is_shared = np.array([bool(basis) and _can_share(block, power, rough) for block in blocks])
    if not is_shared.any():
        return _summed(blocks, covariances, power, xy, rough, progress)
    sums = np.zeros((len(covariances), len(blocks), len(xy) + 1))
    shared, rest = ([blocks[i] for i in np.flatnonzero(x)] for x in (is_shared, ~is_shared))
    kept = _kept(shared, basis, power, xy, rough, progress.between(0, 0.8))
    sums[:, is_shared] = matmul(amounts, kept.reshape(len(kept), -1)).reshape(-1, *kept.shape[1:])
    means = np.where(is_shared, [block.weights[power].mean for block in blocks], 0)
    result = _times(Moments(sums[..., :-1], sums[..., -1]), means)
    if rest:
        others = _summed(rest, covariances, power, xy, rough, progress.between(0.8, 1))
        result.to_plots[:, ~is_shared], result.variance[:, ~is_shared] = others
    return result


def under_power(
    blocks: Sequence[BlockSupport],
    covariance: Covariance,
    xy: Floats,
    known: tuple[float, Moments],
    progress: Progress,
) -> Moments:
    """Rough `structure_sums` for one covariance, rescaled from those `known` for another power."""
    pairs = [(block.weights[known[0]], block.weights[covariance.power]) for block in blocks]
    result = _times(known[1], np.array([new.mean / old.mean for old, new in pairs]))
    if uneven := [i for i, (old, new) in enumerate(pairs) if not (old.is_even and new.is_even)]:
        chosen = [blocks[i] for i in uneven]
        anew = _summed(chosen, [covariance], covariance.power, xy, True, progress)
        result.to_plots[:, uneven], result.variance[:, uneven] = anew
    return result


def _times(sums: Moments, factors: Floats) -> Moments:
    """Rescale k and k₀ as if each block's weights were multiplied by its factor."""
    return Moments(sums.to_plots * factors[:, None], sums.variance * factors**2)


def _summed(
    blocks: Sequence[BlockSupport],
    covariances: Sequence[Covariance],
    power: float,
    xy: Floats,
    rough: bool,
    progress: Progress,
) -> Moments:
    """Integrate the covariances over each block's lattice, without using cached sums."""
    lattices, squares = [], np.full(len(blocks), np.nan)
    for index, block in enumerate(blocks):
        lattice = block.weights[power].lattice
        if rough:
            lattice = lattice.coarsened(4 if block.width >= 12 * lattice.step else 2)
        if lattice.step <= block.width / 2:
            squares[index] = block.weights[power].mean_square / block.area
        lattices.append(lattice)
    return Moments(*integrate(covariances, lattices, xy, squares, progress, rough=rough))


def _basis(
    covariances: Sequence[Covariance], expected: Sequence[Covariance], rough: bool
) -> tuple[list[Covariance], Floats]:
    """A few covariances of which these and the similar `expected` ones are weighted sums.

    Also returns the weights for these, (covariances, basis). The list is empty if sharing would not
    save work.
    """
    first, wanted = covariances[0], list(map(_sills, covariances))
    shapes, nothing = wanted[0].keys(), np.zeros((len(covariances), 0))
    alike = [x for x in expected if x.has_many_structures and _sills(x).keys() == shapes]
    plain = Covariance(angle=first.angle, axis_ratio=first.axis_ratio)
    if not rough and 1 < len(alike) < len(shapes):
        offered = list(map(_sills, alike))
        if all(sills in offered for sills in wanted):
            basis = [replace(plain, structures=each.structures) for each in alike]
            return basis, np.eye(len(basis))[list(map(offered.index, wanted))]
    elif len(alike) >= _VARIABLES_FOR_UNITS and all(sills.keys() <= shapes for sills in wanted):
        basis = [replace(plain, structures=(replace(x, sill=1.0),)) for x in first.structures]
        return basis, np.array([[sills.get(shape, 0.0) for shape in shapes] for sills in wanted])
    return [], nothing


def _sills(covariance: Covariance) -> dict[tuple[object, ...], float]:
    """The structures' sills, keyed by their family, range and anisotropy."""
    turn = covariance.angle, covariance.axis_ratio
    return {
        (structure.family.name, structure.family.smoothness, structure.range, *turn): structure.sill
        for structure in covariance.structures
    }


def _can_share(block: BlockSupport, power: float, rough: bool) -> bool:
    """Whether a block's sums can be reused: it has no gaps, a constant s and a small lattice."""
    weights, is_whole = block.weights[power], block.gaps is None and block.hold_plots.all()
    side = max(weights.lattice.weights.shape) / (2 if rough else 1)
    return bool(is_whole and weights.is_even and side <= _SHARED_SIDE)


def _kept(
    blocks: Sequence[BlockSupport],
    basis: Sequence[Covariance],
    power: float,
    xy: Floats,
    rough: bool,
    progress: Progress,
) -> Floats:
    """k and k₀ for s = 1, (basis, blocks, plots + 1), computed once and cached with each block."""
    common = rough, repr(list(map(_sills, basis))), xy.tobytes()
    keys = [(*common, block.weights[power].lattice.step) for block in blocks]
    if new := [(block, key) for block, key in zip(blocks, keys) if key not in block.memo]:
        means = np.array([block.weights[power].mean for block, _ in new])
        sums = _times(_summed([x for x, _ in new], basis, power, xy, rough, progress), 1 / means)
        for (block, key), each in zip(new, np.dstack(sums).swapaxes(0, 1)):
            block.memo[key] = each
    return np.stack([block.memo[key] for block, key in zip(blocks, keys)], axis=1)
