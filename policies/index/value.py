"""The optimum without a limit on spend.

Lift each value to its element's reservation value. On average the lift is the fee, so no policy
pays less than the lightest basis of all the lifted values, and the index policy pays just that.
Its mean is the integral over t of the number of slots that the lifted values leave above t.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from policies.base import OutOfReach, miss_chances
from policies.measure.intervals import Estimate, Sampled, student
from policies.planning.reservation import reservations
from policies.planning.work import ALLOWANCE, span_work
from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.matroids.matroid import Matroid
from probe_env.parts import make_element
from probe_env.rules.history import Game, History

THRESHOLDS_AT_ONCE = 1024
MOST_FLATS = 2000  # at once
MOST_STEPS = 200_000  # flats, summed over the elements
REPLICATES, MOST_DRAWS, FEWEST_DRAWS = 10, 2000, 20  # the draws are per replicate
SLOTS_PER_REPLICATE = 20_000


def lifted(history: History) -> Instance:
    """Lift each value to its element's reservation value. Seen ones stay; illegal probes show m."""
    instance, m = history.game.instance, history.game.instance.max_value
    floors = np.where(history.legal, np.minimum(reservations(history.game), m), m)
    elements = [
        make_element(name, cost, np.maximum(values, floor), probs)
        for (name, cost, values, probs), floor in zip(instance.elements, floors, strict=True)
    ]
    for index, value in history.seen.items():
        elements[index] = make_element(*elements[index][:2], [value], [1.0])
    return replace(instance, elements=tuple(elements), occasions=None)


def unlimited_value(history: History) -> float:
    """The optimum from here, if `is_index_optimal`. `Sampled` if a matroid has too many flats."""
    objective = history.game.instance.objective
    if objective.threshold is not None:
        return history.fees + _one_hit(history, objective.threshold)
    instance = lifted(history)
    if objective.matroid is None:
        return history.fees + _integral(instance, partial(_short_of_count, k=objective.k))
    try:
        return history.fees + _integral(
            instance, partial(_short_of_rank, matroid=objective.matroid)
        )
    except OutOfReach:
        found = _sampled(instance, objective.matroid)
        return Sampled(history.fees + found.mean, found.margin)


def set_value(history: History, elements: list[int]) -> float:
    """The expected objective of a fixed set of further probes. It may be `Sampled`."""
    game, objective = history.game, history.game.instance.objective
    unlimited = Game(game.instance, math.inf).history(history.seen)
    chosen = unlimited.narrowed(np.isin(np.arange(game.shape.n), elements))
    fees = history.fees + float(game.charges[elements].sum())
    if objective.threshold is None or objective.target is None:
        value = unlimited_value(chosen)
        return Sampled(fees + value, value.margin) if isinstance(value, Sampled) else fees + value
    target = objective.target
    misses = np.where(chosen.legal, miss_chances(game.instance, objective.threshold), 1)
    misses[list(history.seen)] = [value > objective.threshold for value in history.seen.values()]
    if objective.matroid is None:
        return fees + float(fewer_than(misses, target)[-1])
    return fees + float(_rank_chances(misses[:, None], objective.matroid)[:target].sum())


def _one_hit(history: History, t: float) -> float:
    """The optimum if one hit is enough: try the elements in turn, while a hit costs less than 1."""
    game, per_hit = history.game, reservations(history.game)
    order = [one for one in np.argsort(per_hit) if history.gains[one] > 0 and per_hit[one] < 1]
    reached = history.f * np.append(1.0, np.cumprod(miss_chances(game.instance, t)[order]))
    return float(reached[:-1] @ game.charges[order] + reached[-1])


