"""Policies that know nothing of the occasions that were held out, not even their best value."""

from collections.abc import Callable, Sequence

from policies.base import Policy, Relay
from probe_env import Instance
from probe_env.rules.history import History


def anchored(make: Callable[[Instance], Policy], fitted: Instance, room: bool = False) -> Policy:
    """A policy for `fitted` that is made for, and sees the losses of, `fitted.anchored()`.

    Where values are maximised or negative, losses are measured from the whole table's best value,
    and that would steer a policy that looks at their ratios, as MetaMin and the networks do.
    With `room` they are measured from further off, for a policy that heeds a broken record.
    """
    own = fitted.anchored()
    if room:
        own = fitted.anchored([own.units.value(-own.max_value)])
    return make(fitted) if own is fitted else Anchored(make(own), fitted)


class Anchored(Relay):
    """Plays as `player` does. A value beyond the best that it knows is a loss of 0 to it."""

    def __init__(self, player: Policy, instance: Instance) -> None:
        super().__init__(player, instance, player.fee)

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
