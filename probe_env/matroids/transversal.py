"""Transversal matroids: a set is independent if each element can have a slot of its own."""

from typing import Any, Literal, Self

from probe_env.compiled.jit import routine
from probe_env.compiled.numeric import Ints, Words, fill, random_index
from probe_env.matroids.base import FREE, Encoding, MatroidSpec, renumbered, require_length

VACANT = -1


class Transversal(MatroidSpec):
    type: Literal["transversal"] = "transversal"
    slots: list[list[int | str]]

    def encode(self, n: int) -> Encoding:
        require_length("slots", self.slots, n)
        return renumbered(self.slots)

    @classmethod
    def decode(cls, encoding: Encoding) -> Self:
        return cls(slots=[[slot for slot in row if slot >= 0] for row in encoding.rows.tolist()])

    @staticmethod
    def drawn_shape(rank: int) -> tuple[int, int]:
        return 2, 1

    @staticmethod
    def is_sound(rows: Ints, limits: Ints) -> Any:
        slots = limits[:, :1, None]
        fits = ((slots > 0) & (slots <= rows[0].size + 1)).all()
        return fits and ((rows >= -1) & (rows < slots)).all()


@routine
def spans(rows: Ints, limits: Ints, work: Ints, members: Ints, spanned_at: Ints) -> None:
    """Match the members one by one. An element is spanned once none of its slots can be vacated."""
    slots = limits[0]
    holder, escape, locked_at = work[:slots], work[slots : 2 * slots], work[2 * slots : 3 * slots]
    fill(holder, VACANT)
    fill(escape, 0)
    fill(locked_at, FREE)
    for position in range(len(members)):
        moving = members[position]
        slot = _open_slot(rows[moving], escape)
        while holder[slot] != VACANT:
            holder[slot], moving = moving, holder[slot]
            slot = escape[slot]
        holder[slot] = moving
        _find_escapes(rows, holder, escape)
        for slot in range(slots):
            if escape[slot] < 0:
                locked_at[slot] = min(locked_at[slot], position + 1)
    for element in range(len(spanned_at)):
        spanned_at[element] = 0
        for slot in rows[element]:
            if slot >= 0:
                spanned_at[element] = max(spanned_at[element], locked_at[slot])
    for position in range(len(members)):
        spanned_at[members[position]] = position + 1


@routine
def _open_slot(choices: Ints, escape: Ints) -> int:
    for slot in choices:
        if slot >= 0 and escape[slot] >= 0:
            return int(slot)
    return -1


@routine
def _find_escapes(rows: Ints, holder: Ints, escape: Ints) -> None:
    """For each slot, where its holder moves on a path to a vacant slot; -1 if there is none."""
    for slot in range(len(holder)):
        escape[slot] = slot if holder[slot] == VACANT else -1
    found = True
    while found:
        found = False
        for slot in range(len(holder)):
            if escape[slot] < 0:
                escape[slot] = _open_slot(rows[holder[slot]], escape)
                found |= escape[slot] >= 0


@routine
def draw(rows: Ints, limits: Ints, rank: int, stream: Words) -> None:
    """`rank` slots. Each element fits one, and about a third of them fit a second."""
    limits[0] = rank
    for element in range(len(rows)):
        first = element if element < rank else random_index(stream, rank)
        second = random_index(stream, 2 * rank)
        rows[element, 0] = first
        rows[element, 1] = second if second < rank and second != first else -1
