import csv
import io
import json
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agents
import policies
from agents.scoring import report
from agents.support import tables
from probe_env import Instance, InstanceError
from tests.brute import Brute
from tests.marks import quick_every, slow, slow_with_matroids
from tests.samples import ENV_IDS, PROBLEM_IDS, build, random_data

SMALL = {"n": 5, "budget": 2}


def play(env, agent, **reset):
    observation, _ = env.reset(**reset)
    actions, ended = [], False
    while not ended:
        actions.append(int(agent.predict(observation)[0]))
        observation, _, ended, _, info = env.step(actions[-1])
        assert not info["invalid_action"]
    return actions


@slow_with_matroids
@quick_every(3)
@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("name", policies.names())
def test_a_scripted_agent_follows_its_policy_and_sees_no_unprobed_value(env_id, name):
    env = gym.make(env_id, n=7, augmentation=2)
    actions = play(env, agents.ScriptedAgent(name, env), seed=1)
    seen = env.seen
    if name != "random":
        expected = policies.measure.evaluation.play(policies.make(name, env.instance, 2), seen)
        assert list(expected.seen) == list(seen)
    for other in 0, 1000:
        options = {"outcomes": [seen.get(element, other) for element in range(7)]}
        assert play(env, agents.ScriptedAgent(name, env), seed=1, options=options) == actions


def test_a_scripted_agent_plays_every_lane_of_a_vector_env():
    envs, single = gym.make_vec("MinKKnapsack-v0", 3), gym.make("MinKKnapsack-v0")
    first, _ = agents.ScriptedAgent("greedy", envs).predict(envs.reset(seed=0)[0])
    agent = agents.ScriptedAgent("greedy", single)
    assert first.tolist() == [play(single, agent, seed=seed)[0] for seed in range(3)]


def test_a_scripted_agent_tells_values_apart_that_float32_cannot():
    instance = build([{2**30: 0.5, 2**30 + 1: 0.5}, {2**30: 1}], max_value=2**31)
    env = gym.make("Probing-v0", instance=instance)
    agent = agents.ScriptedAgent("greedy", env)
    for value, action in (2**30, 2), (2**30 + 1, 1):
        env.reset(options={"outcomes": [value, 2**30]})
        assert agent.predict(env.step(0)[0])[0] == action


@quick_every(3)
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_the_table_matches_brute_force(env_id):
    table = agents.compare(env_id, ["greedy", "metamin@inf", "optimal"], instances=6, **SMALL)
    env, optima, greedy, metamin, spends = gym.make(env_id, **SMALL), [], [], [], []
    for seed in range(6):
        env.reset(seed=seed)
        brute, free = Brute(env.instance.to_dict()), Brute(env.instance.to_dict(), math.inf)
        optima.append(brute.optimum())
        greedy.append(brute.value(policies.make("greedy", env.instance)))
        endings = list(free.endings(policies.make("metamin", env.instance, math.inf)))
        metamin.append(sum(chance * free.f(seen) for chance, seen in endings))
        spends.append([(chance, free.spend(seen)) for chance, seen in endings])
    first, second, third = table.itertuples()
    assert (second.policy, second.augmentation, second.exact) == ("metamin", math.inf, 6)
    assert first.ratio == pytest.approx(np.mean(np.divide(greedy, optima)))
    assert third.ratio == pytest.approx(1)
    assert (first.objective_high,) == pytest.approx(
        stats.ttest_1samp(greedy, 0).confidence_interval()[1:]
    )
    paired = stats.ttest_rel(metamin, greedy).confidence_interval()
    assert (second.difference_low, second.difference_high) == pytest.approx(paired)
    assert second.spend == pytest.approx(np.mean([sum(p * x for p, x in one) for one in spends]))
    assert second.largest_spend == pytest.approx(max(x for one in spends for _, x in one))


