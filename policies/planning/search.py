"""The search for the best fixed set: greedy, then exchanges, then enumeration."""

import math
from typing import NamedTuple

import numpy as np

from policies.planning.flats import is_full
from policies.planning.stack import Stack, fees, push, value_with
from probe_env.compiled.jit import inline, routine
from probe_env.compiled.numeric import Floats, Ints, as_int64, copy, fill, sort_by
from probe_env.rules import constraint
from probe_env.rules.constraint import usage_at
from probe_env.rules.problem import Problem

NOTHING = -1
BETTER = 1 - 1e-12
PAIRS_UP_TO = 10  # longer plans give up one element at a time, not two


class Findings(NamedTuple):
    """The best plans found: in row e the best that holds element e, and last the best of all.

    A plan's value is E[f] and its own fees.
    """

    values: Floats
    lengths: Ints
    plans: Ints
    ranked: Ints  # the candidates, most promising first, as of the last enumeration
    cursors: Ints  # scratch
    keys: Floats  # scratch


def make_findings(n: int, horizon: int) -> Findings:
    return Findings(
        np.zeros(n + 1),
        np.zeros(n + 1, np.int32),
        np.zeros((n + 1, horizon), np.int32),
        np.zeros(n, np.int32),
        np.zeros(horizon + 1, np.int32),
        np.zeros(n),
    )


@inline
def clear(found: Findings, stack: Stack, fixed: int) -> None:
    fill(found.values, math.inf)
    found.values[-1], found.lengths[-1] = stack.values[fixed] + fees(stack, fixed), fixed
    copy(stack.path[:fixed], found.plans[-1])


@routine
def search(found: Findings, stack: Stack, problem: Problem, fixed: int, effort: int) -> None:
    """Improve on what is found, keeping the stack's first `fixed` probes.

    The result is the best set there is, if `effort` evaluations suffice to list them all.
    """
    complete(found, stack, problem, fixed, as_int64(NOTHING), as_int64(NOTHING))
    candidates = rank(found, stack, problem, fixed)
    if found.lengths[-1] - fixed == candidates and (candidates == 0 or stack.sizes[0].fee == 0):
        return
    _exchange(found, stack, problem, fixed, stack.sizes[0].work + effort)
    rank(found, stack, problem, fixed)
    _enumerate(found, stack, problem, fixed, candidates, stack.sizes[0].work + effort)


@routine
def complete(
    found: Findings, stack: Stack, problem: Problem, level: int, barred: int, also_barred: int
) -> int:
    """Add elements by the drop in log E[f] per unit cost, and return the level reached.

    Each has to earn its fee, except where a target needs several hits and none could alone.
    """
    fee = stack.sizes[0].fee if problem.terms.target <= 1 else 0.0
    while level < len(stack.path):
        best, best_rate = NOTHING, 0.0
        for element in range(len(problem.costs)):
            if stack.usages.legal[level, element] and element != barred and element != also_barred:
                value = _try(found, stack, problem, level, element)
                if value + fee * problem.costs[element] < stack.values[level]:
                    rate = math.log(stack.values[level] / value) / problem.costs[element]
                    if rate > best_rate:
                        best, best_rate = element, rate
        if best == NOTHING:
            break
        push(stack, problem, level, best)
        level += 1
    return level


@routine
def follow(found: Findings, stack: Stack, problem: Problem, level: int, plan: Ints) -> int:
    """Add the elements of `plan` that are legal and useful, and return the level reached."""
    for element in plan:
        if element != NOTHING and level < len(stack.path) and stack.usages.legal[level, element]:
            _try(found, stack, problem, level, as_int64(element))
            push(stack, problem, level, as_int64(element))
            level += 1
    return level


@routine
def rank(found: Findings, stack: Stack, problem: Problem, fixed: int) -> int:
    """Order the candidates by their best plan, then by their worth alone; return how many."""
    count = 0
    for element in range(len(problem.costs)):
        if stack.usages.legal[fixed, element]:
            alone = value_with(stack, problem, fixed, element) / stack.values[fixed]
            found.keys[element] = (found.values[element] + 1e-300) * (1 + 1e-7 * alone)
            found.ranked[count] = element
            count += 1
    sort_by(found.keys, found.ranked[:count])
    return count


@inline
def _try(found: Findings, stack: Stack, problem: Problem, level: int, element: int) -> float:
    """E[f] of the path with one more element. It is remembered wherever it is a record."""
    value = value_with(stack, problem, level, element)
    charged = value + fees(stack, level) + stack.sizes[0].fee * problem.costs[element]
    stack.path[level] = element
    for position in range(level + 2):
        row = stack.path[position] if position <= level else len(found.values) - 1
        if charged < found.values[row] * BETTER:
            found.values[row], found.lengths[row] = charged, level + 1
            copy(stack.path[: level + 1], found.plans[row])
    return value


@inline
def _is_spent(found: Findings, stack: Stack, deadline: int) -> bool:
    return bool(stack.sizes[0].work > deadline or found.values[-1] == 0 or is_full(stack.flats))


@routine
def _exchange(found: Findings, stack: Stack, problem: Problem, fixed: int, deadline: int) -> None:
    """Take one or two elements out of the best plan and refill it, until that stops helping."""
    record = math.inf
    while found.values[-1] < record:
        record, length = found.values[-1], found.lengths[-1] - fixed
        for gap in range(length if length <= PAIRS_UP_TO else 1):
            for first in range(length - gap):
                if found.values[-1] < record or _is_spent(found, stack, deadline):
                    break
                kept = found.cursors[:length]
                copy(found.plans[-1, fixed : fixed + length], kept)
                one, other = as_int64(kept[first]), as_int64(kept[first + gap])
                kept[first] = kept[first + gap] = NOTHING
                level = follow(found, stack, problem, fixed, kept)
                complete(found, stack, problem, level, one, other)


@routine
def _enumerate(
    found: Findings, stack: Stack, problem: Problem, fixed: int, candidates: int, deadline: int
) -> None:
    """List all sets of the first j candidates before any that holds candidate j + 1."""
    cursors, ranked, level = found.cursors, found.ranked, fixed
    cursors[level] = 0
    while level >= fixed and level < len(stack.path) and not _is_spent(found, stack, deadline):
        index = cursors[level]
        if index == (candidates if level == fixed else cursors[level - 1] - 1):
            level -= 1
            continue
        cursors[level] += 1
        element = as_int64(ranked[index])
        if stack.usages.legal[level, element]:
            _try(found, stack, problem, level, element)
            if level + 1 < len(stack.path) and _may_add(
                stack, problem, level, element, ranked[:index]
            ):
                push(stack, problem, level, element)
                level += 1
                cursors[level] = 0


@inline
def _may_add(stack: Stack, problem: Problem, level: int, element: int, others: Ints) -> bool:
    """Whether one of the others might fit beside the element; a push is wasted if not."""
    room = constraint.room(problem, usage_at(stack.usages, level)) - problem.costs[element]
    for other in others:
        if stack.usages.legal[level, other] and problem.costs[other] <= room:
            return True
    return False
