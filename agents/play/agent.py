"""Trained agents: they act in envs through `predict`, and on instances through `policy`."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from agents.play.actor_policies import BatchedPolicy
from agents.play.predictor import Predictor
from agents.play.training_env import TrainingEnvInfo
from policies import Policy
from probe_env import Instance
from probe_env.compiled.numeric import Flags
from probe_env.envs.options import EnvOptions
from probe_env.envs.views import View, each
from probe_env.rules.problem import Shape


class Agent(Predictor):
    """A trained agent, as `agents.load` and `agents.train` return it."""

    route: str
    """How it was trained, and whether a teacher or a planner had a part in that."""
    augmentation = 1.0
    """The limit that it was trained under."""
    fee = 0.0
    """The fee that it was trained with."""
    origin: Mapping[str, Any] = {}  # what it reads and what taught it, for the leaderboard
    training_seeds: tuple[range, ...] = ()  # where they may meet those of a test

    def policy(
        self, instance: Instance, augmentation: float | None = None, fee: float | None = None
    ) -> Policy:
        """Make the policy that plays the agent's deterministic choices on one instance.

        Args:
            instance: The problem.
            augmentation: How many budgets may be spent; by default, the agent's own.
            fee: What each unit of cost adds to the objective; by default, the agent's own.

        Returns:
            A policy, for `next_probe` or `policies.expected_value`.
        """
        limit = self.augmentation if augmentation is None else augmentation
        return self._policy(instance, limit, self.fee if fee is None else fee)

    def playing(self, shape: Shape) -> "Agent":
        """Return the agent for instances of this shape: this one, unless it holds several."""
        return self

    @abstractmethod
    def _policy(self, instance: Instance, augmentation: float, fee: float) -> Policy: ...


class Trained(Agent):
    """An agent that is one network, with the view that turns observations into its inputs."""

    def __init__(
        self,
        network: Any,
        actor: Any,
        view: View,
        facts: Mapping[str, Any],  # a checkpoint's
        origin: Mapping[str, Any],
        space: spaces.Space[Any] | None = None,  # if the network fits only these sizes
    ) -> None:
        self.network, self._actor, self._view, self.origin = network, actor, view, origin
        self.route, self.augmentation = facts["route"], float(facts["augmentation"])
        self.fee = float(facts.get("fee", 0))
        options = EnvOptions(on_invalid=facts.get("on_invalid", view.on_invalid))
        self._context = TrainingEnvInfo(options, space=space, shown=view)
        self._plays_functions = space is not None and view.shows_functions

    def act(self, observed: Any, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        inputs, useful = self._view.of_observations(observed, self.augmentation)
        self._context.require_fit(each(lambda array: array.shape[1:], inputs), "this env")
        sensible = useful & allowed
        sensible[:, -1] |= allowed[:, -1] & ~sensible.any(axis=1)
        sensible = np.where(sensible.any(axis=1, keepdims=True), sensible, allowed)
        chosen = self._actor(inputs, sensible, deterministic)
        actions = self._context.redirected(chosen, sensible, self._view.on_invalid)
        return np.where(sensible[range(len(actions)), actions], actions, sensible.argmax(axis=1))

    def _policy(self, instance: Instance, augmentation: float, fee: float) -> Policy:
        return BatchedPolicy(self._actor, instance, augmentation, fee, context=self._context)
