"""The matroid types. To register one, append it to `TYPES` and to the two branches below."""

from typing import NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, routine
from probe_env.compiled.numeric import Ints, Words, random_index
from probe_env.matroids import graphic, laminar, linear, partition, transversal, uniform
from probe_env.matroids.base import MatroidSpec

TYPES: dict[str, type[MatroidSpec]] = {
    "uniform": uniform.Uniform,
    "partition": partition.Partition,
    "laminar": laminar.Laminar,
    "graphic": graphic.Graphic,
    "transversal": transversal.Transversal,
    "linear": linear.Linear,
}
UNIFORM, PARTITION, LAMINAR, GRAPHIC, TRANSVERSAL, LINEAR = range(len(TYPES))


class Oracle(NamedTuple):
    """A matroid as kernels see it. In a batch, `rows` and `limits` have a leading lane axis."""

    kind: int
    rows: Ints
    limits: Ints
    work: Ints


def make_oracle(type_name: str, rows: Ints, limits: Ints) -> Oracle:
    n, width = rows.shape[-2:]
    work = np.zeros(3 * n * width + 2 * limits.shape[-1] + 3, np.int32)
    return Oracle(list(TYPES).index(type_name), rows, limits, work)


@routine
def _spans(
    kind: int, rows: Ints, limits: Ints, work: Ints, members: Ints, spanned_at: Ints
) -> None:
    if kind == PARTITION:
        partition.spans(rows, limits, work, members, spanned_at)
    elif kind == LAMINAR:
        laminar.spans(rows, limits, work, members, spanned_at)
    elif kind == GRAPHIC:
        graphic.spans(rows, limits, work, members, spanned_at)
    elif kind == TRANSVERSAL:
        transversal.spans(rows, limits, work, members, spanned_at)
    elif kind == LINEAR:
        linear.spans(rows, limits, work, members, spanned_at)


@inline
def spans(oracle: Oracle, members: Ints, spanned_at: Ints) -> None:
    """For each element, the shortest prefix of the independent `members` that spans it."""
    kind, rows, limits, work = oracle
    if kind == UNIFORM:  # Min-Element and Min-k come here at every step, so it is inlined
        uniform.spans(rows, limits, work, members, spanned_at)
    else:
        _spans(kind, rows, limits, work, members, spanned_at)


@inline
def draw(oracle: Oracle, rank: int, stream: Words) -> None:
    """Overwrite the matroid with a random one of its kind, its elements in random order."""
    if oracle.kind == UNIFORM:
        uniform.draw(oracle.rows, oracle.limits, rank, stream)
    else:
        _draw(oracle.kind, oracle.rows, oracle.limits, rank, stream)


@routine
def _draw(kind: int, rows: Ints, limits: Ints, rank: int, stream: Words) -> None:
    if kind == PARTITION:
        partition.draw(rows, limits, rank, stream)
    elif kind == LAMINAR:
        laminar.draw(rows, limits, rank, stream)
    elif kind == GRAPHIC:
        graphic.draw(rows, limits, rank, stream)
    elif kind == TRANSVERSAL:
        transversal.draw(rows, limits, rank, stream)
    elif kind == LINEAR:
        linear.draw(rows, limits, rank, stream)
    for one in range(len(rows) - 1, 0, -1):
        other = random_index(stream, one + 1)
        for column in range(rows.shape[1]):
            rows[one, column], rows[other, column] = rows[other, column], rows[one, column]
