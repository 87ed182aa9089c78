import json
import pickle
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import gymnasium as gym
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import policies
import probe_env
from agents.learning import checkpoint
from agents.play.shipped import PRETRAINED
from agents.runs.api import checked
from agents.runs.loop import Trainer
from probe_env import InstanceError
from tests.brute import Brute
from tests.marks import slow
from tests.samples import ENV_IDS

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "tests" / "data" / "format-1"
TINY = {
    "lanes": 8,
    "rollout": 8,
    "batch": 32,
    "steps": 256,
    "rounds": 2,
    "width": 8,
    "validation_instances": 2,
    "test_instances": 0,
}
SMALL = {"n": 6, "budget": 3}
TAUGHT = {"teacher": "optimal", "lessons": 5, "lesson_epochs": 2}


def flags(**options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def same_weights(one, other):
    first, second = (checkpoint.read(folder / "latest.safetensors") for folder in (one, other))
    second.facts["run_id"] = first.facts["run_id"]  # a digest of the run's whole problem
    return first.facts == second.facts and all(
        map(torch.equal, first.tensors.values(), second.tensors.values())
    )


def weights(folder):
    return list(checkpoint.read(folder / "latest.safetensors").part("weights").values())


def logged_steps(folder, run):
    events = EventAccumulator(str(folder / "tensorboard" / run)).Reload()
    return [event.step for event in events.Scalars("validation/ratio")]


@slow
def test_train_py_prints_the_table_and_fills_the_run_folder(tmp_path):
    command = [
        sys.executable,
        ROOT / "train.py",
        "--json",
        *flags(out=tmp_path, **SMALL, **TINY | {"test_instances": 3}),
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    rows = json.loads(done.stdout)
    assert [(row["policy"], row["augmentation"]) for row in rows] == [
        ("learned", 1),
        ("metamin", "inf"),
        *((name, 1) for name in ("metamin", "threshold", "greedy", "random", "optimal")),
        ("lookahead", 1),
    ]
    assert rows[0]["route"] == "RL alone"
    assert rows[-2]["ratio"] == pytest.approx(1)
    assert "training" in done.stderr
    for name in "best.safetensors", "latest.safetensors", "table.md", "learning.png":
        assert (tmp_path / name).stat().st_size > 0
    assert json.loads((tmp_path / "run.json").read_text())["versions"]["torch"].startswith(
        torch.__version__[:4]
    )
    assert logged_steps(tmp_path, "learned") == logged_steps(tmp_path, "greedy") == [0, 128, 256]
    # A new process, this one, gets the same from the saved agent.
    again = agents.compare("MinElementKnapsack-v0", [tmp_path], instances=3, **SMALL)
    assert again["objective"][0] == rows[0]["objective"]


@slow
@pytest.mark.parametrize(
    ("route", "bound"), [({}, 1.2), ({"teacher": "optimal", "lessons": 150, "steps": 0}, 1.1)]
)
def test_both_routes_learn_from_plan_inputs(tmp_path, route, bound):
    options = {"n": 8, "budget": 3, "family": "priced"}
    settings = TINY | {"lanes": 64, "batch": 128, "steps": 12_000, "width": 16, "rounds": 1} | route
    run = agents.train(out=tmp_path, inputs="plan", **options, **settings)
    learned, greedy = agents.compare(
        "MinElementKnapsack-v0", [run.agent, "greedy"], instances=40, **options
    )["ratio"]
    assert learned < bound < greedy


@slow
@pytest.mark.parametrize(("inputs", "steps"), [("ladder", 40_000), ("plan", 8000)])
def test_a_price_teaches_the_agent_to_stop(tmp_path, inputs, steps):
    settings = TINY | {
        "inputs": inputs,
        "lanes": 64,
        "batch": 128,
        "steps": steps,
        "rounds": 1,
        "family": "uniform",
        **SMALL,
    }
    trained = {
        str(price): agents.train(
            out=tmp_path / str(price), augmentation=2, price=price, **settings
        ).agent
        for price in (0, 2)
    }
    free, priced = agents.compare(
        "MinElementKnapsack-v0", trained, instances=20, family="uniform", **SMALL
    ).itertuples()
    assert priced.spend < 0.8 * free.spend
    assert priced.ratio + 2 * priced.spend < free.ratio + 2 * free.spend


@slow
@pytest.mark.parametrize(  # each problem meets both inputs: as itself, and with a threshold
    ("env_id", "inputs"),
    list(zip(ENV_IDS, ["ladder", "plan"] * 2 + ["plan", "ladder"] * 2, strict=True)),
)
def test_every_id_trains(tmp_path, env_id, inputs):
    settings = SMALL | TINY | TAUGHT | {"inputs": inputs}
    run = agents.train(env_id, out=tmp_path, **settings | {"test_instances": 2})
    assert ("plan alone" in set(run.table["policy"])) == (inputs == "plan")
    assert run.table["route"][0].startswith("warm start from optimal")
    env, brutes, paid = gym.make(env_id, **SMALL), [], []
    for seed in range(2):
        env.reset(seed=seed)
        brutes.append(Brute(env.instance.to_dict()))
        paid.append(brutes[-1].value(run.agent.policy(env.instance)))
    assert run.table["objective"][0] == pytest.approx(sum(paid) / 2)
    optimum = run.table.set_index("policy")["objective"]["optimal"]
    assert optimum == pytest.approx(sum(brute.optimum() for brute in brutes) / 2)


@slow
@pytest.mark.parametrize("inputs", ["ladder", "plan"])
def test_rl_changes_the_taught_weights(tmp_path, inputs):
    settings = SMALL | TINY | TAUGHT | {"inputs": inputs}
    agents.train(out=tmp_path, **settings)
    with pytest.warns(UserWarning, match="no use for rollout, batch, rounds, as steps is 0"):
        agents.train(out=tmp_path / "no RL", **settings | {"steps": 0})
    assert not all(map(torch.equal, weights(tmp_path), weights(tmp_path / "no RL")))


@slow
@pytest.mark.parametrize(
    "options",
    [
        {"n": 1000, "family": "lottery", "steps": 64, "teacher": "lookahead", "lessons": 1},
        {"shaping": False, "reward": "expected", "price": 0.1, **SMALL},
        {**TAUGHT, "also_teach": [{"lessons": 2, "n": 4}], **SMALL},
    ],
)
@pytest.mark.parametrize("inputs", ["ladder", "plan"])
def test_other_ways_to_train(tmp_path, options, inputs):
    agents.train(out=tmp_path, inputs=inputs, **TINY | options)
    saved = checkpoint.read(tmp_path / "latest.safetensors")
    assert saved.facts["steps"] == (TINY | options)["steps"]
    assert all(tensor.isfinite().all() for tensor in saved.tensors.values())


@pytest.mark.parametrize(
    ("options", "inputs", "network"),
    [
        ({}, "ladder", "element"),
        ({"teacher": "optimal", "price": 0.1}, "ladder", "element"),
        ({"network": "mlp"}, "ladder", "mlp"),
        ({"observation": "dict"}, "plan", "element"),
        ({"algorithm": "dqn"}, "dict", "mlp"),
        ({"algorithm": "dqn", "fee": 1}, "ladder", "mlp"),
    ],
)
def test_the_default_route(options, inputs, network):
    _, settings = checked("MinKMatroid-v0", options)
    assert (settings.inputs, settings.network) == (inputs, network)


@pytest.mark.parametrize(
    ("options", "unused"),
    [
        ({"algorithm": "ppo", "learning_rate": 0.1}, "learning_rate"),
        ({"network": "mlp", "width": 8}, "width"),
        ({"lessons": 9}, "lessons"),
        ({"inputs": "plan", "reward": "sparse"}, "reward"),
        ({"inputs": "ladder", "observation": "dict"}, "observation"),
    ],
)
def test_a_setting_that_would_be_ignored_is_warned_of(options, unused):
    with pytest.warns(UserWarning, match=f"no use for {unused},"):
        checked("MinKMatroid-v0", options)


def test_muon_is_the_default_only_at_a_large_n_and_without_a_rate():
    def chosen(**options):
        _, settings = checked("MinKMatroid-v0", options)
        return settings.optimizer, settings.learning_rate

    assert chosen() == chosen(n=100, optimizer="adam") == ("adam", 2e-3)
    assert chosen(n=100) == ("muon", 4e-3)
    assert chosen(n=100, learning_rate=3e-4) == ("adam", 3e-4)


@pytest.mark.parametrize("recipe", sorted(PRETRAINED.rglob("*.toml")), ids=lambda path: path.stem)
def test_a_recipe_selects_the_inputs_of_its_agent(recipe):
    options = tomllib.loads(recipe.read_text())
    _, settings = checked(options.pop("problem"), options)
    facts = checkpoint.read(recipe.with_suffix(".safetensors")).facts
    assert (settings.inputs, settings.width) == (facts.get("inputs", "plan"), facts["width"])
    assert settings.layers == facts.get("layers", 0)


@slow
@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "dqn"])
def test_stock_algorithms_are_selectable_and_load_again(tmp_path, algorithm):
    run = agents.train("MinKMatroid-v0", out=tmp_path, algorithm=algorithm, **SMALL, **TINY)
    curve = checkpoint.read(tmp_path / "best.safetensors").facts["curve"]
    first = agents.support.seeds.first_seed(agents.support.seeds.Purpose.VALIDATION, 0)
    instances = agents.task.Task.of("MinKMatroid-v0", **SMALL).instances(2, first)
    values = [policies.expected_value(run.agent.policy(one)) for one in instances]
    assert sum(values) / 2 == pytest.approx(curve[-1]["objective"])
    assert run.agent.route == f"stock {algorithm.upper()}"


