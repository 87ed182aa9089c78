"""Whole episodes, one after the other, most of which lean toward bad luck.

This is for foreign code that uses chance or memory. It may remember what came earlier in an
episode, so its episodes cannot be split.
"""

from collections.abc import Iterable
from itertools import cycle

import numpy as np

from policies.base import Policy
from policies.measure.evaluation import Tally
from policies.measure.outcomes import Probes
from probe_env.compiled.numeric import Floats

# The share of each draw that is tilted, for one episode after another. A full tilt finds long runs
# of bad luck, and a partial one those that end in a hit.
TILTS = np.array([0, 0.6, 1, 0.6])


def play_tilted(
    players: Iterable[Policy], rng: np.random.Generator, tally: Tally
) -> tuple[Floats, Floats, Floats, Floats]:
    """One episode per player: weights for the objectives, and weights for the spends, with both.

    An objective is weighed against the mixture of all kinds of draws, so it counts at most four
    times. Spend has no rare extremes, and the plain episodes alone estimate it.
    """
    episodes = [
        _episode(player, rng.random(player.instance.n), share, tally)
        for player, share in zip(players, cycle(TILTS))
    ]
    kinds = np.arange(len(episodes)) % len(TILTS)
    odds, objectives, spends = map(np.array, zip(*episodes, strict=True))
    counts = np.bincount(kinds, minlength=len(TILTS))
    return 1 / (odds * counts).sum(axis=1), objectives, (kinds == 0) / counts[0], spends


def _episode(
    player: Policy, draws: Floats, share: float, tally: Tally
) -> tuple[Floats, float, float]:
    """How much likelier each of `TILTS` makes this episode, its objective, and its spend."""
    history, odds = player.game.history(), np.ones(len(TILTS))
    while (element := tally.decide(player, [history])[0]) is not None:
        law = player.instance.support[[element]], player.instance.probs[[element]]
        probe = Probes([(history, element)], merged=False)
        _, values, chances, losses = probe.outcomes(np.arange(1), *law)
        mean = chances @ losses
        tilt = losses / mean if mean > 0 else np.ones(len(losses))
        ends = np.cumsum(chances * (1 - share + share * tilt))
        point = int(ends.searchsorted(draws[element] * ends[-1], side="right"))
        history = history.after(element, float(values[point]))
        odds = np.minimum(odds * (1 - TILTS + TILTS * tilt[point]), 1e200)
    return odds, history.objective, history.spend
