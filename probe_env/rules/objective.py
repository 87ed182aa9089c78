"""The objective: the slots of the lightest basis among the probed elements."""

import math
from typing import NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, macro
from probe_env.compiled.numeric import Floats, Ints, Record, copy, fill, record
from probe_env.matroids.base import FREE
from probe_env.matroids.registry import UNIFORM, spans
from probe_env.rules.problem import Problem

SCORE = record(
    filled=np.int64,
    needed=np.int64,  # hits still missing, in a threshold problem
    value=np.float64,  # f
)


class Basis(NamedTuple):
    """The lightest basis so far, and what it would take to improve on it."""

    score: Record
    members: Ints  # the first `score.filled` entries, lightest first
    slots: Floats  # their values; an empty slot holds m
    spanned_at: Ints  # per element, 1 + the slot that it would replace; 0 for a loop, or FREE
    to_beat: Floats  # per unprobed element, the value below which it makes progress


def make_basis(lanes: int, n: int, slots: int) -> Basis:
    return Basis(
        np.zeros(lanes, SCORE),
        np.zeros((lanes, slots), np.int32),
        np.zeros((lanes, slots)),
        np.zeros((lanes, n), np.int32),
        np.zeros((lanes, n)),
    )


@macro
def basis_at(basis: Basis, lane: int) -> Basis:
    score, members, slots, spanned_at, to_beat = basis
    return Basis(score[lane], members[lane], slots[lane], spanned_at[lane], to_beat[lane])


@inline
def copy_slots(source: Basis, target: Basis) -> None:
    """Copy all that `refresh` does not derive."""
    target.score.filled = source.score.filled
    copy(source.members, target.members)
    copy(source.slots, target.slots)


@inline
def start(problem: Problem, basis: Basis) -> None:
    """Empty every slot. Call `refresh` afterwards."""
    basis.score.filled = 0
    fill(basis.slots, 0.0)
    fill(basis.slots[: problem.terms.k], problem.terms.max_value)


@inline
def belongs(basis: Basis, prefix: int, value: float) -> bool:
    """Whether an element with this prefix and value enters the basis."""
    replaced = basis.slots[min(max(prefix, 1), len(basis.slots)) - 1]
    return bool((prefix == FREE) | ((prefix > 0) & (value < replaced)))


@inline
def insert(basis: Basis, element: int, prefix: int, value: float) -> None:
    """Put an element that `belongs` into the basis. Call `refresh` afterwards."""
    place = basis.score.filled if prefix == FREE else prefix - 1
    basis.score.filled += prefix == FREE
    while place > 0 and basis.slots[place - 1] > value:
        basis.slots[place], basis.members[place] = basis.slots[place - 1], basis.members[place - 1]
        place -= 1
    basis.slots[place], basis.members[place] = value, element


@inline
def refresh(problem: Problem, basis: Basis) -> None:
    """Derive f, `spanned_at` and `to_beat` from the slots."""
    terms, score, spanned_at = problem.terms, basis.score, basis.spanned_at
    spans(problem.inner, basis.members[: score.filled], spanned_at)
    if terms.target > 0:
        hits = 0
        while hits < score.filled and basis.slots[hits] <= terms.threshold:
            hits += 1
        score.needed = max(terms.target - hits, 0)
        score.value = 1.0 if score.needed > 0 else 0.0
        bar = np.nextafter(terms.threshold, math.inf) if score.needed > 0 else 0.0
        for element in range(len(spanned_at)):
            basis.to_beat[element] = bar if spanned_at[element] > hits else 0.0
        return
    slots, m = basis.slots, terms.max_value
    score.value = 0.0
    for slot in range(terms.k):
        score.value += slots[slot]
    if problem.inner.kind == UNIFORM and terms.k > 0:  # the same as below, only faster
        fill(basis.to_beat, slots[terms.k - 1])
        return
    for element in range(len(spanned_at)):
        prefix = spanned_at[element]
        replaced = slots[min(max(prefix, 1), len(slots)) - 1]
        basis.to_beat[element] = m if prefix == FREE else replaced if prefix > 0 else 0.0


@inline
def worst(problem: Problem) -> float:
    """f of the empty set."""
    return 1.0 if problem.terms.target > 0 else float(problem.terms.k * problem.terms.max_value)


@inline
def gain(problem: Problem, basis: Basis, element: int) -> float:
    """A probe's expected drop in f or, in a threshold problem, its chance of progress."""
    bar, total = basis.to_beat[element], 0.0
    for point in range(problem.support.shape[1]):
        value = problem.support[element, point]
        if value >= bar:
            break
        total += problem.probs[element, point] * (1.0 if problem.terms.target > 0 else bar - value)
    return total


@inline
def reservation(values: Floats, probs: Floats, charge: float) -> float:
    """The value r to beat at which a probe just earns its charge: E[(r - X)⁺] = charge.

    The left side is the largest of its linear pieces, so r is the least of their roots.
    """
    total, chance, least = charge, 0.0, math.inf
    for point in range(len(values)):
        chance += probs[point]
        total += probs[point] * values[point]
        least = min(least, total / chance)
    return least


@inline
def expected_drop(problem: Problem, basis: Basis, element: int) -> float:
    return 0.0 if basis.score.needed > 1 else gain(problem, basis, element)
