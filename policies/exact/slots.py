"""Numbers for the states of the slots, when every value is one of a few levels.

A state is a chain of flats: for each level but the top one, the span of the elements seen at or
below it. For Min-k that is a count per level. With k = 3 and the levels 0, 5, 20 and 100, the slots
(0, 20, empty) are the chain (1, 1, 2). State 0 has every slot empty.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.exact.lattice import Lattice
from probe_env.compiled.numeric import Floats, Ints

MOST_STATES, MOST_ENTRIES = 2**16, 2**24


class SlotStates(NamedTuple):
    ranks: Ints  # level × state: how many slots are filled at or below it; no row for the top
    inserted: NDArray[np.uint16]  # kind × level × state: the state once such a value is seen


class Chains:
    """The chains of one lattice, for any number of levels."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        inside = lattice.joined == np.arange(len(lattice.ranks))[:, None]
        self._within = lattice.ranks[:, None] <= lattice.ranks  # flat × a flat that holds it
        for kind in inside.T:
            self._within &= kind[:, None] <= kind
        self._ways: list[Floats] = [np.ones(len(inside))]
        self._latest: SlotStates | None = None

    def count(self, levels: int) -> float:
        if len(self._within) == self.lattice.ranks[-1] + 1:  # multisets, which is quicker
            return math.comb(levels + len(self._within) - 2, levels - 1)
        return float(self._continuations(levels - 1)[0])

    def allows(self, levels: int) -> bool:
        """Whether the states of so many levels can be numbered in reasonable memory."""
        states, (flats, kinds) = self.count(levels), self.lattice.joined.shape
        return states <= MOST_STATES and max(states * kinds, flats**2) * levels <= MOST_ENTRIES

    def states(self, levels: int) -> SlotStates:
        if self._latest is None or len(self._latest.ranks) != levels - 1:
            self._latest = self._number(levels)
        return self._latest

    def _continuations(self, length: int) -> Floats:
        """Per flat, the number of chains of this length that can follow it."""
        while len(self._ways) <= length:
            self._ways.append(self._within @ self._ways[-1])
        return self._ways[length]

    def _number(self, levels: int) -> SlotStates:
        """Number the chains in dictionary order, and find the state that each value leads to."""
        ways = np.array([self._continuations(left) for left in reversed(range(levels - 1))])
        following = self._within * ways.astype(np.int32)[:, None, :]
        skipped = following.cumsum(axis=2, dtype=np.int32) - following  # level × below × flat
        chains = self._chains(levels)
        level, none = np.arange(levels - 1)[:, None], np.zeros_like(chains[:1])
        below = np.concatenate([none, chains[:-1]])
        terms = skipped[level, below, chains]
        before = terms.cumsum(axis=0) - terms
        inserted = np.empty((self.lattice.joined.shape[1], levels, chains.shape[1]), np.uint16)
        for target, joined in zip(inserted, self.lattice.joined.T, strict=True):
            grown = joined[chains]  # a value changes the chain from its own level upward
            terms = skipped[level, np.concatenate([none, grown[:-1]]), grown]
            after = terms.sum(axis=0) - terms.cumsum(axis=0)
            target[:-1] = before + skipped[level, below, grown] + after
            target[-1] = np.arange(chains.shape[1])
        return SlotStates(self.lattice.ranks[chains], inserted)

    def _chains(self, levels: int) -> Ints:
        """List all chains, as an array of flats by level and state."""
        flats, links = np.zeros(1, np.intp), []
        for _ in range(levels - 1):
            parents, flats = self._within[flats].nonzero()
            links.append((parents, flats))
        chains, places = np.empty((levels - 1, len(flats)), np.int32), np.arange(len(flats))
        for row, (parents, flats) in zip(chains[::-1], links[::-1], strict=True):
            row[:], places = flats[places], parents[places]
        return chains
