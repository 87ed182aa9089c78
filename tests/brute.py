"""The problem by its definitions, in plain Python. It reads instance dicts and shares no code."""

import itertools
import math
from fractions import Fraction
from functools import cache


def subsets(items):
    items = list(items)
    for size in range(len(items) + 1):
        yield from map(frozenset, itertools.combinations(items, size))


def independent(matroid, chosen):
    kind = matroid["type"]
    if kind == "uniform":
        return len(chosen) <= matroid["rank"]
    if kind == "partition":
        groups = [matroid["groups"][element] for element in chosen]
        return all(groups.count(group) <= room for group, room in enumerate(matroid["capacities"]))
    if kind == "laminar":
        limits = zip(matroid["sets"], matroid["capacities"], strict=True)
        return all(len(set(chosen) & set(members)) <= room for members, room in limits)
    if kind == "graphic":
        component = {}
        for element in chosen:
            one, other = (component.get(end, frozenset([end])) for end in matroid["edges"][element])
            if one == other:
                return False
            component.update(dict.fromkeys(one | other, one | other))
        return True
    if kind == "transversal":
        choices = itertools.product(*(matroid["slots"][element] for element in chosen))
        return any(len(set(choice)) == len(chosen) for choice in choices)
    assert kind == "linear", f"brute force does not know the {kind} matroid"
    rows = [[Fraction(entry) for entry in matroid["vectors"][element]] for element in chosen]
    while rows:
        lead = rows.pop()
        column = next((index for index, entry in enumerate(lead) if entry), None)
        if column is None:
            return False
        rows = [
            [x - row[column] / lead[column] * y for x, y in zip(row, lead, strict=True)]
            for row in rows
        ]
    return True


def cover_number(matroid):
    """A function from a frozenset to the fewest independent sets that it splits into."""
    is_independent = cache(lambda chosen: independent(matroid, chosen))

    @cache
    def fewest(chosen):
        if not chosen:
            return 0
        first = frozenset([min(chosen)])
        parts = (first | rest for rest in subsets(chosen - first))
        return min(
            (1 + fewest(chosen - part) for part in parts if is_independent(part)), default=math.inf
        )

    return fewest


class Brute:
    def __init__(self, data, augmentation=1, fee=0):
        self.objective, self.constraint = data["objective"], data["constraint"]
        self.beta, self.fee, self.m = augmentation, fee, data["max_value"]
        self.outcomes = [
            list(zip(one["values"], one["probs"], strict=True)) for one in data["elements"]
        ]
        self.n = len(self.outcomes)
        priced = self.constraint["type"] == "knapsack"
        self.costs = [one.get("cost", 1) if priced else 1 for one in data["elements"]]
        uniform = {"type": "uniform", "rank": self.objective.get("k", 1)}
        inner = self.objective.get("matroid", uniform)
        self.bases = [chosen for chosen in subsets(range(self.n)) if independent(inner, chosen)]
        self.k = max(map(len, self.bases)) if "matroid" in self.objective else uniform["rank"]
        if "matroid" in self.constraint:
            self.cover = cover_number(self.constraint["matroid"])
        self.slots, self.feasible = cache(self.slots), cache(self.feasible)
        self.optimum = cache(self.optimum)

    def spend(self, chosen):
        if "matroid" in self.constraint:
            return self.cover(frozenset(chosen))
        return sum(self.costs[element] for element in chosen) / (self.constraint["budget"] or 1)

    def feasible(self, chosen):
        if "matroid" in self.constraint:
            return self.spend(chosen) <= min(self.beta, self.n)
        if any(self.costs[element] > self.constraint["budget"] * (1 + 1e-9) for element in chosen):
            return False
        return self.spend(chosen) <= self.beta * (1 + 1e-9)

    def legal(self, seen):
        chosen = frozenset(dict(seen))
        return [e for e in range(self.n) if e not in chosen and self.feasible(chosen | {e})]

    def slots(self, seen):
        """The values of the lightest among the largest independent sets."""
        values = dict(seen)
        inside = (
            sorted(values[e] for e in basis) for basis in self.bases if basis <= values.keys()
        )
        return min(inside, key=lambda weights: (-len(weights), math.fsum(weights)))

    def f(self, seen):
        slots = self.slots(frozenset(dict(seen).items()))
        if "threshold" not in self.objective:
            return sum(slots) + (self.k - len(slots)) * self.m
        target = self.objective.get("target", self.k)
        return int(len(slots) < target or slots[target - 1] > self.objective["threshold"])

    def charge(self, seen):
        """The objective: f and the fees."""
        seen = dict(seen)
        return self.f(seen) + self.fee * sum(self.costs[element] for element in seen)

    def after(self, seen, element):
        return sum(p * self.optimum(seen | {(element, x)}) for x, p in self.outcomes[element])

    def optimum(self, seen=frozenset()):
        return min([self.charge(seen), *(self.after(seen, one) for one in self.legal(seen))])

    def could_lower(self, seen):
        lowest = {e: min(self.outcomes[e])[0] for e in range(self.n) if e not in seen}
        more = (chosen for chosen in subsets(lowest) if self.feasible(chosen | frozenset(seen)))
        return any(
            self.f({**seen, **{e: lowest[e] for e in chosen}}) < self.f(seen) for chosen in more
        )

    def fixed_value(self, chosen):
        draws = itertools.product(*(self.outcomes[element] for element in chosen))
        return sum(
            math.prod(p for _, p in draw)
            * self.charge(zip(chosen, (x for x, _ in draw), strict=True))
            for draw in draws
        )

    def endings(self, policy, seen=None, chance=1.0):
        """Every way that a policy's episode can end, as (chance, values seen)."""
        seen = seen or {}
        element = policy.next_probe(seen)
        if element is None:
            yield chance, seen
            return
        assert element in self.legal(seen)
        for value, p in self.outcomes[element]:
            yield from self.endings(policy, {**seen, element: value}, chance * p)

    def value(self, policy):
        return sum(chance * self.charge(seen) for chance, seen in self.endings(policy))
