"""Networks that score elements, as Stable-Baselines3 policies."""

from collections.abc import Callable
from typing import Any, cast

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import (
    MaskableCategorical,
    MaskableCategoricalDistribution,
)
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from agents.learning.element_network import WIDTH, ElementNetwork, masked
from agents.learning.objective_network import ObjectiveNetwork
from agents.learning.state_network import StateNetwork
from agents.play.predictor import as_batch
from probe_env import InstanceError
from probe_env.envs.observation import CLASSES, is_state_space
from probe_env.envs.views import DictView, each
from probe_env.errors import one_of, whole_number
from probe_env.ladder.columns import USEFUL
from probe_env.ladder.observer import is_ladder_space

MODEL_BASED = "model-based RL on the plain state"  # how tables describe `ExpectedPPO`
OF_OTHER_ALGORITHMS = ("q_net", "quantile_net", "lstm_actor")  # what they look for in a policy
SHARES = ("support", "probs", "to_beat", "slots", "costs", "remaining")  # never below 0


class _WrongAlgorithm(InstanceError, AttributeError):
    """The error for an algorithm that cannot use our policy, which `hasattr` takes as a no."""


def _is_recorded() -> bool:
    """Whether torch is making a graph of this call, in which nothing may depend on the data."""
    return torch.compiler.is_compiling() or bool(torch.jit.is_tracing())  # type: ignore[attr-defined, no-untyped-call]


def _is_changed(observed: Any, has_masks: bool) -> bool:
    """Whether a wrapper has rescaled what keeps the network from masked probes."""
    if isinstance(observed, dict):
        return any(observed[key].min() < 0 for key in SHARES)
    useful = observed[..., USEFUL]
    return not has_masks and bool(((useful != 0) & (useful != 1)).any())


class _Outputs(BaseFeaturesExtractor):
    """Runs the whole network as SB3's features extractor, and returns the logits and the value."""

    def __init__(self, observation_space: Any, network: nn.Module, action_space: Any) -> None:
        super().__init__(observation_space, spaces.flatdim(action_space) + 1)
        self.network, self.action_space = network, action_space

    def forward(self, observations: Any) -> Tensor:
        network: Any = self.network
        if isinstance(network, ObjectiveNetwork):  # it has a view of its own, whatever the env's
            like, batch = observations["costs"], as_batch(observations)[0]
            limit = getattr(self.action_space, "env_rules", {}).get("augmentation", 1)
            shown = network.view.of_observations(batch, float(limit))[0]
            observations = each(lambda one: torch.from_numpy(one).to(like), shown)
        if type(network) is ElementNetwork and not _is_recorded():
            network = network.for_training
        logits, value = network(observations)
        if isinstance(observations, dict) and "action_mask" in observations:  # for a user's network
            logits = masked(logits, observations["action_mask"] == 0)
        return torch.cat([logits, value.reshape(-1, 1)], dim=1)


class _Columns(nn.Module):
    def __init__(self, columns: slice) -> None:
        super().__init__()
        self.columns = columns

    def forward(self, outputs: Tensor) -> Tensor:
        return outputs[:, self.columns]


class NetworkPolicy(MaskableActorCriticPolicy):
    """An SB3 policy around a torch module that computes the logits and the value itself."""

    value_net: Any

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        network: nn.Module,
        **options: Any,
    ) -> None:
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            net_arch=[],
            features_extractor_class=_Outputs,
            features_extractor_kwargs={"network": network, "action_space": action_space},
            **options,
        )

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_mlp_extractor()  # with no layers, it passes the outputs through
        self.action_net, self.value_net = _Columns(slice(-1)), _Columns(slice(-1, None))
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        if self.optimizer_class is torch.optim.Adam and options.keys() <= {"lr", "eps"}:
            options["fused"] = True  # one call for all of the many small tensors
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> MaskableCategoricalDistribution:
        # SB3 refills a single distribution, which threads would share.
        logits = self.action_net(latent_pi)
        actions = MaskableCategoricalDistribution(logits.shape[1])
        actions.distribution = MaskableCategorical(logits=logits, validate_args=False)
        return actions


