"""The public model: `states()` and `expand`, against brute force and against the env itself."""

import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import agents
from probe_env import Instance, InstanceError, States
from probe_env.envs.states import GROUPS, expand_grouped, is_settled, states_in, states_of
from probe_env.envs.views import DictView, each
from probe_env.rules.history import Game
from probe_env.tracks import SUITE_SEEDS
from tests.brute import Brute
from tests.marks import quick_every, slow
from tests.samples import ALL_PAIRS, ENV_IDS, MATROIDS, PROBLEM_IDS, build, random_data

RULES = [(1, 0, False), (2, 0, False), (1, 0, True), (math.inf, 1.5, False), (2, 0.1, True)]


def optimum(states, expand=States.expand):
    values = states.objective
    rows, actions = np.nonzero(states.observation["action_mask"][:, :-1])
    if len(rows):
        children, parent, chance = expand(states[rows], actions)
        np.minimum.at(values, rows, np.bincount(parent, chance * optimum(children, expand)))
    return values


def assert_same(observation, other):
    if isinstance(other, dict):
        assert observation.keys() == other.keys()
        for key in other:
            np.testing.assert_array_equal(observation[key], other[key], key, strict=True)
    else:
        np.testing.assert_allclose(observation, other, atol=1e-6, strict=True)


def started(problem="Probing-v0", seed=0, **options):
    env = gym.make(problem, **options).unwrapped
    env.reset(seed=seed)
    return env


@quick_every(7)
@pytest.mark.parametrize(("augmentation", "fee", "threshold"), RULES)
@pytest.mark.parametrize("seed", range(len(MATROIDS)))
@pytest.mark.parametrize(("objective", "constraint"), ALL_PAIRS)
def test_a_recursion_gives_the_optimum(objective, constraint, seed, augmentation, fee, threshold):
    data = random_data(seed, objective, constraint, n=5, threshold=threshold)
    states = started(instance=data, augmentation=augmentation, fee=fee).states()
    expected = Brute(data, augmentation, fee).optimum()
    assert optimum(states) == pytest.approx([expected], rel=1e-9, abs=1e-12)
    assert optimum(states, expand_grouped) == pytest.approx([expected], rel=1e-9, abs=1e-12)


def follow(env_id, **options):
    """Play at random, masked actions too, and find each step of each lane among the children."""
    envs, rng = gym.make_vec(env_id, 16, n=7, **options).unwrapped, np.random.default_rng(0)
    observation, info = envs.reset(seed=0)
    for _ in range(12):
        states, actions = envs.states(), rng.integers(8, size=16)
        assert_same(states.observation, observation)
        np.testing.assert_array_equal(states.objective, info["objective"])
        children, parent, chance = states.expand(actions)
        np.testing.assert_allclose(np.bincount(parent, chance), 1)
        before = [envs.seen_at(lane) for lane in range(16)]
        observation, _, terminated, _, info = envs.step(actions)
        for lane in np.flatnonzero(~states.terminated):
            rows, seen = np.flatnonzero(parent == lane), envs.seen_at(lane)
            for element in seen.keys() - before[lane].keys():
                law = envs.instance_at(lane).elements[element]
                np.testing.assert_array_equal(chance[rows], law.probs)
                rows = rows[law.values == seen[element]]
            child = children[rows]
            assert_same(child.observation, each(lambda one: one[[lane]], observation))  # noqa: B023
            assert child.objective.tolist() == [info["objective"][lane]]
            assert child.terminated.tolist() == [terminated[lane]]


@quick_every(3)
@pytest.mark.parametrize("options", [{}, {"augmentation": 2, "fee": 3}, {"on_invalid": "next"}])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_children_are_what_the_env_shows(env_id, options):
    follow(env_id, **options)


@quick_every(5)
@pytest.mark.parametrize("contraction", [False, True])
@pytest.mark.parametrize("matroid", MATROIDS)
@pytest.mark.parametrize("env_id", PROBLEM_IDS[2:])
def test_children_on_every_matroid(env_id, matroid, contraction):
    follow(env_id, matroid=matroid, contraction=contraction, budget=3, augmentation=2)


@slow
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_children_under_the_preset(env_id):
    follow(env_id, preset="learning", fee=2)


def test_states_hold_no_hidden_value():
    env, stored = started("MinKMatroid-v0"), set()
    for hidden in 123.0, 456.0:
        env.reset(seed=0, options={"outcomes": [7.0] + [hidden] * 11})
        env.step(0)
        stored.add(pickle.dumps(env.states()))
    assert len(stored) == 1


def test_states_never_change_and_outlive_the_env():
    envs = gym.make_vec("MinKKnapsack-v0", 4).unwrapped
    observation, _ = envs.reset(seed=0)
    states = envs.states()
    children = states.expand([0, 1, 2, 3])[0].observation
    states.observation["support"][:] = states.objective[:] = 0
    states.terminated[:] = True
    envs.step([0, 1, 2, 3])
    envs.reset(seed=9)
    for same in states, pickle.loads(pickle.dumps(states)):
        assert_same(same.observation, observation)
        assert_same(same.expand([0, 1, 2, 3])[0].observation, children)


