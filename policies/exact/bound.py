"""A lower bound on the optimum that needs no table, for problems whose tables would be coarse.

E[f] is the sum over slots i of the integral over t of P(g_i > t). No policy has a smaller chance
of g_i > t than the best policy for that one threshold problem, which is known or can be bounded.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from policies.base import OutOfReach
from policies.exact import knapsack
from policies.index.policy import is_index_optimal
from policies.index.value import fewer_than, lifted, unlimited_value
from policies.measure.intervals import Sampled
from policies.paper.branches import every_branch
from policies.paper.solvers import adaptive_matroid_greedy
from policies.planning.stopping import least_fees_per_success
from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.rules.constraint import most_probes
from probe_env.rules.history import Game
from probe_env.rules.problem import TOLERANCE

MOST_CELLS = 256
MOST_PROBES = 8  # up to which AdapMGreedy's 2^B branches are listed


def threshold_bound(game: Game) -> float:
    objective = game.instance.objective
    if objective.threshold is not None and objective.target is not None:
        miss = float(_miss_chances(game, objective.threshold)[objective.target - 1])
        per_success = min(least_fees_per_success(game.history()), 1.0)
        bound = max(miss + (1 - miss) * per_success, _unlimited(game)) if game.fee else miss
        return bound * (1 - 1e-12)
    if game.fee:  # the lifted values hold the fees, and no policy does better on them than this
        without_fee = Game(lifted(game.history()), game.augmentation)
        return max(threshold_bound(without_fee), _unlimited(game))
    total = 0.0
    for t, width in _cells(game.instance, MOST_CELLS):
        above = _slots_above(game, t)
        total += width * above
        if above * game.instance.max_value <= 1e-9 * total:  # higher thresholds add less still
            break
    return total * (1 - 1e-12)


def _unlimited(game: Game) -> float:
    """The optimum without a limit, where that is known exactly, and else 0."""
    free = Game(game.instance, math.inf, game.fee)
    value = unlimited_value(free.history()) if is_index_optimal(free) else 0.0
    return 0.0 if isinstance(value, Sampled) else value * (1 - 1e-12)


def _cells(instance: Instance, most: int) -> list[tuple[float, float]]:
    """Stretches of t, each with the highest value inside it, where the chances are lowest."""
    edges = np.unique(np.append(instance.support, [0.0, instance.max_value]))
    spare = len(edges) - 1 - most
    kept = np.arange(len(edges))
    if spare > 0:
        kept = np.arange(most + 1) + (spare * np.linspace(0, 1, most + 1) ** 2).astype(int)
    return list(zip(edges[kept[1:] - 1].tolist(), np.diff(edges[kept]).tolist(), strict=True))


def _slots_above(game: Game, t: float) -> float:
    """A lower bound on the expected number of slots above t."""
    instance = game.instance
    separately = float(_miss_chances(game, t).sum())
    if instance.constraint.type != "knapsack" or instance.k == 1:
        return separately
    return max(separately, instance.k - _most_reward(game, instance.chances(t)))


def _miss_chances(game: Game, t: float) -> Floats:
    """Per slot, a lower bound on P(g_i > t)."""
    instance, k = game.instance, game.instance.k
    inner, chances = instance.objective.matroid, instance.chances(t)
    usable = game.history().legal & (True if inner is None else inner.extensions())
    chances = np.where(usable, chances, 0.0)
    likeliest = np.argsort(-chances, kind="stable")[: np.count_nonzero(chances)].tolist()
    if instance.constraint.type != "knapsack":  # a matroid, for which MGreedy is optimal
        bounds = fewer_than(1 - chances[game.affordable(likeliest)], k)
    else:
        bounds = np.maximum(
            fewer_than(1 - chances[_nested_greedy(game, likeliest)], k), _poisson(game, chances)
        )
    if inner is not None:  # so far, hits were counted as if any k of them were independent
        bounds[len(inner.basis(likeliest)) :] = 1.0
        if instance.constraint.matroid is None and most_probes(game.problem) <= MOST_PROBES:
            bounds = np.maximum(bounds, _adaptive_greedy(game, t))
    return bounds


def _room(game: Game) -> float:
    return game.limit * (1 + 2 * TOLERANCE)


def _most_reward(game: Game, rewards: Floats) -> float:
    rewards, costs = np.where(game.history().legal, rewards, 0.0), game.instance.costs
    try:
        return float(rewards[knapsack.best_set(rewards, costs, _room(game), most=30_000)].sum())
    except OutOfReach:
        return knapsack.fractional_reward(rewards, costs, _room(game))


def _poisson(game: Game, chances: Floats) -> Floats:
    """A coin comes up no more often than a Poisson process fires in -log(1 - p) of time.

    No path has more such time than the best knapsack. For the first slot this is exact. Sure
    coins have no finite time, so as many of them as fit are granted for free.
    """
    k, sure = game.instance.k, chances == 1
    granted = len(game.affordable(np.flatnonzero(sure)[game.instance.costs[sure].argsort()]))
    time = _most_reward(game, -np.log1p(-np.where(sure, 0.0, chances)))
    return np.concatenate([np.zeros(granted), special.pdtr(np.arange(k), time)], dtype=float)[:k]


def _nested_greedy(game: Game, likeliest: list[int]) -> list[int]:
    """MGreedy on a matroid that contains the knapsack.

    With elements in order of cost, a set holds no more from any place onward than fit from there.
    """
    order = np.argsort(game.instance.costs, kind="stable")
    places, totals = np.argsort(order), np.append(0, game.instance.costs[order].cumsum())
    ends = np.searchsorted(totals, totals[:-1] + _room(game) + 1e-12 * totals[-1], side="right")
    vacancies = ends - 1 - np.arange(len(order))
    chosen, closed_from = [], len(order)
    for element in likeliest:
        if places[element] < closed_from:
            chosen.append(element)
            vacancies[: places[element] + 1] -= 1
            closed_from = int(np.append(vacancies, 0).argmin())
    return chosen


def _adaptive_greedy(game: Game, t: float) -> Floats:
    """AdapMGreedy's miss chances, which are the least for this number of probes."""
    instance, chances = game.instance, game.instance.chances(t)
    start = partial(adaptive_matroid_greedy, instance, t, budget=most_probes(game.problem))
    branches = every_branch(start, chances, 2**MOST_PROBES) or []
    ranks = np.array([sum(branch.hit.values()) for branch in branches], np.intp)
    weights = [branch.weight for branch in branches]
    misses: Floats = np.bincount(ranks, weights, instance.k + 1)[: instance.k].cumsum()
    return misses
