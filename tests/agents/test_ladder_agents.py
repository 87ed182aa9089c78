"""`ElementPolicy`, training on the learning preset, and the agent that ships for it."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.env_checker import check_env

import agents
from agents.learning import checkpoint
from agents.runs.folder import RunFolder
from benchmarks.tables import as_instance, hidden_regimes
from probe_env import InstanceError
from tests.agents.test_training import SMALL, TAUGHT, TINY, flags, same_weights
from tests.marks import slow, slow_with_matroids
from tests.samples import ENV_IDS, PROBLEM_IDS

ROOT = Path(__file__).parents[2]
PRESET = {"preset": "learning"}
LADDER = TINY | SMALL | {"inputs": "ladder"}
ID = "MinElementKnapsack-v0"


@slow_with_matroids
@pytest.mark.filterwarnings("ignore:.*unconventional shape")
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_sb3s_checker_passes_on_the_preset(env_id):
    check_env(gym.make(env_id, **PRESET))


@slow
@pytest.mark.parametrize("algorithm", [MaskablePPO, PPO, A2C])
def test_the_element_policy_trains_saves_and_loads(algorithm, tmp_path):
    envs = agents.make_vec_env("MinKMatroid-v0", 8, seed=0, **PRESET)
    size = {"width": 8, "layers": 1}
    model = algorithm(agents.ElementPolicy, envs, n_steps=8, policy_kwargs=size).learn(64)
    model.save(tmp_path / "model")
    model.policy.save(tmp_path / "policy")
    rows = envs.reset()
    for loaded in (
        algorithm.load(tmp_path / "model"),
        agents.ElementPolicy.load(tmp_path / "policy"),
    ):
        actions = loaded.predict(rows, deterministic=True)[0]
        assert (actions == model.policy.network(torch.from_numpy(rows))[0].argmax(1).numpy()).all()


def test_the_element_policy_refuses_a_flattened_observation():
    with pytest.raises(InstanceError, match="neither flatten"):
        MaskablePPO(agents.ElementPolicy, gym.wrappers.FlattenObservation(gym.make(ID)))


@pytest.mark.parametrize("layers", [0, 2])
def test_the_network_follows_a_permutation_and_ignores_masked_rows(layers):
    rows = torch.from_numpy(gym.make_vec(ID, 4, **PRESET).reset(seed=0)[0])
    network, order = agents.ElementNetwork(16, layers), torch.randperm(16)
    logits, values = network(rows)
    others, same = network(torch.cat([rows[:, order], torch.zeros_like(rows)], dim=1))
    assert torch.allclose(others[:, :16], logits[:, order], atol=1e-4)
    assert torch.allclose(same, values, atol=1e-5)
    assert (others[:, 16:32] == -1e8).all()


@slow
def test_rl_alone_learns_without_a_planner(tmp_path):
    options = {"n": 8, "budget": 3, "family": "priced"}
    settings = LADDER | {"lanes": 64, "batch": 128, "steps": 16_000, "width": 16, "rounds": 1}
    run = agents.train(out=tmp_path, **settings | options)
    contenders = [run.agent, agents.ElementNetwork(16), "greedy"]
    learned, untrained, greedy = agents.compare(ID, contenders, instances=40, **options)["ratio"]
    assert learned - 1 < 0.3 * (min(untrained, greedy) - 1)
    assert run.agent.route == "RL alone"


@slow
def test_the_single_file_example_beats_greedy():
    example = runpy.run_path(ROOT / "examples" / "ppo.py")
    player = example["as_player"](example["train"](50_000, seed=0))
    table = agents.compare(ID, [player, "greedy"], instances=30, family="priced")
    assert table["ratio"][0] < 0.8 * table["ratio"][1]


@slow
@pytest.mark.parametrize(
    ("options", "route"),
    [
        ({}, "RL alone"),
        (TAUGHT | {"steps": 0}, "warm start from optimal"),
        ({"network": "mlp"}, "stock MaskablePPO on the ladder"),
        ({"network": "mlp", "inputs": "dict", "draws": "tilted"}, "stock MaskablePPO"),
        *(
            ({"algorithm": name}, f"stock {name.upper()} on the ladder")
            for name in ("ppo", "a2c", "dqn")
        ),
    ],
)
def test_each_route_trains_and_plays_as_it_validated(tmp_path, options, route):
    run = agents.train("MinKMatroid-v0", out=tmp_path, **LADDER | options | {"test_instances": 2})
    assert run.table["route"][0] == agents.load(tmp_path).route == route
    assert {"lookahead", "optimal"} <= set(run.table["policy"])
    assert "plan alone" not in set(run.table["policy"])
    env = RunFolder.open(tmp_path).training_task.env(draws="plain")
    for seed in range(4):
        (observation, _), ended = env.reset(seed=seed), False
        policy = run.agent.policy(env.instance)
        while not ended:
            action, element = run.agent.predict(observation)[0], policy.next_probe(env.seen)
            assert action == (6 if element is None else element)
            observation, _, ended, _, _ = env.step(action)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": "plan", "fee": 1}, "needs fee=0"),
        ({"inputs": "plan", "algorithm": "ppo"}, "needs algorithm=maskable_ppo"),
        ({"inputs": "plan", "preset": "learning"}, "needs draws=plain"),
        ({"network": "mlp", "teacher": "optimal"}, "needs network=element"),
        ({"fee": 1, "price": 1}, "not both"),
    ],
)
def test_settings_that_cannot_work_leave_no_folder(tmp_path, options, message):
    with pytest.raises(InstanceError, match=message):
        agents.train(out=tmp_path / "run", **LADDER | options)
    assert not (tmp_path / "run").exists()


@slow
def test_validations_come_early_and_a_ladder_run_resumes_to_the_same_result(
    cli, tmp_path, monkeypatch
):
    options = LADDER | {"steps": 1024, "early_rounds": 2}
    agents.train(out=tmp_path / "whole", **options)
    curve = checkpoint.read(tmp_path / "whole" / "latest.safetensors").facts["curve"]
    assert [point["steps"] for point in curve] == [0, 128, 256, 512, 1024]
    save, calls = checkpoint.save, iter(range(99))
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "save", lambda *a, **k: 1 / (next(calls) - 5) and save(*a, **k))
        with pytest.raises(ZeroDivisionError):
            agents.train(out=tmp_path / "broken", **options)
    assert cli("train", "--resume", *flags(out=tmp_path / "broken", **options))[0] == 0
    assert same_weights(tmp_path / "whole", tmp_path / "broken")


@slow
def test_a_fee_is_trained_for_and_charged_only_where_the_table_has_it(tmp_path):
    settings = TINY | SMALL | {"test_instances": 3, "family": "uniform"}
    run = agents.train(out=tmp_path, fee=30, augmentation="inf", **settings)
    ratios = dict(zip(run.table["policy"], run.table["ratio"], strict=True))
    assert ratios["learned"] >= ratios["index"] == pytest.approx(1)
    options = {"instances": 3, "family": "uniform", **SMALL}
    free, optimal = agents.compare(ID, [run.agent, "optimal@inf"], **options)["objective"]
    assert free == pytest.approx(optimal)  # with no fee and no limit, it probes all that is useful


def test_a_run_on_a_table_never_sees_its_test_occasions(tmp_path):
    table = hidden_regimes(60, n=5)
    other = table.copy()
    other[4::5] = table[4::5][::-1, ::-1]
    runs = [
        agents.train(
            as_instance(rows, budget=2), out=tmp_path / name, **TINY | {"test_instances": 1}
        )
        for name, rows in (("one", table), ("other", other))
    ]
    assert same_weights(tmp_path / "one", tmp_path / "other")
    assert runs[0].table["occasions"][0] == 12
    assert runs[0].table["objective"][0] != runs[1].table["objective"][0]
    assert {"joint", "best_fixed_set"} <= set(runs[0].table["policy"])


@slow_with_matroids
@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("options", [{}, {"n": 40, "augmentation": 2}, {"fee": 0.01}])
def test_the_shipped_agent_acts_alike_on_both_observations(env_id, options):
    plain, ladder = (gym.make_vec(env_id, 8, observation=x, **options) for x in ("dict", "ladder"))
    agent = agents.load("pretrained-ladder", plain.augmentation)
    (observation, _), (rows, _), agreed = plain.reset(seed=0), ladder.reset(seed=0), []
    running = np.ones(8, bool)
    for _ in range(4):
        actions = agent.predict(rows)[0]
        agreed += (actions == agent.predict(observation)[0])[running].tolist()
        (observation, *_), (rows, _, ended, _, _) = plain.step(actions), ladder.step(actions)
        running &= ~ended
    assert np.mean(agreed) > 0.85  # float32 observations can break a near tie the other way


@slow
def test_routes_are_read_from_the_checkpoints():
    for env_id, steps in zip(PROBLEM_IDS, (False, True, True, False), strict=True):
        route = agents.compare(env_id, ["pretrained"], instances=1, n=5, budget=2)["route"][0]
        assert ("then RL" in route, "planner supplies its inputs" in route) == (steps, True)
