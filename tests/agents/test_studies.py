import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import stats

import agents
import probe_env
from agents.runs.studies.running import run_study
from tests.marks import slow
from tests.samples import build
from tests.studies import (
    OWN_STUDY,
    STUDY,
    finished_cells,
    start,
    table,
    wait_for_a_cell,
    write_study,
)

SAMPLE = Path(__file__).parents[1] / "data" / "format-1" / "study"
SMALLEST = (
    'envs = ["IHeads-v0"]\npolicies = ["greedy", "random"]\nseeds = [0, 1, 2]\nepisodes = 4\n'
)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    run_study(write_study(folder), folder / "out")
    return folder / "out"


@slow
def test_the_smallest_study_gives_intervals_across_seeds(cli, tmp_path):
    status, output, _ = cli(
        "study", write_study(tmp_path, SMALLEST), "--out", tmp_path / "out", "--json"
    )
    greedy, _ = json.loads(output)
    ratios = [
        agents.compare("IHeads-v0", ["greedy"], episodes=4, seed=seed)["ratio"][0]
        for seed in range(3)
    ]
    assert (status, greedy["seeds"]) == (0, 3)
    assert greedy["ratio"] == pytest.approx(np.mean(ratios))
    assert greedy["geometric_low"] < greedy["geometric"] < greedy["ratio"]
    assert greedy["ratio_high"] == pytest.approx(
        stats.ttest_1samp(ratios, 0).confidence_interval().high
    )
    assert len(list((tmp_path / "out").glob("*.png"))) == 1


@slow
def test_a_caution_widens_the_interval_across_seeds(tmp_path):
    """Both probes always cost the same, so only a stop that no episode showed could matter."""
    build([{1: 1}, {1: 1}], budget=1, max_value=10**6).save(tmp_path / "sure.json")
    text = SMALLEST.replace("IHeads-v0", "sure.json").replace("= 4", "= 100")
    greedy, random = run_study(write_study(tmp_path, text), tmp_path / "out").to_dict("records")
    assert (greedy["ratio_high"], random["ratio"]) == pytest.approx((1, 1))
    for measure in "objective", "geometric", "ratio":
        assert random[f"{measure}_high"] == pytest.approx(3 / 100 * 10**6, rel=0.02)
    assert [bool(row["caution"]) for row in json.loads(table(tmp_path / "out"))] == [False, True]
    assert "| random § |" in (tmp_path / "out" / "table.md").read_text()


@slow
def test_a_study_notices_a_family_that_changed_for_few_draws(tmp_path, monkeypatch):
    (tmp_path / "seldom.py").write_text(
        "SHARE = 0\ndef draw(rng, n):\n"
        "    return [[7 + (rng.random() < SHARE)]] * n, [[1]] * n, [1] * n\n"
    )
    monkeypatch.setattr(sys, "path", [*sys.path])
    study, out = write_study(tmp_path, OWN_STUDY.replace("mine", "seldom")), tmp_path / "out"
    assert run_study(study, out).equals(run_study(study, out))
    stored = finished_cells(out)
    sys.modules["seldom"].SHARE = 0.005
    with pytest.raises(probe_env.InstanceError, match="on other instances"):
        run_study(study, out)
    del sys.modules["seldom"]
    assert finished_cells(out) == stored


def test_files_and_augmentations(tmp_path):
    shutil.copy(probe_env.example("adaptivity_gap.json"), tmp_path)
    text = 'envs = ["adaptivity_gap.json"]\npolicies = ["optimal", "metamin@inf"]\n'
    text += "seeds = [0]\nepisodes = 4\naugmentations = [1, 1.5]"
    rows = run_study(write_study(tmp_path, text), tmp_path / "out")
    assert rows["augmentation"].tolist() == [1, np.inf, 1.5]
    assert rows["objective"][[0, 2]].tolist() == pytest.approx([0.199, 0.1 * (0.99 + 0.1)])


def test_a_run_folder_with_an_at_sign_is_found_beside_the_study(tmp_path, monkeypatch):
    run = shutil.copytree(SAMPLE.parent / "run", tmp_path / "quick@1")
    text = 'envs = ["MinElementKnapsack-v0"]\npolicies = ["quick@1", "quick@1@2"]\n'
    study = write_study(tmp_path, text + "seeds = [0]\nepisodes = 2\nsizes = [6]")
    monkeypatch.chdir(tmp_path.parent)
    rows = run_study(study, tmp_path / "out")
    direct = agents.compare("MinElementKnapsack-v0", [run], augmentation=[1, 2], episodes=2, n=6)
    assert rows["policy"].tolist() == ["quick@1"] * 2
    assert rows["objective"].tolist() == pytest.approx(direct["objective"].tolist())


def test_a_studys_fee_reaches_its_cells(tmp_path):
    build([{0: 0.5, 10: 0.5}, {4: 1}], max_value=10).save(tmp_path / "two.json")
    text = 'envs = ["two.json"]\npolicies = ["optimal"]\nseeds = [0]\nepisodes = 2\n'
    rows = run_study(write_study(tmp_path, text + "options = {fee = 1}"), tmp_path / "out")
    assert rows["objective"].tolist() == pytest.approx([1 + (1 + 4) / 2])
    assert any("fee of 1" in note for note in rows.attrs["notes"])


