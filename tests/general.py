"""Small problems whose objective or constraint is a function, and a brute force for them."""

import itertools
import math
from functools import cache

import numpy as np

from probe_env import Instance
from tests.brute import subsets

LINKS = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (0, 3)]
ROUTES = [[5], [0, 3], [1, 4], [0, 2, 4], [1, 2, 3]]


def route(seen):
    """Only probed links can be used, so most first probes gain nothing."""
    usable = (links for links in ROUTES if all(link in seen for link in links))
    return min([40, *(sum(seen[link] for link in links) for links in usable)])


def assignment(seen):
    """Two jobs for three workers, in tenths, so that f is not whole."""
    pairs = itertools.permutations(range(3), 2)
    return min(seen.get(one, 20) + seen.get(3 + other, 20) for one, other in pairs) / 10


def second_smallest(seen):
    return sorted([*seen.values(), 20, 20])[1]


def at_most_three(probed):
    return len(probed) <= 3


def two_knapsacks(rng):
    weights = rng.integers(1, 6, (2, 6))
    return lambda probed: bool((weights[:, list(probed)].sum(axis=1) <= 8).all())


def drawn(kind, seed):
    """The fields of a random instance with six elements."""
    rng = np.random.default_rng(seed)
    elements = [
        {"values": [int(rng.integers(0, 6)), int(rng.integers(6, 21))], "probs": [p, 1 - p]}
        for p in rng.uniform(0.2, 0.9, 6)
    ]
    objective, constraint = {
        "route": (route, at_most_three),
        "assignment": (assignment, {"type": "cardinality", "budget": 3}),
        "knapsacks": (second_smallest, two_knapsacks(rng)),
        "slots": ({"type": "min_k", "k": 2}, two_knapsacks(rng)),
    }[kind]
    return {"objective": objective, "constraint": constraint, "elements": elements, "max_value": 20}


def instance_of(kind, seed=0):
    return Instance.from_dict(drawn(kind, seed))


class Plain:
    """The definitions, with no code of the package."""

    def __init__(self, data, augmentation=1, fee=0):
        self.laws = [list(zip(e["values"], e["probs"], strict=True)) for e in data["elements"]]
        self.f, self.feasible = data["objective"], data["constraint"]
        if not callable(self.f):
            self.f = lambda seen: sum(sorted([*seen.values(), 20, 20])[:2])
        self.counts = not callable(self.feasible)
        self.beta, self.fee = augmentation, fee
        self.spend, self.optimum = cache(self.spend), cache(self.optimum)

    def spend(self, probed):
        if self.counts or not probed:
            return len(probed) / 3
        parts = (part for part in subsets(probed) if part and self.feasible(part))
        return min((1 + self.spend(probed - part) for part in parts), default=math.inf)

    def legal(self, seen):
        probed, most = frozenset(dict(seen)), min(self.beta, 6)
        return [e not in probed and self.spend(probed | {e}) <= most for e in range(6)]

    def charge(self, seen):
        return self.f(dict(seen)) + self.fee * len(seen)

    def after(self, seen, element):
        return sum(p * self.optimum(seen | {(element, x)}) for x, p in self.laws[element])

    def optimum(self, seen=frozenset()):
        legal = np.flatnonzero(self.legal(seen)).tolist()
        return min([self.charge(seen), *(self.after(seen, element) for element in legal)])

    def fixed(self, probed):
        return sum(
            math.prod(p for _, p in draw)
            * self.charge(dict(zip(probed, (x for x, _ in draw), strict=True)))
            for draw in itertools.product(*(self.laws[element] for element in probed))
        )

    def endings(self, policy, seen=None, chance=1.0):
        seen = seen or {}
        if (element := policy.next_probe(seen)) is None:
            yield chance, seen
            return
        assert self.legal(seen)[element]
        for value, p in self.laws[element]:
            yield from self.endings(policy, {**seen, element: value}, chance * p)

    def value(self, policy):
        return sum(chance * self.charge(seen) for chance, seen in self.endings(policy))
