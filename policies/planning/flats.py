"""The flats of the objective's matroid that a search has met, with the steps between them.

At a threshold t, all that matters about the probes is the flat that their hits span. For a
uniform matroid its rank says everything, and the rank is used as the flat's number.
"""

from typing import NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, routine
from probe_env.compiled.numeric import Flags, Ints, Words, as_int64, code, copy, fill
from probe_env.matroids.base import FREE
from probe_env.matroids.registry import UNIFORM, Oracle, spans

UNKNOWN = -1


class Flats(NamedTuple):
    used: Ints  # one number: the rows in use
    ranks: Ints
    members: Ints  # a basis of each flat
    closed: Flags  # flat × element: whether the flat holds it
    joined: Ints  # flat × element: the flat that they span, or UNKNOWN
    codes: Words  # a hash of each row of `closed`
    buckets: Ints  # open addressing by code; an entry counts only if `homes` points back at it
    homes: Ints
    spanned_at: Ints  # scratch


def make_flats(capacity: int, n: int, k: int) -> Flats:
    def numbers(*shape: int) -> Ints:
        return np.zeros(shape, np.int32)

    return Flats(
        used=numbers(1),
        ranks=numbers(capacity),
        members=numbers(capacity, k),
        closed=np.zeros((capacity, n), np.bool_),
        joined=numbers(capacity, n),
        codes=np.zeros(capacity, np.uint64),
        buckets=numbers(2 * capacity),
        homes=numbers(capacity),
        spanned_at=numbers(n),
    )


@inline
def rank_of(flats: Flats, matroid: Oracle, flat: int) -> int:
    return flat if matroid.kind == UNIFORM else int(flats.ranks[flat])


@inline
def holds(flats: Flats, matroid: Oracle, flat: int, element: int) -> bool:
    return matroid.kind != UNIFORM and bool(flats.closed[flat, element])


@inline
def is_full(flats: Flats) -> bool:
    return bool(flats.used[0] == len(flats.ranks))


@inline
def spanned_by(flats: Flats, matroid: Oracle, independent: Ints) -> int:
    if matroid.kind == UNIFORM:
        return len(independent)
    copy(independent, flats.members[flats.used[0]])
    return _intern(flats, matroid, len(independent))


@inline
def join(flats: Flats, matroid: Oracle, flat: int, element: int) -> int:
    """The flat after a hit outside it. In a full table the hit is lost, which errs high."""
    if matroid.kind == UNIFORM:
        return flat + 1
    if flats.joined[flat, element] == UNKNOWN:
        if is_full(flats):
            return flat
        rank, members = flats.ranks[flat], flats.members[flats.used[0]]
        copy(flats.members[flat, :rank], members)
        members[rank] = element
        flats.joined[flat, element] = _intern(flats, matroid, as_int64(rank + 1))
    return int(flats.joined[flat, element])


@routine
def _intern(flats: Flats, matroid: Oracle, rank: int) -> int:
    """The number of the flat whose basis is in the first unused row."""
    new, signature = flats.used[0], np.uint64(0)
    spans(matroid, flats.members[new, :rank], flats.spanned_at)
    for element in range(len(flats.spanned_at)):
        flats.closed[new, element] = flats.spanned_at[element] != FREE
        signature += code(element) if flats.closed[new, element] else np.uint64(0)
    bucket = as_int64(signature >> np.uint64(1)) % len(flats.buckets)
    while flats.buckets[bucket] < new and flats.homes[flats.buckets[bucket]] == bucket:
        if flats.codes[flats.buckets[bucket]] == signature:
            return int(flats.buckets[bucket])
        bucket = (bucket + 1) % len(flats.buckets)
    flats.buckets[bucket], flats.homes[new] = new, bucket
    flats.ranks[new], flats.codes[new] = rank, signature
    fill(flats.joined[new], UNKNOWN)
    flats.used[0] += 1
    return int(new)
