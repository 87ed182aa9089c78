"""Thin a layer of a decision tree to fewer weighted nodes, without bias.

Nodes are sorted by their loss so far and cut into bands, so that a rare large loss never shares a
band with a common small one. Every band keeps its whole weight, on at least one node.
"""

import numpy as np

from probe_env.compiled.numeric import Floats, Indices

FINEST_BAND = 0.5  # in octaves, of the loss and of the chance of a loss so large
TINY = 1e-300


def thin(weights: Floats, losses: Floats, draws: Floats) -> tuple[Indices, Floats]:
    """Keep at most one node for each uniform draw, and return their indices and new weights.

    A node's new weight, 0 if it is dropped, equals its old one on average. Their sum is unchanged.
    """
    order = np.flatnonzero(weights > TINY)
    if len(order) <= len(draws):
        return order, weights[order]
    order = order[np.argsort(losses[order], kind="stable")]
    weights, losses = weights[order], losses[order]
    bands = bands_of(weights, losses, max(len(draws) // 2, 1))
    claims = _claims(weights * _urgency(weights, losses, bands)[bands], len(draws) - bands[-1] - 1)
    kept = np.where(claims >= 1, weights, 0.0)

    # The other nodes of a band are laid along a whole number of cells. Each cell draws one.
    rest = np.flatnonzero(claims < 1)
    weights, bands = weights[rest], bands[rest]
    masses = np.bincount(bands, weights)
    cells = np.where(masses > 0, np.floor(np.bincount(bands, claims[rest])) + 1, 0).astype(np.intp)
    ends = np.cumsum(weights / masses[bands] * cells[bands])
    owners = np.repeat(np.arange(len(cells)), cells)
    drawn = np.searchsorted(ends, np.arange(len(owners)) + np.resize(draws, len(owners)))
    np.add.at(kept, rest[drawn.clip(max=len(rest) - 1)], masses[owners] / cells[owners])
    chosen = np.flatnonzero(kept)
    return order[chosen], kept[chosen]


def bands_of(weights: Floats, losses: Floats, most: int) -> Indices:
    """Cut rising losses into at most `most` bands of similar ones, and number their bands."""
    is_first = np.append(True, losses[1:] != losses[:-1])
    tails = np.cumsum(weights[::-1])[::-1][is_first]
    levels = losses[is_first].clip(TINY)
    octaves = -np.log2([levels / levels[-1], tails / tails[0]]).clip(-2000)
    step = FINEST_BAND
    while (cuts := np.diff(octaves // step).any(axis=0)).sum() >= most:
        step *= 1.5
    bands: Indices = np.append(0, cuts.cumsum())[is_first.cumsum() - 1]
    return bands


def _urgency(weights: Floats, losses: Floats, bands: Indices) -> Floats:
    """Score each band by how many kept nodes a unit of its weight deserves.

    Spend goes with a band's chance, and the objective with its share of the loss. The square root
    favours rare bands, whose loss is the likeliest to last.
    """
    masses, stakes = np.bincount(bands, weights), np.bincount(bands, weights * losses)
    shares = np.sqrt(masses / masses.sum() + 2 * stakes / max(stakes.sum(), TINY))
    urgency: Floats = shares / masses
    return urgency


def _claims(scores: Floats, total: int) -> Floats:
    """Share `total` among the nodes in proportion to their scores, but give none more than 1."""
    if total == 0:
        return np.zeros(len(scores))
    rising = np.sort(scores.clip(TINY))
    below = np.cumsum(rising)[::-1][:total]  # all but the 0, 1, 2, … largest
    scales = (total - np.arange(total)) / below
    scale = scales[np.argmax(scales * rising[::-1][:total] <= 1)]
    claims: Floats = np.minimum(scores * scale, 1)
    return claims
