"""Estimate a policy's objective from whole episodes, by importance sampling of bad luck.

This is for a user's code that uses chance or memory. Such code may remember what came earlier in
an episode, so its episodes cannot be split.
"""

from collections.abc import Iterable, Iterator
from itertools import cycle

import numpy as np

from policies.base import Policy
from policies.measure.evaluation import Tally
from policies.measure.outcomes import Probes
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import History

# The share of each draw that is tilted, for one episode after another. A full tilt finds long runs
# of bad luck, and a partial one those that end in a hit.
TILTS = np.array([0, 0.6, 1, 0.6])


def play_tilted(
    policies: Iterable[Policy], rng: np.random.Generator, tally: Tally
) -> tuple[Floats, Floats, Floats, Floats]:
    """Play an episode with each policy, most of them with draws that are tilted toward high losses.

    Returns the weights of the objectives, the objectives, the weights of the spends and the spends.
    """
    episodes = [
        list(_steps(policy, rng.random(policy.instance.n), share, tally))
        for policy, share in zip(policies, cycle(TILTS))
    ]
    kinds = np.arange(len(episodes)) % len(TILTS)
    counts, ends = np.bincount(kinds, minlength=len(TILTS)), []
    for steps in episodes:
        for history, choice, odds in steps:
            weight = 1 / (odds * counts).sum()  # against the mixture of all the tilts
            tally.record(history, choice, weight, is_exact=False)
        ends.append((weight, history.objective, history.spend))
    weights, objectives, spends = np.array(ends).T
    # Spend has no rare extremes, so the untilted episodes alone estimate it.
    return weights, objectives, (kinds == 0) / counts[0], spends


def _steps(
    policy: Policy, draws: Floats, share: float, tally: Tally
) -> Iterator[tuple[History, int | None, Floats]]:
    """Play an episode, and yield each history, its choice, and its odds under each of `TILTS`.

    The odds say how much likelier a tilt makes the history than plain draws do.
    """
    history, odds = policy.game.history(), np.ones(len(TILTS))
    while (element := tally.decide(policy, [history])[0]) is not None:
        yield history, element, odds
        law = policy.instance.support[[element]], policy.instance.probs[[element]]
        probe = Probes([(history, element)], merged=False)
        _, values, chances, losses = probe.outcomes(np.arange(1), *law)
        mean = chances @ losses
        tilt = losses / mean if mean > 0 else np.ones(len(losses))
        ends = np.cumsum(chances * (1 - share + share * tilt))
        point = int(ends.searchsorted(draws[element] * ends[-1], side="right"))
        history = history.after(element, float(values[point]))
        odds = np.minimum(odds * (1 - TILTS + TILTS * tilt[point]), 1e200)
    yield history, None, odds