def test_a_cell_that_is_out_of_reach_does_not_stop_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr("policies.exact.solver.WORK_PER_EFFORT", 0.01)
    text = 'envs = ["MinKKnapsack-v0"]\npolicies = ["optimal"]\n'
    text += "seeds = [0]\nepisodes = 2\nsizes = [5, 200]"
    rows = run_study(write_study(tmp_path, text), tmp_path / "out")
    assert rows["n"].tolist() == [5]
    assert "n = 200: left out" in rows.attrs["notes"][-1]


@slow
def test_trained_agents_come_back_with_the_results(undisturbed):
    runs = list(undisturbed.glob("cells/*/learned@1"))
    assert len(runs) == 4
    assert agents.load(runs[0]).route == "RL alone"


@slow
def test_a_study_that_began_on_plan_inputs_keeps_them(tmp_path):
    """Its index, like that of the released sample, names no inputs."""
    (out := tmp_path / "out").mkdir()
    (out / "study.json").write_text('{"format": 1, "cells": []}')
    text = STUDY.replace(', "MinKMatroid-v0"', "").replace("1024", "128")
    for seeds in "[0]", "[0, 1]":
        run_study(write_study(tmp_path, text.replace("[0, 1]", seeds)), out)
    routes = [agents.load(run).route for run in out.glob("cells/*/learned@1")]
    assert routes == ["RL alone, but a planner supplies its inputs and reward"] * 2


@slow
def test_a_killed_study_resumes_to_the_same_table(undisturbed, tmp_path):
    study, out = write_study(tmp_path), tmp_path / "out"
    process = start(study, out)
    wait_for_a_cell(process, out)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    done = finished_cells(out)
    assert len(done) < 4
    run_study(study, out)
    assert done.items() < finished_cells(out).items()
    assert table(out) == table(undisturbed)


@slow
def test_local_workers_give_the_same_table_even_if_one_is_lost(undisturbed, tmp_path):
    out = tmp_path / "out"
    process = start(write_study(tmp_path), out, "--workers", "2")
    wait_for_a_cell(process, out)
    children = psutil.Process(process.pid).children()
    max(children, key=lambda child: child.cpu_times().user).kill()
    assert process.wait() == 0
    assert table(out) == table(undisturbed)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("episodes = 6", "episode = 6", "did you mean 'episodes'"),
        ("episodes = 6", "", "episodes is missing"),
        ("episodes = 6", "episodes =", "line"),
        ("MinKMatroid-v0", "MinKMatriod-v0", "did you mean 'MinKMatroid-v0'"),
        ('"random"', '"randum"', "did you mean 'random'"),
        ("[0, 1]", "[0, 0]", "twice"),
        ("[0, 1]", "[]", "seeds"),
        ("sizes = [6]", "augmentations = [1.5]", "whole under a matroid"),
        ("sizes = [6]", "options = {k = 2}", "'k' does not apply"),
        ("sizes = [6]", "options = {fee = 1, price = 1}", "fee and price"),
        ("sizes = [6]", "options = {fee = -1}", "fee"),
        ("width = 8", "widht = 8", "widht"),
        ("width = 8", "seed = 8", "sets seed"),
        ("train.learned", "train.other", "train.other"),
    ],
)
def test_a_mistake_is_reported_before_any_work(mistake, tmp_path, old, new, message):
    study = write_study(tmp_path, STUDY.replace(old, new))
    assert message in mistake("study", study, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_format_1_results_are_reused_and_kept_from_other_studies(mistake, tmp_path):
    out, study = shutil.copytree(SAMPLE, tmp_path / "out"), SAMPLE.with_suffix(".toml")
    stored = finished_cells(out)
    assert "2 of 2 cells were stored by" in run_study(study, out).attrs["notes"][-1]
    assert finished_cells(out) == stored
    assert json.loads(table(out)) == [pytest.approx(row) for row in json.loads(table(SAMPLE))]
    assert "different study" in mistake("study", write_study(tmp_path, SMALLEST), "--out", out)
    grown = write_study(tmp_path, study.read_text().replace("[0, 1]", "[0, 1, 2]"))
    assert "2 of 3 cells were stored by" in run_study(grown, out).attrs["notes"][-1]
    assert stored.items() < finished_cells(out).items()


def test_results_of_release_1_1_are_reused_with_their_agent(tmp_path):
    sample = SAMPLE.with_name("study-1.1")
    out = shutil.copytree(sample, tmp_path / "out")
    stored = finished_cells(out)
    rows = run_study(SAMPLE.with_name("study-1.1.toml"), out)
    assert finished_cells(out) == stored
    assert json.loads(table(out)) == [pytest.approx(row) for row in json.loads(table(sample))]
    (run,) = out.glob("cells/*/quick@1")
    again = agents.compare("MinElementKnapsack-v0", [run], episodes=4, n=5, fee=2)
    assert again["objective"][0] == pytest.approx(rows["objective"][2])
