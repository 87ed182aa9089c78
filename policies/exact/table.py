"""The dynamic programme's memory: a hash table from states to their optimal values.

A state's key is two words. The first stands for the probed set (exactly, up to n = 62) and the
second hashes the basis, so two states are confused with a chance of about 2^-64 per pair.
"""

import numpy as np

from probe_env.compiled.jit import inline, kernel
from probe_env.compiled.numeric import GOLDEN, Record, code, record, scramble
from probe_env.rules.objective import Basis

ENTRY = record(probed=np.uint64, basis=np.uint64, value=np.float64)
VACANT = np.uint64(0)  # as `basis`; real keys are odd


def make_table(size: int) -> Record:
    """`size` is a power of two."""
    return np.zeros(size, ENTRY)


@inline
def element_key(element: int, n: int) -> np.uint64:
    return np.uint64(1) << np.uint64(element) if n <= 62 else code(element)


@inline
def basis_key(basis: Basis, members_matter: bool) -> np.uint64:
    key = np.uint64(0)
    for slot in range(basis.score.filled):
        identity = code(basis.members[slot]) if members_matter else GOLDEN
        key += scramble(np.float64(basis.slots[slot]).view(np.uint64) + identity)
    return key | np.uint64(1)


@inline
def find(table: Record, probed: np.uint64, basis: np.uint64) -> int:
    """Where the key is, or else the vacant place where it belongs."""
    mask = len(table) - 1
    place = np.int64(scramble(probed * GOLDEN + basis)) & mask
    while table[place].basis != VACANT and (
        table[place].basis != basis or table[place].probed != probed
    ):
        place = (place + 1) & mask
    return int(place)


@inline
def put(table: Record, probed: np.uint64, basis: np.uint64, value: float) -> None:
    entry = table[find(table, probed, basis)]
    entry.probed, entry.basis, entry.value = probed, basis, value


@kernel
def move_all(old: Record, new: Record) -> None:
    for place in range(len(old)):
        if old[place].basis != VACANT:
            put(new, old[place].probed, old[place].basis, old[place].value)