def test_sampling_is_paired_and_unbiased():
    data = random_data(6, "min_k", "cardinality")
    contenders = {"one": "greedy", "same": "greedy", "random": "random"}
    table = agents.compare(data, contenders, exact_decisions=0, episodes=2000)
    one, same, random = table.itertuples()
    assert (same.difference_low, same.difference_high, one.exact) == (0, 0, 0)
    assert one.objective_high - one.objective_low < 0.01 * one.objective
    assert one.objective_low < Brute(data).value(policies.make("greedy", data)) < one.objective_high
    mean = np.mean(
        [policies.expected_value(policies.make("random", data, seed=s)) for s in range(300)]
    )
    assert random.objective == pytest.approx(mean, rel=0.1)


def test_a_function_that_uses_chance_is_sampled_episode_by_episode():
    rng, instance = np.random.default_rng(0), build([{0: 1}, {10: 1}], budget=1)

    def toss(observation, deterministic=True):
        return rng.integers(2)

    (row,) = agents.compare(instance, [toss], episodes=400).itertuples()
    assert row.exact == 0
    assert abs(row.objective - 5) < row.objective_high - row.objective_low < 1.5


class Countdown:
    """Probes elements 0 and 1, by a list that it makes at the start of an episode."""

    def pop(self, is_start):
        self.todo = [None, 1, 0] if is_start else self.todo
        return self.todo.pop()

    def __call__(self, observation):
        return 3 if (element := self.pop(not observation["probed"].any())) is None else element


class CountdownPolicy(Countdown, policies.Policy):
    def decide(self, history):
        return self.pop(not history.seen)


@pytest.mark.parametrize("entry", [Countdown(), CountdownPolicy])
def test_what_remembers_earlier_calls_plays_its_episodes_in_order(entry):
    instance = build([{8: 0.5, 10: 0.5}, {2: 1}, {1: 1}], budget=3)
    (row,) = agents.compare(instance, [entry], episodes=40).itertuples()
    assert (row.objective, row.exact) == (pytest.approx(2, rel=0.01), 0)  # episodes have weights


def test_a_subclass_of_a_built_in_policy_is_checked_too():
    instance = build([{8: 0.5, 10: 0.5}, {4: 0.5, 9: 0.5}, {1: 0.1, 30: 0.9}], budget=3)

    class Counting(type(policies.make("greedy", instance))):
        def decide(self, history):
            self.calls = self.calls + 1 if history.seen else 0
            return self.calls if self.calls < 2 else None

    (row,) = agents.compare(instance, [Counting], episodes=400).itertuples()
    assert (row.objective, row.exact) == (pytest.approx(6.25, rel=0.1), 0)
    assert not Counting(instance).markov
    with pytest.warns(UserWarning, match="remembers earlier calls"):
        policies.expected_value(Counting(instance))


def test_a_scripted_agent_is_compared_by_its_policy():
    agent = agents.ScriptedAgent("greedy", gym.make("MinKKnapsack-v0"))
    table = agents.compare(
        "MinKKnapsack-v0", {"agent": agent, "name": "greedy"}, instances=2, **SMALL
    )
    assert table["difference"].tolist() == [0, 0]


def test_a_factory_cannot_raise_its_own_limit():
    with pytest.raises(InstanceError, match="augmentation"):
        agents.compare(
            "IHeads-v0", [lambda instance, _: policies.MetaMin(instance, math.inf)], instances=1
        )


def test_instances_with_optimum_zero_are_counted_apart():
    instances = [build([{0: 1}, {4: 1}], budget=1), build([{2: 1}, {4: 1}], budget=1)]
    last = {"last": lambda instance, augmentation: lambda seen: None if seen else 1}
    (row,) = agents.compare(instances, last).itertuples()
    assert (row.objective, row.ratio, row.zeros, row.instances) == (4, 2, 1, 2)


