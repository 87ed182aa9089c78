"""A lower bound on the optimum that needs no table, for problems whose tables would be coarse.

E[f] is the sum over slots i of the integral over t of P(g_i > t). No policy has a smaller chance
of g_i > t than the best policy for that one threshold problem, which is known or can be bounded.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from policies.base import OutOfReach, miss_chances
from policies.exact import knapsack
from policies.index.policy import is_index_optimal
from policies.index.value import fewer_than, lifted, unlimited_value
from policies.measure.intervals import Sampled
from policies.paper.branches import every_branch
from policies.paper.solvers import adaptive_greedy
from policies.planning.stopping import least_fees_per_success
from policies.planning.work import ALLOWANCE, episode_work
from probe_env.compiled.numeric import Floats
from probe_env.rules.constraint import most_probes
from probe_env.rules.history import Game, History
from probe_env.rules.problem import TOLERANCE

MOST_CELLS = 256
MOST_PROBES = 8  # up to which AdapMGreedy's 2^B branches are listed


def threshold_bound(history: History, work: float = ALLOWANCE) -> float:
    """Bound the optimum after a history from below, with the fees that it has paid.

    Once `work` is spent, a matroid counts only as a number of probes.
    """
    game, objective = history.game, history.game.instance.objective
    careful = work / episode_work(game) / (2 ** _probes_left(history) if _branches(history) else 1)
    if objective.threshold is not None and objective.target is not None:
        miss = float(_slot_misses(history, objective.threshold, careful >= 1)[objective.target - 1])
        fees = (1 - miss) * min(least_fees_per_success(history), 1.0) if game.fee else 0.0
        total = miss + fees
    elif game.fee:  # the lifted values hold the fees, and no policy does better on them than this
        total = threshold_bound(_moved(history, Game(lifted(history), game.augmentation)), work)
    else:
        total = 0.0
        for count, (t, width) in enumerate(_cells(history, MOST_CELLS), 1):
            above = _slots_above(history, t, careful >= count)
            total += width * above
            if above * game.instance.max_value <= 1e-13 * total:  # higher ones add less still
                break
    return max(history.fees + total, _unlimited(history) if game.fee else 0.0) * (1 - 1e-12)


def _moved(history: History, game: Game) -> History:
    return game.history(history.seen).narrowed(history.legal)


def _unlimited(history: History) -> float:
    """The optimum without a limit, where that is known exactly, and else 0."""
    free = Game(history.game.instance, math.inf, history.game.fee)
    value = unlimited_value(_moved(history, free)) if is_index_optimal(free) else 0.0
    return 0.0 if isinstance(value, Sampled) else value


def _cells(history: History, most: int) -> list[tuple[float, float]]:
    """Cut t into at most `most` stretches, and list each one's highest value and its width."""
    instance = history.game.instance
    edges = np.unique(np.append(instance.support, [0.0, *history.slots, instance.max_value]))
    spare = len(edges) - 1 - most
    kept = np.arange(len(edges))
    if spare > 0:
        kept = np.arange(most + 1) + (spare * np.linspace(0, 1, most + 1) ** 2).astype(int)
    return list(zip(edges[kept[1:] - 1].tolist(), np.diff(edges[kept]).tolist(), strict=True))


def _slots_above(history: History, t: float, is_careful: bool) -> float:
    """A lower bound on the expected number of slots above t."""
    instance = history.game.instance
    separately = float(_slot_misses(history, t, is_careful).sum())
    if instance.constraint.type != "knapsack" or instance.k == 1:
        return separately
    empty = instance.k - int(np.count_nonzero(history.slots <= t))
    hits = _most_reward(history, 1 - miss_chances(instance, t))
    return max(separately, empty * (1 - 1e-12) - hits)  # what is left may be rounding alone


