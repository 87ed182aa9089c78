"""The paper's threshold solvers. Each plans for one budget B, whatever the augmentation.

A solver takes an instance, a threshold t and a target i, and tries to get g_i ≤ t. It returns the
elements to probe or, if it is adaptive, a script.
"""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from policies.base import Script, miss_chances
from probe_env import Instance, InstanceError, variants
from probe_env.compiled.numeric import Floats
from probe_env.functions import require_built_in
from probe_env.matroids.matroid import Independence
from probe_env.rules.problem import TOLERANCE

ThresholdSolver: TypeAlias = Callable[[Instance, float, int], Iterable[int] | Script]


def density_greedy(instance: Instance, t: float, target: int = 1) -> list[int]:
    """Section 3, Min-Element under a knapsack: the densest first, until the cost exceeds B."""
    most = instance.constraint.budget * (1 + TOLERANCE)
    chosen, cost = [], 0.0
    for element in _best_first(_densities(instance, t), instance.costs <= most):
        chosen.append(element)
        cost += instance.costs[element]
        if cost > most:
            break
    return chosen


def bin_then_ext_greedy(instance: Instance, t: float, target: int) -> list[int]:
    """Min-k under a knapsack: BIN for the elements dearer than B / i, ExtGreedy for the rest."""
    return binning(instance, t, target) + ext_greedy(instance, t, target)


def binning(instance: Instance, t: float, target: int) -> list[int]:
    """Algorithm 2, BIN: the 2^j likeliest among those that cost about B / 2^j, for each j."""
    budget, costs = instance.constraint.budget * (1 + TOLERANCE), instance.costs
    chosen = []
    for level in range(1, math.ceil(math.log2(target)) + 1):
        low, high = max(budget / 2**level, budget / target), budget / 2 ** (level - 1)
        bucket = (low < costs) & (costs <= high)
        chosen += _best_first(-_misses(instance, t), bucket)[: 2**level]
    return chosen


def ext_greedy(instance: Instance, t: float, target: int) -> list[int]:
    """Algorithm 3, ExtGreedy: the densest of cost at most B / i, until the cost is B + iδ."""
    budget, costs = instance.constraint.budget, instance.costs
    pool = costs <= budget * (1 + TOLERANCE) / target
    delta = costs[pool].max(initial=0.0)
    enough = (budget + target * delta) * (1 - TOLERANCE)
    chosen, cost = [], 0.0
    for element in _best_first(_densities(instance, t), pool):
        if cost >= enough > 0:  # at B = 0 the pool is free, and the optimum would take it all
            break
        chosen.append(element)
        cost += costs[element]
    return chosen


def matroid_greedy(instance: Instance, t: float, target: int = 1) -> list[int]:
    """Algorithm 4, MGreedy: the likeliest element that keeps the set independent, repeatedly."""
    matroid = instance.constraint.matroid
    assert matroid is not None
    return matroid.basis(_best_first(-_misses(instance, t), matroid.extensions()))


def adaptive_matroid_greedy(instance: Instance, t: float, target: int = 1) -> Script:
    """Algorithm 5, AdapMGreedy, for the instance's own matroid and budget."""
    matroid = instance.objective.matroid
    assert matroid is not None
    return adaptive_greedy(matroid, _misses(instance, t), t, instance.constraint.budget)


def adaptive_greedy(matroid: Independence, misses: Floats, t: float, budget: float) -> Script:
    """Probe the likeliest element that is independent of the hits so far, `budget` times."""
    probed: list[int] = []
    hits: list[int] = []
    useful = matroid.extensions()
    while useful.any() and len(probed) < budget:
        element = int(np.where(useful, misses, math.inf).argmin())
        probed.append(element)
        if (yield element) <= t:
            hits.append(element)
            useful &= matroid.extensions(hits)
        useful[element] = False


SOLVERS: dict[variants.Variant, ThresholdSolver] = {
    variants.MIN_ELEMENT_KNAPSACK: density_greedy,
    variants.MIN_K_KNAPSACK: bin_then_ext_greedy,
    variants.MIN_K_MATROID: matroid_greedy,
    variants.MIN_BASIS_CARDINALITY: adaptive_matroid_greedy,
}


def solver_for(instance: Instance) -> ThresholdSolver:
    require_built_in(instance, "a solver of the paper's four problems")
    variant = variants.variant_of(instance)
    if variant is None:
        raise InstanceError(
            f"the paper has no threshold solver for {instance.objective.type} under a "
            f"{instance.constraint.type} constraint; greedy, lookahead and optimal take any pair"
        )
    return SOLVERS[variant]


def _misses(instance: Instance, t: float) -> Floats:
    """P(X > t) per element, to 12 significant digits, so that rounding cannot break a tie."""
    misses = miss_chances(instance, t)
    scales = 10 ** (11 - np.floor(np.log10(np.maximum(misses, 1e-290) * (1 + 5e-13))))
    return np.where(misses > 1e-290, np.rint(misses * scales) / scales, misses)


def _densities(instance: Instance, t: float) -> Floats:
    """-log P(X > t) per unit cost: infinite for a sure or free element."""
    with np.errstate(all="ignore"):
        densities = np.abs(np.log(_misses(instance, t))) / instance.costs
    return np.where(instance.costs == 0, math.inf, densities)


def _best_first(scores: Floats, among: np.ndarray) -> list[int]:
    order = np.argsort(-scores, kind="stable")
    best: list[int] = order[among[order]].tolist()
    return best
