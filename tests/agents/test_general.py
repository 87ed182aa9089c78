"""Scoring and training on a user's own objective and constraint."""

import json
import sys
from functools import partialmethod

import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.cli import main
from agents.task import Task
from examples import route as example
from probe_env import Instance, InstanceError
from probe_env.rules import cover
from tests.general import Plain, at_most_three, drawn, instance_of, second_smallest
from tests.marks import slow

MODULE = """
from probe_env import Instance

coins = [{"values": [1 + i, 9], "probs": [0.3 + i / 10, 0.7 - i / 10]} for i in range(4)]
instance = Instance.from_dict({
    "objective": lambda seen: sorted([*seen.values(), %d, 9])[1],
    "constraint": lambda probed: len(probed) <= 3,
    "elements": coins,
})
"""
BRIEF = {"steps": 64, "lanes": 4, "rollout": 8, "batch": 16, "rounds": 1}


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes own.py, with what an empty place costs in its f."""

    def write(empty=9):
        (tmp_path / "own.py").write_text(MODULE % empty)
        sys.modules.pop("own", None)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    write()
    yield write
    sys.modules.pop("own", None)


def test_compare_and_explain_agree_with_brute_force():
    instance, best = instance_of("route"), Plain(drawn("route", 0)).optimum()

    def lowest_first(observation):
        return observation["action_mask"].argmax()

    table = agents.compare(instance, ["optimal", lowest_first, "greedy"], episodes=100)
    assert table["objective"][0] == pytest.approx(best)
    assert table["ratio"].tolist() == pytest.approx((table["objective"] / best).tolist())
    rows = agents.explain(instance, lowest_first)
    assert rows["chance"] @ rows["regret"] == pytest.approx(table["objective"][1] - best)
    assert table["ratio"][1] > 1


def test_out_of_reach_there_are_objectives_and_no_ratios():
    table = agents.compare(example.instance, ["greedy", "optimal"], effort=0)
    assert table["policy"].tolist() == ["greedy"]
    assert table["objective"][0] > 0
    assert np.isnan(table["ratio"][0])
    assert "out of reach on 1 of 1" in table.attrs["notes"][0]


def test_a_spend_that_is_out_of_reach_costs_no_other_figure(monkeypatch):
    """Only the second instance needs a search, so a mean of the known spends would be wrong."""
    monkeypatch.setattr(cover, "BRIEF_TRIALS", 20)
    monkeypatch.setattr(cover, "SPEND_TRIALS", 0)
    samples = {f"e{index}": [index + 1] for index in range(10)}
    limits = (lambda probed: True), at_most_three
    listed = [Instance.from_samples(samples, constraint=one) for one in limits]
    table = agents.compare(listed, ["greedy", "random@inf"], episodes=4)
    assert table["objective"].tolist() == pytest.approx([1, 1])
    assert table["spend"][0] == 1
    assert table.loc[1, ["spend", "largest_spend"]].isna().all()
    assert any("spend of random is out of reach" in note for note in table.attrs["notes"])
    assert agents.plots.objective_against_spend(table).axes


def test_a_limit_that_is_out_of_reach_costs_no_other_row(monkeypatch):
    monkeypatch.setattr(cover.Cover, "fits", partialmethod(cover.Cover.fits, trials=50))
    monkeypatch.setattr(cover.Cover, "spend", lambda self, probed: 1.0)
    monkeypatch.setattr(cover, "BRIEF_TRIALS", 50)
    samples = {f"e{index}": [index + 1] for index in range(12)}
    instance = Instance.from_samples(samples, constraint=at_most_three)
    table = agents.compare(instance, ["greedy", "random@3"], episodes=4)
    assert table["policy"].tolist() == ["greedy"]
    assert any("random is left out: the spend" in note for note in table.attrs["notes"])


def test_a_scripted_agent_plays_in_the_env():
    env = gym.make("Probing-v0", instance=instance_of("route"))
    agent, (observation, _) = agents.ScriptedAgent("optimal", env), env.reset(seed=0)
    best = int(agent.predict(observation)[0])
    assert Plain(drawn("route", 0)).after(frozenset(), best) == pytest.approx(
        Plain(drawn("route", 0)).optimum()
    )
    assert agent.predict(observation, action_masks=np.arange(7) != best)[0] != best


def test_the_command_line_takes_a_modules_instance(module, capsys):
    assert not main(["solve", "own:instance", "--json"])
    optimum = json.loads(capsys.readouterr().out)["optimum"]
    assert not main(["compare", "own:instance", "--json"])
    rows = json.loads(capsys.readouterr().out)
    assert {row["policy"]: row["objective"] for row in rows}["optimal"] == pytest.approx(optimum)
    assert main(["next", "own:instance"]) == 2
    assert "use greedy" in capsys.readouterr().err


def test_only_the_name_is_stored_and_a_changed_function_is_noticed(module):
    task = Task.of("own:instance")
    assert task.stored_options == {"instance": "own:instance"}
    assert Task.of([instance_of("route")]).stored_options == {"instances": "tests.general:route"}
    module(100)
    assert Task.of("own:instance").digest != task.digest


@slow
def test_occasions_are_replayed_but_not_planned_on():
    rows = np.random.default_rng(0).integers(1, 4, (12, 4))
    instance = Instance.from_samples(rows, objective=second_smallest, constraint=at_most_three)
    notes = agents.compare(instance, ["fixed_set"]).attrs["notes"]
    assert any(note.startswith("Replayed on 12") for note in notes)
    env = gym.make("Probing-v0", instance=instance)
    env.reset(seed=0)
    assert [env.step(element)[4] for element in range(3)][-1]["objective"] == second_smallest(
        env.seen
    )
    with pytest.raises(InstanceError, match="use greedy"):
        agents.backtest(instance)
    with pytest.raises(InstanceError, match="--no-replay"):
        agents.train(instance)


@slow
@pytest.mark.parametrize("kind", ["assignment", "slots"])
def test_agents_that_read_slots_say_what_does_work(kind):
    observation, _ = gym.make("Probing-v0", instance=instance_of(kind)).reset(seed=0)
    for name in "pretrained", "pretrained-ladder", "pretrained-state":
        with pytest.raises(InstanceError, match="use greedy"):
            agents.compare(instance_of(kind), [name])
        with pytest.raises(InstanceError, match="use greedy"):
            agents.load(name).predict(observation)
    for settings in {"inputs": "ladder"}, {"inputs": "plan"}, {"network": "element"}:
        with pytest.raises(InstanceError, match="use greedy"):
            agents.train(instance_of(kind), **settings)


@slow
def test_a_run_resumes_only_when_its_instance_is_named_again(module, tmp_path):
    run = agents.train("own:instance", out="run", **BRIEF)
    assert run.agent.route == "stock MaskablePPO"
    assert {"learned", "metamin", "fixed_set", "optimal"} <= set(run.table["policy"])
    observation, _ = gym.make("Probing-v0", instance="own:instance").reset(seed=0)
    first = run.agent.policy(sys.modules["own"].instance).next_probe({})
    assert agents.load("run").predict(observation)[0] == (4 if first is None else first)
    with pytest.raises(InstanceError, match="your own instance, own:instance"):
        agents.resume("run")
    assert not main(["train", "own:instance", "--resume", "run"])
    module(100)
    with pytest.raises(InstanceError, match="other instances"):
        agents.resume("run", instance="own:instance")


@slow
def test_workers_and_studies_receive_the_functions(module, tmp_path):
    listed = [instance_of("knapsacks", seed) for seed in range(2)]
    tables = [agents.compare(listed, ["greedy"], workers=count) for count in (1, 2)]
    assert tables[0]["ratio"][0] == tables[1]["ratio"][0]
    settings = "\n".join(f"{key} = {value}" for key, value in BRIEF.items())
    (tmp_path / "study.toml").write_text(
        'envs = ["own:instance"]\npolicies = ["metamin", "mine"]\nseeds = [0]\nepisodes = 20\n'
        f"[train.mine]\n{settings}\n"
    )
    assert not main(["study", "study.toml", "--out", "study"])


@slow
def test_the_example_learns_a_route():
    table = example.main(20_000, example.grid(np.random.default_rng(0), probes=4))
    assert table["ratio"].iloc[0] < 1.5
    assert table["ratio"].iloc[-1] == pytest.approx(1)
