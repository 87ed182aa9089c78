import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sb3_contrib import MaskablePPO

import agents
import policies
from agents.scoring.suite import benchmark as api
from agents.scoring.suite import records, references, results
from agents.scoring.suite.tracks import CELLS, PROBLEMS, TRACKS, cells_of
from agents.support.seeds import LARGEST_SEED, Purpose, first_seed
from benchmarks import headline, leaderboard
from probe_env import InstanceError
from tests.marks import quick_every, slow, slow_with_matroids

SAMPLE = Path(__file__).parents[1] / "data" / "format-1" / "benchmark.json"
QUICK = {"tracks": ["small"], "problems": PROBLEMS[:1], "instances": 4, "episodes": 16}


def first_legal(observation):
    return observation["action_mask"].argmax()


def first(cell, count):
    return cell._replace(size=count).instances()


def same_figures(one, other):
    pd.testing.assert_frame_equal(*(x.drop(columns="microseconds") for x in (one, other)))


@pytest.mark.parametrize("track", TRACKS)
def test_an_outside_function_is_scored_on_each_track(track, tmp_path):
    """It stops after one probe, so its objective has a closed form."""

    def once(observation):
        return (
            len(observation["probed"]) if observation["probed"].any() else first_legal(observation)
        )

    table = agents.benchmark(once, [track], instances=2, episodes=8, out=tmp_path / "once.json")
    rows = records.read(tmp_path / "once.json")["rows"]
    assert table["problem"].tolist() == list(PROBLEMS)
    for cell, row, ratio in zip(cells_of([track], None), rows, table["ratio"], strict=True):
        expected = []
        for instance in first(cell, 2):
            history = policies.make("greedy", instance).game.history()
            _, _, values, probs = instance.elements[element := history.legal.argmax()]
            expected.append(probs @ [history.after(element, value).f for value in values])
        assert row["objectives"] == pytest.approx(expected)
        stored = references.stored()[cell.name][:2]
        denominators = [one.best if track == "deep" else one.bound for one in stored]
        assert ratio == pytest.approx(np.mean(np.divide(expected, denominators)))


@slow_with_matroids
@quick_every(7)
@pytest.mark.parametrize("cell", CELLS, ids=lambda cell: cell.name)
def test_references_fit_their_instances_and_the_solver(cell):
    stored = references.stored()[cell.name]
    assert len(stored) == cell.size
    assert all(0 <= one.bound <= one.best for one in stored)
    instances, _ = references.checked(cell._replace(size=4))
    solution = policies.solve(instances[1], effort=1e6)
    assert solution.lower <= stored[1].bound * (1 + 1e-9)
    assert stored[1].bound <= solution.upper * (1 + 1e-9) + getattr(solution.upper, "margin", 0)
    if cell.track == "small":
        assert stored[1].by == references.PROVED
        assert stored[1].best == pytest.approx(policies.optimal_value(instances[1]), rel=1e-9)


def test_a_digest_ignores_last_bits_and_nothing_else(monkeypatch):
    instance = first(CELLS[1], 1)[0]

    def changed(field, change):
        elements = [x._replace(**{field: change(getattr(x, field))}) for x in instance.elements]
        return references.digest(replace(instance, elements=tuple(elements)))

    for field in "cost", "values", "probs":
        assert changed(field, lambda x: x * (1 + 4e-16)) == references.digest(instance)
        assert changed(field, lambda x: x * 1.0001) != references.digest(instance)
    monkeypatch.setattr(api, "cells_of", lambda *_: [CELLS[2]._replace(options={"budget": 4})])
    with pytest.raises(InstanceError, match="the generator has changed"):
        agents.benchmark("greedy", instances=2)


def test_the_optimum_scores_1_and_overspending_shows():
    assert agents.benchmark("optimal", **QUICK)["ratio"][0] == pytest.approx(1)
    table = agents.benchmark("metamin@inf", **QUICK)
    assert results.overspends(table)
    assert table.attrs["name"] == "metamin@inf"


def test_what_cannot_play_gets_a_gap_with_the_reason():
    def sixteen(observation):
        return (observation["action_mask"] * np.ones(17)).argmax()

    with pytest.warns(UserWarning, match=r"Not played on large .* \(test_suite.py, line"):
        table = agents.benchmark(sixteen, **QUICK | {"tracks": ["small", "large"]})
    assert table["ratio"].notna().tolist() == [True, False]
    assert table["gap"][1].startswith("ValueError: operands could not be broadcast")
    with pytest.warns(UserWarning, match="must be whole under a matroid"):
        table = agents.benchmark("greedy@1.5", **QUICK | {"problems": PROBLEMS})
    assert table["ratio"].isna().tolist() == [False, False, True, False]
    assert "mean" not in results.with_means(table)["problem"].tolist()


