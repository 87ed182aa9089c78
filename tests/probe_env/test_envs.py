"""The contract of every id, and the faults that users have met in other environments."""

import copy
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import policies
from probe_env import Instance, InstanceError
from tests.samples import ENV_IDS, MATROIDS, THRESHOLD_IDS, build, random_data

every_id = pytest.mark.parametrize("env_id", ENV_IDS)


def episode(env, seed=None, options=None, pick=0):
    """What reset and each step return, when the agent takes the first (or last) legal probe."""
    steps = [env.reset(seed=seed, options=options)]
    while len(steps) == 1 or not steps[-1][2]:
        legal = np.flatnonzero(steps[-1][0]["action_mask"])
        steps.append(env.step(legal[:-1][pick] if len(legal) > 1 else legal[0]))
    return steps


def same(one, other):
    return data_equivalence(tuple(one), tuple(other), exact=True)


@every_id
def test_gymnasiums_checker_passes(env_id):
    check_env(gym.make(env_id).unwrapped, skip_render_check=env_id != "MinKMatroid-v0")


@every_id
@pytest.mark.parametrize("max_value", [1, 1000, 10**15])
def test_observations_stay_in_their_space(env_id, max_value):
    env = gym.make(env_id, max_value=max_value, augmentation=2)
    for seed in range(12):
        assert all(step[0] in env.observation_space for step in episode(env, seed))
        assert Instance.from_dict(env.instance.to_dict()) == env.instance


@pytest.mark.parametrize("kind", MATROIDS)
@pytest.mark.parametrize("env_id", ["MinKMatroid-v0", "MinBasisCardinality-v0"])
def test_a_drawn_instance_plays_like_the_same_instance_given(env_id, kind):
    env = gym.make(env_id, matroid=kind)
    for seed in range(4):
        drawn = episode(env, seed)
        outcomes = [env.seen.get(element, 0) for element in range(env.instance.n)]
        given = gym.make(env_id, instance=env.instance, padding=env.simulation.source.shape)
        assert same(drawn, episode(given, options={"outcomes": outcomes}))
        assert all(step[0] in env.observation_space for step in drawn)


@pytest.mark.parametrize("scale", [0, 1e-310, 1e-200, 1e200])
def test_huge_and_tiny_numbers(scale):
    laws = [({scale: 0.5, 7 * scale: 0.5} if scale else {0: 1}, scale)] * 3
    env = gym.make("Probing-v0", instance=build(laws, {"type": "min_k", "k": 2}, budget=2 * scale))
    steps = episode(env, seed=0)
    assert all(step[0] in env.observation_space for step in steps)
    assert all(0 <= step[1] <= 1 for step in steps[1:])


@pytest.mark.parametrize("env_id", [one for one in ENV_IDS if "Matroid" not in one])
@pytest.mark.parametrize("beta", [1, math.inf])
def test_a_zero_budget_gives_a_valid_episode(env_id, beta):
    env = gym.make(env_id, budget=0, augmentation=beta, reward="sparse")
    (first, _), (last, reward, ended, _, info) = episode(env, seed=0)
    assert first["action_mask"].sum() == 1
    assert last in env.observation_space
    assert (reward, ended, info["spend"]) == (-1, True, 0)


OPTIONS = {
    "n": 9,
    "k": 1,
    "budget": 3,
    "max_value": 50,
    "family": "lottery",
    "matroid": "laminar",
    "threshold": 333,
    "target": 1,
    "augmentation": 2,
    "reward": "sparse",
    "price": 0.1,
}


