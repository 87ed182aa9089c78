"""An agent that looks ahead: it judges its policy's likeliest probes by its critic."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from agents.learning.expectation import run, search
from agents.play.actors import require_repeatable
from agents.play.agent import Agent
from agents.play.modules import torch_threads
from agents.play.training_env import TrainingEnvInfo
from policies import Policy
from policies.base import Traits
from probe_env import Instance, InstanceError, States
from probe_env.compiled.numeric import Flags
from probe_env.envs.states import states_in, states_of
from probe_env.envs.views import DictView
from probe_env.functions import require_built_in
from probe_env.rules.history import History

ROWS_AT_ONCE = 2_000_000  # elements, over all the states in a search's last layer


class Searching(Agent):
    """An agent that tries its network's likeliest probes, and plays the best by its critic."""

    def __init__(
        self,
        network: nn.Module,
        context: TrainingEnvInfo,
        facts: Mapping[str, Any],
        width: int,
        depth: int,
    ) -> None:
        self.network, self._context = network, context
        self._width, self._depth, size = width, depth, f"width {width}, depth {depth}"
        self.augmentation, self.fee = facts["augmentation"], facts["fee"]
        self.route = f"{facts['route']}, with search ({size})"
        self.origin = {**facts["origin"], "search": size}
        self.training_seeds = context.training_seeds

    def best_actions(self, states: States, allowed: Flags) -> NDArray[np.int64]:
        """Search from each state, among its allowed actions."""
        at_once = max(ROWS_AT_ONCE // allowed.shape[1] // (3 * self._width) ** self._depth, 1)
        parts = [slice(first, first + at_once) for first in range(0, len(states), at_once)]
        self.network.eval()
        with torch_threads(1):
            found = [
                search(self.network, states[part], allowed[part], self._width, self._depth).actions
                for part in parts
            ]
        return np.concatenate(found, dtype=np.int64)

    def act(self, observed: Any, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        if not isinstance(observed, dict):
            raise InstanceError("a search needs the Dict observation; make the env with no preset")
        context = self._context
        contraction = bool(context.options and context.options.contraction)
        view: Any = context.shown or DictView(shows_fee=context.had_fee, contraction=contraction)
        return self.best_actions(states_in(observed, view, self.augmentation), allowed)

    def _policy(self, instance: Instance, augmentation: float, fee: float) -> Policy:
        return _SearchPolicy(self, instance, augmentation, fee)


class _SearchPolicy(Policy, traits=Traits()):
    def __init__(
        self, agent: Searching, instance: Instance, augmentation: float, fee: float
    ) -> None:
        super().__init__(instance, augmentation, fee)
        require_built_in(self.instance, "a search by the critic")
        self._agent, self._view = agent, cast(DictView, agent._context.view(self.instance))
        self.markov = self._view.is_markov(self.instance)
        if not self.markov:  # the network is the user's own
            start, network = states_of([self.game.history()], self._view), agent.network.eval()
            with torch.no_grad():
                for pair in zip(run(network, start), run(network, start), strict=True):
                    require_repeatable(*pair, 1e-6)

    def decide(self, history: History) -> int | None:
        return self.decide_all([history])[0]

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        if not histories:
            return []
        allowed = np.array([[*history.legal, True] for history in histories])
        actions = self._agent.best_actions(states_of(histories, self._view), allowed)
        return [None if action == self.instance.n else action for action in actions.tolist()]