def test_training_on_the_suites_seeds_is_warned_of():
    with pytest.warns(UserWarning, match="kept for the benchmark"):
        envs = agents.make_vec_env(PROBLEMS[0], 2, seed=CELLS[0].first_seed, preset="learning")
    model = MaskablePPO("MlpPolicy", envs, n_steps=4, batch_size=8, n_epochs=1).learn(8)
    with (
        pytest.warns(UserWarning, match="Not played on large"),
        pytest.warns(UserWarning, match="trained on the seeds of 2 of the 4"),
    ):
        table = agents.benchmark(model, **QUICK | {"tracks": ["small", "large"]})
    assert "may flatter" in table.attrs["notes"][0]
    assert "made for other observations" in table["gap"][1]
    for purpose in set(Purpose) - {Purpose.SUITE}:
        assert first_seed(purpose, LARGEST_SEED) + 2**32 <= min(x.first_seed for x in CELLS)


def test_a_run_resumes_where_it_was_interrupted(tmp_path, monkeypatch):
    options, score, scored = QUICK | {"problems": PROBLEMS[:2], "instances": 6}, api._score, []

    def interrupted(contender, cell, *more):
        scored.append((cell.problem, cell.size))
        if len(scored) == 2:
            raise KeyboardInterrupt
        return score(contender, cell, *more)

    whole = agents.benchmark(first_legal, **options)
    monkeypatch.setattr(api, "_score", interrupted)
    with pytest.raises(KeyboardInterrupt):
        agents.benchmark(first_legal, out=tmp_path / "a.json", **options)
    same_figures(agents.benchmark(first_legal, out=tmp_path / "a.json", **options), whole)
    assert scored[2:] == [(PROBLEMS[0], api.REPLAYED), (PROBLEMS[1], 6)]


def test_results_of_other_weights_or_other_code_are_not_resumed(tmp_path):
    network, path = agents.ElementNetwork(), tmp_path / "network.json"
    agents.benchmark(network, out=path, training="not at all", **QUICK)
    assert agents.benchmark(network, out=path, **QUICK).attrs["training"] == "not at all"
    before = path.read_bytes()
    with torch.no_grad():
        next(network.parameters()).add_(1e-6)
    with pytest.raises(InstanceError, match="differ in the weights"):
        agents.benchmark(network, out=path, **QUICK)
    assert path.read_bytes() == before
    agents.benchmark(first_legal, name="mine", out=tmp_path / "mine.json", **QUICK)
    with pytest.raises(InstanceError, match="played small MinElementKnapsack-v0 otherwise"):
        agents.benchmark(lambda _: 16, name="mine", out=tmp_path / "mine.json", **QUICK)


def test_a_change_that_shows_only_at_a_large_n_is_not_resumed(tmp_path):
    options = QUICK | {"tracks": ["small", "large"], "name": "mine", "out": tmp_path / "a.json"}
    agents.benchmark(first_legal, **options)
    with pytest.raises(InstanceError, match="played large MinElementKnapsack-v0 otherwise"):
        agents.benchmark(lambda x: 100 if len(x["probed"]) == 100 else first_legal(x), **options)


def test_an_entry_that_uses_chance_is_marked_and_resumes(tmp_path):
    def toss(observation, rng=np.random.default_rng(0)):  # noqa: B008
        return rng.choice(np.flatnonzero(observation["action_mask"]))

    table = agents.benchmark(toss, out=tmp_path / "a.json", **QUICK)
    assert table["whole"].all()
    assert not agents.benchmark(first_legal, **QUICK | {"episodes": 1})["whole"].any()
    with pytest.warns(UserWarning, match="kept without a check"):
        same_figures(agents.benchmark(toss, out=tmp_path / "a.json", **QUICK), table)


def test_the_file_keeps_the_run_with_more_episodes_in_all(tmp_path):
    def stored_after(instances, episodes):
        sizes = {"instances": instances, "episodes": episodes}
        agents.benchmark("greedy", out=tmp_path / "a.json", **QUICK | sizes)
        return records.read(tmp_path / "a.json")["rows"][0]["instances"]

    assert (stored_after(2, 32), stored_after(5, 16)) == (2, 5)
    for shorter in (2, 32), (6, 1):
        with pytest.warns(UserWarning, match="keeps its longer run"):
            assert stored_after(*shorter) == 5