@slow
def test_a_run_on_a_file_outlives_the_file(cli, tmp_path):
    shutil.copy(probe_env.example("quotes.csv"), tmp_path)
    options = flags(budget=60, out=tmp_path / "run", **TINY | {"test_instances": 1})
    status, output, _ = cli("train", tmp_path / "quotes.csv", *options, "--json")
    (tmp_path / "quotes.csv").unlink()
    resumed = cli("train", "--resume", tmp_path / "run", "--budget=60", "--price=0", "--json")[1]
    assert status == 0
    assert [row["objective"] for row in json.loads(output)] == [
        row["objective"] for row in json.loads(resumed)
    ]


@slow
def test_flags_override_the_toml_file_and_runs_are_not_overwritten(cli, mistake, tmp_path):
    settings = TINY | SMALL | {"problem": "IHeads-v0", "seed": 5}
    (tmp_path / "a.toml").write_text(
        "".join(f"{key} = {value!r}\n" for key, value in settings.items())
    )
    command = ["train", "--config", tmp_path / "a.toml", "--seed", 6, "--out", tmp_path / "run"]
    assert cli(*command)[0] == 0
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    assert (record["env"], record["options"], record["settings"]["seed"]) == ("IHeads-v0", SMALL, 6)
    assert "--resume" in mistake(*command)
    assert cli(*command, "--resume")[0] == 0
    assert "steps differs" in mistake(*command, "--resume", "--steps", 999)