def test_indexing_and_ends():
    states = started(instance=build([{1: 0.25, 5: 0.75}, {3: 1}], max_value=9)).states()
    children, _, chance = states.expand([0])
    assert (children.objective.tolist(), chance.tolist()) == ([1, 5], [0.25, 0.75])
    assert children[-1].objective.tolist() == children[[False, True]].objective.tolist() == [5]
    assert [len(one) for one in children] == [1, 1]
    assert is_settled(children).tolist() == [True, False]
    stopped = children.expand([2, 0])[0]  # the second action is masked
    again, parent, chance = stopped.expand([1, 1])
    assert stopped.terminated.all()
    assert (again.objective.tolist(), parent.tolist(), chance.tolist()) == ([1, 5], [0, 1], [1, 1])
    assert len(children[:0].expand([])[0].observation["probed"]) == 0


@pytest.mark.parametrize("actions", [[-1], [17], [0.5], [0, 1], 0, None])
def test_bad_actions_are_refused(actions):
    with pytest.raises(InstanceError, match="action"):
        started("MinElementKnapsack-v0").states().expand(actions)


def test_what_has_no_such_model_is_refused():
    with pytest.raises(ResetNeeded):
        gym.make_vec("MinKKnapsack-v0", 2).unwrapped.states()
    env = started("MinKKnapsack-v0", on_invalid="raise")
    env.step(0)
    with pytest.raises(InstanceError, match="action 0 is masked"):
        env.states().expand([0])
    elements = [{"values": [1, 2], "probs": [0.5, 0.5]}] * 2
    data = {"elements": elements, "constraint": {"type": "cardinality", "budget": 1}}
    own = Instance.from_dict(data | {"objective": lambda seen: min([*seen.values(), 9])})
    with pytest.raises(InstanceError, match="built-in objective"):
        started(instance=own).states()
    table = data | {"format": 2, "objective": {"type": "min_element"}}
    with pytest.raises(InstanceError, match="replay=False"):
        started(instance=table | {"occasions": [[1, 1], [2, 2]]}).states()


def test_histories_give_the_same_states():
    env = started("MinBasisCardinality-v0", contraction=True)
    env.step(3)
    states = states_of([Game(env.instance).history(env.seen)], DictView(contraction=True))
    assert_same(states.expand([5])[0].observation, env.states().expand([5])[0].observation)


@quick_every(3)
@pytest.mark.parametrize("seed", range(len(MATROIDS)))
@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
def test_an_observation_gives_the_same_states_until_all_slots_are_zero(pair, seed):
    """Then they look like their padding, and no longer show k."""
    data = random_data(seed, *pair)
    for element in data["elements"]:
        element |= {"values": [0, data["max_value"]], "probs": [0.9, 0.1]}
    env = started(instance=data, padding={"slots": 5}, augmentation=3)
    while env.action_masks()[:-1].any():
        env.step(env.action_masks().argmax())
        shown = env.states().observation
        rebuilt = states_in(shown, DictView(), 3)
        assert rebuilt.objective * data["max_value"] == pytest.approx(env.states().objective)
        for key in "slots", "to_beat":
            np.testing.assert_allclose(rebuilt.observation[key], shown[key], atol=1e-6)


def test_a_long_support_has_few_groups_with_the_right_mean():
    values = np.geomspace(1, 1000, 500)
    states = started(instance=build([{100: 1}, dict.fromkeys(values, 1 / 500)])).states()
    children, _, chance = expand_grouped(states.expand([0])[0], [1])
    assert len(children) == GROUPS + 1
    assert chance @ children.objective == pytest.approx(values.clip(max=100).mean())


@slow
@pytest.mark.parametrize("track", ["small", "large", "deep", "adaptive"])
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_a_track_draws_fresh_instances_of_the_suites_sizes(track, env_id):
    def sizes(one):
        matroid = one.objective.matroid or one.constraint.matroid
        return one.n, one.k, one.max_value, one.constraint.budget, matroid and matroid.type

    drawn, suite = started(env_id, track=track).instance, agents.benchmark_instances(track, env_id)
    assert sizes(drawn) == sizes(suite[0])
    assert drawn not in suite


def test_a_track_is_short_for_its_options():
    options = {"family": "tradeoff", "max_value": 10**12, "k": 2, "budget": 6}
    short = started("MinKKnapsack-v0", track="adaptive", n=9)
    assert short.instance == started("MinKKnapsack-v0", n=9, **options).instance
    with pytest.raises(InstanceError, match="benchmark's"):
        short.reset(seed=SUITE_SEEDS[5])
    for track, cause in ("shift", "has not met"), ("adaptiv", "adaptive"), ([], "track"):
        with pytest.raises(InstanceError, match=cause):
            gym.make("MinKKnapsack-v0", track=track)
    with pytest.raises(InstanceError, match="does not apply"):
        gym.make("Probing-v0", instance=short.instance, track="small")
