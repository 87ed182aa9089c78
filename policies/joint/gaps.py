"""Values for the gaps in some occasions, taken from those occasions alone."""

import numpy as np

from policies.joint.bands import column_ranks
from probe_env import Instance
from probe_env.compiled.numeric import Floats, Indices

DONORS = 400
CHUNK = 2000  # rows whose distances are held at once


def filled(rows: Floats, instance: Instance) -> Floats:
    """Fill each gap from a similar row. An element that has only gaps is taken to fail."""
    return np.nan_to_num(np.take_along_axis(rows, donors(rows), 0), nan=instance.max_value)


def donors(rows: Floats) -> Indices:
    """For each cell, the row that gives it a value: its own, or the most similar that has one.

    A draw that ignored the rest of the row would make an element with many gaps look like a good
    second try on hard occasions. The choice never depends on the value that it takes.
    """
    is_gap = np.isnan(rows)
    sources = np.repeat(np.arange(len(rows))[:, None], rows.shape[1], axis=1)
    incomplete = np.flatnonzero(is_gap.any(axis=1))
    if len(incomplete) == 0:
        return sources
    rng, ranks = np.random.default_rng(0), column_ranks(rows)
    for chunk in np.array_split(incomplete, -(-len(incomplete) // CHUNK)):
        pool = rng.permutation(len(rows))[:DONORS]
        distances = _distances(ranks[chunk], ranks[pool])
        distances += 1e-6 * rng.random(distances.shape)  # equally near donors take turns
        for column in np.flatnonzero(is_gap[chunk].any(axis=0) & ~is_gap.all(axis=0)):
            gaps = np.flatnonzero(is_gap[chunk, column])
            able = np.flatnonzero(~is_gap[pool, column])
            if len(able):
                chosen = pool[able[distances[gaps][:, able].argmin(axis=1)]]
            else:
                chosen = rng.choice(np.flatnonzero(~is_gap[:, column]), len(gaps))
            sources[chunk[gaps], column] = chosen
    return sources


def _distances(first: Floats, second: Floats) -> Floats:
    """Each pair of rows' mean squared difference in shared columns, shrunk toward chance's."""
    has_first, has_second = 1.0 - np.isnan(first), 1.0 - np.isnan(second)
    first, second = np.nan_to_num(first), np.nan_to_num(second)
    squares = first**2 @ has_second.T + has_first @ (second**2).T - 2 * first @ second.T
    distances: Floats = (squares + 1 / 6) / (has_first @ has_second.T + 1)
    return distances
