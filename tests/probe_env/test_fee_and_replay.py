"""Envs that charge a fee, and envs that replay occasions."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from probe_env import InstanceError
from probe_env.ladder.columns import COLUMNS
from tests.brute import Brute
from tests.samples import ALL_PAIRS, build, random_data

TOGETHER = np.array([[1, 2, 50], [60, 70, 3], [2, 1, 40], [80, np.nan, 4]])


def with_occasions(rows):
    return build([{100: 1}] * rows.shape[1], budget=3).fitted_to(rows)


def play_all(env):
    for element in range(env.action_space.n - 1):
        env.step(element)
    return tuple(env.seen.values())


@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
@pytest.mark.parametrize("reward", ["dense", "sparse"])
def test_a_fee_counts_in_the_objective_and_in_the_reward(pair, reward):
    for seed in range(8):
        data = random_data(seed, *pair, threshold=seed % 4 == 3)
        env, brute = gym.make("Probing-v0", instance=data, fee=1.5, reward=reward), Brute(data)
        (observation, info), total, ended = env.reset(seed=seed), 0.0, False
        worst = info["objective"]
        while not ended:
            observation, gained, ended, _, info = env.step(info["action_mask"].argmax())
            total += gained
        paid = brute.f(env.seen) + 1.5 * env.instance.costs[list(env.seen)].sum()
        assert info["objective"] == pytest.approx(paid)
        assert total == pytest.approx(((reward == "dense") * worst - paid) / (worst or 1))
        assert observation in env.observation_space


def test_a_fee_of_0_changes_nothing():
    free, plain = gym.make("MinKKnapsack-v0", fee=0), gym.make("MinKKnapsack-v0")
    assert data_equivalence(free.reset(seed=0), plain.reset(seed=0), exact=True)
    assert data_equivalence(free.step(1), plain.step(1), exact=True)


def test_episodes_replay_whole_occasions_equally_often_and_draw_the_gaps():
    env, episodes = gym.make("Probing-v0", instance=with_occasions(TOGETHER)), []
    for seed in range(600):
        env.reset(seed=seed)
        episodes.append(play_all(env))
    whole = [tuple(row) for row in TOGETHER[:3]]
    assert set(episodes) == {*whole, (80, 1, 4), (80, 2, 4), (80, 70, 4)}
    assert [episodes.count(row) for row in whole] == pytest.approx([150] * 3, abs=35)


def test_without_replay_the_values_are_independent():
    env, episodes = gym.make("Probing-v0", instance=with_occasions(TOGETHER), replay=False), set()
    for seed in range(600):
        env.reset(seed=seed)
        episodes.add(play_all(env))
    assert len(episodes) == 4 * 3 * 4


@pytest.mark.parametrize("options", [{}, {"preset": "learning"}])
def test_vector_envs_replay_each_instances_own_occasions(options):
    options = {
        "instances": [with_occasions(TOGETHER[:3]), with_occasions(TOGETHER[:3] + 0.5)],
        **options,
    }
    native, sync = (gym.make_vec("Probing-v0", 8, mode, **options) for mode in (None, "sync"))
    assert data_equivalence(native.reset(seed=0), sync.reset(seed=0), exact=True)
    for step in range(12):
        assert data_equivalence(
            *(env.step(np.full(8, step % 3)) for env in (native, sync)), exact=True
        )
        for instance, seen in zip(native.instances, sync.get_attr("seen"), strict=True):
            assert (instance.occasions[:, list(seen)] == list(seen.values())).all(axis=1).any()


def test_the_ladder_shows_what_a_value_says_about_the_others():
    rng = np.random.default_rng(0)
    level, noise = rng.random((2, 400))
    table = 10 + 40 * np.column_stack([level, level + 0.1 * noise, 1 - level, noise])
    table[0] = 1  # so that every element stays worth probing
    env = gym.make("Probing-v0", instance=with_occasions(table), preset="learning")
    check_env(env.unwrapped, skip_render_check=True)
    for value, sign in (11, -1), (49, 1):
        env.reset(options={"outcomes": [value] * 4})
        rows = env.step(0)[0][1:]
        assert rows[:, COLUMNS.index("shift")] == pytest.approx(
            [0.9 * sign, -0.9 * sign, 0], abs=0.15
        )
        assert rows[:, COLUMNS.index("explained")] == pytest.approx([0.95, 0.95, 0], abs=0.05)


def test_the_scaled_return_of_a_replay_falls_with_the_objective():
    """No luck is taken out, as the elements' own distributions would give the wrong mean."""
    env, ends = (
        gym.make("Probing-v0", instance=with_occasions(TOGETHER[:3]), preset="learning"),
        set(),
    )
    for seed in range(20):
        env.reset(seed=seed)
        first = env.step(2)
        last = env.step(3) if not first[2] else (None, 0, *first[2:])
        ends.add((last[4]["objective"], round(first[1] + last[1], 9), last[4]["weight"]))
    scale = (21 + 5 / 3) / 2  # the best element's mean, and the mean of each occasion's best
    assert sorted(ends)[:2] == [
        (3, pytest.approx(1 - 3 / scale), 1),
        (40, pytest.approx(1 - 40 / scale), 1),
    ]


def test_what_needs_independence_is_refused_on_a_replay():
    instance = with_occasions(TOGETHER)
    with pytest.raises(InstanceError, match="expected reward"):
        gym.make("Probing-v0", instance=instance, reward="expected")
    with pytest.raises(InstanceError, match="list the instances"):
        gym.make("Probing-v0", instances=lambda rng: instance)
