"""Uniform matroids: any `rank` elements are independent."""

from typing import Any, Literal, Self

from probe_env.compiled.jit import inline
from probe_env.compiled.numeric import Ints, Words, fill
from probe_env.matroids.base import FREE, Count, Encoding, MatroidSpec, encoded


class Uniform(MatroidSpec):
    type: Literal["uniform"] = "uniform"
    rank: Count

    def encode(self, n: int) -> Encoding:
        return encoded([[0]] * n, [self.rank])

    @classmethod
    def decode(cls, encoding: Encoding) -> Self:
        return cls(rank=int(encoding.limits[0]))

    @staticmethod
    def drawn_shape(rank: int) -> tuple[int, int]:
        return 1, 1

    @staticmethod
    def is_sound(rows: Ints, limits: Ints) -> Any:
        return (limits[:, 0] >= 0).all()


@inline
def spans(rows: Ints, limits: Ints, work: Ints, members: Ints, spanned_at: Ints) -> None:
    fill(spanned_at, limits[0] if len(members) == limits[0] else FREE)
    for position in range(len(members)):
        spanned_at[members[position]] = position + 1


@inline
def draw(rows: Ints, limits: Ints, rank: int, stream: Words) -> None:
    limits[0] = rank
