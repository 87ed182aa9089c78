"""A fork is in the same state, knows nothing unseen, and leaves the original alone."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

from examples import search
from probe_env import InstanceError
from tests import golden
from tests.marks import slow, slow_with_matroids
from tests.samples import ENV_IDS, build

COINS = {
    "objective": {"type": "min_element"},
    "constraint": {"type": "cardinality", "budget": 1},
    "elements": [{"values": [0, 100], "probs": [0.5, 0.5]}] * 2,
}
CASES = [
    *((env_id, {}) for env_id in ENV_IDS),
    *((env_id, {"preset": "learning"}) for env_id in ENV_IDS[:4]),
    ("MinKMatroid-v0", {"augmentation": 2, "fee": 3, "reward": "expected"}),
    ("Probing-v0", {"instances": [golden.GIVEN, {**golden.GIVEN, "max_value": 30}]}),
]
EVERY_CASE = pytest.mark.parametrize(("env_id", "options"), CASES)


def started(env_id, options, seed=3):
    env = gym.make(env_id, **options).unwrapped
    env.reset(seed=seed)
    env.step(env.action_masks().argmax())
    return env


def finish(env, episodes=1):
    played = []
    for _ in range(episodes):
        while env._is_running():
            played.append(env.step(env.action_masks().argmax()))
        played.append(env.reset())
    return played


@slow_with_matroids
@EVERY_CASE
def test_a_fork_is_in_the_same_state_and_leaves_the_future_alone(env_id, options):
    env = started(env_id, options)
    env.action_space.seed(0)
    untouched, fork, forks = copy.deepcopy(env), env.fork(), env.fork(num_envs=3)
    for one in fork, *forks.envs:
        assert (one.instance, one.seen) == (env.instance, env.seen)
        assert data_equivalence(one.simulation.observe(one._lane), env.simulation.observe(0), True)
        assert (one.action_masks() == env.action_masks()).all()
        finish(one, 2)
        one.action_space.sample()
    assert data_equivalence(finish(env, 3), finish(untouched, 3), exact=True)
    assert env.action_space.sample() == untouched.action_space.sample()


@slow_with_matroids
@EVERY_CASE
def test_a_lane_forks_as_a_single_env_does(env_id, options):
    envs = gym.make_vec(env_id, 4, threads=2, **options)
    envs.reset(seed=1)
    envs.step(envs.action_masks().argmax(axis=1))
    env = started(env_id, options)
    forks = envs.envs[2].fork(5), env.fork(5, num_envs=3).envs[0], env.fork(5)
    *others, expected = (finish(fork, 2) for fork in forks)
    assert all(data_equivalence(other, expected, exact=True) for other in others)


@pytest.mark.parametrize("options", [{}, {"preset": "learning"}])
def test_a_fork_depends_on_nothing_hidden(options):
    played = []
    for seed, outcomes in (1, [9, 1, 2, 3, 4]), (2, [9, 20, 20, 6, 20]):
        env = gym.make("Probing-v0", instance=golden.GIVEN, **options).unwrapped
        env.reset(seed=seed, options={"outcomes": outcomes})
        env.step(0)
        played.append([finish(env.fork(fork_seed), 2) for fork_seed in range(5)])
    assert data_equivalence(*played, exact=True)


@pytest.mark.parametrize("draws", ["plain", "tilted"])
def test_no_seed_brings_back_the_real_values(draws):
    """Neither the env's own seed does, nor that of the fork which is forked."""
    env, agreements = gym.make("Probing-v0", instance=COINS, draws=draws).unwrapped, []
    for seed in range(300):
        env.reset(seed=seed)
        fork = env.fork(seed)
        real, first, second = (one.step(0)[4]["objective"] for one in (env, fork, fork.fork(seed)))
        agreements.append([real == first, first == second])
    chance = 0.5 if draws == "plain" else 0.95**2 + 0.05**2
    assert np.mean(agreements, axis=0) == pytest.approx(chance, abs=0.09)


@pytest.mark.parametrize("draws", ["plain", "tilted"])
def test_the_lanes_values_follow_the_distribution(draws):
    instance = build([{1: 0.2, 5: 0.7, 9: 0.1}, {3: 1.0}])
    env = gym.make("Probing-v0", instance=instance, draws=draws).unwrapped
    env.reset(options={"outcomes": [1, 3]})
    info = env.fork(0, num_envs=5000).step(np.zeros(5000, int))[4]
    shares = [((info["objective"] == x) * info.get("weight", 1)).mean() for x in (1, 5, 9)]
    assert shares == pytest.approx([0.2, 0.7, 0.1], abs=0.02)


def test_on_occasions_a_fork_draws_any_row_or_refuses():
    rows = [[1, 11], [2, 12], [3, 13]]
    table = {**COINS, "format": 2, "elements": [{}, {}], "occasions": rows}
    env = gym.make("Probing-v0", instance=table, augmentation=2).unwrapped
    env.reset(seed=0)
    forks = env.fork(0, num_envs=900)
    forks.step(np.zeros(900, int))
    forks.step(np.ones(900, int))
    drawn = [list(seen.values()) for seen in forks.get_attr("seen")]
    assert [drawn.count(row) for row in rows] == pytest.approx([300] * 3, abs=50)
    env.step(0)
    with pytest.raises(InstanceError, match="replay=False"):
        env.fork()


def test_bad_requests_are_refused():
    env = gym.make(ENV_IDS[0]).unwrapped
    with pytest.raises(ResetNeeded):
        env.fork()
    env.reset()
    for wrong in {"seed": -1}, {"seed": "1"}, {"num_envs": 0}:
        with pytest.raises(InstanceError, match=next(iter(wrong))):
            env.fork(**wrong)
    env.step(env.action_space.n - 1)
    with pytest.raises(ResetNeeded):
        env.fork().step(0)


def test_a_search_over_forks_cannot_foresee_two_coins():
    """With one rollout each, a search over copies would pay 25."""
    env, rng = gym.make("Probing-v0", instance=COINS).unwrapped, np.random.default_rng(0)
    paid = search.play(env, lambda observation: search.search(env, rng, rollouts=1), 1000)
    assert paid.mean() == pytest.approx(50, abs=5)


@slow
def test_the_example_beats_the_policy_that_it_starts_from():
    gain, margin = search.main(60)
    assert gain > margin
