"""The search's memory: a hash table from states to what is known of their values.

A state's key has two words, which hash the probed set and the basis. An entry keeps 95 bits of
them, so two states are confused with a chance of at most about 2^-64 per pair.
"""

import numpy as np

from probe_env.compiled.jit import inline, kernel
from probe_env.compiled.numeric import GOLDEN, Record, code, record, scramble
from probe_env.matroids.registry import UNIFORM
from probe_env.rules.objective import Basis
from probe_env.rules.problem import Problem

# No policy does better than `lower`. One that begins with `move` does as well as `upper`.
ENTRY = record(key=np.uint64, check=np.uint32, move=np.int32, lower=np.float64, upper=np.float64)
VACANT = 0  # as `check`; real ones are odd
STOP = -1  # as `move`


def make_memo(size: int) -> Record:
    """Make an empty memo, whose `size` must be a power of two."""
    return np.zeros(size, ENTRY)


def resized(memo: Record, size: int) -> Record:
    other = make_memo(size)
    _move_all(memo, other)
    return other


@inline
def basis_key(problem: Problem, basis: Basis) -> np.uint64:
    """Hash a basis, without what cannot matter later: misses, the values of hits, and m."""
    terms, key = problem.terms, GOLDEN
    for slot in range(basis.score.filled):
        value = basis.slots[slot]
        if value > terms.threshold if terms.target > 0 else value >= terms.max_value:
            break
        bits = np.float64(0.0 if terms.target > 0 else value + 0.0).view(np.uint64)
        member = GOLDEN if problem.inner.kind == UNIFORM else code(basis.members[slot])
        key += scramble(bits + member)
    return scramble(key)


@inline
def find(memo: Record, probed: np.uint64, basis: np.uint64) -> int:
    """Where the state is, or else the vacant place where it belongs."""
    return _place(memo, probed ^ basis, _check(basis))


@inline
def put(
    memo: Record, probed: np.uint64, basis: np.uint64, lower: float, upper: float, move: int
) -> bool:
    """Keep the tighter of the old and the new bounds. Returns whether the state is new."""
    entry = memo[find(memo, probed, basis)]
    is_new = entry.check == VACANT
    if is_new or upper < entry.upper:
        entry.upper, entry.move = upper, move
    entry.key, entry.check = probed ^ basis, _check(basis)
    entry.lower = min(max(entry.lower, lower), entry.upper)
    return bool(is_new)


@inline
def _check(basis: np.uint64) -> np.uint32:
    return np.uint32(basis >> np.uint64(32) | np.uint64(1))


@inline
def _place(memo: Record, key: np.uint64, check: np.uint32) -> int:
    mask = len(memo) - 1
    place = np.int64(key >> np.uint64(1)) & mask
    while memo[place].check != VACANT and (memo[place].key != key or memo[place].check != check):
        place = (place + 1) & mask
    return int(place)


@kernel
def _move_all(old: Record, new: Record) -> None:
    for place in range(len(old)):
        if old[place].check != VACANT:
            new[_place(new, old[place].key, old[place].check)] = old[place]
