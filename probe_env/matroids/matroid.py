"""Matroids for Python code, on top of the compiled rule."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Flags, Ints, as_int64
from probe_env.errors import whole_number
from probe_env.matroids import union
from probe_env.matroids.base import FREE, MatroidSpec
from probe_env.matroids.registry import Oracle, make_oracle, spans


class Independence(ABC):
    """A matroid on the elements 0 … n - 1, known by what can be added to an independent set."""

    n: int

    @abstractmethod
    def _extensions(self, independent: Sequence[int]) -> Flags: ...

    def extensions(self, elements: Iterable[int] = ()) -> Flags:
        """Which elements lie outside the span of `elements`."""
        return self._extensions(self.basis(elements)).copy()

    def basis(self, elements: Iterable[int]) -> list[int]:
        """The elements, in order, that are independent of those before them."""
        chosen: list[int] = []
        addable = self._extensions(chosen)
        for given in elements:
            is_plain = type(given) is int and 0 <= given < self.n
            element = given if is_plain else whole_number("an element", given, 0, self.n - 1)
            if addable[element]:
                chosen.append(element)
                addable = self._extensions(chosen)
        return chosen

    @cached_property
    def rank(self) -> int:
        return len(self.basis(range(self.n)))

    def contract(self, elements: Iterable[int]) -> "Independence":
        """The contraction by `elements`, which stay in the ground set as loops."""
        return _Contraction(self, self.basis(elements))


class Matroid(Independence):
    """A matroid of one of the registered types."""

    def __init__(self, description: MatroidSpec, n: int) -> None:
        self.description = description
        self.type: str = description.type  # type: ignore[attr-defined]
        self.n = n
        self.encoding = description.encode(n)
        self._known: dict[tuple[int, ...], Flags] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matroid) and other.description == self.description

    def __hash__(self) -> int:
        return hash((self.type, self.n))

    def __repr__(self) -> str:
        return f"<{self.type} matroid of rank {self.rank} on {self.n} elements>"

    def union(self, copies: int) -> Independence:
        """The matroid of the sets that split into `copies` independent sets."""
        return _Union(self, whole_number("copies", copies, 1))

    def _extensions(self, independent: Sequence[int]) -> Flags:
        key = tuple(independent)
        if (addable := self._known.get(key)) is None:  # solvers ask about the same few sets
            if len(self._known) * (self.n + 100) > 1_000_000:
                self._known.clear()
            spanned_at = np.empty(self.n, np.int32)
            _spans(make_oracle(self.type, *self.encoding), np.array(key, np.int32), spanned_at)
            addable = self._known[key] = spanned_at == FREE
        return addable


class _Contraction(Independence):
    def __init__(self, whole: Independence, contracted: list[int]) -> None:
        self.n, self._whole, self._contracted = whole.n, whole, contracted

    def _extensions(self, independent: Sequence[int]) -> Flags:
        return self._whole._extensions([*self._contracted, *independent])


class _Union(Independence):
    def __init__(self, single: Matroid, copies: int) -> None:
        self.n, self._single, self._copies = single.n, single, copies

    def _extensions(self, independent: Sequence[int]) -> Flags:
        members, split = np.array(independent, np.int32), union.make_split(self.n)
        parts = _split(make_oracle(self._single.type, *self._single.encoding), split, members)
        addable = self._single.extensions()
        if parts == self._copies:
            addable &= split.distance != union.STUCK
        addable[members] = False
        return addable


@kernel(may_interpret=True)
def _spans(oracle: Oracle, members: Ints, spanned_at: Ints) -> None:
    spans(oracle, members, spanned_at)


@kernel
def _split(oracle: Oracle, split: union.Split, members: Ints) -> int:
    parts = as_int64(0)
    for count in range(1, len(members) + 1):
        parts = union.add(oracle, split, members[:count], parts)
    return int(parts)
