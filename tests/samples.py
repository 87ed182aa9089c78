"""Seeded small instances, as dicts, with loops, ties, free elements and zero budgets."""

import random

from probe_env import Instance
from probe_env.matroids.registry import TYPES
from tests.brute import independent, subsets

MATROIDS = list(TYPES)  # a new type needs its fields in `random_matroid`, and its rule in brute.py
PAPER_PAIRS = [
    ("min_element", "knapsack"),
    ("min_k", "knapsack"),
    ("min_k", "matroid"),
    ("min_basis", "cardinality"),
]
ALL_PAIRS = [
    (objective, constraint)
    for objective in ("min_element", "min_k", "min_basis")
    for constraint in ("knapsack", "cardinality", "matroid")
]
PROBLEM_IDS = [
    "MinElementKnapsack-v0",
    "MinKKnapsack-v0",
    "MinKMatroid-v0",
    "MinBasisCardinality-v0",
]
THRESHOLD_IDS = [
    "MinElementKnapsackThreshold-v0",
    "IHeads-v0",
    "MinKMatroidThreshold-v0",
    "MinBasisCardinalityThreshold-v0",
]
ENV_IDS = PROBLEM_IDS + THRESHOLD_IDS


def random_matroid(rng, n, kind=None):
    kind = kind or rng.choice(MATROIDS)
    order, cut = rng.sample(range(n), n), rng.randint(1, n - 1)
    sets = [order[: cut // 2], order[cut:], order[:cut], order]
    fields = {
        "uniform": {"rank": rng.randint(1, 3)},
        "partition": {
            "groups": [rng.randrange(3) for _ in range(n)],
            "capacities": [rng.choice([0, 1, 1, 1, 2]) for _ in range(3)],
        },
        "laminar": {"sets": sets, "capacities": [1, rng.randint(0, 2), 2, rng.randint(2, 3)]},
        "graphic": {"edges": [[rng.randrange(4), rng.randrange(4)] for _ in range(n)]},
        "transversal": {
            "slots": [rng.sample(range(3), rng.choice([0, 1, 1, 2, 2])) for _ in range(n)]
        },
        "linear": {"vectors": [[rng.choice([-1, 0, 0, 1, 2]) for _ in range(3)] for _ in range(n)]},
    }
    return {"type": kind, **fields[kind]}


def random_data(seed, objective, constraint, n=6, threshold=False):
    rng = random.Random(f"{seed} {objective} {constraint}")
    m, unit = rng.choice([8, 100]), rng.choice([1, 1, 0.375])
    elements = []
    for _ in range(n):
        values = {
            rng.choice([rng.randint(0, m), rng.randint(0, 4), m]) for _ in range(rng.randint(1, 3))
        }
        weights = [rng.randint(1, 9) for _ in values]
        elements.append(
            {
                "values": [unit * value for value in values],
                "probs": [weight / sum(weights) for weight in weights],
                "cost": rng.choice([0, 0.1, 0.2, 0.2, 0.3, 0.3, 0.5, 0.7, rng.random()]),
            }
        )
    goal, k, kind = {"type": objective}, 1, MATROIDS[seed % len(MATROIDS)]
    if objective == "min_k":
        k = goal["k"] = rng.randint(1, 4)
    if objective == "min_basis":
        goal["matroid"] = random_matroid(rng, n, kind)
        k = max(len(chosen) for chosen in subsets(range(n)) if independent(goal["matroid"], chosen))
    if threshold and k:
        goal |= {"threshold": unit * rng.choice([0, 2, 4, m // 2, m]), "target": rng.randint(1, k)}
    limit = {
        "knapsack": {"budget": rng.choice([0, 0.3, 0.6, 0.6, 0.9, 1.2])},
        "cardinality": {"budget": rng.choice([0, 2, 2, 3, 3, 4])},
        "matroid": {"matroid": random_matroid(rng, n, None if objective == "min_basis" else kind)},
    }[constraint]
    return {
        "max_value": unit * m,
        "objective": goal,
        "constraint": {"type": constraint, **limit},
        "elements": elements,
    }


def build(elements, objective=None, constraint=None, budget=2, **more):
    """An instance from one {value: probability} per element, or (that, cost) pairs."""
    pairs = [element if isinstance(element, tuple) else (element, 1) for element in elements]
    return Instance.from_dict(
        {
            "objective": objective or {"type": "min_element"},
            "constraint": constraint or {"type": "knapsack", "budget": budget},
            "elements": [
                {"values": list(law), "probs": list(law.values()), "cost": cost}
                for law, cost in pairs
            ],
            **more,
        }
    )
