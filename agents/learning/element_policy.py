"""Networks that score elements, as Stable-Baselines3 policies."""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from agents.learning.element_network import WIDTH, ElementNetwork
from probe_env import InstanceError
from probe_env.ladder.observer import is_ladder_space


class _Outputs(BaseFeaturesExtractor):
    """The whole network, in the place of SB3's extractor: the logits, then the value."""

    def __init__(self, observation_space: Any, network: nn.Module, actions: int) -> None:
        super().__init__(observation_space, actions + 1)
        self.network = network

    def forward(self, observations: Any) -> Tensor:
        return torch.column_stack(self.network(observations))


class _Columns(nn.Module):
    def __init__(self, columns: slice) -> None:
        super().__init__()
        self.columns = columns

    def forward(self, outputs: Tensor) -> Tensor:
        return outputs[:, self.columns]


class NetworkPolicy(MaskableActorCriticPolicy):
    """Adds no layer to a module that returns the logits and the value."""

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
            features_extractor_kwargs={"network": network, "actions": spaces.flatdim(action_space)},
            **options,
        )

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_mlp_extractor()  # with no layers, it passes the outputs through
        self.action_net, self.value_net = _Columns(slice(-1)), _Columns(slice(-1, None))
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)


class ElementPolicy(NetworkPolicy):
    """An SB3 policy for `preset="learning"`, with the same weights for every element.

    Use it as `MaskablePPO(agents.ElementPolicy, envs)`; PPO and A2C take it too. `policy_kwargs`
    may set `width`, `optimizer_class` and `optimizer_kwargs`.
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
    ) -> None:
        if not is_ladder_space(observation_space):
            raise InstanceError(
                "ElementPolicy needs the ladder observation as it is: make the env with "
                'preset="learning", and neither flatten nor stack its observations'
            )
        if use_sde:
            raise InstanceError("use_sde is for continuous actions")
        self.width = width
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            ElementNetwork(width),
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )

    @property
    def network(self) -> ElementNetwork:
        """The torch module, which needs no SB3 and runs at any n."""
        network = self.features_extractor.network
        assert isinstance(network, ElementNetwork)
        return network

    def _get_constructor_parameters(self) -> dict[str, Any]:
        kept = ("observation_space", "action_space", "width", "optimizer_class", "optimizer_kwargs")
        return {name: getattr(self, name) for name in kept} | {"lr_schedule": self._dummy_schedule}
