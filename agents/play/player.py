"""Something that acts on batches of inputs, such as a network, as a policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from agents.play.context import Context
from agents.play.threads import scratch
from policies import Policy
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Flags, Singles
from probe_env.ladder.columns import USEFUL
from probe_env.ladder.observer import Observer
from probe_env.rules.history import History

Actor = Callable[[Any, Flags], Any]  # from a batch of inputs and masks to the actions
ROWS_AT_ONCE = 50_000


class View(Protocol):
    """What an actor is shown."""

    def __call__(self, histories: Sequence[History]) -> tuple[Any, Flags]:
        """The inputs, as an array or a dict of arrays, and the masks of histories of one game."""

    def is_markov(self, instance: Instance) -> bool:
        """Whether they depend only on the probed set and the best basis."""


@dataclass(frozen=True)
class LadderView:
    replay: bool

    def __call__(self, histories: Sequence[History]) -> tuple[Singles, Flags]:
        rows = scratch(Observer, histories[0].game.shape, self.replay).of_histories(histories)
        return rows, np.column_stack([rows[..., USEFUL] > 0, np.ones(len(rows), np.bool_)])

    def is_markov(self, instance: Instance) -> bool:
        # With occasions, every value seen is in the observation, and not only the slots.
        return not self.replay or instance.occasions is None


class Player(Policy):
    """Decides many histories at once. A masked action does what it did in the actor's env.

    By default, the actor is shown the ladder as its own env showed it.
    """

    def __init__(
        self,
        actor: Actor,
        instance: Instance,
        augmentation: float = 1,
        fee: float = 0,
        *,
        context: Context,
        view: View | None = None,
        opaque: bool = False,
    ) -> None:
        super().__init__(instance, augmentation, fee)
        self._actor, self._context, self.opaque = actor, context, opaque
        self._view = view or LadderView(context.replays(self.instance))
        self.markov = not opaque and self._view.is_markov(self.instance)

    def decide(self, history: History) -> int | None:
        return self.decide_all([history])[0]

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        n, actions = self.instance.n, []
        at_once = max(ROWS_AT_ONCE // n, 1)
        for first in range(0, len(histories), at_once):
            inputs, masks = self._view(histories[first : first + at_once])
            chosen, is_open = np.full(len(masks), n), masks[:, :-1].any(axis=1)
            if is_open.any():  # the env would have ended the others
                chosen[is_open] = self._actor(_part(inputs, is_open), masks[is_open])
            actions += self._context.redirected(chosen, masks, is_ladder=True).tolist()
        return [None if action == n else action for action in actions]


def _part(inputs: Any, lanes: Any) -> Any:
    if isinstance(inputs, dict):
        return {key: array[lanes] for key, array in inputs.items()}
    return inputs[lanes]


def checked_action(given: Any, n: int) -> int:
    action = np.asarray(given)
    if action.size != 1 or action.item() not in range(n + 1):
        raise InstanceError(f"action {action.tolist()!r} is outside Discrete({n + 1})")
    return int(action.item())
