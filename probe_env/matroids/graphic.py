"""Graphic matroids: elements are the edges of a multigraph, and forests are independent."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field

from probe_env.compiled.jit import inline, routine
from probe_env.compiled.numeric import Ints, Words, as_int64, random_index
from probe_env.matroids.base import FREE, Encoding, MatroidSpec, renumbered, require_length

FEW = 8  # up to so many members, a branch-free pass for each beats union-find
# That pass keeps edges in blocks of a fixed size, which take one vector instruction each.
BLOCK = 16
TAIL, HEAD, STEPS = 0, BLOCK, 2 * BLOCK


class Graphic(MatroidSpec):
    type: Literal["graphic"] = "graphic"
    edges: list[Annotated[list[int | str], Field(min_length=2, max_length=2)]]

    def encode(self, n: int) -> Encoding:
        require_length("edges", self.edges, n)
        return renumbered(self.edges)

    @classmethod
    def decode(cls, encoding: Encoding) -> Self:
        return cls(edges=encoding.rows.tolist())

    @staticmethod
    def drawn_shape(rank: int) -> tuple[int, int]:
        return 2, 1

    @staticmethod
    def is_sound(rows: Ints, limits: Ints) -> Any:
        ends, vertices = rows[..., :2], limits[:, :1, None]
        fits = ends.shape[2] == 2 and (vertices <= rows[0].size + 1).all()
        return fits and ((ends >= 0) & (ends < vertices)).all()


@routine
def spans(rows: Ints, limits: Ints, work: Ints, members: Ints, spanned_at: Ints) -> None:
    if len(members) <= FEW:
        _by_contraction(rows, work, members, spanned_at)
    else:
        _by_union_find(rows, limits[0], work, members, spanned_at)


@routine
def _by_contraction(rows: Ints, work: Ints, members: Ints, spanned_at: Ints) -> None:
    """Contract the members one by one, and count the steps until each edge is a loop."""
    n = len(spanned_at)
    for element in range(n):
        at = _place(element)
        work[at + TAIL], work[at + HEAD] = rows[element, 0], rows[element, 1]
        work[at + STEPS] = rows[element, 0] != rows[element, 1]
    for member in members:
        gone, kept = work[_place(as_int64(member)) + TAIL], work[_place(as_int64(member)) + HEAD]
        for first in range(0, n, BLOCK):
            block = work[_place(first) :]
            for edge in range(BLOCK):
                tail = kept if block[edge + TAIL] == gone else block[edge + TAIL]
                head = kept if block[edge + HEAD] == gone else block[edge + HEAD]
                block[edge + TAIL], block[edge + HEAD] = tail, head
                block[edge + STEPS] += tail != head
    for element in range(n):
        steps = work[_place(element) + STEPS]
        spanned_at[element] = FREE if steps > len(members) else steps


@inline
def _place(edge: int) -> int:
    return max(edge // BLOCK * 3 * BLOCK + edge % BLOCK, 0)


@routine
def _by_union_find(rows: Ints, vertices: int, work: Ints, members: Ints, spanned_at: Ints) -> None:
    """Compute `spans` by union-find. Paths stay uncompressed, so each link keeps its time."""
    parent, linked_at, size = work[:vertices], work[vertices:], work[2 * vertices :]
    for vertex in range(vertices):
        linked_at[vertex], size[vertex] = FREE, 1
    for position in range(len(members)):
        small, large = rows[members[position], 0], rows[members[position], 1]
        while linked_at[small] != FREE:
            small = parent[small]
        while linked_at[large] != FREE:
            large = parent[large]
        if size[small] > size[large]:
            small, large = large, small
        parent[small], linked_at[small] = large, position + 1
        size[large] += size[small]
    for element in range(len(spanned_at)):
        one, other, joined_at = rows[element, 0], rows[element, 1], 0
        while one != other:
            if linked_at[one] > linked_at[other]:
                one, other = other, one
            joined_at = linked_at[one]
            if joined_at == FREE:
                break
            one = parent[one]
        spanned_at[element] = joined_at


@routine
def draw(rows: Ints, limits: Ints, rank: int, stream: Words) -> None:
    """A random tree on rank + 1 vertices, and further edges between random pairs."""
    limits[0] = rank + 1
    for element in range(len(rows)):
        if element < rank:
            one, other = element + 1, random_index(stream, element + 1)
        else:
            one, other = random_index(stream, rank + 1), random_index(stream, rank)
            other += other >= one
        rows[element, 0], rows[element, 1] = min(one, other), max(one, other)