@slow
@pytest.mark.parametrize("saves", range(4))
def test_a_run_that_dies_at_any_checkpoint_resumes_to_the_same_result(tmp_path, monkeypatch, saves):
    options = TINY | SMALL | TAUGHT
    agents.train(out=tmp_path / "whole", **options)
    save, calls = Trainer._save, iter(range(99))

    def die(*arguments):
        if next(calls) == saves:
            raise MemoryError
        save(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "_save", die)
        with pytest.raises(MemoryError):
            agents.train(out=tmp_path / "broken", **options)
    agents.resume(tmp_path / "broken")
    assert same_weights(tmp_path / "whole", tmp_path / "broken")


@slow
def test_another_seed_gives_another_run(tmp_path):
    for name, seed in {"first": 0, "again": 0, "other": 1}.items():
        agents.train(out=tmp_path / name, seed=seed, **TINY, **SMALL)
    assert same_weights(tmp_path / "first", tmp_path / "again")
    matrices = zip(weights(tmp_path / "first"), weights(tmp_path / "other"), strict=True)
    assert not any(torch.equal(one, other) for one, other in matrices if one.ndim == 2)


@slow
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_signal_loses_nothing_and_the_curve_goes_on(tmp_path, sent, status):
    options = TINY | SMALL | {"steps": 6400, "rounds": 10}
    process = subprocess.Popen(
        [sys.executable, "-m", "agents", "train", *flags(out=tmp_path, **options)]
    )
    while not (tmp_path / "latest.safetensors").exists() and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(sent)
    assert process.wait() == status
    assert 0 < checkpoint.read(tmp_path / "latest.safetensors").facts["steps"] < 6400
    agents.resume(tmp_path)
    steps = logged_steps(tmp_path, "learned")
    assert steps == sorted(set(steps))
    assert (len(steps), steps[-1] >= 6400) == (11, True)


@pytest.mark.parametrize("damage", ["cut", "flip", "empty", "pickle"])
def test_a_damaged_checkpoint_is_one_line(mistake, tmp_path, damage):
    data = (SAMPLES / "run" / "best.safetensors").read_bytes()
    damaged = {
        "cut": data[:-9],
        "flip": data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
        "empty": b"",
        "pickle": pickle.dumps({"weights": 1}),
    }
    (tmp_path / "best.safetensors").write_bytes(damaged[damage])
    assert "damaged" in mistake("compare", "IHeads-v0", "--policies", tmp_path)


def test_a_newer_format_is_named(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", 99)
        checkpoint.save(tmp_path / "new.safetensors", {}, weights={"a": torch.zeros(1)})
    with pytest.raises(InstanceError, match="format 99 needs a newer"):
        agents.load(tmp_path / "new.safetensors")


@slow
def test_a_format_1_agent_loads_without_pickle_and_acts_as_it_did(monkeypatch):
    with monkeypatch.context() as patch:
        for module, name in (
            (pickle, "load"),
            (pickle, "loads"),
            (pickle, "Unpickler"),
            (torch, "load"),
        ):
            patch.setattr(module, name, None)
        agent = agents.load(SAMPLES / "run")
    learned = json.loads((SAMPLES / "run" / "table.json").read_text())[0]
    table = agents.compare("MinKMatroid-v0", [agent], instances=learned["instances"], **SMALL)
    assert table["objective"][0] == pytest.approx(learned["objective"])
    env = gym.make("MinKKnapsack-v0", n=30)
    assert env.reset(seed=0)[1]["action_mask"][agent.predict(env.reset(seed=0)[0])[0]]


@slow
def test_a_format_1_run_resumes(tmp_path):
    shutil.copytree(SAMPLES / "run", tmp_path / "run")
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    record["settings"]["steps"] *= 2
    (tmp_path / "run" / "run.json").write_text(json.dumps(record))
    assert "a planner supplies" in agents.resume(tmp_path / "run").agent.route
    assert (
        checkpoint.read(tmp_path / "run" / "latest.safetensors").facts["steps"]
        == record["settings"]["steps"]
    )
