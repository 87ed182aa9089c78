"""Instances whose objective or constraint is a function: their checks, and their envs."""

import copy
import math

import cloudpickle
import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from probe_env import Instance, InstanceError
from probe_env.envs.views import DictView
from probe_env.loading import as_instance
from probe_env.rules import cover
from tests.brute import subsets
from tests.general import Plain, at_most_three, drawn, instance_of, route, second_smallest
from tests.marks import quick_every, slow
from tests.standing_in import plain as as_lists

KEYS = {"action_mask", "costs", "outcomes", "probed", "probs", "support"}
MORE_KEYS = {"route": set(), "assignment": {"remaining"}, "slots": {"slots", "to_beat"}}


@pytest.mark.parametrize(
    ("half", "function", "message"),
    [
        ("objective", len, r"never rise .* f\(\{\}\) = 0 and f\(\{\d: [\d.]+\}\) = 1"),
        ("objective", lambda seen: min(seen.values()), r"raised ValueError.* on seen=\{\}"),
        ("objective", lambda seen: 2 - len(seen), r"returned -1 on seen=\{\d: "),
        ("objective", lambda seen: math.nan, r"returned nan on seen=\{\}"),
        ("objective", lambda seen: math.inf, "returned inf"),
        ("objective", lambda seen: None, "returned None"),
        ("constraint", lambda probed: len(probed) != 2, r"\{\d, \d, \d\} is and \{\d, \d\} is not"),
        ("constraint", lambda probed: len(probed) == 2, "must allow the empty set"),
        ("constraint", lambda probed: 1 / (2 - len(probed)) > 0, r"Zero.* probed=\{\d, \d\}"),
        ("constraint", lambda probed: 3 - len(probed), r"returned 3 on probed=\{\}"),
        ("constraint", "at_most_three", "constraint: Input should be a valid dictionary"),
    ],
)
def test_a_broken_promise_is_named_with_its_input(half, function, message):
    with pytest.raises(InstanceError, match=message):
        Instance.from_dict(drawn("route", 0) | {half: function})


def test_a_rise_that_sampling_missed_ends_the_episode():
    data = drawn("route", 0) | {"objective": lambda seen: 5 + (seen.get(0) == 0.5)}
    env = gym.make("Probing-v0", instance=data)
    env.reset(options={"outcomes": [0.5] * 6})
    with pytest.raises(InstanceError, match="never rise"):
        env.step(0)
    with pytest.raises(ResetNeeded):
        env.step(1)


def test_it_cannot_be_saved_but_can_be_pickled(tmp_path):
    instance = instance_of("knapsacks")
    for attempt in instance.to_dict, lambda: instance.save(tmp_path / "own.json"):
        with pytest.raises(InstanceError, match="JSON, which holds no code"):
            attempt()
    assert not list(tmp_path.iterdir())
    twin = cloudpickle.loads(cloudpickle.dumps(instance))
    assert twin.constraint.function(frozenset({0}))
    assert instance_of("route") == instance_of("route") != instance
    assert "tests.general:second_smallest" in repr(instance)


def test_samples_take_functions_and_refuse_options_that_they_replace():
    samples, own = {"a": [1, 2], "b": [3, 9]}, {"objective": route, "constraint": at_most_three}
    assert Instance.from_samples(samples, **own, costs=[2, 3]).costs.tolist() == [2, 3]
    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, [1, 2], "value")
    assert Instance.from_samples(graph, objective=second_smallest, budget=1).constraint.budget == 1
    for option in "budget", "k", "threshold":
        with pytest.raises(InstanceError, match=f"{option} does not apply"):
            Instance.from_samples(samples, **own, **{option: 1})
        with pytest.raises(InstanceError, match=f"{option} does not apply"):
            as_instance(instance_of("route"), **{option: 1})
    with pytest.raises(InstanceError, match="maximize and negative values do not apply"):
        Instance.from_samples(samples, **own, maximize=True)
    assert as_instance(instance_of("assignment"), budget=1).constraint.budget == 1


@pytest.mark.parametrize(("probes", "sets"), [(0, 0), (10, 4), (20, 7), (26, 9)])
def test_the_spend_of_many_probes_takes_few_calls(probes, sets):
    calls = []
    counted = cover.Cover(lambda probed: calls.append(probed) or at_most_three(probed))
    assert counted.spend(frozenset(range(probes))) == sets
    assert len(calls) < 20_000


def test_the_spend_finds_a_perfect_packing():
    """Seven full bins of 20, cut into three pieces each."""
    rng = np.random.default_rng(0)
    cuts = rng.integers(3, 9, (7, 2))
    sizes = rng.permutation([*cuts.flat, *(20 - cuts.sum(axis=1))]).tolist()
    bins = cover.Cover(lambda probed: sum(sizes[one] for one in probed) <= 20)
    assert bins.spend(frozenset(range(21))) == 7


@quick_every(3)
@pytest.mark.parametrize("brief", [0, 10**6])
@pytest.mark.parametrize("seed", range(10))
def test_the_spend_matches_brute_force_with_and_without_weights(seed, brief, monkeypatch):
    monkeypatch.setattr(cover, "BRIEF_TRIALS", brief)
    data = drawn("knapsacks", seed)
    ours, plain = cover.Cover(data["constraint"]), Plain(data)
    for probed in map(frozenset, subsets(range(6))):
        assert ours.spend(probed) == plain.spend(probed)


