"""Laminar matroids: capacities on sets, any two of which are nested or disjoint."""

from typing import Any, Literal, Self

import numpy as np

from probe_env.compiled.jit import routine
from probe_env.compiled.numeric import Ints, Words, fill, random_index
from probe_env.errors import InstanceError
from probe_env.matroids.base import FREE, Count, Encoding, MatroidSpec, encoded, require_length


class Laminar(MatroidSpec):
    type: Literal["laminar"] = "laminar"
    sets: list[list[Count]]
    capacities: list[Count]

    def encode(self, n: int) -> Encoding:
        """Encode each element as a row of the sets that hold it, outermost first."""
        require_length("capacities", self.capacities, len(self.sets), per="set")
        chains: list[list[int]] = [[] for _ in range(n)]
        for index in sorted(range(len(self.sets)), key=lambda index: -len(set(self.sets[index]))):
            elements = set(self.sets[index])
            if max(elements, default=0) >= n:
                raise InstanceError(f"sets[{index}] holds element {max(elements)}, but n is {n}")
            if len({tuple(chains[element][-1:]) for element in elements}) > 1:
                raise InstanceError(f"sets[{index}] overlaps another set without nesting in it")
            for element in elements:
                chains[element].append(index)
        return encoded(chains, self.capacities)

    @classmethod
    def decode(cls, encoding: Encoding) -> Self:
        rows, limits = encoding
        sets = [np.nonzero(rows == index)[0].tolist() for index in range(len(limits))]
        return cls(sets=sets, capacities=limits.tolist())

    @staticmethod
    def drawn_shape(rank: int) -> tuple[int, int]:
        return 3, 1 + 4 * ((rank + 1) // 2)

    @staticmethod
    def is_sound(rows: Ints, limits: Ints) -> Any:
        """Whether the arrays describe nested sets: each set always follows the same outer one."""
        lanes, sets = limits.shape
        if rows.min() < -1 or rows.max() >= sets:
            return False
        outer = np.concatenate([np.full_like(rows[..., :1], sets), rows[..., :-1]], axis=2)
        lane, held = np.broadcast_to(np.arange(lanes)[:, None, None], rows.shape), rows >= 0
        parents = np.zeros_like(limits)
        parents[lane[held], rows[held]] = outer[held]
        is_tree = (parents[lane[held], rows[held]] == outer[held]).all()
        return is_tree and (outer[held] >= 0).all() and (limits[lane[held], rows[held]] >= 0).all()


@routine
def spans(rows: Ints, limits: Ints, work: Ints, members: Ints, spanned_at: Ints) -> None:
    room, full_at = work[: len(limits)], work[len(limits) :]
    for index in range(len(limits)):
        room[index] = limits[index]
        full_at[index] = FREE if limits[index] > 0 else 0
    for position in range(len(members)):
        for depth in range(rows.shape[1]):
            index = rows[members[position], depth]
            if index >= 0:
                room[index] -= 1
                if room[index] == 0:
                    full_at[index] = position + 1
    fill(spanned_at, FREE)
    for element in range(len(spanned_at)):
        for depth in range(rows.shape[1]):
            if rows[element, depth] >= 0:
                spanned_at[element] = min(spanned_at[element], full_at[rows[element, depth]])
    for position in range(len(members)):
        spanned_at[members[position]] = position + 1


@routine
def draw(rows: Ints, limits: Ints, rank: int, stream: Words) -> None:
    """A root of capacity `rank`, over branches of capacity 2, each over 3 leaves of capacity 1."""
    branches = (rank + 1) // 2
    fill(limits, 1)
    fill(limits[1 : 1 + branches], 2)
    limits[0] = rank
    for element in range(len(rows)):
        in_basis = element < rank
        leaf = 3 * (element // 2) + element % 2 if in_basis else random_index(stream, 3 * branches)
        rows[element, 0] = 0
        rows[element, 1] = 1 + leaf // 3
        rows[element, 2] = 1 + branches + leaf
