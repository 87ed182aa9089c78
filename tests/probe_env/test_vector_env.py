import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from probe_env import InstanceError
from tests.samples import ENV_IDS, random_data

LANES = 5
CASES = [
    *((env_id, {}) for env_id in ENV_IDS),
    ("MinKMatroid-v0", {"matroid": "linear", "augmentation": 2, "reward": "expected"}),
    ("MinKKnapsack-v0", {"reward": "sparse", "price": 0.1}),
    ("Probing-v0", {"instance": random_data(1, "min_basis", "matroid")}),
    (
        "Probing-v0",
        {"instances": [random_data(seed, "min_basis", "knapsack") for seed in (3, 9, 15)]},
    ),
]


@pytest.mark.parametrize(("env_id", "options"), CASES)
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_it_equals_the_sync_vector_env(env_id, options, mode):
    native = gym.make_vec(env_id, LANES, autoreset_mode=mode, **options)
    sync = gym.make_vec(env_id, LANES, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert native.metadata["autoreset_mode"] == mode
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )

    def both(call):
        ours, theirs = call(native), call(sync)
        assert data_equivalence(ours, theirs, exact=True)
        assert native.instances == sync.get_attr("instance")
        return ours

    rng = np.random.default_rng(0)
    observation, _ = both(lambda env: env.reset(seed=7))
    for step in range(30):
        scores = rng.random(observation["action_mask"].shape) + 0.7 * observation["action_mask"]
        observation, _, ended, _, _ = both(
            lambda env, scores=scores: env.step(scores.argmax(axis=1))
        )
        if mode == AutoresetMode.DISABLED and ended.any():
            observation, _ = both(lambda env, ended=ended: env.reset(options={"reset_mask": ended}))
        if step == 20:
            observation, _ = both(lambda env: env.reset(seed=[3, None, 3, None, 9]))


def test_each_env_has_its_own_metadata():
    first = gym.make_vec("IHeads-v0", 2)
    gym.make_vec("IHeads-v0", 2, autoreset_mode="Disabled")
    assert first.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP


def test_mistakes_change_nothing():
    envs = gym.make_vec("MinElementKnapsack-v0", 2, on_invalid="raise", autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])
    envs.reset(seed=0)
    envs.step([0, 0])
    twin = copy.deepcopy(envs)
    for actions in [1, 0], [1, 17], [1, -1], [1, 2**32], [1], [1.0, 2.0]:
        with pytest.raises(InstanceError):
            envs.step(actions)
    assert data_equivalence(envs.step([1, 16]), twin.step([1, 16]), exact=True)
    with pytest.raises(ResetNeeded, match="lane"):
        envs.step([2, 2])


@pytest.mark.parametrize("copies", [True, False])
def test_observations_are_overwritten_only_on_request(copies):
    envs = gym.make_vec("MinElementKnapsack-v0", 2, copy=copies)
    first, _ = envs.reset(seed=0)
    envs.step([0, 0])
    assert first["probed"].any() != copies


def test_outcomes_are_replayed_per_lane():
    envs = gym.make_vec("MinElementKnapsack-v0", 2, n=2)
    envs.reset(seed=0, options={"outcomes": [[1, 2], [3, 4]]})
    assert envs.step([0, 1])[4]["objective"].tolist() == [1, 4]


@pytest.mark.parametrize("keep", [np.asarray, lambda rows: rows[1:].T, memoryview])
def test_what_a_caller_keeps_or_changes_is_its_own(keep):
    envs, twin = (gym.make_vec("MinElementKnapsack-v0", 3) for _ in range(2))
    for one in envs, twin:
        one.reset(seed=0)
    kept, expected = [], []
    for step in range(12):
        observation, untouched = (one.step([16] * 3)[0] for one in (envs, twin))
        assert (observation["probs"] == untouched["probs"]).all()
        observation["probs"][:] = 7
        observation["probs"].flags.writeable = False
        if step % 3 == 0:
            kept.append(keep(observation["support"]))
            expected.append(np.array(kept[-1]))
    assert np.array_equal(kept, expected)
