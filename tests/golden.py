"""Seeded episodes of every id, family and option, reduced to what data/golden-*.json hold."""

import hashlib

import gymnasium as gym
import numpy as np

IDS = [
    *("MinElementKnapsack", "MinKKnapsack", "MinKMatroid", "MinBasisCardinality"),
    *("MinElementKnapsackThreshold", "IHeads"),
    *("MinKMatroidThreshold", "MinBasisCardinalityThreshold"),
]
FAMILIES = ["mixed", "uniform", "heavy_tail", "priced", "lottery"]
MATROIDS = ["uniform", "partition", "laminar", "transversal", "linear"]
GIVEN = {
    "objective": {"type": "min_k", "k": 2},
    "constraint": {"type": "knapsack", "budget": 4},
    "elements": [
        {"cost": 1 + index / 4, "values": [index, 9 - index, 20], "probs": [0.2, 0.3, 0.5]}
        for index in range(5)
    ],
}
CASES = {
    **{f"{name} {family}": (name, {"family": family}) for name in IDS for family in FAMILIES},
    **{f"{name} {kind}": (name, {"matroid": kind}) for name in IDS[2:4] for kind in MATROIDS},
    **{f"{name} sparse": (name, {"reward": "sparse", "price": 0.1}) for name in IDS[:4]},
    **{f"{name} expected": (name, {"reward": "expected", "augmentation": 2}) for name in IDS[:4]},
    "MinElementKnapsack large": ("MinElementKnapsack", {"n": 70, "family": "priced"}),
    "Probing instance": ("Probing", {"instance": GIVEN}),
    "Probing instances": ("Probing", {"instances": [GIVEN, {**GIVEN, "max_value": 30}]}),
}
_LEVELS = [[(3 * row + 5 * column) % 7 + 2 * (row % 3) for column in range(5)] for row in range(12)]
OCCASIONS = {
    **GIVEN,
    "format": 2,
    "elements": [{"cost": element["cost"]} for element in GIVEN["elements"]],
    "occasions": [[None if value == 6 else value for value in row] for row in _LEVELS],
}
PRESET = {"preset": "learning"}
OPTION_CASES = {
    **{f"{name} preset": (name, PRESET) for name in IDS},
    **{f"{name} fee": (name, {"fee": 0.01 if name in IDS[4:] else 8}) for name in IDS},
    **{f"{name} preset fee": (name, {**PRESET, "fee": 3}) for name in IDS[:4]},
    **{f"{name} preset twice": (name, {**PRESET, "augmentation": 2}) for name in IDS[:4]},
    **{f"{name} preset linear": (name, {**PRESET, "matroid": "linear"}) for name in IDS[2:4]},
    **{f"{name} scaled": (name, {"reward": "scaled"}) for name in IDS[:4]},
    **{f"{name} tilted": (name, {"draws": "tilted"}) for name in IDS[:4]},
    "MinElementKnapsack preset large": ("MinElementKnapsack", {**PRESET, "n": 70}),
    "MinKKnapsack unlimited fee": ("MinKKnapsack", {"fee": 8, "augmentation": "inf"}),
    "Probing preset": ("Probing", {**PRESET, "instance": GIVEN}),
    "Probing occasions": ("Probing", {"instance": OCCASIONS}),
    "Probing occasions fee": ("Probing", {"instance": OCCASIONS, "fee": 0.5}),
    "Probing occasions preset": ("Probing", {**PRESET, "instance": OCCASIONS}),
    "Probing occasions preset fee": ("Probing", {**PRESET, "instance": OCCASIONS, "fee": 0.5}),
    "Probing occasions not replayed": ("Probing", {"instance": OCCASIONS, "replay": False}),
    "Probing occasions in a list": ("Probing", {**PRESET, "instances": [OCCASIONS, GIVEN]}),
}


def record(name, options):
    """Whole numbers are hashed. Floats are summed, as their last bits depend on the processor."""
    env, rng = gym.make(f"probe_env:{name}-v0", **options), np.random.default_rng(0)
    exact, sums = hashlib.sha256(repr(env.observation_space).encode()), {}

    def add(numbers):
        for key, array in sorted(numbers.items()):
            array = np.asarray(array)
            exact.update(f"{key} {array.dtype} {array.shape}".encode())
            if array.dtype.kind == "f":
                weights = 1 + rng.random(array.size)
                sums[key] = sums.get(key, 0.0) + float(array.ravel() @ weights)
            else:
                exact.update(array.tobytes())

    for episode in range(6):
        observation, info = env.reset(seed=11 if episode == 0 else None)
        add(_named(observation) | info)
        ended = False
        while not ended:  # mostly legal probes, with some stops and masked actions
            action = (rng.random(env.action_space.n) + 0.9 * info["action_mask"]).argmax()
            observation, reward, ended, truncated, info = env.step(action)
            add(_named(observation) | info | {"reward": reward, "ends": [ended, truncated]})
    return {"exact": exact.hexdigest()[:16], "sums": sums}


def _named(observation):
    return observation if isinstance(observation, dict) else {"ladder": observation}
