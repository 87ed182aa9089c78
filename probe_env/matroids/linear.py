"""Linear matroids: elements are integer vectors, independent over the rationals.

Elimination runs modulo primes, so it neither rounds nor overflows. It is exact all the same:
the primes' product exceeds Hadamard's bound on every minor, so a minor that is not zero is not
zero modulo at least one of them.
"""

import math
from itertools import islice
from typing import Any, Literal, Self

import numpy as np

from probe_env.compiled.jit import routine
from probe_env.compiled.numeric import Ints, Words, copy, fill, random_index
from probe_env.errors import InstanceError
from probe_env.matroids.base import FREE, Encoding, MatroidSpec, encoded, require_length

# Fermat's test to these bases admits no composite among these numbers; a test divides them out.
_candidates = (odd for odd in range(2**31 - 1, 0, -2) if pow(2, odd - 1, odd) == 1)
PRIMES = np.array(list(islice(_candidates, 128)), np.int64)
BITS_PER_PRIME = 30


class Linear(MatroidSpec):
    type: Literal["linear"] = "linear"
    vectors: list[list[int]]

    def encode(self, n: int) -> Encoding:
        """Encode each vector as a row of its residues, nearest to zero, prime after prime."""
        require_length("vectors", self.vectors, n)
        dimension = len(self.vectors[0])
        for element, vector in enumerate(self.vectors):
            require_length(f"vectors[{element}]", vector, dimension, per="dimension")
        lengths = [math.log2(sum(x * x for x in vector) or 1) / 2 for vector in self.vectors]
        needed = _primes_for(sum(sorted(lengths, reverse=True)[:dimension]))
        rows = [
            [(x + prime // 2) % prime - prime // 2 for prime in PRIMES[:needed].tolist() for x in v]
            for v in self.vectors
        ]
        return encoded(rows, [dimension, needed])

    @classmethod
    def decode(cls, encoding: Encoding) -> Self:
        return cls(vectors=encoding.rows[:, : encoding.limits[0]].tolist())

    @staticmethod
    def drawn_shape(rank: int) -> tuple[int, int]:
        return rank * _primes_for(rank), 2  # drawn vectors are shorter than 2

    @staticmethod
    def is_sound(rows: Ints, limits: Ints) -> Any:
        """Whether the sizes and residues are in range. Any such residues belong to some vectors."""
        if limits.shape[1] < 2:
            return False
        dimension, primes = limits[:, :2].astype(np.int64).T
        fits = (dimension >= 0) & (primes >= 1) & (dimension * primes <= rows.shape[2])
        return (fits & (primes <= len(PRIMES))).all() and (abs(rows) <= PRIMES[0] // 2).all()


def _primes_for(bits: float) -> int:
    needed = int(bits // BITS_PER_PRIME) + 1
    if needed > len(PRIMES):
        most = BITS_PER_PRIME * len(PRIMES)
        raise InstanceError(f"vectors are too large: a determinant could exceed 2^{most}")
    return needed


@routine
def spans(rows: Ints, limits: Ints, work: Ints, members: Ints, spanned_at: Ints) -> None:
    n, dimension = len(spanned_at), limits[0]
    modular, vectors = work[:n], work[n:]
    fill(spanned_at, 0)
    for index in range(limits[1]):
        for element in range(n):
            residues = rows[element, index * dimension : (index + 1) * dimension]
            copy(residues, vectors[element * dimension :])
        _eliminate(vectors, dimension, PRIMES[index], members, modular)
        for element in range(n):
            spanned_at[element] = max(spanned_at[element], modular[element])


@routine
def _eliminate(vectors: Ints, dimension: int, prime: int, members: Ints, spanned_at: Ints) -> None:
    """For each element, the first prefix that is dependent together with it, modulo `prime`."""
    for element in range(len(spanned_at)):
        is_zero = _pivot(vectors[element * dimension : (element + 1) * dimension]) < 0
        spanned_at[element] = 0 if is_zero else FREE
    for position in range(len(members)):
        member = members[position]
        lead = vectors[member * dimension : (member + 1) * dimension]
        column = _pivot(lead)
        for element in range(len(spanned_at)):
            if spanned_at[element] != FREE:
                continue
            vector = vectors[element * dimension : (element + 1) * dimension]
            if column < 0 or element == member or _reduce(vector, lead, column, prime):
                spanned_at[element] = position + 1


@routine
def _pivot(vector: Ints) -> int:
    for column in range(len(vector)):
        if vector[column] != 0:
            return column
    return -1


@routine
def _reduce(vector: Ints, lead: Ints, column: int, prime: int) -> bool:
    """Cancel `column` of a nonzero vector, and say whether nothing is left of it."""
    factor = np.int64(vector[column])
    if factor == 0:
        return False
    for index in range(len(vector)):
        vector[index] = (np.int64(vector[index]) * lead[column] - factor * lead[index]) % prime
    return _pivot(vector) < 0


@routine
def draw(rows: Ints, limits: Ints, rank: int, stream: Words) -> None:
    """Vectors with one or two entries of ±1; the first `rank` of them are triangular."""
    limits[0], limits[1] = rank, rows.shape[1] // rank
    for element in range(len(rows)):
        first = element if element < rank else random_index(stream, rank)
        second, sign = random_index(stream, first + 1), 2 * random_index(stream, 2) - 1
        fill(rows[element], 0)
        for start in range(0, rows.shape[1], rank):
            rows[element, start + second] = sign
            rows[element, start + first] = 1
