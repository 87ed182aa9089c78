"""Fitting a policy to a fold, and playing it on the fold's held-out occasions."""

from collections.abc import Sequence
from typing import NamedTuple

from agents.occasions.folds import Fold
from agents.play.contender import Contender
from policies.base import Policy, Relay, Traits
from policies.exact.solver import EFFORT
from policies.measure.evaluation import play_each
from probe_env import Instance
from probe_env.rules.history import History


class Episode(NamedTuple):
    number: int  # of the occasion, in the table
    paid: float
    fees: float  # that it includes
    best: float  # what probing everything, without fees, would have paid
    spend: float
    weight: float
    probed: frozenset[int]
    sources: list[int]  # for each probe, the occasion whose value it showed
    could_fail: bool  # whether all that it probed have shown the table's worst value at some time


def replay(
    contender: Contender,
    fold: Fold,
    fee: float = 0,
    effort: float = EFFORT,
    seed: int = 0,
    given: Sequence[int] = (),
) -> tuple[Policy, list[Episode]]:
    """Fit a contender to a fold, play it on the held-out rows, and return policy and episodes.

    Each episode begins by probing `given`. Maximised or negative values become losses by their
    distance from the table's best value, which may be a held-out one. So that it cannot leak, the
    policy gets losses that are measured from the best value of its own fit.
    """
    fitted, own = fold.fitted, fold.fitted.anchored()
    if contender.traits.heeds_records and fold.needs_room:  # leave room below for a new record
        own = fitted.anchored([own.units.value(-own.max_value)])
    policy = contender.policy(own, fee, effort)
    player = policy if own is fitted else Anchored(policy, fitted, policy.fee)
    if given:
        player = Resumed(player, given, fitted)
    return policy, episodes(player, fold, seed, len(given))


def episodes(policy: Policy, fold: Fold, seed: int = 0, given: int = 0) -> list[Episode]:
    """Play a policy on each held-out row. The first `given` probes show values from elsewhere."""
    weights, best, worst, found = fold.fitted.weights_of(fold.rows), fold.best(), fold.worst(), []
    for row, end in enumerate(play_each(policy, fold.rows, seed)):
        drawn = list(end.seen)[given:]
        episode = Episode(
            int(fold.numbers[row]),
            end.objective,
            end.fees,
            float(best[row]),
            end.spend,
            float(weights[row]),
            frozenset(end.seen),
            fold.sources[row, drawn].tolist(),
            bool(drawn) and worst[drawn].min() == worst.max(),
        )
        found.append(episode)
    return found


class Anchored(Relay):
    """Plays a policy whose losses have another origin, by converting each value seen."""

    def decide(self, history: History) -> int | None:
        return self.player.decide(self._translated(history))

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        return self.player.decide_all([self._translated(one) for one in histories])

    def _translated(self, history: History) -> History:
        outer, inner = self.instance.units, self.player.instance.units
        seen = history.seen
        return self.player.game.history(
            {element: max(inner.loss(outer.value(loss)), 0.0) for element, loss in seen.items()}
        )


class Resumed(Policy, traits=Traits()):
    """Probes the given elements first, and then plays as another policy does."""

    def __init__(self, policy: Policy, probed: Sequence[int], instance: Instance) -> None:
        super().__init__(instance, policy.augmentation, policy.fee)
        self._policy, self._probed, self.markov = policy, list(probed), policy.markov

    def decide(self, history: History) -> int | None:
        if len(history.seen) < len(self._probed):
            return self._probed[len(history.seen)]
        if self._policy.instance is self.instance:
            return self._policy.decide(history)
        return self._policy.next_probe(history.seen)