def _slot_misses(history: History, t: float, is_careful: bool) -> Floats:
    """Per slot, a lower bound on P(g_i > t)."""
    instance, held = history.game.instance, history.members[history.slots <= t].tolist()
    matroid, k = instance.objective.matroid, instance.k - len(held)
    inner = matroid.contract(held) if matroid is not None and is_careful else None
    usable = history.legal & (True if inner is None else inner.extensions())
    misses = np.where(usable, miss_chances(instance, t), 1.0)
    likeliest = np.argsort(misses, kind="stable")[: np.count_nonzero(misses < 1)].tolist()
    if not is_careful:
        chosen = likeliest[: _probes_left(history)]
    elif instance.constraint.type == "knapsack":
        chosen = _nested_greedy(history, likeliest)
    else:  # a matroid, for which MGreedy is optimal
        chosen = history.game.affordable([*history.seen, *likeliest])[len(history.seen) :]
    bounds = fewer_than(misses[chosen], k)
    if instance.constraint.type == "knapsack":
        bounds = np.maximum(bounds, _poisson(history, misses)[:k])
    if inner is not None:  # so far, hits were counted as if any k of them were independent
        bounds[len(inner.basis(likeliest)) :] = 1.0
        if _branches(history):  # AdapMGreedy's miss chances are the least for so many probes
            start = partial(adaptive_greedy, inner, misses, t, _probes_left(history))
            by_rank = np.zeros(k + 1)
            for weight, hit in every_branch(start, misses, 2**MOST_PROBES) or []:
                by_rank[sum(hit.values())] += weight
            bounds = np.maximum(bounds, by_rank[:k].cumsum())
    return np.append(np.zeros(len(held)), bounds)


def _probes_left(history: History) -> int:
    return most_probes(history.game.problem) - len(history.seen)


def _branches(history: History) -> bool:
    """Whether AdapMGreedy applies, and has few enough branches to list."""
    inner, outer = history.game.instance.objective.matroid, history.game.instance.constraint.matroid
    return inner is not None and outer is None and _probes_left(history) <= MOST_PROBES


def _room(history: History) -> float:
    return history.unspent + 2 * TOLERANCE * history.game.limit


def _most_reward(history: History, rewards: Floats) -> float:
    rewards, costs = np.where(history.legal, rewards, 0.0), history.game.instance.costs
    try:
        return float(rewards[knapsack.best_set(rewards, costs, _room(history), most=30_000)].sum())
    except OutOfReach:
        return knapsack.fractional_reward(rewards, costs, _room(history))


def _poisson(history: History, misses: Floats) -> Floats:
    """Bound each slot's miss chance from below, by a Poisson process in place of the probes.

    An element hits no more often than the process fires in -log P(miss) of time, and no path has
    more such time than the best knapsack. For the first slot this is exact. Sure hits have no
    finite time, so as many of them as fit are granted for free.
    """
    instance, sure = history.game.instance, misses == 0
    granted = np.count_nonzero(np.sort(instance.costs[sure]).cumsum() <= _room(history))
    time = _most_reward(history, -np.log(np.where(sure, 1.0, misses)))
    return np.append(np.zeros(granted), special.pdtr(np.arange(instance.k), time))


def _nested_greedy(history: History, likeliest: list[int]) -> list[int]:
    """Choose among the `likeliest` as MGreedy does, on a matroid that contains the knapsack.

    With elements in order of cost, a set holds no more from any place onward than fit from there.
    """
    costs = history.game.instance.costs
    order = np.argsort(costs, kind="stable")
    places, totals = np.argsort(order), np.append(0, costs[order].cumsum())
    ends = np.searchsorted(totals, totals[:-1] + _room(history) + 1e-12 * totals[-1], "right")
    vacancies = ends - 1 - np.arange(len(order))
    chosen, closed_from = [], len(order)
    for element in likeliest:
        if places[element] < closed_from:
            chosen.append(element)
            vacancies[: places[element] + 1] -= 1
            closed_from = int(np.append(vacancies, 0).argmin())
    return chosen
