"""What to probe now, on a problem of one's own."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from agents.advice.expectation import Expectation, held_out, simulated
from policies.index.value import unlimited_value
from policies.joint.marginal import Marginal, filler
from policies.joint.policy import Joint
from probe_env import Instance
from probe_env.errors import unknown
from probe_env.rules.history import Game, History

RUNNERS_UP = 3
FEW_OCCASIONS = 30


def advise(
    instance: Instance, seen: Mapping[str, float], augmentation: float = 1, fee: float = 0
) -> dict[str, Any]:
    """The best next probe by name, with the expected final cost of it and of the runners-up.

    With occasions, the advice is that of `joint`, and its cost is measured on held-out ones.
    """
    indices = {name: index for index, name in enumerate(instance.names)}
    for name in seen.keys() - indices.keys():
        raise unknown("name", name, indices)
    game = Game(instance, augmentation, fee)
    history = game.history({indices[name]: value for name, value in seen.items()})
    policy: Joint | Marginal
    if instance.occasions is not None and len(instance.occasions) > 1:
        policy, method = Joint(instance, augmentation, fee), "joint"
    else:
        policy = Marginal(history)
        method = policy.method
    expected, replayed, runners_up = Expectation.exactly(history.objective), 0, []
    best = policy.decide(history)
    if best is None:
        best = filler(history)
    else:
        values = policy.estimates(history)
        if isinstance(policy, Joint):
            expected, replayed = held_out(policy, history.seen)
        elif policy.is_exact:
            expected = Expectation.exactly(float(values[best]))
            if method == "index":
                margin = getattr(unlimited_value(history), "margin", 0.0)
                expected = Expectation(
                    expected.mean, expected.mean - margin, expected.mean + margin
                )
        else:
            expected = simulated(policy, history.seen)
        # A plan's own figures may be hopeful or cut short, but alike for all, so differences hold.
        behind = np.maximum(values - np.nan_to_num(values[best]), 0)
        others = [one for one in np.argsort(values, kind="stable").tolist() if one != best]
        runners_up = [
            {
                "name": instance.names[one],
                "cost": instance.costs[one],
                "expected": expected.mean + behind[one],
            }
            for one in others[:RUNNERS_UP]
            if np.isfinite(values[one]) and np.isfinite(values[best])
        ]
    taken = [instance.names[one] for one in history.members] if best is None else []
    return {
        "next": None if best is None else instance.names[best],
        "expected": expected.mean,
        "expected_low": expected.low,
        "expected_high": expected.high,
        "method": method,
        "held_out": replayed,
        "objective": history.objective,
        "spend": history.spend,
        "budget_left": history.unspent,
        "runners_up": runners_up,
        "take": [{"name": name, "value": seen[name]} for name in taken],
        "notes": list(_notes(history, is_over=best is None)),
    }


def _notes(history: History, is_over: bool) -> Iterator[str]:
    instance = history.game.instance
    lowest = min(element.values[0] for element in instance.elements)
    highest = max(element.values[-1] for element in instance.elements)
    if instance.occasions is not None:
        highest = max(highest, np.nanmax(instance.occasions))
        if len(instance.occasions) < FEW_OCCASIONS:
            count = len(instance.occasions)
            yield f"The table has few occasions ({count}), so this is a rough guide."
    sides = {
        "above": [one for one, value in history.seen.items() if value > highest],
        "below": [one for one, value in history.seen.items() if value < lowest],
    }
    for side, elements in sides.items():
        if elements:
            names = ", ".join(instance.names[element] for element in elements)
            yield f"Seen {side} every value in the table, which may be out of date: {names}."
    empty = instance.k - len(history.slots)
    if is_over and empty and instance.objective.threshold is None:
        slots = f"{empty} of {instance.k} slots stay" if instance.k > 1 else "The slot stays"
        yield (
            f"{slots} empty, at a cost of {instance.max_value:g} each. If an empty slot is worse "
            "than that, raise --max-value."
        )
