"""Reservation values (Weitzman, "Optimal Search for the Best Alternative", 1979)."""

import numpy as np

from probe_env.compiled.numeric import Floats
from probe_env.rules.history import Game


def reservations(game: Game) -> Floats:
    """Per element, the value r to beat at which a probe just earns its fee: E[(r - X)⁺] = fee.

    In a threshold problem a hit counts as 0 and a miss as 1, so r is the fee per expected hit.
    """
    instance = game.instance
    if instance.objective.threshold is not None:
        chances = instance.chances(instance.objective.threshold)
        per_hit = np.full(instance.n, np.inf)
        np.divide(game.charges, chances, out=per_hit, where=chances > 0)
        return per_hit
    # E[(r - X)⁺] is the largest of its linear pieces, so it is the first of them to reach the fee.
    paid = game.charges[:, None] + (instance.probs * instance.support).cumsum(axis=1)
    with np.errstate(over="ignore"):
        roots: Floats = (paid / instance.probs.cumsum(axis=1)).min(axis=1)
    return np.where(game.charges > 0, roots, instance.support[:, 0])
