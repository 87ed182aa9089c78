"""MaskablePPO over the plan network, with rewards that it can learn from.

Objectives are heavy-tailed and a small share of f(∅), so the env's reward is mostly luck.
Two changes remove that noise, and neither changes which policy is best:

- *Shaping.* Let Φ be E[f] of a state's plan. A probe earns Φ minus E[f] of the best plan that
  holds the element, plus what planning afresh gains once its value is seen. Over an episode this
  has the mean Φ(start) - E[f], as the env's return has up to a constant.
- *Units.* Each state's reward and value are measured in that state's Φ, which its action does not
  change. A later state counts with the ratio of the two units in place of a discount.
"""

from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBuffer
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn
from torch import Tensor

from agents.integrations.sb3 import NativeVecEnv
from agents.learning.element_policy import NetworkPolicy
from agents.learning.frozen.describer import Describer, inputs
from agents.learning.frozen.features import NOW, PLANNED
from agents.learning.frozen.network import PlanNetwork
from agents.learning.settings import Settings
from probe_env.compiled.numeric import Floats, Ints
from probe_env.envs.vector import ProbingVectorEnv

WORST_REWARD = -3.0  # a blunder is a blunder; its size would only drown the other samples
LARGEST_CARRY = 30.0


class DescribedEnv(NativeVecEnv):
    """A vector env that shows plan features, and masks the probes that cannot lower f.

    Without `shaping`, the reward is the env's own, divided by the first Φ of the episode.
    """

    def __init__(self, env: ProbingVectorEnv, shaping: bool) -> None:
        super().__init__(env)
        self.price, self.shaping = env.setup.options.price, shaping
        self.describer = Describer(env.setup.shape, self.price)
        self.observation_space = self.describer.space
        self.carries: list[Floats] = []  # per step: the next state's unit over this one's

    def reset(self) -> VecEnvObs:
        self.carries.clear()
        self._see(super().reset())
        self._first_values = self._description.values
        return inputs(self._description)

    def step_wait(self) -> VecEnvStepReturn:
        lanes, n = np.arange(self.num_envs), self.env.setup.shape.n
        before, units, prices = self._description, self._units, self._prices
        spent = self.env.spends
        rewards, ended = self.env.act(self._actions)
        rise = self.env.spends - spent
        plans = before.plans[lanes, np.minimum(self._actions, n - 1)]
        self._see(self.env.restart(ended), plans)
        after = self._description
        if self.shaping:
            replanned = np.where(ended, 0.0, after.inherited - after.values[:, PLANNED])
            regret = before.values[lanes, self._actions] - before.values[:, PLANNED]
            rewards = np.maximum((replanned - regret - prices * rise) / units, WORST_REWARD)
            self.carries.append(np.where(ended, 0, np.minimum(self._units / units, LARGEST_CARRY)))
        else:
            worst, scale = self._first_values[:, NOW], self._first_values[:, PLANNED]
            gain = worst / np.maximum(scale, 1e-6 * worst + 1e-200)
            gain = self.price * worst / prices.clip(1e-200) if self.price else gain
            rewards = (rewards + self.price * rise) * gain - self.price * rise
            self._first_values = np.where(ended[:, None], after.values, self._first_values)
            self.carries.append(np.where(ended, 0.0, 1.0))
        return inputs(after), rewards.astype(np.float32), ended, [{} for _ in lanes]

    def action_masks(self) -> np.ndarray:
        return self._description.mask

    def _see(self, batch: Any, plans: Ints | None = None) -> None:
        self._description, self._prices = self.describer.of_observations(
            batch, self.env.augmentation, plans
        )
        values = self._description.values
        self._units = values[:, PLANNED] + self._prices + 1e-12 * values[:, NOW] + 1e-200


class _CarryingBuffer(MaskableDictRolloutBuffer):
    """A rollout buffer that weights each next state by its carry, in place of a discount."""

    def __init__(self, *arguments: Any, carries: list[Floats], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._carries = carries

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        cuts = 1 - np.array(self._carries[-self.buffer_size :], np.float32)
        self._carries.clear()
        self.episode_starts[1:] = cuts[:-1]  # SB3 weights the next state by 1 - episode_start
        super().compute_returns_and_advantage(last_values, cuts[-1])


def make_model(lanes: ProbingVectorEnv, settings: Settings) -> tuple[MaskablePPO, PlanNetwork]:
    network, env = PlanNetwork(settings.width), DescribedEnv(lanes, settings.shaping)
    model = MaskablePPO(
        NetworkPolicy,
        env,
        learning_rate=settings.learning_rate,
        n_steps=settings.rollout,
        batch_size=settings.batch,
        n_epochs=settings.epochs,
        gamma=1.0,
        gae_lambda=0.9,
        ent_coef=settings.entropy,
        rollout_buffer_class=_CarryingBuffer,
        rollout_buffer_kwargs={"carries": env.carries},
        policy_kwargs={"network": network},
        seed=settings.seed,
        device="cpu",
    )
    return model, network
