"""Each element's values in a few bands, so that a value stands for those near it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from probe_env.compiled.numeric import Flags, Floats, Indices

MOST_BANDS = 16
REPEATS = 8  # a value that came up this often is no accident, and may have a band to itself


class Bands(NamedTuple):
    """One element's bands, from low to high."""

    edges: Floats  # the largest value that belongs to each band but the last
    middles: Floats  # each band's median
    ranks: Floats  # where that lies among all values, from 0 to 1
    single: Flags  # whether it holds one value only

    @classmethod
    def of(cls, column: Floats, count: int, threshold: float | None) -> "Bands":
        """Cut a column into about `count` bands with equal shares, none across the threshold."""
        values, repeats = np.unique(column, return_counts=True)
        below = repeats.cumsum() - repeats
        share = len(column) / count if len(values) > MOST_BANDS else 0
        is_alone = repeats >= max(REPEATS, share)
        is_cut = (np.diff(below * count // len(column)) > 0) | is_alone[1:] | is_alone[:-1]
        edges = values[:-1] + np.diff(values) / 2
        if threshold is not None:
            crosses = (values[:-1] <= threshold) & (threshold < values[1:])
            edges[crosses], is_cut[crosses] = threshold, True
        firsts = np.append(0, np.flatnonzero(is_cut) + 1)
        centres = (below[firsts] + np.append(below[firsts[1:]], len(column)) - 1) / 2
        middles = values[np.searchsorted(below, centres, "right") - 1]
        single = np.diff(firsts, append=len(values)) == 1
        return cls(edges[is_cut], middles, (centres + 0.5) / len(column), single)

    def band_of(self, value: float) -> int:
        return int(self.edges.searchsorted(value))


def rank_among(ordered: Floats, values: Floats | float) -> Floats:
    """Rank values among sorted ones, from 0 to 1. Equal values share the middle of their ranks."""
    twice = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
    return np.asarray(twice / (2 * len(ordered)))


def column_ranks(rows: Floats, among: Floats | None = None) -> Floats:
    """Each value's rank in its column, or in that of another table. Gaps stay."""
    ranks = np.full(rows.shape, np.nan)
    for place, column in enumerate((rows if among is None else among).T):
        is_known, ordered = ~np.isnan(rows[:, place]), np.sort(column[~np.isnan(column)])
        ranks[is_known, place] = rank_among(ordered, rows[is_known, place])
    return ranks


def nearest(distances: Floats, count: int) -> Indices:
    """The `count` nearest rows, and all that are as near as the last of them."""
    last = min(count, len(distances)) - 1
    return np.flatnonzero(distances <= np.partition(distances, last)[last] + 1e-12)


def distances_to(ranks: Sequence[float], columns: Sequence[Floats]) -> Floats:
    """Each row's mean squared difference from the given ranks. A gap is as far as chance."""
    distances: Floats = np.nan_to_num((np.array(columns).T - ranks) ** 2, nan=1 / 6).mean(axis=1)
    return distances


def at_most(count: int, numbers: Indices) -> Indices:
    """Keep `count` of the numbers, at random: a stride could fall in step with folds or weeks."""
    if len(numbers) <= count:
        return numbers
    return np.sort(np.random.default_rng(0).choice(numbers, count, replace=False))
