"""The ways to train, and how a run's settings choose one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from torch import nn

from agents.integrations.joined import JoinedVecEnv, MixedVecEnv
from agents.integrations.sb3 import NativeVecEnv
from agents.learning.element_network import ElementNetwork
from agents.learning.element_policy import MODEL_BASED, ElementPolicy
from agents.learning.expected_ppo import BATCH, ENTROPY, LANES, RATE, ExpectedPPO, rate_share
from agents.learning.frozen.route import PlanRoute
from agents.learning.muon import Muon
from agents.learning.objective_network import WIDTH, ObjectiveNetwork
from agents.learning.route import Facts, Route
from agents.learning.settings import Settings, default_inputs, route_name
from agents.learning.state_network import StateNetwork
from agents.play.actors import ModelActor
from agents.play.agent import Trained
from agents.task import Task
from probe_env.compiled.numeric import Floats
from probe_env.envs.options import Setup
from probe_env.envs.vector import ProbingVectorEnv
from probe_env.envs.views import DictView, View
from probe_env.errors import one_of
from probe_env.files.schema import plain, validated
from probe_env.functions import refuse
from probe_env.ladder.observer import ladder_space
from probe_env.rules.history import History

ALGORITHMS: dict[str, Any] = {"maskable_ppo": MaskablePPO, "ppo": PPO, "a2c": A2C, "dqn": DQN}
GAE_LAMBDA = 0.8


class ElementRoute(Route):
    """Train `ElementNetwork` by MaskablePPO on the ladder, perhaps after a teacher."""

    def needs(self) -> dict[str, dict[str, Any]]:
        return {"network=element": {"algorithm": "maskable_ppo"}}

    def defaults(self, n: int, chosen: Mapping[str, Any]) -> dict[str, Any]:
        defaults = super().defaults(n, chosen)
        if n > 32 and chosen.get("teacher", "none") == "none":
            defaults["width"] = 32  # at this size it learns as much per step as 64, and sooner
            usual = "adam" if "learning_rate" in chosen else "muon"  # a given rate is for Adam
            if chosen.get("optimizer", usual) == "muon":
                defaults |= {"optimizer": "muon", "learning_rate": 4e-3, "batch": 2 * _batch(n)}
        return defaults

    def make_model(
        self, envs: Sequence[ProbingVectorEnv], settings: Settings
    ) -> tuple[BaseAlgorithm, nn.Module]:
        sizes: dict[str, Any] = {"width": settings.width, "layers": settings.layers}
        if settings.optimizer == "muon":
            sizes["optimizer_class"] = Muon
        model = _model(ElementPolicy, envs, settings, policy_kwargs=sizes)
        return model, model.policy.network

    def blank(self, facts: Facts) -> nn.Module:
        return ElementNetwork(facts["width"], facts.get("layers", 0))


class StateRoute(ElementRoute):
    """Train `StateNetwork` by MaskablePPO, on the plain state and with the shaped reward."""

    inputs, reads = "dict", "state"

    def needs(self) -> dict[str, dict[str, Any]]:
        return {"inputs=dict": {"observation": "dict"}} | super().needs()

    def defaults(self, n: int, chosen: Mapping[str, Any]) -> dict[str, Any]:
        steps = min(1_500_000, 60_000_000 // n)
        sizes = {"steps": steps, "lanes": min(256, max(32_768 // n, 8)), "batch": 256, "width": 32}
        usual = "adam" if "learning_rate" in chosen else "muon"  # a given rate is for Adam
        # One pass over each rollout, as a gradient step is dearer than the env's steps.
        updates = {"optimizer": usual, "learning_rate": 6e-3, "epochs": 1, "entropy": 0.01}
        return sizes | updates

    def env_options(self, settings: Settings, task: Task) -> dict[str, Any]:
        return super().env_options(settings, task) | {"contraction": task.setup.shape.has_matroid}

    def blank(self, facts: Facts) -> nn.Module:
        return StateNetwork(facts["width"], facts["layers"])

    def view(self, facts: Facts) -> View:
        return DictView(facts.get("padding"), contraction=True, reads_outcomes=False)

    def label(self, settings: Settings, steps: int) -> str:
        return super().label(settings, steps).replace("RL alone", "RL") + " on the plain state"

    def lessons(
        self, histories: Sequence[History], regrets: Floats, facts: Facts
    ) -> tuple[Any, Floats]:
        # In full precision, as half would round small values to 0.
        return self.view(facts).of_histories(histories)[0], regrets


class ExpectedRoute(Route):
    """Train `ObjectiveNetwork` by `ExpectedPPO`, from the plain state and the objective alone."""

    inputs, reads, is_model_based = "dict", "state", True

    def needs(self) -> dict[str, dict[str, Any]]:
        settings = {"algorithm": "expected_ppo", "teacher": "none", "layers": 0}
        return {"route=expected": settings | {"observation": "dict", "replay": False, "price": 0}}

    def defaults(self, n: int, chosen: Mapping[str, Any]) -> dict[str, Any]:
        steps = 400_000 if n <= 32 else 32_000_000 // n
        sizes = {"steps": steps, "lanes": min(LANES, max(25_600 // n, 32)), "width": WIDTH}
        updates = {"optimizer": "muon", "learning_rate": RATE, "entropy": ENTROPY, "batch": BATCH}
        rounds = {"rounds": 2, "early_rounds": 1}
        return sizes | updates | rounds | {"algorithm": "expected_ppo", "epochs": 1}

    def env_options(self, settings: Settings, task: Task) -> dict[str, Any]:
        return dict(task.options)

    def make_model(
        self, envs: Sequence[ProbingVectorEnv], settings: Settings
    ) -> tuple[BaseAlgorithm, nn.Module]:
        optimizer = Muon if settings.optimizer == "muon" else torch.optim.Adam
        sizes = {"width": settings.width, "blocks": settings.blocks, "optimizer_class": optimizer}
        model = ExpectedPPO(
            ElementPolicy,
            MixedVecEnv([NativeVecEnv(env) for env in envs]),
            batch_size=settings.batch,
            n_epochs=settings.epochs,
            policy_kwargs=sizes,
            seed=settings.seed,
            device="cpu",
        )
        return model, model.policy.network

    def blank(self, facts: Facts) -> nn.Module:
        return ObjectiveNetwork(facts["width"], facts["blocks"])

    def view(self, facts: Facts) -> View:
        return ObjectiveNetwork.view

    def label(self, settings: Settings, steps: int) -> str:
        return MODEL_BASED

    def rate_share(self, left: float) -> float:
        return rate_share(left)

    def unused(
        self, settings: Settings, given: Mapping[str, Any]
    ) -> Iterator[tuple[list[str], str]]:
        yield ["shaping", "reward", "draws"], "it learns from the objective and the distributions"
        yield ["rollout"], "a rollout is one whole episode in each lane"


class StockRoute(Route):
    """Train SB3's own network on the ladder. It fits only the sizes that it was trained on."""

    network = "mlp"

    def needs(self) -> dict[str, dict[str, Any]]:
        return {"network=mlp": {"practice": []}}

    def make_model(
        self, envs: Sequence[ProbingVectorEnv], settings: Settings
    ) -> tuple[BaseAlgorithm, nn.Module]:
        model = _model(_stock_policy(envs[0].single_observation_space), envs, settings)
        return model, model.policy

    def blank(self, facts: Facts) -> nn.Module:
        sizes, kinds = facts["observation"], ALGORITHMS[facts["algorithm"]].policy_aliases
        n = sizes.get("ladder", sizes.get("probed"))[0]
        boxes = {key: spaces.Box(-np.inf, np.inf, size) for key, size in sizes.items()}
        space = ladder_space(n) if "ladder" in sizes else spaces.Dict(dict(boxes))
        policy: nn.Module = kinds[_stock_policy(space)](
            space, spaces.Discrete(n + 1), lambda _: 0.0
        )
        return policy

    def agent(self, network: Any, facts: Facts) -> Trained:
        view, space = self.view(facts), network.observation_space
        return Trained(network, ModelActor(network), view, facts, self.origin(facts), space)

    def label(self, settings: Settings, steps: int) -> str:
        name = ALGORITHMS[settings.algorithm].__name__
        return f"stock {name}" + (" on the ladder" if self.inputs == "ladder" else "")

    def unused(
        self, settings: Settings, given: Mapping[str, Any]
    ) -> Iterator[tuple[list[str], str]]:
        if (algorithm := settings.algorithm) != "maskable_ppo":
            updates = [] if algorithm == "ppo" else ["rollout", "batch"]
            yield (
                ["learning_rate", "entropy", "epochs", *updates],
                f"{algorithm} keeps SB3's defaults",
            )
        yield ["width", "layers"], "the network is SB3's own"
        yield from super().unused(settings, given)


