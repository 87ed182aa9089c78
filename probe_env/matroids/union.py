"""Matroid union: a set kept split into as few independent parts as possible (Edmonds)."""

from typing import NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, macro, routine
from probe_env.compiled.numeric import Ints, fill
from probe_env.matroids.base import FREE
from probe_env.matroids.registry import Oracle, spans

STUCK = FREE


class Split(NamedTuple):
    """A set's independent parts: where each element is, and how far it is from having room."""

    part: Ints  # the part that holds a member
    distance: Ints  # exchanges needed to fit it into another existing part, or STUCK
    scratch: Ints  # 3 × n


def make_split(*shape: int) -> Split:
    distance = np.full(shape, STUCK, np.int32)
    return Split(np.zeros(shape, np.int32), distance, np.zeros((3, shape[-1]), np.int32))


@macro
def add(oracle: Oracle, split: Split, members: Ints, parts: int) -> int:
    """Place the last of `members`, which is no loop, and return the new number of parts."""
    element, spanned_at = members[-1], split.scratch[1]
    is_stuck = split.distance[element] == STUCK
    if parts + is_stuck > 1:
        return _add_to_several(oracle, oracle.work, split, members, parts)
    split.part[element] = 0  # in a single part, an element fits at once or not at all
    spans(oracle, members, spanned_at)
    for other in range(len(split.distance)):
        split.distance[other] = 0 if spanned_at[other] == FREE else STUCK
    return 1


@routine
def _add_to_several(
    oracle: Oracle, work: Ints | None, split: Split, members: Ints, parts: int
) -> int:
    if work is None:  # see `Oracle`
        return parts
    if split.distance[members[-1]] == STUCK:
        split.part[members[-1]] = parts
        parts += 1
    else:
        _exchange(oracle, split, members, parts)
    _measure(oracle, split, members, parts)
    return parts


@inline
def _gather(split: Split, members: Ints, part: int, least: int) -> int:
    """List a part's members that are at least that distant, farthest first, in scratch row 0."""
    chosen, count = split.scratch[0], 0
    for member in members:
        if split.part[member] == part and split.distance[member] >= least:
            place = count
            while place > 0 and split.distance[chosen[place - 1]] < split.distance[member]:
                chosen[place] = chosen[place - 1]
                place -= 1
            chosen[place] = member
            count += 1
    return count


@macro
def _measure(oracle: Oracle, split: Split, members: Ints, parts: int) -> None:
    """Breadth-first search of the exchange graph, backward from the elements that fit at once.

    An element is within d exchanges if some part has room for it once that part's members
    within d - 1 exchanges have left.
    """
    spanned_at, distance = split.scratch[1], split.distance
    fill(distance, STUCK)
    steps, moved = 0, True
    while moved:
        for part in range(parts):
            spans(oracle, split.scratch[0, : _gather(split, members, part, steps)], spanned_at)
            for element in range(len(distance)):
                if spanned_at[element] == FREE:
                    distance[element] = min(distance[element], steps)
        moved = False
        for member in members:
            moved |= distance[member] == steps
        steps += 1


@macro
def _exchange(oracle: Oracle, split: Split, members: Ints, parts: int) -> None:
    """Move members along a shortest path, which keeps every part independent."""
    chosen, spanned_at, new_part = split.scratch[0], split.scratch[1], split.scratch[2]
    moving, settled = members[-1], members[:-1]
    for member in settled:
        new_part[member] = split.part[member]
    while moving >= 0:
        for part in range(parts):
            spans(oracle, chosen[: _gather(split, settled, part, 0)], spanned_at)
            displaced = -1 if spanned_at[moving] == FREE else chosen[spanned_at[moving] - 1]
            if displaced < 0 or split.distance[displaced] < split.distance[moving]:
                new_part[moving] = part
                moving = displaced
                break
    for member in members:
        split.part[member] = new_part[member]
