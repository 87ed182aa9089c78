"""The matroid types. To register one, append its module to `MODULES`."""

from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.jit import macro, routine
from probe_env.compiled.numeric import Ints, Words, random_index
from probe_env.matroids import graphic, laminar, linear, partition, transversal, uniform
from probe_env.matroids.base import MatroidSpec, spec_in

MODULES = (uniform, partition, laminar, graphic, transversal, linear)

TYPES: dict[str, type[MatroidSpec]] = dict(map(spec_in, MODULES))
# Min-Element and Min-k ask the uniform matroid at every step, so its code is inlined.
UNIFORM = 0


def _one_of(first: Any, *others: Any) -> Any:
    """A compiled `call(index, arguments)`, which calls the routine at that index."""
    rest = _one_of(*others) if others else None

    def call_only(index: int, arguments: tuple[Any, ...]) -> None:
        first(*arguments)

    def call(index: int, arguments: tuple[Any, ...]) -> None:
        if index == 0:
            first(*arguments)
        else:
            rest(index - 1, arguments)  # type: ignore[misc]

    return macro(call if others else call_only)


_spans_by_kind = _one_of(*(module.spans for module in MODULES[1:]))
_draw_by_kind = _one_of(*(module.draw for module in MODULES[1:]))


class Oracle(NamedTuple):
    """A matroid as kernels see it. In a batch, `rows` and `limits` have a leading lane axis.

    In a problem without matroids, `work` is None. Numba drops a branch that tests an argument for
    None, so the kernels of such a problem compile in half the time. All others share one version.
    """

    kind: int
    rows: Ints
    limits: Ints
    work: Ints | None  # scratch


def make_oracle(type_name: str, rows: Ints, limits: Ints) -> Oracle:
    n, width = rows.shape[-2:]
    work = np.zeros(3 * n * width + 2 * limits.shape[-1] + 48, np.int32)
    return Oracle(list(TYPES).index(type_name), rows, limits, work)


@macro
def spans(oracle: Oracle, members: Ints, spanned_at: Ints) -> None:
    """For each element, the shortest prefix of the independent `members` that spans it."""
    kind, rows, limits, work = oracle
    if kind == UNIFORM:
        uniform.spans(rows, limits, spanned_at[:0], members, spanned_at)  # it needs no scratch
    else:
        _spans_of_others(kind, rows, limits, work, members, spanned_at)


@routine
def _spans_of_others(
    kind: int, rows: Ints, limits: Ints, work: Ints | None, members: Ints, spanned_at: Ints
) -> None:
    if work is not None:
        _spans_by_kind(kind - 1, (rows, limits, work, members, spanned_at))


@macro
def draw(oracle: Oracle, rank: int, stream: Words) -> None:
    """Overwrite the matroid with a random one of its kind, its elements in random order."""
    if oracle.kind == UNIFORM:
        uniform.draw(oracle.rows, oracle.limits, rank, stream)
    else:
        _draw_shuffled(oracle.kind, oracle.rows, oracle.limits, oracle.work, rank, stream)


@routine
def _draw_shuffled(
    kind: int, rows: Ints, limits: Ints, work: Ints | None, rank: int, stream: Words
) -> None:
    if work is None:
        return
    _draw_by_kind(kind - 1, (rows, limits, rank, stream))
    for one in range(len(rows) - 1, 0, -1):
        other = random_index(stream, one + 1)
        for column in range(rows.shape[1]):
            rows[one, column], rows[other, column] = rows[other, column], rows[one, column]
