"""Trained agents: they act in envs through `predict`, and on instances through `policy`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from agents.learning import checkpoint, stock
from agents.learning.inputs.describer import Describer, inputs
from agents.learning.inputs.features import PlanFeatures
from agents.learning.network import ElementNetwork
from agents.players.observing import Observing
from policies import Policy
from probe_env import Instance, InstanceError, variants
from probe_env.envs.observation import Observation, shape_of
from probe_env.files.loading import as_instance
from probe_env.rules.history import History
from probe_env.rules.problem import Shape, checked_augmentation

PRETRAINED = Path(__file__).parent.parent / "pretrained"


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """The network is so small that threads only wait for each other, badly so on a busy machine."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Agent(ABC):
    route: str
    """How it was trained: by RL alone, or from a teacher first."""
    augmentation = 1.0
    """The limit that it was trained under."""

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[NDArray[np.int64], Any]:
        """SB3's `predict`, for one observation or a batch. The mask is in the observation."""
        if not isinstance(observation, Mapping) or "probed" not in observation:
            raise InstanceError("predict needs the env's own Dict observation")
        if np.ndim(observation["probed"]) == 2:
            return self._act(dict(observation), deterministic), state
        batch = {key: np.asarray(array)[None] for key, array in observation.items()}
        return self._act(batch, deterministic).reshape(()), state

    def policy(self, instance: Instance, augmentation: float | None = None) -> Policy:
        """The agent's deterministic choices on an instance, by default under its own limit."""
        return self._policy(instance, self.augmentation if augmentation is None else augmentation)

    @abstractmethod
    def _act(self, batch: Observation, deterministic: bool) -> NDArray[np.int64]: ...

    @abstractmethod
    def _policy(self, instance: Instance, augmentation: float) -> Policy: ...


class NetworkAgent(Agent):
    def __init__(self, network: ElementNetwork, facts: Mapping[str, Any]) -> None:
        self.network, self.route = network, facts["route"]
        self.augmentation, self.price = float(facts["augmentation"]), facts["price"]
        self._describers: dict[Shape, Describer] = {}

    def choose(self, description: PlanFeatures, deterministic: bool = True) -> NDArray[np.int64]:
        with torch.inference_mode(), torch_threads(1):
            given = {key: torch.from_numpy(array) for key, array in inputs(description).items()}
            logits = self.network(given)[0]
            if not deterministic:
                logits -= torch.empty_like(logits).exponential_().log()
        return np.asarray(np.where(description.mask, logits.numpy(), -np.inf).argmax(axis=1))

    def _act(self, batch: Observation, deterministic: bool) -> NDArray[np.int64]:
        shape = shape_of({key: array.shape for key, array in batch.items()})
        if shape not in self._describers:
            self._describers[shape] = Describer(shape, self.price)
        description, _ = self._describers[shape].of_observations(batch, self.augmentation)
        return self.choose(description, deterministic)

    def _policy(self, instance: Instance, augmentation: float) -> Policy:
        return _NetworkPolicy(self, instance, augmentation)


class _NetworkPolicy(Policy):
    markov = True

    def __init__(self, agent: NetworkAgent, instance: Instance, augmentation: float) -> None:
        super().__init__(instance, augmentation)
        self._agent, self._describer = agent, Describer(self.game.shape, agent.price)

    def decide(self, history: History) -> int | None:
        return self.decide_all([history])[0]

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        n, actions = self.instance.n, []
        at_once = max(50_000 // n, 1)
        for first in range(0, len(histories), at_once):
            description = self._describer.of_histories(histories[first : first + at_once])
            actions += self._agent.choose(description).tolist()
        return [None if action == n else action for action in actions]


class StockAgent(Agent):
    """One of SB3's own policies. It fits only the spaces that it was trained on."""

    def __init__(self, model: Any, facts: Mapping[str, Any]) -> None:
        self.model, self.route = model, facts["route"]
        self.augmentation = float(facts["augmentation"])

    def _act(self, batch: Observation, deterministic: bool) -> NDArray[np.int64]:
        sizes = {key: list(array.shape[1:]) for key, array in batch.items()}
        if sizes != stock.describe_space(self.model.observation_space):
            raise InstanceError(f"a {self.route} agent fits only the sizes that it was trained on")
        return np.asarray(self.model.predict(batch, deterministic=deterministic)[0])

    def _policy(self, instance: Instance, augmentation: float) -> Policy:
        return Observing(self.model, instance, augmentation)


class Pretrained(Agent):
    """The agents that ship with the package. Each instance goes to the one for its problem."""

    route = "warm start from optimal"

    def _act(self, batch: Observation, deterministic: bool) -> NDArray[np.int64]:
        objective = "min_k" if batch["slots"].shape[1] > 1 else "min_element"
        constraint = "knapsack"
        if "constraint_limits" in batch:
            objective, constraint = "min_k", "matroid"
        if "objective_limits" in batch:
            objective = "min_basis"
            if constraint == "knapsack" and (batch["costs"] == batch["costs"][:, :1]).all():
                constraint = "cardinality"
        agent = _shipped(objective, constraint, self.augmentation)
        return agent._act(batch, deterministic)

    def _policy(self, instance: Instance, augmentation: float) -> Policy:
        instance = as_instance(instance)
        objective, constraint = instance.objective.type, instance.constraint.type
        if objective == "min_k" and instance.k == 1 and constraint != "matroid":
            objective = "min_element"  # as in `_act`, where the two look the same
        return _shipped(objective, constraint, 1.0).policy(instance, augmentation)


@cache
def _shipped(objective: str, constraint: str, augmentation: float) -> Agent:
    variant = variants.variant_for(objective, constraint)
    if variant is None:
        raise InstanceError(f"there is no pretrained agent for {objective} under a {constraint}")
    return load(PRETRAINED / f"{variant.name}.safetensors", augmentation)


def load(source: str | PathLike[str], augmentation: float | None = None) -> Agent:
    """The agent in "pretrained", in a run folder (its best checkpoint), or in a checkpoint.

    Pass `augmentation` to play in an env with another limit than the agent was trained under: an
    observation does not show the limit until something is spent.
    """
    agent: Agent
    if source == "pretrained":
        agent = Pretrained()
    else:
        path = Path(source)
        saved = checkpoint.read(path / "best.safetensors" if path.is_dir() else path)
        with torch.random.fork_rng():
            agent, module = _blank(saved.facts)
        module.load_state_dict(saved.part("weights"))
    if augmentation is not None:
        agent.augmentation = checked_augmentation(augmentation, "knapsack")
    return agent


def _blank(facts: Mapping[str, Any]) -> tuple[Agent, torch.nn.Module]:
    if facts["algorithm"] in stock.ALGORITHMS:
        model = stock.blank_policy(facts)
        return StockAgent(model, facts), model
    network = ElementNetwork(facts["width"])
    return NetworkAgent(network, facts), network