def _integral(instance: Instance, slots_above: Callable[[Floats], Floats]) -> float:
    """Integrate the mean number of slots above t, which `slots_above` gives from P(X > t)."""
    m, total = instance.max_value, 0.0
    edges = np.unique(np.append(instance.support, [0.0, m]))
    tails = [np.append(one.probs[::-1].cumsum()[::-1], 0.0) for one in instance.elements]
    for first in range(0, len(edges) - 1, THRESHOLDS_AT_ONCE):
        ends = edges[first : first + THRESHOLDS_AT_ONCE + 1]
        misses = [
            tail[element.values.searchsorted(ends[:-1], "right")]
            for element, tail in zip(instance.elements, tails, strict=True)
        ]
        above = slots_above(np.minimum(misses, 1.0))
        total += float((above * np.diff(ends)).sum())
        if above[-1] * (m - ends[-1]) <= 1e-17 * total:  # higher thresholds add less still
            break
    return total


def fewer_than(misses: Floats, k: int) -> Floats:
    """P(fewer than i elements hit), for i = 1 … k. Further axes of `misses` are kept."""
    counts = np.zeros((k, *misses.shape[1:]))
    counts[:1] = 1.0
    for miss in misses:
        counts[1:] = counts[1:] * miss + counts[:-1] * (1 - miss)
        counts[:1] *= miss
    return counts.cumsum(axis=0)


def _short_of_count(misses: Floats, k: int) -> Floats:
    counted = min(k, len(misses))
    short: Floats = fewer_than(misses, counted).sum(axis=0) + (k - counted)
    return short


def _short_of_rank(misses: Floats, matroid: Matroid) -> Floats:
    short: Floats = np.arange(matroid.rank, -1, -1) @ _rank_chances(misses, matroid)
    return short


def _rank_chances(misses: Floats, matroid: Matroid) -> Floats:
    """The chance that the hits have each rank, as rank × threshold."""
    flats: dict[bytes, tuple[list[int], Floats]] = {b"": ([], np.ones(misses.shape[1]))}
    steps = 0
    for element, miss in enumerate(misses):
        if (miss == 1).all():
            continue
        following: dict[bytes, tuple[list[int], Floats]] = {}
        for hits, chances in flats.values():
            outcomes = [(hits, chances)]
            if matroid.extensions(hits)[element]:
                outcomes = [(hits, chances * miss), ([*hits, element], chances * (1 - miss))]
            for basis, weights in outcomes:
                if weights.any():  # or known values would make flats that never occur
                    key = matroid.extensions(basis).tobytes()
                    following[key] = basis, weights + following.get(key, (None, 0.0))[1]
        flats, steps = following, steps + len(following)
        if len(flats) > MOST_FLATS or steps > MOST_STEPS:
            raise OutOfReach("the matroid has too many flats")
    by_rank = np.zeros((matroid.rank + 1, misses.shape[1]))
    for hits, chances in flats.values():
        by_rank[len(hits)] += chances
    return by_rank


def _sampled(instance: Instance, matroid: Matroid) -> Estimate:
    """Estimate the mean weight of the lightest basis, with a Latin hypercube per replicate.

    The margin also allows for all that the values too rare to be drawn could add.
    """
    rng, means, highest = np.random.default_rng(0), [], np.zeros(instance.n)
    draws = min(max(SLOTS_PER_REPLICATE // max(matroid.rank, 1), FEWEST_DRAWS), MOST_DRAWS)
    draws = min(draws, 2 + int(ALLOWANCE / (1 + REPLICATES * matroid.rank * span_work(matroid))))
    for _ in range(REPLICATES):
        columns = []
        for _, _, values, probs in instance.elements:
            units = (rng.permutation(draws) + rng.random(draws)) / draws
            columns.append(values[probs.cumsum()[:-1].searchsorted(units, "right")])
        rows = np.stack(columns, axis=1)
        means.append(np.mean([row[matroid.basis(row.argsort().tolist())].sum() for row in rows]))
        highest = np.maximum(highest, rows.max(axis=0))
    unseen = (instance.probs * np.maximum(instance.support - highest[:, None], 0)).sum()
    return Estimate.around((found := student(means)).mean, found.margin + float(unseen))