class ElementPolicy(NetworkPolicy):
    """An SB3 policy with the same weights for every element, for the plain state or the ladder.

    Use it as `ExpectedPPO(agents.ElementPolicy, envs)`; MaskablePPO, PPO and A2C take it too.
    `policy_kwargs` may set its size, its optimiser or its `network`, and SB3 passes the rest.

    Args:
        observation_space: The Dict observation's, or the ladder's.
        action_space: `Discrete(n + 1)`.
        lr_schedule: From the share of training that is left to the learning rate.
        width: The number of units per layer.
        optimizer_class: A torch optimiser.
        optimizer_kwargs: Its arguments, apart from the learning rate.
        use_sde: Must be False, as the actions are discrete.
        layers: As for `ElementNetwork`.
        blocks: The rounds of pooling, under `ExpectedPPO`.
        network: A class, or a function with no arguments, that makes your own torch module.
        critic: What the value estimates: the "return", or the "objective" under `ExpectedPPO`.
        others: Refused, as `net_arch` is: they describe SB3's own network.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = WIDTH,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        use_sde: bool = False,
        layers: int = 0,
        blocks: int | None = None,
        network: Callable[[], nn.Module] | None = None,
        critic: str = "return",
        **others: Any,
    ) -> None:
        if others:
            raise InstanceError(
                f"ElementPolicy has no {', '.join(others)}; size it with width and layers, as in "
                'policy_kwargs={"width": 96, "layers": 1}'
            )
        if not (is_ladder_space(observation_space) or is_state_space(observation_space)):
            raise InstanceError(
                "ElementPolicy needs the Dict or the ladder observation as it is: neither flatten, "
                "filter nor stack the env's observations. With an objective or a constraint of "
                'your own, use "MultiInputPolicy"'
            )
        if use_sde:
            raise InstanceError("use_sde is for continuous actions")
        self._arguments = {"width": width, "layers": layers, "blocks": blocks, "network": network}
        self.critic = one_of("critic", critic, ("return", "objective"))
        module = _made(observation_space, self.critic, **self._arguments)
        self.width, self.layers = width, layers
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            module,
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )

    @property
    def view(self) -> DictView | None:
        """The observation that the network needs, or None if it takes whatever the env shows."""
        if isinstance(self.network, ObjectiveNetwork):
            return self.network.view
        keys = getattr(self.observation_space, "spaces", {})
        if not keys or self._arguments["network"]:
            return None
        return DictView(contraction=any(key in keys for key in CLASSES), reads_outcomes=False)

    @property
    def network(self) -> ElementNetwork:
        """The torch module, which needs no SB3 and runs at any n."""
        return cast(ElementNetwork, self.features_extractor.network)

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Choose an action for each observation, as SB3 does while it collects a rollout.

        Args:
            obs: A batch of observations.
            deterministic: Whether to take the likeliest action, and not draw one.
            action_masks: Of shape (batch, n + 1). The env's own is in the observation already.

        Returns:
            The actions, values and log-probabilities, of shapes (batch,), (batch, 1) and (batch,).
        """
        if not (deterministic or _is_recorded()) and _is_changed(obs, action_masks is not None):
            raise InstanceError(
                "ElementPolicy reads its mask from the observation, which a wrapper has changed. "
                "It is scaled already: use VecNormalize(envs, norm_obs=False)"
            )
        return super().forward(obs, deterministic, action_masks)

    def evaluate_actions(self, *arguments: Any, **options: Any) -> Any:
        """Return the values, log-probabilities and entropy that SB3's own algorithms train on."""
        if self.critic == "objective":  # they would fit it to their returns
            raise InstanceError("only ExpectedPPO can train a critic that estimates the objective")
        return super().evaluate_actions(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        if name in OF_OTHER_ALGORITHMS:
            raise _WrongAlgorithm(
                'ElementPolicy is for ExpectedPPO, MaskablePPO, PPO and A2C. Use "MlpPolicy" with '
                'DQN or QRDQN, and "MlpLstmPolicy" with RecurrentPPO'
            )
        return super().__getattr__(name)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        kept = "observation_space", "action_space", "critic", "optimizer_class", "optimizer_kwargs"
        given = {name: getattr(self, name) for name in kept} | self._arguments
        return given | {"lr_schedule": self._dummy_schedule}


def _made(space: Any, critic: str, network: Any, **sizes: Any) -> nn.Module:
    """Make the user's network, or else ours for this observation and critic."""
    unset = ("layers", 0), ("blocks", None)
    sizes = {key: whole_number(key, x, 1) for key, x in sizes.items() if (key, x) not in unset}
    if network is not None:
        if sizes != {"width": WIDTH} or isinstance(network, nn.Module) or not callable(network):
            raise InstanceError(
                "network must be a class, or a function that makes a torch module, and comes "
                "without width, layers or blocks"
            )
        return cast(nn.Module, network())
    if (other := "layers" if critic == "objective" else "blocks") in sizes:
        raise InstanceError(f"ExpectedPPO takes blocks, and other algorithms layers; drop {other}")
    if critic == "objective":
        return ObjectiveNetwork(**sizes)
    return (ElementNetwork if is_ladder_space(space) else StateNetwork)(**sizes)


def described(entry: Any) -> dict[str, Any]:
    """Return the route and origin that tables show for an `ExpectedPPO` model or policy, or {}."""
    policy = getattr(entry, "policy", entry)
    if not (isinstance(policy, ElementPolicy) and policy.critic == "objective"):
        return {}
    return {"route": MODEL_BASED, "origin": {"reads": "state", "model_based": True}}
