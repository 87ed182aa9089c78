"""Something that acts on the ladder observation, as a policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from policies import Policy
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Flags, Singles
from probe_env.envs.masking import redirected
from probe_env.ladder.columns import USEFUL
from probe_env.ladder.observer import Observer
from probe_env.rules.history import History

Actor = Callable[[Singles, Flags], Any]  # from a batch of observations and masks to the actions
ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class OnLadder:
    function: Callable[[Singles], Any]

    def __call__(self, observation: Singles) -> Any:
        return self.function(observation)

    def act(self, observations: Singles, masks: Flags) -> list[int]:
        return [checked_action(self.function(rows), len(rows)) for rows in observations]


def on_ladder(function: Callable[[Singles], Any]) -> OnLadder:
    """Mark a function from the observation to the action as one that takes the ladder observation.

    `compare` then plays it as an env with `preset="learning"` would. It can be a decorator.
    """
    if not callable(function):
        raise InstanceError(f"on_ladder needs a function, not {function!r}")
    return OnLadder(function)


class LadderPlayer(Policy):
    """Decides many histories at once. A masked action does what it did in the actor's env."""

    def __init__(
        self,
        actor: Actor,
        instance: Instance,
        augmentation: float = 1,
        fee: float = 0,
        *,
        to_next: bool = True,
        replay: bool = True,
        opaque: bool = False,
    ) -> None:
        super().__init__(instance, augmentation, fee)
        self._actor, self._to_next, self.opaque = actor, to_next, opaque
        self._observer = Observer(self.game.shape, replay)
        # With occasions, every value seen is in the observation, and not only the slots.
        self.markov = not (opaque or (replay and self.instance.occasions is not None))

    def decide(self, history: History) -> int | None:
        return self.decide_all([history])[0]

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        n, actions = self.instance.n, []
        at_once = max(ROWS_AT_ONCE // n, 1)
        for first in range(0, len(histories), at_once):
            rows = self._observer.of_histories(histories[first : first + at_once])
            masks = np.column_stack([rows[..., USEFUL] > 0, np.ones(len(rows), np.bool_)])
            chosen, is_open = np.full(len(rows), n), masks[:, :-1].any(axis=1)
            if is_open.any():  # the env would have ended the others
                chosen[is_open] = self._actor(rows[is_open], masks[is_open])
            actions += redirected(chosen, masks, self._to_next).tolist()
        return [None if action == n else action for action in actions]


def checked_action(given: Any, n: int) -> int:
    action = np.asarray(given)
    if action.size != 1 or action.item() not in range(n + 1):
        raise InstanceError(f"action {action.tolist()!r} is outside Discrete({n + 1})")
    return int(action.item())
