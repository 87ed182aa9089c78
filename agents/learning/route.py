"""A route is a way to train: what a network is shown, what it is, and how it learns."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from torch import nn

from agents.learning.settings import Settings
from agents.play.agent import Trained
from agents.play.modules import ModuleActor
from agents.task import Task
from policies.registry import Factory
from probe_env import InstanceError
from probe_env.compiled.numeric import Floats
from probe_env.envs.options import EnvOptions
from probe_env.envs.vector import ProbingVectorEnv
from probe_env.envs.views import LadderView, View, each
from probe_env.rules.history import History

Facts = Mapping[str, Any]  # what a checkpoint says about its training
RL_SETTINGS = ("learning_rate", "entropy", "epochs", "rollout", "batch", "rounds", "early_rounds")
# A teacher takes the values to be independent, which replayed occasions are not.
TEACHER_NEEDS = {"algorithm": "maskable_ppo", "network": "element", "replay": False}


class Route(ABC):
    """A way to train, under its name in `ROUTES`. By default, it uses the learning preset."""

    inputs: ClassVar[str] = "ladder"  # these two are the settings that choose it
    network: ClassVar[str] = "element"
    reads: ClassVar[str] = "ladder"  # as the leaderboard says it
    is_model_based: ClassVar[bool] = False  # whether it learns from `states()`

    @abstractmethod
    def needs(self) -> dict[str, dict[str, Any]]:
        """Map each setting that chooses this route to the values that it requires of others."""

    @abstractmethod
    def make_model(
        self, envs: Sequence[ProbingVectorEnv], settings: Settings
    ) -> tuple[BaseAlgorithm, nn.Module]:
        """Make an SB3 model that plays in all these envs. Returns it and its network."""

    @abstractmethod
    def blank(self, facts: Facts) -> nn.Module:
        """Make an untrained network of the size that a checkpoint's facts describe."""

    def defaults(self, n: int, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """The route's own defaults for n elements, which override those of all runs."""
        return {"learning_rate": 2e-3} | ({"steps": 1_000_000} if n <= 32 else {})

    def env_options(self, settings: Settings, task: Task) -> dict[str, Any]:
        """The options of the env to train in, from those that the user gave."""
        unshaped = {} if settings.shaping else {"reward": "dense"}
        return {**unshaped, **task.options, "preset": "learning", "observation": self.inputs}

    def view(self, facts: Facts) -> View:
        return LadderView(bool(facts.get("replay")))

    def agent(self, network: Any, facts: Facts) -> Trained:
        """Make the agent that plays these weights."""
        actor = ModuleActor(network, trusted=True)
        return Trained(network, actor, self.view(facts), facts, self.origin(facts))

    def origin(self, facts: Facts) -> dict[str, Any]:
        """Say what an agent reads, what taught it, and whether it is model-based."""
        teacher, is_model_based = facts["teacher"], self.is_model_based
        return {"reads": self.reads, "teacher": teacher, "model_based": is_model_based}

    def rate_share(self, left: float) -> float:
        """The share of the learning rate to use while this share of the run is left."""
        return left

    def lessons(
        self, histories: Sequence[History], regrets: Floats, facts: Facts
    ) -> tuple[Any, Floats]:
        """Turn a teacher's histories into training inputs, beside their regrets."""
        inputs = self.view(facts).of_histories(histories)[0]
        return each(lambda array: array.astype(np.float16), inputs), regrets  # to save memory

    def rivals(self) -> dict[str, Factory]:
        """The further policies that a run's final table compares the agent with."""
        return {}

    def label(self, settings: Settings, steps: int) -> str:
        """The words in which tables describe an agent's training, after this many steps of RL."""
        if settings.teacher == "none":
            return "RL alone"
        return f"warm start from {settings.teacher}" + (", then RL" if steps else "")

    def unused(
        self, settings: Settings, given: Mapping[str, Any]
    ) -> Iterator[tuple[list[str], str]]:
        """Yield the settings and env options that this route ignores, each with the reason."""
        if "reward" in given:
            yield ["shaping"], "the reward is the env's own"
        if given.get("observation", self.inputs) != self.inputs:
            yield ["observation"], "the inputs are the ladder"

    def require_needs(self, settings: Settings, options: EnvOptions) -> None:
        found, needs = options._asdict() | settings.model_dump(), self.needs()
        own = {"inputs": self.inputs, "network": self.network}
        needs[f"route={settings.route}"] = own | needs.get(f"route={settings.route}", {})
        if settings.algorithm == "expected_ppo":
            needs = {"algorithm=expected_ppo": {"route": "expected"}} | needs
        if settings.optimizer == "muon":
            needs["optimizer=muon"] = {"network": "element"}
        if settings.teacher != "none":
            needs[f"teacher={settings.teacher}"] = TEACHER_NEEDS
        for choice, wanted in needs.items():
            for name in (name for name in wanted if found[name] != wanted[name]):
                hint = " (--no-replay)" if name == "replay" else ""
                raise InstanceError(
                    f"settings: {choice} needs {name}={wanted[name]}{hint}, not {found[name]}"
                )
        if settings.steps == 0 and settings.teacher == "none":
            raise InstanceError("settings: steps is 0 and there is no teacher to learn from")
        if (settings.lanes * settings.rollout) % settings.batch == 1:
            raise InstanceError("settings: lanes × rollout would leave a batch of one step")

    def warn_of_unused(self, settings: Settings, given: Mapping[str, Any]) -> None:
        unused = list(self.unused(settings, given))
        if settings.route != "expected":
            unused.append((["blocks"], "the route is not expected"))
        if settings.teacher == "none":
            lessons = ["lessons", "lesson_epochs", "also_teach", "rehearsal"]
            unused.append((lessons, "there is no teacher"))
        if settings.steps == 0:
            unused.append(([*RL_SETTINGS, "optimizer", "practice", "rehearsal"], "steps is 0"))
        for names, reason in unused:
            if named := [name for name in names if name in given]:
                warnings.warn(f"settings: no use for {', '.join(named)}, as {reason}", stacklevel=4)
