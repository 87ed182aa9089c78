"""What a matroid type provides: a description, its arrays, and two compiled routines.

`spans(rows, limits, work, members, spanned_at)` is the only rule that a type implements. `members`
is an ordered independent set. For each element e it sets `spanned_at[e]` to the length of the
shortest prefix of `members` that spans e: 0 for a loop, `FREE` if e can still be added. Then
`members[spanned_at[e] - 1]` is the last member of the circuit that e would close. Masks, lightest
bases, contraction and union all follow from that.

`draw(rows, limits, rank, stream)` writes a random matroid of exactly that rank.

Both take the decorator `routine`. `work` is scratch space for
3 × `rows.size` + 2 × `len(limits)` + 48 numbers.
"""

from abc import abstractmethod
from collections.abc import Hashable, Sequence, Sized
from types import ModuleType
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from probe_env.compiled.numeric import Ints
from probe_env.errors import InstanceError

FREE = 2**31 - 1
MAX_ENTRIES = 20_000_000

Count = Annotated[int, Field(ge=0, lt=FREE)]


class Encoding(NamedTuple):
    """A matroid as arrays. Either may be padded with -1 without changing its meaning."""

    rows: Ints  # one row per element
    limits: Ints  # what belongs to the whole: capacities, or sizes


class MatroidSpec(BaseModel):
    """A matroid as an instance file gives it."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)

    @abstractmethod
    def encode(self, n: int) -> Encoding:
        """The arrays for n elements. Raises `InstanceError` if the description is unsound."""

    @classmethod
    @abstractmethod
    def decode(cls, encoding: Encoding) -> Self:
        """The description of what `draw` wrote."""

    @staticmethod
    @abstractmethod
    def drawn_shape(rank: int) -> tuple[int, int]:
        """The width of `rows` and the length of `limits` that `draw` needs."""

    @staticmethod
    @abstractmethod
    def is_sound(rows: Ints, limits: Ints) -> Any:
        """Whether arrays from outside, with a leading lane axis, are safe to give to `spans`."""


def spec_in(module: ModuleType) -> tuple[str, type[MatroidSpec]]:
    """The name and the class of the type that a module defines. It fails if a piece is missing."""
    own = [one for one in MatroidSpec.__subclasses__() if one.__module__ == module.__name__]
    if len(own) != 1 or "type" not in own[0].model_fields:
        raise TypeError(f"{module.__name__} needs one subclass of MatroidSpec, with a field `type`")
    missing = {"spans", "draw"} - vars(module).keys() | own[0].__abstractmethods__
    if missing:
        raise TypeError(f"{module.__name__} lacks {', '.join(sorted(missing))}")
    return own[0].model_fields["type"].default, own[0]


def require_length(field: str, entries: Sized, length: int, per: str = "element") -> None:
    if len(entries) != length:
        raise InstanceError(f"{field} has {len(entries)} entries; needs one per {per} ({length})")


def encoded(rows: Sequence[Sequence[int]], limits: Sequence[int]) -> Encoding:
    width = max(1, *map(len, rows))
    if width * len(rows) > MAX_ENTRIES:
        raise InstanceError(f"too large: {len(rows)} × {width} entries (limit {MAX_ENTRIES:,})")
    table = np.full((len(rows), width), -1, np.int32)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return Encoding(table, np.array(limits or [0], np.int32))


def renumbered(rows: Sequence[Sequence[Hashable]]) -> Encoding:
    """Rows of labels as rows of small numbers, with a bound on those as the one limit."""
    labels = dict.fromkeys(label for row in rows for label in row)
    numbers = {label: number for number, label in enumerate(labels)}
    small = {label: label for label in labels if isinstance(label, int) and 0 <= label <= len(rows)}
    if len(small) == len(labels):
        numbers.update(small.items())
    table = [[numbers[label] for label in row] for row in rows]
    return encoded(table, [max(numbers.values(), default=0) + 1])
