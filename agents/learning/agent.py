"""Trained agents: they act in envs through `predict`, and on instances through `policy`."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from agents.play.predictor import Batch, Predictor
from policies import Policy
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Flags
from probe_env.rules.problem import Shape


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """The network is so small that threads only wait for each other, badly so on a busy machine."""
    before = torch.get_num_threads()
    if before == count:  # perhaps for now, by another thread, which will put the setting back
        yield
        return
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Agent(Predictor):
    """A trained agent, as `agents.load` and `agents.train` return it."""

    route: str
    """How it was trained, and whether a teacher or a planner had a part in that."""
    augmentation = 1.0
    """The limit that it was trained under."""
    fee = 0.0
    """The fee that it was trained with."""

    def adopt(self, facts: Mapping[str, Any]) -> None:
        """Take over what a checkpoint says about the training."""
        self.route, self.augmentation = facts["route"], float(facts["augmentation"])
        self.fee = float(facts.get("fee", 0))

    def policy(
        self, instance: Instance, augmentation: float | None = None, fee: float | None = None
    ) -> Policy:
        """The agent's deterministic choices on one instance.

        Args:
            instance: The problem.
            augmentation: How many budgets may be spent; by default, the agent's own.
            fee: What each unit of cost adds to the objective; by default, the agent's own.

        Returns:
            A policy, for `next_probe` or `policies.expected_value`.
        """
        limit = self.augmentation if augmentation is None else augmentation
        return self._policy(instance, limit, self.fee if fee is None else fee)

    def route_on(self, shape: Shape) -> str:
        """The route of the agent that would play instances of this shape."""
        return self.route

    @abstractmethod
    def _policy(self, instance: Instance, augmentation: float, fee: float) -> Policy: ...


def choose(logits: torch.Tensor, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
    if not deterministic:
        logits = logits - torch.empty_like(logits).exponential_().log()
    scores = np.nan_to_num(logits.numpy())
    return np.asarray(np.where(allowed, scores, -np.inf).argmax(axis=1))


def require_dict(batch: Batch) -> None:
    if batch.is_ladder:
        raise InstanceError(
            'this agent needs the Dict observation; on preset="learning", use "pretrained-ladder" '
            "or an agent that was trained with --inputs ladder"
        )