def test_with_some_optima_unproved_the_ratio_is_a_range_that_holds_the_true_one():
    options = {"n": 60, "instances": 6, "episodes": 60, "exact_decisions": 0}
    proved = agents.compare("MinElementKnapsack-v0", ["greedy"], **options).iloc[0]
    assert proved.proved == 6
    assert proved.ratio == proved.least_ratio == proved.bound_ratio

    names = ["greedy", "optimal", "search"]
    table = agents.compare("MinElementKnapsack-v0", names, effort=0, **options)
    assert table["policy"].tolist() == ["greedy", "search"]
    greedy = table.iloc[0]
    assert 0 < greedy.proved < 6
    assert (
        greedy.ratio_low < greedy.least_ratio <= proved.ratio < greedy.ratio == greedy.bound_ratio
    )
    assert f"{greedy.least_ratio:.3f} to {greedy.ratio:.3f}" in tables.markdown_grid(
        *report.layout_of(table)
    )
    assert f"proved on {greedy.proved} of 6" in table.attrs["notes"][0]
    assert "out of reach" in table.attrs["notes"][1]
    assert len(table.attrs["notes"]) == 2


@slow
def test_workers_change_no_number():
    contenders = {
        "random": "random",
        "metamin": "metamin@inf",
        "own": lambda observation: observation["action_mask"].argmax(),
    }
    one, two = (
        agents.compare("MinKMatroid-v0", contenders, instances=4, workers=w, **SMALL)
        for w in (1, 2)
    )
    pd.testing.assert_frame_equal(
        one.drop(columns="microseconds"), two.drop(columns="microseconds"), check_exact=True
    )


def test_a_users_policy_in_each_form(monkeypatch):
    monkeypatch.setattr(policies.registry, "_factories", dict(policies.registry.BUILT_IN))

    class First(policies.Policy):
        def decide(self, history):
            return int(history.legal.argmax()) if history.legal.any() else None

    policies.register("first", First)
    contenders = {
        "name": "first",
        "class": First,
        "function": lambda seen: seen["action_mask"].argmax(),
    }
    table = agents.compare("MinKKnapsack-v0", contenders, instances=3, **SMALL)
    assert table["objective"].tolist() == pytest.approx([table["objective"][0]] * 3)
    with pytest.raises(InstanceError, match="reserved"):
        policies.register("optimal", First)
    with pytest.raises(InstanceError, match="not legal"):
        agents.compare("MinKKnapsack-v0", [lambda instance, beta: lambda seen: 0], instances=1)


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        ({5: 1}, "no index"),
        ({0: -1}, "must be"),
        ({0: math.nan}, "must be"),
        ([1], "must map"),
        ({0: 1, 1: 1}, "breaks"),
    ],
)
def test_next_probe_checks_what_was_seen(seen, message):
    with pytest.raises(InstanceError, match=message):
        policies.make("greedy", build([{1: 1}, {2: 1}], budget=1)).next_probe(seen)


@pytest.mark.parametrize("name", policies.names())
def test_next_probe_depends_on_its_argument_alone(name):
    data = random_data(6, "min_k", "cardinality")
    used = policies.make(name, data, 2)
    for _, seen in Brute(data, 2).endings(used):
        start = dict(list(seen.items())[:2])
        assert used.next_probe(start) == policies.make(name, data, 2).next_probe(start)


def test_names_stay_text_in_every_output(capsys):
    names = ["=1+1", "[red]a|b", "\x1b[2J", r"$\frac$", "_hidden"]
    instance = Instance.from_samples({name: [1, 2] for name in names}, budget=2)
    results = agents.evaluate(instance, dict.fromkeys(names, "greedy"), episodes=2)
    table = agents.summarize(results)
    tables.emit(table, None, report.layout_of(table))
    terminal = capsys.readouterr().out
    assert "[red]a|b" in terminal
    assert "\x1b" not in terminal
    assert r"\[red\]a\|b" in tables.markdown_grid(*report.layout_of(table))
    assert next(csv.DictReader(io.StringIO(tables.to_csv(table))))["policy"] == "'=1+1"
    assert [row["policy"] for row in json.loads(tables.to_json(table))] == names
    figures = [
        agents.plots.objective_against_spend(table),
        agents.plots.ratio_distribution(results),
        agents.plots.decision_tree(policies.make("random", instance, 3)),
    ]
    assert all(figure._repr_png_().startswith(b"\x89PNG") for figure in figures)
    assert len(figures[0].legends[0].texts) == len(names)
