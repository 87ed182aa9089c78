"""Feasibility and spend. Cardinality is a knapsack with unit costs."""

from typing import NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, macro
from probe_env.compiled.numeric import Flags, Ints, Record, copy, fill, record
from probe_env.matroids import union
from probe_env.matroids.registry import Oracle, spans
from probe_env.rules.problem import TOLERANCE, Problem

TOTALS = record(count=np.int64, parts=np.int64, cost=np.float64)


class Usage(NamedTuple):
    """What has been probed, and what still may be."""

    totals: Record
    order: Ints  # the first `totals.count` entries are the probed elements
    legal: Flags
    split: union.Split  # under a matroid, the probed set in `totals.parts` independent parts


def make_usage(lanes: int, n: int) -> Usage:
    order, legal = np.zeros((lanes, n), np.int32), np.zeros((lanes, n), np.bool_)
    return Usage(np.zeros(lanes, TOTALS), order, legal, union.make_split(lanes, n))


@macro
def usage_at(usage: Usage, lane: int) -> Usage:
    part, distance, scratch = usage.split
    split = union.Split(part[lane], distance[lane], scratch)
    return Usage(usage.totals[lane], usage.order[lane], usage.legal[lane], split)


@inline
def copy_usage(problem: Problem, source: Usage, target: Usage) -> None:
    target.totals.count, target.totals.parts = source.totals.count, source.totals.parts
    target.totals.cost = source.totals.cost
    copy(source.order[: source.totals.count], target.order)
    copy(source.legal, target.legal)
    if problem.terms.by_matroid:
        copy(source.split.part, target.split.part)
        copy(source.split.distance, target.split.distance)


@inline
def start(problem: Problem, usage: Usage) -> None:
    """Reset a usage to no probes. Loops, and elements dearer than one budget, are never legal."""
    usage.totals.count, usage.totals.parts, usage.totals.cost = 0, 0, 0.0
    if problem.terms.by_matroid:
        _start_matroid(problem.outer, usage.split, usage.legal)
    else:
        most = problem.terms.budget * (1 + TOLERANCE)
        for element in range(len(usage.legal)):
            usage.legal[element] = problem.costs[element] <= most


@macro
def _start_matroid(outer: Oracle, split: union.Split, legal: Flags) -> None:
    spanned_at = split.scratch[0]
    spans(outer, spanned_at[:0], spanned_at)
    fill(split.distance, union.STUCK)
    for element in range(len(legal)):
        legal[element] = spanned_at[element] != 0


@inline
def charge(problem: Problem, usage: Usage, element: int) -> None:
    """Probe a legal element. What is illegal once stays illegal."""
    totals, legal, costs = usage.totals, usage.legal, problem.costs
    usage.order[totals.count] = element
    totals.count += 1
    totals.cost += problem.costs[element]
    if problem.terms.by_matroid:
        legal[element] = False
        probed = usage.order[: totals.count]
        totals.parts = union.add(problem.outer, usage.split, probed, totals.parts)
        if totals.parts >= problem.terms.augmentation:
            for other in range(len(legal)):
                legal[other] &= usage.split.distance[other] != union.STUCK
    else:
        most = room(problem, usage)
        for other in range(len(legal)):
            legal[other] &= (costs[other] <= most) & (other != element)


@inline
def room(problem: Problem, usage: Usage) -> float:
    """The cost that further probes may add. A matroid may forbid them sooner."""
    return float(problem.terms.limit * (1 + TOLERANCE) - usage.totals.cost)


def most_probes(problem: Problem) -> int:
    """An upper bound on the number of probes in an episode, over the lanes of a batch."""
    totals = np.sort(problem.costs, axis=1).cumsum(axis=1)
    return int((totals <= problem.terms["limit"][:, None] * (1 + 2 * TOLERANCE)).sum(axis=1).max())


@inline
def spend(problem: Problem, usage: Usage) -> float:
    """The least augmentation that admits the probed set."""
    if problem.terms.by_matroid:
        return float(usage.totals.parts)
    return float(usage.totals.cost / nonzero(problem.terms.budget))


@inline
def nonzero(divisor: float) -> float:
    return divisor if divisor > 0 else 1.0
