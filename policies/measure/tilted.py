"""Whole episodes, one after the other, of which every second one leans toward bad luck.

This is for foreign code that uses chance or memory. It may remember what came earlier in an
episode, so its episodes cannot be split.
"""

from collections.abc import Sequence

import numpy as np

from policies.base import Policy
from policies.measure.evaluation import Tally
from policies.measure.outcomes import Probes
from probe_env.compiled.numeric import Floats


def play_tilted(
    players: Sequence[Policy], rng: np.random.Generator, tally: Tally
) -> tuple[Floats, Floats, Floats, Floats]:
    """One episode per player: weights for the objectives, and weights for the spends, with both.

    An objective is weighed against the mixture of both kinds of draws, so it counts at most twice.
    Spend has no rare extremes, and the plain episodes alone estimate it.
    """
    is_tilted = np.arange(len(players)) % 2 == 1
    episodes = [
        _episode(player, rng.random(player.instance.n), tilted, tally)
        for player, tilted in zip(players, is_tilted, strict=True)
    ]
    odds, objectives, spends = np.array(episodes).T
    plain = np.count_nonzero(~is_tilted)
    return 1 / (plain + is_tilted.sum() * odds), objectives, ~is_tilted / plain, spends


def _episode(
    player: Policy, draws: Floats, is_tilted: bool, tally: Tally
) -> tuple[float, float, float]:
    """How much likelier the tilt makes this episode, its objective, and its spend."""
    history, odds = player.game.history(), 1.0
    while (element := tally.decide(player, [history])[0]) is not None:
        law = player.instance.support[[element]], player.instance.probs[[element]]
        probe = Probes([(history, element)], merged=False)
        _, values, chances, losses = probe.outcomes(np.arange(1), *law)
        mean = chances @ losses
        tilt = losses / mean if mean > 0 else np.ones(len(losses))
        ends = np.cumsum(chances * tilt if is_tilted else chances)
        point = int(ends.searchsorted(draws[element] * ends[-1], side="right"))
        history, odds = history.after(element, float(values[point])), odds * float(tilt[point])
        odds = min(odds, 1e300)
    return odds, history.objective, history.spend
