import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sb3_contrib import MaskablePPO
from scipy import stats

import agents
import policies
from agents.learning.frozen.formats import origin_in
from agents.learning.routes import ROUTES
from agents.learning.settings import Settings, route_name
from agents.scoring.suite import benchmark as api
from agents.scoring.suite import ownership, records, references, results
from agents.scoring.suite.tracks import CELLS, PROBLEMS, TRACKS, benchmark_instances, cells_of
from agents.support.seeds import LARGEST_SEED, Purpose, first_seed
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
    assert "This entry spends more than one budget" in " ".join(results.layout_of(table).footnotes)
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
    assert not table.attrs["means"]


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
    options, score, scored = QUICK | {"problems": PROBLEMS[:2], "instances": 6}, api.score, []

    def interrupted(contender, cell, *more, **options):
        scored.append((cell.problem, cell.size))
        if len(scored) == 2:
            raise KeyboardInterrupt
        return score(contender, cell, *more, **options)

    whole = agents.benchmark(first_legal, **options)
    for module in api, ownership:
        monkeypatch.setattr(module, "score", interrupted)
    with pytest.raises(KeyboardInterrupt):
        agents.benchmark(first_legal, out=tmp_path / "a.json", **options)
    same_figures(agents.benchmark(first_legal, out=tmp_path / "a.json", **options), whole)
    assert scored[2:] == [(PROBLEMS[0], ownership.REPLAYED), (PROBLEMS[1], 6)]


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
    with pytest.raises(InstanceError, match="otherwise"):
        agents.benchmark(first_legal, name="toss", out=tmp_path / "a.json", **QUICK)


def test_a_row_gives_way_only_to_one_with_as_many_instances_and_episodes(tmp_path):
    def stored_after(instances, episodes):
        sizes = {"instances": instances, "episodes": episodes}
        agents.benchmark("greedy", out=tmp_path / "a.json", **QUICK | sizes)
        return records.read(tmp_path / "a.json")["rows"][0]["instances"]

    assert (stored_after(2, 4), stored_after(5, 4)) == (2, 5)
    for shorter in (2, 256), (30, 1):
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
    Path("seed_of_mine.py").write_text("def act(seen):\n    return len(seen['probed'])\n")
    assert answer("benchmark", "entry_of_mine:act", "seed_of_mine:act", *flags)[0]["seeds"] == 2
    assert "has no attribute 'ac'" in mistake("benchmark", "entry_of_mine:ac")
    assert "did you mean 'small'" in mistake("benchmark", "greedy", "--tracks", "smal")
    assert "did you mean 'greedy'" in mistake("benchmark", "gredy")
    Path("model.zip").write_bytes(b"PK")
    assert "ExpectedPPO.load" in mistake("benchmark", "model.zip")
    assert "damaged" in mistake("benchmark", "greedy", "--out", "entry_of_mine.py")


def test_the_first_format_opens(tmp_path):
    record = records.read(SAMPLE)
    table = results.table_of(record)
    assert (record["name"], record["versions"]["probe-env"]) == ("greedy@1.5", "1.1.0")
    assert table["ratio"][0] == pytest.approx(np.mean(record["rows"][0]["ratios"]), abs=1e-6)
    assert table["geometric"][0] == pytest.approx(stats.gmean(record["rows"][0]["ratios"]))
    assert table["gap"].notna().tolist() == [False, False, True, False]
    assert (table["reads"][0], table["teacher"][0]) == ("instance", "none")
    (tmp_path / "new.json").write_text(json.dumps(record | {"format": records.FORMAT + 1}))
    with pytest.raises(InstanceError, match="needs a newer probe-env"):
        records.read(tmp_path / "new.json")


def test_the_second_format_opens():
    record = records.read(SAMPLE.parents[1] / "format-2" / "benchmark.json")
    table, (seeds, single, _) = results.table_of(record), record["rows"]
    assert table["seeds"].tolist()[:2] == [2, 1]
    assert table["reads"].tolist()[:2] == ["ladder", "state"]
    assert table["gap"].notna().tolist() == [False, False, True]
    assert (seeds["training"], single["teacher"], record["digest"]) == ("untrained", "none", None)
    for column in results.RATIOS:
        assert table[column].tolist()[:2] == pytest.approx([seeds[column], single[column]])


def test_the_third_format_opens():
    path = SAMPLE.parents[1] / "format-5" / "benchmark.json"
    record, stored = records.read(path), json.loads(path.read_text())["rows"]
    table = results.table_of(record)
    assert record["rows"] == stored
    assert table["caution"].notna().tolist() == [False, True]
    assert table["chance_episodes"].tolist() == [4 * 256] * 2
    assert (table["search"][0], table["model_based"][0]) == ("width 4, depth 1", True)
    for column in results.RATIOS:
        assert table[column].tolist() == pytest.approx([row[column] for row in stored])


def after(count):
    """A method whose seeds differ: each passes over so many legal elements."""
    return lambda seen: np.flatnonzero(seen["action_mask"])[: count + 1][-1]


