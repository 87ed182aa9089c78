"""Something that acts on batches of inputs, such as a network, as a policy."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from agents.play.actors import Actor, require_fit, sizes_of
from agents.play.training_env import TrainingEnvInfo
from policies import Policy
from probe_env import Instance
from probe_env.envs.views import View, each
from probe_env.functions import require_built_in
from probe_env.rules.history import History

ROWS_AT_ONCE = 50_000


class BatchedPolicy(Policy):
    """Decides many histories at once. A masked action does what it did in the actor's env.

    By default, the actor is shown what its own env showed.
    """

    def __init__(
        self,
        actor: Actor,
        instance: Instance,
        augmentation: float = 1,
        fee: float = 0,
        *,
        context: TrainingEnvInfo,
        view: View | None = None,
    ) -> None:
        super().__init__(instance, augmentation, fee)
        self._actor, self._context, self.opaque = actor, context, actor.opaque
        self._view = view or context.view(self.instance)
        if not self._view.shows_functions:
            require_built_in(self.instance, "an agent that reads slots, as the shipped ones do,")
        self.markov = not self.opaque and self._view.is_markov(self.instance)
        if context.space is not None:
            first = self._view.of_histories([self.game.history()])[0]
            shown = each(lambda array: array.shape[1:], first)
            require_fit(sizes_of(context.space), shown, instance, context.had_fee and not fee)

    def decide(self, history: History) -> int | None:
        return self.decide_all([history])[0]

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        n, actions = self.instance.n, []
        at_once = max(ROWS_AT_ONCE // n, 1)
        for first in range(0, len(histories), at_once):
            inputs, masks = self._view.of_histories(histories[first : first + at_once])
            chosen, is_open = np.full(len(masks), n), masks[:, :-1].any(axis=1)
            if is_open.any():  # the env would have ended the others
                chosen[is_open] = self._actor(each(itemgetter(is_open), inputs), masks[is_open])
            actions += self._context.redirected(chosen, masks, self._view.on_invalid).tolist()
        return [None if action == n else action for action in actions]
