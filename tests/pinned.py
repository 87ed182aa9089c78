"""What stored agents see and do on seeded states, as data/release-*/ holds it."""

import gymnasium as gym
import numpy as np
import torch

import agents
from agents.learning.frozen.describer import Describer
from probe_env.rules.history import Game

# At n = 40 the search for a plan runs out of effort, so its order shows in the features too.
PLAN_CASES = {
    "MinElementKnapsack": ("MinElementKnapsack", {}, 0),
    "MinElementKnapsack-priced": ("MinElementKnapsack", {"family": "priced"}, 0.1),
    "MinKKnapsack": ("MinKKnapsack", {}, 0),
    "MinKKnapsack-large": ("MinKKnapsack", {"n": 40, "budget": 8}, 0),
    "IHeads": ("IHeads", {}, 0),
    "MinKMatroid": ("MinKMatroid", {}, 0),
    "MinKMatroid-large": ("MinKMatroid", {"n": 40}, 0),
    "MinBasisCardinality": ("MinBasisCardinality", {}, 0),
}
ENV_ID, SMALL = "MinElementKnapsack-v0", {"n": 5, "budget": 3}
ENV_OPTIONS = {"ladder": {"preset": "learning", **SMALL}, "dict": SMALL}
BENCHMARK = {"tracks": ["small"], "instances": 3, "episodes": 16}


def plan_features(name, options, price):
    """Of two instances, before any probe and after each of two."""
    env, rng, described = gym.make(f"{name}-v0", **options), np.random.default_rng(0), []
    for seed in range(2):
        env.reset(seed=seed)
        histories = [Game(env.instance).history()]
        while len(histories) < 3 and (legal := np.flatnonzero(env.action_masks()[:-1])).size:
            env.step(element := int(rng.choice(legal)))
            histories.append(histories[-1].after(element, env.seen[element]))
        described.append(Describer(histories[0].game.shape, price).of_histories(histories))
    parts = "elements", "whole", "leaders", "relations", "mask", "values"
    return {part: np.concatenate([getattr(one, part) for one in described]) for part in parts}


def states(inputs):
    """The observations and masks of episodes that always probe the last legal element."""
    env = gym.make(ENV_ID, **ENV_OPTIONS[inputs])
    for seed in range(12):
        (observation, _), ended = env.reset(seed=seed), False
        while not ended and (mask := env.action_masks().copy())[:-1].any():
            yield observation, mask
            observation, _, ended, _, _ = env.step(np.flatnonzero(mask[:-1])[-1])


def actions(player, inputs):
    return [
        int(player.predict(observation, deterministic=True, action_masks=mask)[0])
        for observation, mask in states(inputs)
    ]


def outputs(model):
    """The logits of an SB3 model with `ElementPolicy`, then the value, in the first few states."""
    observations = np.stack([observation for observation, _ in states("ladder")][:8])
    with torch.no_grad():
        logits, values = model.policy.network(torch.as_tensor(observations))
    return torch.column_stack([logits, values]).tolist()


def figures(entry):
    row = agents.compare(ENV_ID, [entry], instances=6, **SMALL).iloc[0]
    return {name: float(row[name]) for name in ("objective", "ratio", "spend")}
