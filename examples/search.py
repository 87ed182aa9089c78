"""Improve a policy by rollouts over forks: `python examples/search.py [EPISODES]`.

Before each probe, every legal probe is tried on many forks, which the starting policy then plays to
their end. The probe with the lowest mean objective is made in the real env.
"""

import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

ROLLOUTS = 256


def greedy(observation: dict[str, Any]) -> Any:
    """The largest expected drop in f per cost, for one observation or a batch."""
    drops = np.maximum(observation["to_beat"][..., None] - observation["support"], 0)
    scores = (drops * observation["probs"]).sum(axis=-1) / (observation["costs"] + 1e-9)
    return np.where(observation["action_mask"][..., :-1], scores, -1).argmax(axis=-1)


def mean_objective(forks: Any, first: int) -> float:
    """The mean final objective of one probe and then `greedy`."""
    actions, running, total = np.full(forks.num_envs, first), np.ones(forks.num_envs, bool), 0.0
    while running.any():
        observation, _, ended, _, info = forks.step(actions)
        total += info["objective"][running & ended].sum()
        running &= ~ended  # a lane that has ended starts another episode, which does not count
        actions = greedy(observation)
    return total / len(running)


def search(env: Any, rng: np.random.Generator, rollouts: int = ROLLOUTS) -> int:
    seed = int(rng.integers(2**32))  # one for all probes, so that they meet the same values
    legal = np.flatnonzero(env.action_masks()[:-1]).tolist()
    return int(min(legal, key=lambda one: mean_objective(env.fork(seed, rollouts), one)))


def play(env: Any, choose: Callable[[Any], Any], episodes: int) -> Any:
    """The final objectives of the episodes with the seeds 0, 1, 2, and so on."""
    objectives = []
    for seed in range(episodes):
        (observation, info), ended = env.reset(seed=seed), False
        while not ended:
            observation, _, ended, _, info = env.step(choose(observation))
        objectives.append(info["objective"])
    return np.array(objectives)


def main(episodes: int = 300) -> tuple[float, float]:
    """In this family the better elements cost more, which `greedy` weighs poorly."""
    env = gym.make("probe_env:MinElementKnapsack-v0", family="priced").unwrapped
    rng = np.random.default_rng(0)
    before = play(env, greedy, episodes)
    after = play(env, lambda observation: search(env, rng), episodes)
    gain, margin = (before - after).mean(), 1.96 * (before - after).std(ddof=1) / episodes**0.5
    print(f"greedy {before.mean():.1f}, search {after.mean():.1f}: gain {gain:.1f} ± {margin:.1f}")
    return gain, margin


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
