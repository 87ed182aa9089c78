"""Partition matroids: each element is in one group, and each group has a capacity."""

from typing import Any, Literal, Self

from probe_env.compiled.jit import routine
from probe_env.compiled.numeric import Ints, Words, fill, random_index
from probe_env.errors import InstanceError
from probe_env.matroids import laminar
from probe_env.matroids.base import Count, Encoding, MatroidSpec, encoded, require_length


class Partition(MatroidSpec):
    type: Literal["partition"] = "partition"
    groups: list[Count]
    capacities: list[Count]

    def encode(self, n: int) -> Encoding:
        require_length("groups", self.groups, n)
        for element, group in enumerate(self.groups):
            if group >= len(self.capacities):
                raise InstanceError(f"groups[{element}] is {group}, which has no capacity")
        return encoded([[group] for group in self.groups], self.capacities)

    @classmethod
    def decode(cls, encoding: Encoding) -> Self:
        return cls(groups=encoding.rows[:, 0].tolist(), capacities=encoding.limits.tolist())

    @staticmethod
    def drawn_shape(rank: int) -> tuple[int, int]:
        return 1, rank - rank // 4

    @staticmethod
    def is_sound(rows: Ints, limits: Ints) -> Any:
        groups, padding = rows[..., 0], rows[..., 1:]
        is_partition = (groups >= 0).all() and (padding == -1).all()
        return is_partition and laminar.Laminar.is_sound(rows, limits)


spans = laminar.spans  # a partition is a laminar family one set deep


@routine
def draw(rows: Ints, limits: Ints, rank: int, stream: Words) -> None:
    """Groups of capacity 1 and, for every four units of rank, one of capacity 2."""
    groups = len(limits)
    fill(limits, 1)
    fill(limits[: rank - groups], 2)
    for element in range(len(rows)):
        rows[element, 0] = element % groups if element < rank else random_index(stream, groups)