def test_an_env_plays_on_when_its_spend_is_out_of_reach(monkeypatch):
    monkeypatch.setattr(cover, "BRIEF_TRIALS", 0)
    monkeypatch.setattr(cover, "SPEND_TRIALS", 0)
    instance = instance_of("route")
    env = gym.make("Probing-v0", instance=instance, augmentation=math.inf)
    env.reset(seed=0)
    steps = [env.step(element) for element in range(6)]
    assert math.isnan(steps[-1][4]["spend"])
    assert sum(step[1] for step in steps) == pytest.approx(1 - route(env.seen) / 40)
    priced = gym.make("Probing-v0", instance=instance, augmentation=math.inf, price=0.1)
    priced.reset(seed=0, options={"seen": {0: 1, 1: 1, 2: 1}})
    with pytest.raises(InstanceError, match="so it has no price"):
        priced.step(3)


@quick_every(2)
@pytest.mark.parametrize(("beta", "fee"), [(1, 0), (2, 0.5), (math.inf, 0)])
@pytest.mark.parametrize("reward", ["dense", "sparse", "expected"])
@pytest.mark.parametrize("kind", MORE_KEYS)
def test_every_step_follows_the_definitions(kind, reward, beta, fee):
    plain, rng = Plain(drawn(kind, 1), beta, fee), np.random.default_rng(0)
    rules = {"reward": reward, "augmentation": beta, "fee": fee}
    env = gym.make("Probing-v0", instance=instance_of(kind, 1), **rules)
    assert set(env.observation_space) == KEYS | MORE_KEYS[kind] | ({"fee"} if fee else set())
    for seed in range(4):
        (observation, info), ended = env.reset(seed=seed), False
        while not ended:
            before = env.seen
            action = int(rng.choice(np.flatnonzero(env.action_masks())))
            observation, earned, ended, _, info = env.step(action)
            seen, legal = env.seen, plain.legal(env.seen)
            assert observation in env.observation_space
            assert observation["action_mask"].tolist() == [*legal, True]
            assert ended == (action == 6 or not any(legal))
            assert info["objective"] == pytest.approx(plain.charge(seen))
            assert info["spend"] == pytest.approx(plain.spend(frozenset(seen)))
            later = [({**before, action: x}, p) for x, p in [*plain.laws, []][action]]
            drops = {
                "dense": plain.charge(before) - plain.charge(seen),
                "sparse": -plain.charge(seen) * ended,
                "expected": sum(p * (plain.charge(before) - plain.charge(x)) for x, p in later),
            }
            assert earned == pytest.approx(drops[reward] / plain.f({}))
            scored = DictView().of_histories([env.simulation.history(0)])[0]
            assert as_lists({key: one[0] for key, one in scored.items()}) == as_lists(observation)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_gives_what_single_envs_give(mode):
    options = {"instances": [instance_of("knapsacks", seed) for seed in range(3)], "price": 0.1}
    actions = np.random.default_rng(0).integers(7, size=(12, 3))
    ours, theirs = (
        as_lists([envs.reset(seed=0), *(envs.step(row) for row in actions)])
        for envs in (
            gym.make_vec("Probing-v0", 3, autoreset_mode=mode, **options),
            gym.make_vec("Probing-v0", 3, "sync", {"autoreset_mode": mode}, **options),
        )
    )
    assert ours == theirs


def test_forks_and_copies_go_on_from_the_same_state():
    env = gym.make("Probing-v0", instance=instance_of("route"), render_mode="ansi")
    env.reset(seed=0, options={"seen": {0: 2}})
    assert env.render().startswith("objective 40\nfeasible sets: at most 1   spend: 1.00\n")
    forks, twin = env.fork(0, 20), copy.deepcopy(env)
    objectives = forks.step(np.full(20, 3))[4]["objective"]
    assert set(objectives) == {2 + value for value in env.instance.elements[3].values}
    assert env.seen == {0: 2}
    assert as_lists(twin.step(3)) == as_lists(env.step(3))


@slow
@pytest.mark.parametrize("kind", MORE_KEYS)
def test_gymnasiums_checks_pass_in_every_render_mode_without_a_window(kind):
    env = gym.make("Probing-v0", instances=lambda rng: drawn(kind, rng), render_mode="rgb_array")
    check_env(env, skip_render_check=True)
    env.reset(seed=0, options={"seen": {0: 2}})
    assert env.render().shape == (544, 960, 3)


@pytest.mark.parametrize(
    "option",
    [{"preset": "learning"}, {"observation": "ladder"}, {"reward": "scaled"}, {"draws": "tilted"}],
)
def test_the_learning_options_say_what_does_work(option):
    with pytest.raises(InstanceError, match=r"needs a built-in .* SB3's own network"):
        gym.make("Probing-v0", instance=instance_of("slots"), **option)


def test_feasible_sets_come_in_whole_numbers():
    with pytest.raises(InstanceError, match="augmentation must be whole"):
        gym.make("Probing-v0", instance=instance_of("route"), augmentation=1.5)
