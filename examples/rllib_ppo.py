"""Train RLlib's PPO with action masking: `python examples/rllib_ppo.py [ITERATIONS]`.

RLlib pins its own Gymnasium, so install "ray[rllib]" and this package in a separate environment.
"""

import os
import sys

import gymnasium as gym
import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.examples.rl_modules.classes.action_masking_rlm import ActionMaskingTorchRLModule
from ray.tune.registry import register_env

from agents import RLlibMasking


def main(iterations: int) -> None:
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    ray.init("local", num_cpus=1, include_dashboard=False, _node_ip_address="127.0.0.1")
    register_env(
        "probing",
        lambda options: RLlibMasking(gym.make("probe_env:MinElementKnapsack-v0", **options)),
    )
    config = (
        PPOConfig()
        .environment("probing", env_config={"n": 6, "budget": 2, "family": "uniform"})
        .env_runners(num_env_runners=0, num_envs_per_env_runner=16)
        .training(gamma=1.0, lr=1e-3, train_batch_size_per_learner=2000, num_epochs=4)
        .rl_module(rl_module_spec=RLModuleSpec(module_class=ActionMaskingTorchRLModule))
        .reporting(metrics_num_episodes_for_smoothing=500)
        .debugging(seed=0)
    )
    algorithm = config.build_algo()
    for iteration in range(iterations):
        mean = algorithm.train()["env_runners"]["episode_return_mean"]
        print(f"iteration {iteration}: mean return {mean:.3f}")
    algorithm.stop()
    ray.shutdown()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
