"""The env against the definitions, on every pair of objective and constraint."""

import math
import random

import gymnasium as gym
import numpy as np
import pytest

from tests.brute import Brute
from tests.marks import quick_every
from tests.samples import ALL_PAIRS, build, random_data


def make(instance, **options):
    return gym.make("Probing-v0", instance=instance, **options)


@quick_every(5)
@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
@pytest.mark.parametrize("beta", [1, 2, 3, math.inf])
@pytest.mark.parametrize("threshold", [False, True])
def test_every_step_matches_brute_force(pair, beta, threshold):
    for seed in range(12):
        data = random_data(seed, *pair, n=7, threshold=threshold)
        brute, rng = Brute(data, beta), random.Random(seed)
        envs = [
            make(data, augmentation=beta, reward=kind) for kind in ("dense", "expected", "sparse")
        ]
        observation, info = [env.reset(seed=seed) for env in envs][0]  # noqa: RUF015
        env, worst = envs[0], brute.f({}) or 1
        while legal := brute.legal(before := env.seen):
            assert_state(brute, env, observation, info)
            element = rng.choice(legal)
            (observation, dense, ended, cut, info), expected, sparse = (
                one.step(element) for one in envs
            )
            mean = sum(p * brute.f({**before, element: x}) for x, p in brute.outcomes[element])
            assert dense == pytest.approx((brute.f(before) - brute.f(env.seen)) / worst)
            assert expected[1] == pytest.approx((brute.f(before) - mean) / worst)
            assert sparse[1] == pytest.approx(-brute.f(env.seen) / worst * ended)
            assert (ended, cut) == (not brute.legal(env.seen), False)
        assert_state(brute, env, observation, info)


def assert_state(brute, env, observation, info):
    seen = env.seen
    mask = [element in brute.legal(seen) for element in range(brute.n)] + [True]
    assert observation in env.observation_space
    assert observation["action_mask"].tolist() == info["action_mask"].tolist() == mask
    assert env.action_masks().tolist() == mask
    assert info["objective"] == pytest.approx(brute.f(seen))
    assert info["spend"] == pytest.approx(brute.spend(seen))
    assert np.flatnonzero(observation["probed"]).tolist() == sorted(seen)
    assert observation["outcomes"] * brute.m == pytest.approx(
        [seen.get(e, 0) for e in range(brute.n)]
    )
    slots = brute.slots(frozenset(seen.items()))
    assert observation["slots"][: len(slots)] * brute.m == pytest.approx(slots)
    for element in set(range(brute.n)) - seen.keys():
        if "threshold" in brute.objective:
            t = brute.objective["threshold"]
            hits = [
                sum(x <= t for x in brute.slots(frozenset(s.items())))
                for s in (seen, {**seen, element: 0})
            ]
            assert observation["needed"][0] == max(brute.objective["target"] - hits[0], 0)
            assert (observation["to_beat"][element] > 0) == (
                hits[1] > hits[0] and brute.f(seen) == 1
            )
        else:  # a value of 0 lowers f by exactly the value to beat
            drop = brute.f(seen) - brute.f({**seen, element: 0})
            assert observation["to_beat"][element] * brute.m == pytest.approx(drop)


def test_a_tenth_and_two_tenths_fit_three_tenths():
    env = make(build([({1: 1}, 0.1), ({1: 1}, 0.2), ({1: 1}, 0.2 + 1e-8)], budget=0.3))
    env.reset(seed=0)
    assert env.step(0)[0]["action_mask"].tolist() == [0, 1, 0, 1]


def test_cardinality_rounds_the_augmented_budget_down():
    for budget, beta, probes in (3, 1.5, 4), (10, 1.1, 11), (100, 1.13, 113):
        limit = {"type": "cardinality", "budget": budget}
        env = make(build([{1: 1}] * 120, constraint=limit), augmentation=beta)
        env.reset(seed=0)
        steps = [env.step(element) for element in range(probes)]
        assert [step[2] for step in steps] == [False] * (probes - 1) + [True]
        assert steps[0][0]["remaining"][0] == pytest.approx(1 - 1 / probes)


def test_an_empty_slot_misses_the_threshold_m():
    goal = {"type": "min_k", "k": 2, "threshold": 9}
    env = make(build([{9: 1}, {9: 1}], goal, max_value=9))
    assert env.reset(seed=0)[1]["objective"] == 1
    assert [env.step(element)[4]["objective"] for element in (0, 1)] == [1, 0]


def test_costs_are_shown_over_the_budget_and_clipped():
    observation, _ = make(build([({1: 1}, 1), ({1: 1}, 50)], budget=4)).reset(seed=0)
    assert observation["costs"].tolist() == [0.25, 2]


def test_the_price_is_charged_per_budget_spent():
    env = make(build([({2: 1}, 1), ({8: 1}, 2)], budget=4), price=0.5)
    env.reset(seed=0)
    assert [env.step(0)[1], env.step(1)[1]] == [6 / 8 - 0.5 / 4, -0.5 / 2]


def test_the_observation_shows_a_matroid_and_its_contraction():
    triangle = {"type": "graphic", "edges": [[0, 1], [1, 2], [0, 2], [2, 3]]}
    laws = [{5: 1}, {3: 1}, {4: 1}, {9: 1}]
    env = make(
        build(
            laws,
            {"type": "min_basis", "matroid": triangle},
            {"type": "matroid", "matroid": triangle},
        )
    )
    env.reset(seed=0)
    observation = [env.step(element)[0] for element in (0, 1)][-1]
    for role in "objective", "constraint":
        assert observation[f"{role}_graphic"].tolist() == triangle["edges"]
        assert observation[f"{role}_spanned"].tolist() == [1, 1, 1, 0]
    assert observation["objective_basis"].tolist() == [1, 1, 0, 0]
    assert observation["objective_replaces"] * 3 == pytest.approx([2, 1, 2, 0])


def test_hidden_values_follow_their_distribution():
    laws = [{0: 0.1, 1: 0.2, 2: 0.3, 3: 0.15, 4: 0.25}, {0: 0.7, 4: 0.3}]
    envs = gym.make_vec("Probing-v0", 20_000, instance=build(laws))
    envs.reset(seed=0)
    outcomes = 4 * [envs.step(np.full(20_000, element))[0] for element in (0, 1)][-1]["outcomes"]
    for first, p in laws[0].items():
        for second, q in laws[1].items():
            assert (outcomes == [first, second]).all(axis=1).mean() == pytest.approx(
                p * q, abs=0.01
            )
