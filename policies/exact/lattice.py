"""All the flats of a matroid. A flat is a set that holds every element that it spans.

In a graph, for example, a flat is a way to group the vertices into connected parts. What may be
added to a set depends only on the flat that it spans, and flats are far fewer than sets.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from policies.planning.flats import UNKNOWN, Flats, is_full, join, make_flats, spanned_by
from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Ints
from probe_env.matroids.matroid import Matroid
from probe_env.matroids.registry import Oracle, make_oracle


class Lattice(NamedTuple):
    """A matroid's flats, numbered by rising rank, so that flat 0 is the span of the empty set."""

    kinds: Ints  # per element. Parallel elements, which span each other, are of one kind
    ranks: Ints  # per flat
    joined: Ints  # flat × kind: the flat once an element of that kind is added


def counting(n: int, rank: int) -> Lattice:
    """Make a uniform matroid's lattice: all elements are of one kind, and a flat is a count."""
    ranks = np.arange(rank + 1, dtype=np.int32)
    return Lattice(np.zeros(n, np.int32), ranks, np.minimum(ranks + 1, rank)[:, None])


def lattice_of(matroid: Matroid, most: int, given: Iterable[int] = ()) -> Lattice | None:
    """The flats that hold the `given` elements, or None if they are more than `most`.

    It is not for a matroid of the uniform type, whose flats `counting` stands in for.
    """
    basis = np.array(matroid.basis(given), np.int32)
    if 2 ** (matroid.rank - len(basis)) > most:  # each subset of a basis spans a flat of its own
        return None
    flats = make_flats(most + 1, matroid.n, matroid.rank + 1)
    _enumerate(flats, make_oracle(matroid.type, *matroid.encoding), basis)
    if (count := flats.used[0]) > most:
        return None
    _, examples, kinds = np.unique(flats.joined[0], return_index=True, return_inverse=True)
    joined = np.ascontiguousarray(flats.joined[:count, examples])
    return Lattice(kinds.astype(np.int32), flats.ranks[:count], joined)


@kernel
def _enumerate(flats: Flats, matroid: Oracle, basis: Ints) -> None:
    """List the flats that hold `basis`, breadth first, until `flats` is full."""
    flat = spanned_by(flats, matroid, basis)
    while flat < flats.used[0] and not is_full(flats):
        joined, closed = flats.joined[flat], flats.closed
        for element in range(len(joined)):
            if closed[flat, element]:
                joined[element] = flat
            elif joined[element] == UNKNOWN:
                cover = join(flats, matroid, flat, element)
                for other in range(element, len(joined)):
                    joined[other] = cover if closed[cover, other] else joined[other]
        flat += 1