@every_id
@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_takes_effect_or_raises(env_id, option):
    applies = {
        "k": "Element" not in env_id,
        "matroid": "Matroid" in env_id or "Basis" in env_id,
        "threshold": env_id in THRESHOLD_IDS,
        "target": env_id in THRESHOLD_IDS,
    }.get(option, True)
    value = OPTIONS[option]
    if option == "target" and "Element" in env_id:  # 1 is the only target there
        applies, value = False, 2
    if not applies:
        with pytest.raises(InstanceError, match=option):
            gym.make(env_id, **{option: value})
        return
    plain, changed = gym.make(env_id), gym.make(env_id, **{option: value})
    assert not all(same(episode(plain, seed), episode(changed, seed)) for seed in range(3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budgett": 3}, "did you mean 'budget'"),
        ({"n": 0}, "n must be"),
        ({"n": 2.5}, "n must be"),
        ({"family": "heavy"}, "heavy_tail"),
        ({"matroid": "tree"}, "graphic"),
        ({"reward": "shaped"}, "dense"),
        ({"on_invalid": "skip"}, "raise"),
        ({"augmentation": 1.5}, "whole under a matroid"),
        ({"augmentation": 0}, "at least 1"),
        ({"augmentation": math.nan}, "at least 1"),
        ({"price": -1}, "price"),
        ({"instance": random_data(0, "min_k", "matroid"), "n": 6}, "together with instance"),
        ({"instance": random_data(0, "min_k", "knapsack")}, "use MinKKnapsack-v0"),
        ({"instance": "missing.json"}, "missing.json"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InstanceError, match=message):
        gym.make("MinKMatroid-v0", **options)


def test_the_generic_id_needs_an_instance():
    with pytest.raises(InstanceError, match="needs instance="):
        gym.make("probe_env:Probing-v0")


@every_id
def test_stop_masked_and_impossible_actions(env_id):
    env, strict = gym.make(env_id), gym.make(env_id, on_invalid="raise")
    n = env.action_space.n - 1
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    assert (lambda step: (step[1], step[2], step[4]["invalid_action"]))(env.step(n)) == (
        0,
        True,
        False,
    )
    with pytest.raises(ResetNeeded):
        env.step(0)
    for one in env, strict:
        one.reset(seed=0)
        one.step(np.array(0))
        for action in -1, n + 1, 0.5, "1":
            with pytest.raises(InstanceError, match="outside"):
                one.step(action)
    with pytest.raises(InstanceError, match="masked"):
        strict.step(0)
    assert strict.step(n)[2]
    _, reward, ended, truncated, info = env.step(0)
    assert (reward, ended, truncated, info["invalid_action"]) == (0, True, False, True)


@every_id
def test_an_agent_that_ignores_masks_finishes(env_id):
    env = gym.make(env_id, augmentation=math.inf)
    env.action_space.seed(0)
    for seed in range(20):
        observation, info = env.reset(seed=seed)
        assert env.action_masks()[env.action_space.sample(mask=info["action_mask"])]
        assert observation["action_mask"].dtype == np.int8
        assert any(env.step(env.action_space.sample())[2] for _ in range(env.action_space.n))


@every_id
def test_one_seed_fixes_several_episodes_whatever_the_agent_does(env_id):
    def draws(pick, stop_early):
        env, results = gym.make(env_id, augmentation=math.inf), []
        env.reset(seed=5)
        if not stop_early:
            env.step(0)
        for _ in range(4):
            episode(env, pick=pick)
            results.append((env.instance, env.seen))
        return results

    first = draws(0, stop_early=True)
    assert first == draws(-1, stop_early=False)
    assert first[0][0] != first[1][0]


@every_id
def test_no_observation_shows_an_unprobed_value(env_id):
    env = gym.make(env_id, render_mode="ansi")
    steps = episode(env, seed=1)
    seen, frame = env.seen, env.render()
    for other in 0, 1000:
        outcomes = [seen.get(element, other) for element in range(env.instance.n)]
        assert same(steps, episode(env, seed=1, options={"outcomes": outcomes}))
        assert env.render() == frame


@pytest.mark.parametrize(
    "options",
    [
        {"outcomes": [1]},
        {"outcomes": [-1] * 16},
        {"outcomes": [1001] * 16},
        {"outcomes": "a"},
        {"values": []},
    ],
)
def test_bad_reset_options_are_refused(options):
    with pytest.raises(InstanceError, match="outcomes"):
        gym.make("MinElementKnapsack-v0").reset(options=options)


@every_id
def test_observations_are_fresh(env_id):
    env, untouched = gym.make(env_id), episode(gym.make(env_id), seed=2)
    observation, info = env.reset(seed=2)
    for array in (*observation.values(), info["action_mask"], env.action_masks()):
        array[...] = 0
    assert same(env.step(0), untouched[1])


@every_id
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_continues_identically(env_id, duplicate):
    env = gym.make(env_id)
    env.reset(seed=3)
    action = np.flatnonzero(env.step(0)[0]["action_mask"])[0]
    twin = duplicate(env)
    assert same(env.step(action), twin.step(action))
    assert same(episode(env), episode(twin))


@every_id
def test_the_spec_goes_through_json(env_id):
    env = gym.make(env_id, n=7, family="priced", augmentation="inf")
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert same(episode(env, seed=4), episode(again, seed=4))


@pytest.mark.parametrize("env_id", THRESHOLD_IDS)
@pytest.mark.parametrize("family", ["uniform", "heavy_tail", "priced", "lottery"])
def test_default_thresholds_leave_the_outcome_open(env_id, family):
    env, misses = gym.make(env_id, family=family), []
    for seed in range(30):
        env.reset(seed=seed)
        misses.append(policies.optimal_value(env.instance))
    assert 0.05 < np.median(misses) < 0.8


def test_episodes_come_from_a_list_or_a_folder(tmp_path):
    instances = [
        build([{1: 1}, {2: 0.5, 3: 0.5}], {"type": "min_k", "k": 1}),
        build([{4: 0.2, 5: 0.3, 6: 0.5}, {7: 1}], {"type": "min_k", "k": 2}),
    ]
    for index, instance in enumerate(instances):
        instance.save(tmp_path / f"{index}.json")
    for given in instances, tmp_path:
        env, drawn = gym.make("MinKKnapsack-v0", instances=given), set()
        assert (env.observation_space["support"].shape, env.observation_space["slots"].shape) == (
            (2, 3),
            (2,),
        )
        for seed in range(12):
            *_, info = episode(env, seed)[-1]
            assert info["objective"] == sum(sorted(env.seen.values())[: env.instance.k])
            drawn.add(instances.index(env.instance))
        assert drawn == {0, 1}
    with pytest.raises(InstanceError, match="differ in n"):
        gym.make("Probing-v0", instances=[*instances, build([{1: 1}], {"type": "min_k", "k": 1})])


def test_episodes_come_from_a_function():
    def generate(rng):
        return random_data(int(rng.integers(1000)), "min_k", "knapsack")

    env = gym.make("Probing-v0", instances=generate)
    steps = [episode(env, seed) for seed in (0, 1, 0)]
    assert same(steps[0], steps[2])
    assert not same(steps[0], steps[1])


def test_a_generated_instance_that_outgrows_the_spaces_says_how_to_pad():
    sizes = iter([1] * 32 + [2] + [1] * 32 + [2])

    def generate(rng):
        return build([{1: 1}, {2: 1}], {"type": "min_k", "k": next(sizes)})

    with pytest.raises(InstanceError, match="'slots': 2"):
        gym.make("Probing-v0", instances=generate).reset(seed=0)
    env = gym.make("Probing-v0", instances=generate, padding={"slots": 2})
    assert env.reset(seed=0)[0]["slots"].tolist() == [1, 1]
