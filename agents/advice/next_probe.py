"""What to probe now, on a problem of one's own."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from policies import OutOfReach
from policies.exact.solver import ExactSolver
from policies.lookahead import Lookahead, best_probe
from policies.stopping import can_improve
from probe_env import Instance
from probe_env.errors import unknown
from probe_env.rules.history import Game

EFFORT = 1e8  # someone is waiting
RUNNERS_UP = 3


def advise(
    instance: Instance, seen: Mapping[str, float], augmentation: float = 1
) -> dict[str, Any]:
    """The best next probe by name, with the expected final cost of it and of the runners-up."""
    indices = {name: index for index, name in enumerate(instance.names)}
    for name in seen.keys() - indices.keys():
        raise unknown("name", name, indices)
    game = Game(instance, augmentation)
    history = game.history({indices[name]: value for name, value in seen.items()})
    method, ranked, values = "optimal", [], None
    if can_improve(history):
        with suppress(OutOfReach):
            values = ExactSolver(game, EFFORT).action_values(history)
        if values is None:
            method, values = "lookahead", Lookahead(instance, augmentation).estimates(history)
        best = best_probe(history, values)
        others = [one for one in np.argsort(values, kind="stable").tolist() if one != best]
        ranked = [
            {"name": instance.names[one], "cost": instance.costs[one], "expected": values[one]}
            for one in [best, *others[:RUNNERS_UP]]
            if np.isfinite(values[one])
        ]
    return {
        "next": ranked[0]["name"] if ranked else None,
        "expected": ranked[0]["expected"] if ranked else history.objective,
        "method": method,
        "objective": history.objective,
        "spend": history.spend,
        "budget_left": history.unspent,
        "runners_up": ranked[1:],
    }
