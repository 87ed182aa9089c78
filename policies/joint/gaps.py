"""Values for the gaps in a table of occasions."""

import numpy as np

from probe_env import Instance
from probe_env.compiled.numeric import Floats

DONORS = 400
CHUNK = 2000  # rows whose distances are held at once


def filled(rows: Floats, instance: Instance) -> Floats:
    """The rows, with each gap taken from the instance's most similar occasion that has it.

    A draw that ignored the rest of the row would make an element with many gaps look like a good
    second try on hard occasions. Only where no occasion helps is the value drawn that way.
    """
    incomplete = np.flatnonzero(np.isnan(rows).any(axis=1))
    if len(incomplete) == 0:
        return rows
    assert instance.occasions is not None
    rng, result = np.random.default_rng(0), rows.copy()
    for chunk in np.array_split(incomplete, -(-len(incomplete) // CHUNK)):
        donors = instance.occasions[rng.permutation(len(instance.occasions))[:DONORS]]
        distances = _distances(_ranks(rows[chunk], instance), _ranks(donors, instance))
        distances += 1e-6 * rng.random(distances.shape)  # equally near donors take turns
        for column, element in enumerate(instance.elements):
            gaps = np.flatnonzero(np.isnan(rows[chunk, column]))
            able = np.flatnonzero(~np.isnan(donors[:, column]))
            if len(able):
                values = donors[able[distances[gaps][:, able].argmin(axis=1)], column]
            else:
                values = rng.choice(element.values, len(gaps), p=element.probs)
            result[chunk[gaps], column] = values
    return result


def _ranks(rows: Floats, instance: Instance) -> Floats:
    """Each value's middle rank in its element's distribution, from 0 to 1. Gaps stay."""
    ranks = [
        np.interp(column, element.values, element.probs.cumsum() - element.probs / 2)
        for column, element in zip(rows.T, instance.elements, strict=True)
    ]
    return np.where(np.isnan(rows), np.nan, np.stack(ranks, axis=1))


def _distances(first: Floats, second: Floats) -> Floats:
    """Mean squared differences where both rows have a value, and one of chance's size besides."""
    has_first, has_second = 1.0 - np.isnan(first), 1.0 - np.isnan(second)
    first, second = np.nan_to_num(first), np.nan_to_num(second)
    squares = first**2 @ has_second.T + has_first @ (second**2).T - 2 * first @ second.T
    distances: Floats = (squares + 1 / 6) / (has_first @ has_second.T + 1)
    return distances
