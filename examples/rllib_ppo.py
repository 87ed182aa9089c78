"""Train RLlib's PPO on the learning preset: `python examples/rllib_ppo.py [ITERATIONS]`.

RLlib pins its own Gymnasium, so install "ray[rllib]" and this package in a separate environment.
"""

import os
import sys
from typing import Any

import gymnasium as gym
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.torch import TorchRLModule
from ray.tune.registry import register_env

import agents

ENV_ID = "probe_env:MinElementKnapsack-v0"


class ElementModule(TorchRLModule, ValueFunctionAPI):  # type: ignore[misc]
    """The network reads the mask from the observation, so RLlib need not know about it."""

    def setup(self) -> None:
        self.network = agents.ElementNetwork()

    def _forward(self, batch: dict[str, Any], **_: Any) -> dict[str, Any]:
        return {Columns.ACTION_DIST_INPUTS: self.network(batch[Columns.OBS])[0]}

    def compute_values(self, batch: dict[str, Any], embeddings: Any = None) -> Any:
        return self.network(batch[Columns.OBS])[1]


def main(iterations: int) -> None:
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    torch.set_num_threads(1)
    ray.init("local", num_cpus=1, include_dashboard=False, _node_ip_address="127.0.0.1")
    register_env("probing", lambda options: gym.make(ENV_ID, **options))
    config = (
        PPOConfig()
        .environment("probing", env_config={"preset": "learning"})
        .env_runners(num_env_runners=0, num_envs_per_env_runner=64)
        .training(gamma=1.0, lambda_=0.8, lr=2e-3, clip_param=0.2, use_kl_loss=False, grad_clip=0.5)
        .training(train_batch_size_per_learner=2048, minibatch_size=256, num_epochs=2)
        .rl_module(rl_module_spec=RLModuleSpec(module_class=ElementModule))
        .reporting(metrics_num_episodes_for_smoothing=400)
        .debugging(seed=10**9)  # far from the seeds 0, 1, 2, … of the test instances
    )
    algorithm = config.build_algo()
    for iteration in range(iterations):
        mean = algorithm.train()["env_runners"]["episode_return_mean"]
        print(f"iteration {iteration}: mean return {mean:.3f}")
    table = agents.compare(ENV_ID, {"RLlib": algorithm.get_module().network, "greedy": "greedy"})
    print(table[["policy", "ratio", "spend"]].to_string(index=False))
    algorithm.stop()
    ray.shutdown()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