def test_differences_are_paired(tmp_path):
    base = agents.benchmark("optimal", out=tmp_path / "base.json", **QUICK)
    table = agents.benchmark("greedy", baseline=tmp_path / "base.json", **QUICK)
    assert table["ratio_difference"][0] == pytest.approx(table["ratio"][0] - 1, abs=1e-6)
    same = agents.benchmark("optimal", baseline=tmp_path / "base.json", **QUICK)
    assert same["ratio_difference_high"][0] == 0
    assert "ratio_difference" not in base
    more = agents.benchmark("greedy", baseline=tmp_path / "base.json", **QUICK | {"instances": 6})
    assert (more["paired"][0], more["ratio_difference"][0]) == (4, table["ratio_difference"][0])


@slow
def test_the_command_finds_a_module_in_the_current_folder(tmp_path, monkeypatch, answer, mistake):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("entry_of_mine.py").write_text("def act(seen):\n    return seen['action_mask'].argmax()\n")
    flags = "--tracks", "small", "--problems", PROBLEMS[0], "--instances", 4, "--episodes", 16
    (row,) = answer("benchmark", "entry_of_mine:act", *flags, "--workers", 2)
    assert row["ratio"] == agents.benchmark(first_legal, **QUICK)["ratio"][0]
    assert "has no attribute 'ac'" in mistake("benchmark", "entry_of_mine:ac")
    assert "did you mean 'small'" in mistake("benchmark", "greedy", "--tracks", "smal")
    assert "did you mean 'greedy'" in mistake("benchmark", "gredy")
    Path("model.zip").write_bytes(b"PK")
    assert "MaskablePPO.load" in mistake("benchmark", "model.zip")
    assert "damaged" in mistake("benchmark", "greedy", "--out", "entry_of_mine.py")


def test_the_first_format_opens(tmp_path):
    record = records.read(SAMPLE)
    table = results.table_of(record["rows"])
    assert (record["name"], record["versions"]["probe-env"]) == ("greedy@1.5", "1.1.0")
    assert table["ratio"][0] == pytest.approx(np.mean(record["rows"][0]["ratios"]), abs=1e-6)
    assert table["gap"].notna().tolist() == [False, False, True, False]
    (tmp_path / "new.json").write_text(json.dumps(record | {"format": records.FORMAT + 1}))
    with pytest.raises(InstanceError, match="needs a newer probe-env"):
        records.read(tmp_path / "new.json")


def test_files_of_one_name_share_a_row_and_overspenders_stand_apart(tmp_path):
    for index, entry in enumerate(["greedy", "random", "greedy", "random"]):
        options = QUICK | {"problems": [PROBLEMS[index]]}
        agents.benchmark(entry, name="four", out=tmp_path / f"{index}.json", **options)
    agents.benchmark("metamin@inf", out=tmp_path / "over.json", **QUICK)
    four, over = leaderboard.entries(tmp_path)
    assert four.row("small")["ratio"] == pytest.approx(four.table["ratio"][:4].mean())
    within, beyond = leaderboard.page([four, over]).split("## `large`")[0].split("Over the budget")
    assert "| four † |" in within
    assert "four: 4 instances and 16 episodes" in within
    assert "metamin" in beyond
    assert "metamin" not in within
    (tmp_path / "twin.json").write_bytes((tmp_path / "0.json").read_bytes())
    with pytest.raises(InstanceError, match="four has two results"):
        leaderboard.entries(tmp_path)


@slow
def test_a_short_run_ranks_below_the_full_ones(tmp_path):
    agents.benchmark("optimal", out=tmp_path / "a.json", **QUICK | {"problems": PROBLEMS})
    greedy = [one for one in leaderboard.entries() if one.name == "greedy"]
    ranked = leaderboard.ranked(leaderboard.entries(tmp_path) + greedy, "small")
    assert [one.name for one in ranked] == ["greedy", "optimal"]


def test_the_leaderboard_is_current():
    assert leaderboard.PAGE.read_text(encoding="utf-8") == leaderboard.page(leaderboard.entries())
    assert headline.README.read_text(encoding="utf-8") == headline.readme()


def test_names_stay_text_on_the_leaderboard():
    names = ["$x^$", "_mine", "a`b", "two\nlines"]
    listed = [leaderboard.entries()[0]._replace(name=name) for name in names]
    assert r"\$x^\$, \_mine, a\`b, two\\nlines" in leaderboard.page(listed)
    figure = leaderboard.plot(listed)
    assert figure._repr_png_()
    assert len(figure.axes[-1].get_legend().texts) == len(names)
