"""Reservation values (Weitzman, "Optimal Search for the Best Alternative", 1979)."""

import numpy as np

from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import Game
from probe_env.rules.objective import reservation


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
    roots = np.empty(instance.n)
    _solve_each(instance.support, instance.probs, game.charges, roots)
    return np.where(game.charges > 0, roots, instance.support[:, 0])


@kernel(may_interpret=True)
def _solve_each(support: Floats, probs: Floats, charges: Floats, roots: Floats) -> None:
    for element in range(len(roots)):
        roots[element] = reservation(support[element], probs[element], charges[element])
