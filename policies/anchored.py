"""Policies that know nothing of the occasions that were held out, not even their best value."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

from policies.base import Policy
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


class Anchored(Policy):
    """Plays as `inner` does. A value beyond the best that it knows is a loss of 0 to it."""

    def __init__(self, inner: Policy, instance: Instance) -> None:
        super().__init__(instance, inner.augmentation, inner.fee)
        self.inner, self.markov, self.opaque = inner, inner.markov, inner.opaque

    def decide(self, history: History) -> int | None:
        return self.inner.decide(self._translated(history))

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        return self.inner.decide_all([self._translated(one) for one in histories])

    def reseeded(self, seed: int) -> Self:
        if (inner := self.inner.reseeded(seed)) is self.inner:
            return self
        twin = copy.copy(self)
        twin.inner = inner
        return twin

    def _translated(self, history: History) -> History:
        outer, inner = self.instance.units, self.inner.instance.units
        seen = self.game.own(history).seen
        return self.inner.game.history(
            {element: max(inner.loss(outer.value(loss)), 0.0) for element, loss in seen.items()}
        )
