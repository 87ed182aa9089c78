"""Array types, and the random numbers and sorting that kernels use."""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from probe_env.compiled.jit import inline, routine

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int32]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.int8]
Words: TypeAlias = NDArray[np.uint64]
Record: TypeAlias = Any  # a row of a structured array, or the array; kernels read `row.field`

# Numba compiles a routine again for each integer type and each literal that it is called with.
# Passing `as_int64(x)` keeps that to once.
as_int64 = cast(Callable[[Any], int], np.int64)

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def record(**fields: type) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


@inline
def scramble(word: np.uint64) -> np.uint64:
    """SplitMix64's output function: a bijection whose results pass for random."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def code(number: int) -> np.uint64:
    """A random-looking word for a number, to hash sets with."""
    return scramble(np.uint64(number + 1) * GOLDEN)


@inline
def peek_unit(state: np.uint64, ahead: int) -> float:
    """The number, uniform on [0, 1), that a stream in this state yields that far ahead."""
    word = scramble(state + np.uint64(ahead + 1) * GOLDEN)
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@inline
def skip(stream: Words, count: int) -> None:
    stream[0] += np.uint64(count) * GOLDEN


@inline
def random_index(stream: Words, count: int) -> int:
    """Draw a whole number below `count` from a lane's own stream."""
    unit = peek_unit(stream[0], 0)
    skip(stream, 1)
    return int(unit * count)


@inline
def random_units(stream: Words, units: Floats) -> None:
    """Fill an array of even length with numbers uniform on (0, 1), of 32 bits each."""
    state, half = stream[0], len(units) // 2
    first, second = units[:half], units[half:]
    for index in range(half):
        word = scramble(state + np.uint64(index + 1) * GOLDEN)
        first[index] = (np.int64(word >> np.uint64(32)) + 0.5) * 2.0**-32
        second[index] = (np.int64(word & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-32
    skip(stream, half)


@inline
def fill(target: Any, value: Any) -> None:
    for index in range(len(target)):
        target[index] = value


@inline
def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@routine
def sort_by(keys: Floats, indices: Ints) -> None:
    """Shell-sort `indices` in place by rising key. NumPy's sorts allocate."""
    gap = 1
    while gap < len(indices) // 5:
        gap = 3 * gap + 1
    while gap > 0:
        for start in range(gap, len(indices)):
            moved, place = indices[start], start
            while place >= gap and keys[indices[place - gap]] > keys[moved]:
                indices[place] = indices[place - gap]
                place -= gap
            indices[place] = moved
        gap //= 3