class PlainStockRoute(StockRoute):
    """Train SB3's own network on the Dict observation, with the env's own reward."""

    inputs, reads = "dict", "state"

    def needs(self) -> dict[str, dict[str, Any]]:
        return {"inputs=dict": {"observation": "dict"}} | super().needs()

    def defaults(self, n: int, chosen: Mapping[str, Any]) -> dict[str, Any]:
        return {}

    def env_options(self, settings: Settings, task: Task) -> dict[str, Any]:
        return dict(task.options)

    def view(self, facts: Facts) -> View:
        return DictView.of_sizes(facts["observation"])

    def unused(
        self, settings: Settings, given: Mapping[str, Any]
    ) -> Iterator[tuple[list[str], str]]:
        # The reward is the env's own, as if the user had named that.
        return super().unused(settings, {"reward": "dense"} if settings.shaping else {})


ROUTES: dict[str, Route] = {
    "expected": ExpectedRoute(),
    "state": StateRoute(),
    "ladder": ElementRoute(),
    "plan": PlanRoute(),
    "stock-state": PlainStockRoute(),
    "stock-ladder": StockRoute(),
}


def _chosen_route(setup: Setup, given: Mapping[str, Any]) -> dict[str, Any]:
    """Settle the route, the inputs and the network, from those of them that are given."""
    algorithm = given.get("algorithm", "maskable_ppo")
    if "route" in given:
        name = one_of("route", given["route"], ROUTES)
        inputs, network = ROUTES[name].inputs, ROUTES[name].network
    else:
        usual = "dict" if setup.has_functions else default_inputs(setup.options, given)
        inputs = given.get("inputs", usual)
        is_plain = inputs == "dict" and ("inputs" in given or not setup.options.preset)
        is_stock = is_plain or algorithm != "maskable_ppo"
        network = given.get("network", "mlp" if is_stock else "element")
        name = route_name(inputs, network)
    if setup.has_functions and name != "stock-state":
        named = f"inputs={inputs}" if inputs != "dict" else f"network={network}"
        refuse(f"route={name}" if "route" in given else named)
    return {"route": name, "inputs": inputs, "network": network}


