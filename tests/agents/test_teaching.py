"""What the solver teaches, and RL that practises on other problems meanwhile."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import policies
from agents.integrations.joined import JoinedVecEnv
from agents.learning import checkpoint
from agents.learning.muon import orthogonalised
from agents.learning.teachers import LARGEST_REGRET, shown_by
from agents.runs.loop import Trainer
from benchmarks.tables import as_instance, hidden_regimes
from probe_env import Instance, InstanceError
from probe_env.rules.history import Game
from tests.agents.test_training import ROOT, SMALL, TAUGHT, TINY, same_weights, weights
from tests.brute import Brute
from tests.marks import slow
from tests.samples import ALL_PAIRS, PROBLEM_IDS, random_data

PRACTICE = [{"budget": 2}, {"problem": "MinKMatroid-v0"}]
MIXED = TINY | SMALL | TAUGHT | {"layers": 1, "optimizer": "muon"}
MIXED |= {"practice": PRACTICE, "rehearsal": 2}


@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
def test_the_regrets_on_small_instances_are_those_of_brute_force(pair):
    checked = 0
    for seed in range(10):
        data = random_data(seed, *pair)
        brute = Brute(data)
        for history, regrets in shown_by("optimal", Game(Instance.from_dict(data)), seed):
            seen, useful = frozenset(history.seen.items()), np.flatnonzero(regrets[:-1] < np.inf)
            values = np.array([brute.after(seen, int(element)) for element in useful])
            if (best := brute.optimum(seen)) > 0:
                expected = np.minimum(values / best - 1, LARGEST_REGRET)
                assert regrets[useful] == pytest.approx(expected, abs=1e-6)
                checked += 1
    assert checked > 5


@slow
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_the_probe_that_a_table_teaches_is_nearly_optimal(env_id):
    env, losses = gym.make(env_id, n=26), []
    for seed in range(3):
        env.reset(seed=seed)
        optimal = policies.make("optimal", env.instance)
        for history, regrets in shown_by("optimal", optimal.game, seed, walks=1)[:3]:
            values = optimal.action_values(history.seen)
            losses.append(values[regrets.argmin()] / values.min() - 1)
    assert len(losses) >= 6
    assert max(losses) < 0.005


def test_muon_takes_singular_values_toward_1_and_keeps_their_directions():
    matrix = torch.randn(24, 8, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    inner = left.T @ orthogonalised(matrix) @ right.T
    assert torch.allclose(inner, inner.diag().diag(), atol=1e-4)
    assert ((inner.diag() - 1).abs() < 0.35).all()


@slow
def test_joined_envs_play_as_their_parts_do():
    def parts():
        return [agents.make_vec_env(x, 2, preset="learning", n=8) for x in PROBLEM_IDS[:3]]

    joined, apart = JoinedVecEnv(parts()), parts()
    joined.seed(10)
    for index, part in enumerate(apart):
        part.seed(10 + 2 * index)
    assert np.array_equal(joined.reset(), np.concatenate([part.reset() for part in apart]))
    for _ in range(8):
        actions = np.array(joined.env_method("action_masks")).argmax(1)
        stepped = [part.step(own) for part, own in zip(apart, actions.reshape(3, 2), strict=True)]
        for whole, *pieces in list(zip(joined.step(actions), *stepped, strict=True))[:3]:
            assert np.array_equal(whole, np.concatenate(pieces))


@slow
def test_each_setting_changes_the_run(tmp_path):
    def trained(name, **change):
        return weights(agents.train(out=tmp_path / name, **MIXED | change).folder)

    usual = trained("usual")
    for name, value in {"practice": [], "rehearsal": 0, "optimizer": "adam"}.items():
        assert not all(map(torch.equal, usual, trained(name, **{name: value})))
    one, many = (trained(str(x), also_teach=[{"lessons": 3, "walks": x}]) for x in (1, 9))
    assert not all(map(torch.equal, one, many))


@slow
@pytest.mark.parametrize("saves", [1, 3])
def test_a_run_that_practises_resumes_to_the_same_result(tmp_path, monkeypatch, saves):
    agents.train(out=tmp_path / "whole", **MIXED)
    save, calls = Trainer._save, iter(range(99))
    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "_save", lambda *given: 1 / (next(calls) - saves) and save(*given))
        with pytest.raises(ZeroDivisionError):
            agents.train(out=tmp_path / "broken", **MIXED)
    agents.resume(tmp_path / "broken")
    assert same_weights(tmp_path / "whole", tmp_path / "broken")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"practice": [{"n": 6}, {"n": 7}]}, r"the same n, not \[6, 7\]"),
        ({"practice": [{"problem": "MinKMatriod-v0"}]}, "did you mean 'MinKMatroid-v0'"),
        ({"practice": [{}] * 9}, "need at least 9 lanes"),
        ({"practice": [{"share": 0}]}, "share"),
        ({"inputs": "plan"}, "needs layers=0"),
        ({"also_teach": [{"lessons": 1, "walks": 0}]}, "also_teach: walks"),
    ],
)
def test_practice_that_cannot_work_leaves_no_folder(tmp_path, change, message):
    with pytest.raises(InstanceError, match=message):
        agents.train(out=tmp_path / "run", **MIXED | change)
    assert not (tmp_path / "run").exists()


def test_practice_never_meets_held_out_occasions(tmp_path):
    instance = as_instance(hidden_regimes(20, n=5), budget=2)
    with pytest.raises(InstanceError, match="held-out occasions"):
        agents.train(instance, out=tmp_path, practice=[{}], **TINY)


@slow
@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_run_acts_as_it_did_and_resumes(tmp_path, version):
    """This also holds the ladder's columns, and the network's layers, to their meaning."""
    shutil.copytree(ROOT / "tests" / "data" / f"format-{version}" / "run", run := tmp_path / "run")
    learned = json.loads((run / "table.json").read_text())[0]
    table = agents.compare("MinKMatroid-v0", [run], instances=learned["instances"], **SMALL)
    assert table["objective"][0] == pytest.approx(learned["objective"])
    record = json.loads((run / "run.json").read_text())
    record["settings"]["steps"] *= 2
    (run / "run.json").write_text(json.dumps(record))
    agents.resume(run)
    assert checkpoint.read(run / "latest.safetensors").facts["steps"] == record["settings"]["steps"]


def test_stored_attention_layers_give_the_logits_that_they_did():
    sample = ROOT / "tests" / "data" / "format-3"
    rows, _ = gym.make("MinKKnapsack-v0", preset="learning").reset(seed=0)
    logits, _ = agents.load(sample / "run").network(torch.from_numpy(rows))
    stored = json.loads((sample / "logits.json").read_text())
    assert logits.tolist() == pytest.approx(stored, abs=1e-3)