def test_seeds_widen_the_interval_by_their_spread(tmp_path):
    seeds, logs = [after(count) for count in range(3)], []
    for place, seed in enumerate(seeds):
        agents.benchmark(seed, out=tmp_path / f"{place}.json", **QUICK)
        logs.append(np.log(records.read(tmp_path / f"{place}.json")["rows"][0]["ratios"]))
    means = np.mean(logs, axis=0), np.mean(logs, axis=1)
    margins = [stats.ttest_1samp(x - x.mean(), 0).confidence_interval().high for x in means]
    table = agents.benchmark(seeds, out=tmp_path / "all.json", **QUICK)
    ends = np.exp(np.mean(logs) + np.hypot(*margins) * np.array([0, -1, 1]))
    assert table.loc[0, ["geometric", "geometric_low", "geometric_high"]].tolist() == pytest.approx(
        ends, rel=1e-5
    )
    assert table["ratio"][0] == pytest.approx(np.exp(logs).mean())
    assert agents.benchmark(seeds, out=tmp_path / "all.json", **QUICK).equals(table)
    mine = agents.benchmark(seeds, baseline=tmp_path / "0.json", **QUICK).iloc[0]
    theirs = agents.benchmark(seeds[0], baseline=tmp_path / "all.json", **QUICK).iloc[0]
    assert mine["ratio_difference_high"] == pytest.approx(-theirs["ratio_difference_low"], rel=0.2)


@pytest.mark.parametrize(
    ("entry", "options", "message"),
    [
        ([], {}, "one or more entries"),
        ([first_legal, (after(1), 2)], {}, "one augmentation"),
        ([first_legal, first_legal], {}, "listed twice"),
        (["greedy", "random"], {}, "score rivals apart"),
        (first_legal, {"reads": "lader"}, "did you mean 'ladder'"),
        (first_legal, {"teacher": True}, "teacher must be text"),
        ("greedy", {"reads": "state"}, "reads is 'instance' for greedy"),
    ],
)
def test_what_would_mislabel_a_row_is_refused(entry, options, message):
    with pytest.raises(InstanceError, match=message):
        agents.benchmark(entry, **QUICK | options)


def test_one_file_holds_an_agent_for_each_problem(tmp_path):
    out, networks = tmp_path / "a.json", [agents.ElementNetwork() for _ in range(3)]
    options = QUICK | {"name": "ours", "out": out, "instances": 2}
    agents.benchmark(networks[:2], training="long", teacher="none", **options)
    agents.benchmark(networks[2], training="short", **options | {"problems": PROBLEMS[1]})
    agents.benchmark(networks[1::-1], **options | {"tracks": ["shift"], "episodes": 1})
    rows = records.read(out)["rows"]
    assert [(len(row["digests"]), row["training"], row["teacher"]) for row in rows] == [
        (2, "long", "none"),
        (1, "short", None),
        (2, "long", "none"),
    ]
    with pytest.raises(InstanceError, match="differ in the weights"):
        agents.benchmark(networks[2], **options)
    agents.benchmark(networks[0], **options | {"name": None, "out": tmp_path / "b.json"})
    with pytest.raises(InstanceError, match="differ in the weights"):  # it has no name to share
        agents.benchmark(networks[1], ["shift"], out=tmp_path / "b.json")


def test_a_name_does_not_pass_one_of_our_policies_off_as_another(tmp_path):
    agents.benchmark("greedy", name="a", out=tmp_path / "a.json", **QUICK)
    with pytest.raises(InstanceError, match="otherwise"):
        agents.benchmark("random", name="a", out=tmp_path / "a.json", **QUICK)


@pytest.mark.parametrize(
    ("entry", "options", "expected"),
    [
        ("greedy", {}, ("instance", "none")),
        ("pretrained-ladder", {}, ("ladder", "optimal")),
        (first_legal, {}, ("state", None)),
        (first_legal, {"reads": "planner", "teacher": "search"}, ("planner", "search")),
        (agents.on_ladder(lambda rows: 0), {}, ("ladder", None)),
        (lambda instance, limit: lambda seen: None, {}, ("instance", None)),
    ],
)
def test_a_row_says_what_it_reads_and_who_taught_it(entry, options, expected, tmp_path):
    agents.benchmark(entry, out=tmp_path / "a.json", **QUICK | options | {"instances": 2})
    (row,) = records.read(tmp_path / "a.json")["rows"]
    assert (row["reads"], row["teacher"]) == expected


@pytest.mark.parametrize("teacher", ["none", "optimal"])
@pytest.mark.parametrize(
    ("inputs", "network"),
    [(x, y) for x in ("ladder", "dict") for y in ("element", "mlp")] + [("plan", "element")],
)
def test_every_routes_label_tells_its_origin(inputs, network, teacher):
    teacher = "none" if network == "mlp" else teacher
    settings = Settings.model_construct(teacher=teacher, algorithm="ppo", shaping=True)
    reads = {"dict": "state", "plan": "planner"}.get(inputs, inputs)
    for steps in 0, 1:
        route = ROUTES[route_name(inputs, network)]
        assert origin_in(route.label(settings, steps)) == {"reads": reads, "teacher": teacher}
        assert route.reads == reads


@pytest.mark.parametrize("cell", cells_of(["adaptive"], None), ids=lambda cell: cell.problem)
def test_on_adaptive_every_optimum_is_proved_and_every_tree_is_walked(cell):
    assert {one.by for one in references.stored()[cell.name]} == {references.PROVED}
    instances = benchmark_instances(*cell.key)
    assert [references.digest(one) for one in instances] == [
        one.digest for one in references.stored()[cell.name]
    ]
    for one in instances:
        probes = (np.sort(one.costs).cumsum() <= one.constraint.budget).sum()
        assert max(len(element.values) for element in one.elements) == 2
        assert 2**probes <= cell._replace(episodes=1).exact_decisions