def tuned(setup: Setup, given: Mapping[str, Any]) -> Settings:
    """Complete the user's settings with defaults that suit the problem's size and the route."""
    (n, _, k, *_), options = setup.shape, setup.options
    chosen = {name: given[name] for name in given if name in Settings.model_fields}
    defaults: dict[str, Any] = {
        **_chosen_route(setup, given),
        "lanes": min(256, max(8192 // n, 8)),
        "early_rounds": 4,
    }
    if k > 1:  # larger decision trees make each validation dearer
        defaults |= {"validation_instances": 60, "rounds": 4}
    if n > 32:
        defaults |= {"steps": 20_000_000 // n, "batch": _batch(n)}
        defaults |= {"validation_instances": 8, "test_instances": 20, "lessons": 20_000 // n}
    route = ROUTES[validated(Settings, plain({**defaults, **chosen}), "settings").route]
    defaults |= route.defaults(n, chosen) | ({"early_rounds": 0} if "rounds" in chosen else {})
    if chosen.get("teacher", "none") != "none" and not options.price:
        defaults |= {"steps": 100_000, "rounds": 2, "learning_rate": 5e-5, "entropy": 0.0}
        defaults["early_rounds"] = 0
    settings = validated(Settings, plain({**defaults, **chosen}), "settings")
    route.require_needs(settings, options)
    return settings


def _batch(n: int) -> int:
    return max(16_384 // n, 32)


def _stock_policy(space: spaces.Space[Any]) -> str:
    return "MultiInputPolicy" if isinstance(space, spaces.Dict) else "MlpPolicy"


def _model(policy: Any, envs: Sequence[ProbingVectorEnv], settings: Settings, **more: Any) -> Any:
    """Make an undiscounted model. PPO, A2C and DQN keep most of SB3's defaults."""
    updates = {"n_steps": settings.rollout, "batch_size": settings.batch}
    options_of: dict[str, dict[str, Any]] = {
        "ppo": updates,
        "dqn": {"buffer_size": 100_000, "gradient_steps": max(settings.lanes // 16, 1)},
        "a2c": {},
        "maskable_ppo": updates | {"n_epochs": settings.epochs, "gae_lambda": GAE_LAMBDA},
    }
    parts = [NativeVecEnv(env) for env in envs]
    env = JoinedVecEnv(parts) if len(parts) > 1 else parts[0]
    kind, options = ALGORITHMS[settings.algorithm], options_of[settings.algorithm] | more
    return kind(policy, env, gamma=1.0, seed=settings.seed, device="cpu", **options)
