"""A result file loses no row and mixes no entries, and a track's interval holds the truth."""

import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import agents
import policies
from agents.scoring.suite import origins, records, references, results
from agents.scoring.suite.tracks import PROBLEMS, cell_of, cells_of
from agents.support.tables import markdown_grid
from probe_env import InstanceError
from tests.agents.test_unseen_chance import Quitter
from tests.marks import slow

QUICK = {"tracks": ["small"], "problems": PROBLEMS[:1], "instances": 4, "episodes": 4}


def greedy(observation):
    """It has the name of one of our policies, and plays otherwise."""
    return observation["action_mask"].argmax()


@cache
def first_two():
    cells = cells_of(["small", "adaptive"], PROBLEMS[:2])
    return [one for cell in cells for one in cell._replace(size=2).instances()]


def greedy_at_first(instance, augmentation):
    """No short replay tells it from our greedy."""
    return policies.make("greedy" if instance in first_two() else "metamin", instance)


def broken(observation):
    raise ValueError("it plays nothing")


ENTRIES = {
    "ours": "greedy",
    "ours, with more": ("greedy", 2),
    "namesake": greedy,
    "lookalike": greedy_at_first,
    "seldom": partial(Quitter, share=1e-9),
    "often": partial(Quitter, share=0.3),
    "broken": broken,
}
CALLS = st.tuples(
    st.sampled_from(list(ENTRIES)),
    st.sampled_from([["small"], ["adaptive"], ["small", "adaptive"]]),
    st.sampled_from([PROBLEMS[:1], PROBLEMS[1:2]]),
    st.integers(2, 4),
    st.sampled_from([1, 2, 8]),
)


@cache
def afresh(entry, track, problem, instances, episodes):
    sizes = {"instances": instances, "episodes": episodes}
    return agents.benchmark(ENTRIES[entry], [track], problems=[problem], **sizes)["ratio"][0]


def played(path):
    rows = records.read(path)["rows"] if path.exists() else []
    return {records.key_of(row): row for row in rows if not row["gap"]}


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(CALLS, min_size=2, max_size=6))
@example([("ours", ["small"], PROBLEMS[:1], 4, 1), ("ours", ["small"], PROBLEMS[:1], 2, 8)])
@example([("ours", ["small"], PROBLEMS[:1], 4, 2), ("lookalike", ["small"], PROBLEMS[:1], 4, 2)])
def test_no_sequence_of_calls_loses_a_row_or_returns_another_entrys(calls):
    with tempfile.TemporaryDirectory() as folder:
        path, authors = Path(folder, "a.json"), set()
        for entry, tracks, problems, instances, episodes in calls:
            before, sizes = played(path), {"instances": instances, "episodes": episodes}
            try:
                table = agents.benchmark(
                    ENTRIES[entry], tracks, problems=problems, name="greedy", out=path, **sizes
                )
            except InstanceError:
                assert authors - {entry}, "an entry was refused its own file"
                assert played(path) == before
                continue
            authors.add(entry)
            for row in table.dropna(subset="ratio").itertuples():
                assert (row.instances >= instances, row.episodes >= episodes) == (True, True)
                assert row.ratio == afresh(entry, *row[1:3], row.instances, row.episodes)
            after = played(path)
            assert set(table.dropna(subset="ratio").set_index(["track", "problem"]).index) <= {
                *after
            }
            for key, old in before.items():
                new = after[key]
                assert new["instances"] >= old["instances"]
                assert new["episodes"] >= old["episodes"]
                if new["episodes"] == old["episodes"]:
                    assert new["objectives"][: old["instances"]] == old["objectives"]


@pytest.mark.parametrize(
    ("first", "second"),
    [(greedy, "greedy"), ("greedy", greedy), ("greedy", greedy_at_first)],
    ids=["ours after a namesake", "a namesake after ours", "alike on two instances"],
)
def test_another_entry_of_the_same_name_is_refused(first, second, tmp_path):
    options = QUICK | {"out": tmp_path / "a.json", "name": "greedy"}
    agents.benchmark(first, **options)
    with pytest.raises(InstanceError, match="otherwise"):
        agents.benchmark(second, **options)


def test_entries_that_use_chance_are_told_apart_by_their_settings(tmp_path):
    def noisy(share):
        rng = np.random.default_rng()
        return lambda seen: len(seen["probed"]) if rng.random() < share else greedy(seen)

    options = QUICK | {"out": tmp_path / "a.json"}
    table = agents.benchmark(noisy(0.5), **options)
    with pytest.warns(UserWarning, match="kept without a check"):
        assert agents.benchmark(noisy(0.5), **options).equals(table)
    with pytest.raises(InstanceError, match="otherwise"):
        agents.benchmark(noisy(0.4), **options)


def exploring(score):
    """An ε-greedy function of one number for each action."""
    rng = np.random.default_rng()

    def act(seen):
        scores = rng.random(17) if rng.random() < 0.5 else score()
        return np.where(seen["action_mask"], scores, -np.inf).argmax()

    return act


def on_an_array(seed):
    return exploring(partial(np.copy, np.random.default_rng(seed).random(17)))


def on_a_network(seed):
    torch.manual_seed(seed)
    network = torch.nn.Sequential(torch.nn.Linear(1, 17))
    return exploring(lambda: network(torch.ones(1)).detach().numpy())


class Exploring:
    """A model whose weights are always the same, and whose ε follows from the seed."""

    def __init__(self, seed):
        torch.manual_seed(0)
        self.network, self.rng = torch.nn.Linear(1, 1), np.random.default_rng()
        self.share = 0.5 + seed / 10

    def predict(self, seen, deterministic=True):
        return (len(seen["probed"]) if self.rng.random() < self.share else greedy(seen)), None


@pytest.mark.parametrize("make", [on_an_array, on_a_network, Exploring])
def test_entries_that_use_chance_are_told_apart_by_weights_and_code_alike(make, tmp_path):
    options = QUICK | {"out": tmp_path / "a.json"}
    table = agents.benchmark(make(0), **options)
    with pytest.warns(UserWarning, match="kept without a check"):
        assert agents.benchmark(make(0), **options).equals(table)
    with pytest.raises(InstanceError, match="otherwise"):
        agents.benchmark(make(1), **options)


def test_an_entry_whose_state_changes_as_it_plays_is_still_recognised(tmp_path):
    class Counting:
        def __init__(self):
            self.rng, self.calls = np.random.default_rng(), 0

        def __call__(self, observation):
            self.calls += 1
            return self.rng.choice(np.flatnonzero(observation["action_mask"]))

    entry, options = Counting(), QUICK | {"out": tmp_path / "a.json"}
    table = agents.benchmark(entry, **options)
    for again in entry, entry, Counting():
        with pytest.warns(UserWarning, match="kept without a check"):
            assert agents.benchmark(again, **options).equals(table)


def test_rewritten_code_that_plays_the_same_resumes_and_keeps_what_was_said(tmp_path):
    options = QUICK | {"out": tmp_path / "a.json", "name": "mine"}
    agents.benchmark(greedy, training="by thought", reads="planner", **options)
    with warnings.catch_warnings(action="error"):
        agents.benchmark(lambda seen: greedy(seen), **options | {"instances": 5})
    (row,) = records.read(tmp_path / "a.json")["rows"]
    assert (row["instances"], row["training"], row["reads"]) == (5, "by thought", "planner")


def test_every_table_and_figure_shows_the_limit_and_the_spend(tmp_path):
    table = agents.benchmark(("greedy", 2), name="mine", out=tmp_path / "a.json", **QUICK)
    spend = f"{table['spend'][0]:.2f}"
    assert f"| 2 | {spend} |" in markdown_grid(*results.layout_of(table))
    for by in "problem", "family", "track":
        found = agents.report(tmp_path / "a.json", ours=["greedy"], by=by)
        assert f"| 2 | {spend} |" in found.attrs["markdown"]
        assert f"& 2 & {spend} &" in found.attrs["latex"]
    axes = agents.plots.ranking(found).axes[0]
    assert axes.get_yticklabels()[1].get_text() == "mine (limit 2)"
    assert axes.child_axes[0].get_yticklabels()[1].get_text() == spend
    legend = agents.plots.objective_against_spend(found).legends[0]
    assert legend.texts[0].get_text() == "mine (limit 2)"
    rival = agents.benchmark("greedy", baseline=tmp_path / "a.json", **QUICK)
    assert "The baseline is mine, whose limit is 2." in results.layout_of(rival).footnotes


def test_a_row_says_whether_it_is_model_based_and_how_it_searches(tmp_path, monkeypatch):
    origin = {"reads": "state", "teacher": "none", "model_based": True, "search": "width 4"}
    monkeypatch.setattr(origins, "of_seeds", lambda *_: origin)
    table = agents.benchmark(greedy, name="mine", out=tmp_path / "a.json", **QUICK)
    words = "the plain state, model-based, search"
    assert f"It reads {words} (width 4). Teacher: none." in results.layout_of(table).footnotes
    found = agents.report(tmp_path / "a.json", ours=["greedy"])
    assert found.attrs["markdown"].count(f"| {words} |") == 1
    assert "Search of mine: width 4." in found.attrs["markdown"]
    assert "model-" in found.attrs["latex"]
    origin["search"] = "width 8"
    with pytest.raises(InstanceError, match="otherwise"):
        agents.benchmark(greedy, name="mine", out=tmp_path / "a.json", **QUICK)


def rows_of(logs, digests):
    """Stored rows whose log ratios are these, by problem, seed and instance."""
    rows = []
    for problem, block, own in zip(PROBLEMS, logs, digests, strict=True):
        stored = references.stored()[cell_of("adaptive", problem).name][: block.shape[1]]
        objectives = np.exp(block) * [one.bound for one in stored]
        row = {"track": "adaptive", "problem": problem, "digests": own, "chance_episodes": 0}
        rows.append(row | {"objectives": objectives[0], "seed_objectives": objectives.tolist()})
    return rows


def coverage(kind, seeds, instances, trials=500):
    """How often the interval of a track holds e², for new seeds and new, skewed instances."""
    rng, covered = np.random.default_rng(0), 0
    for _ in range(trials):
        is_shared = kind in ("a network per seed", "code, in any order")
        effects = rng.normal(size=(1 if is_shared else 4, 3, 1)) * np.reshape(seeds, (4, 1, 1))
        logs = 2 + effects + instances * (rng.exponential(size=(4, 1, 50)) - 1)
        logs += 0.05 * rng.normal(size=logs.shape)
        digests = [[f"{problem * (not is_shared)}{x}" for x in "abc"] for problem in PROBLEMS]
        if kind == "code, in any order":
            logs, digests = [rng.permutation(block) for block in logs], [[None] * 3] * 4
        found = results.figures(rows_of(logs, digests), 1)
        covered += found["geometric_low"] <= np.exp(2) <= found["geometric_high"]
    return covered / trials


KINDS = ("a network per seed", "a network per problem and seed", "code, in any order")
SPREADS = {
    "seeds": ([0.2] * 4, 0.05),
    "instances": ([0.002] * 4, 0.5),
    "both": ([0.05] * 4, 0.4),
    "one problem's seeds": ([0.3, 0.01, 0.01, 0.01], 0.05),
}


@slow
@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_tracks_interval_holds_the_truth_with_three_seeds(kind, spread):
    assert coverage(kind, *SPREADS[spread]) >= 0.92


def test_networks_that_were_trained_apart_are_not_paired():
    """The margins of the problems add as squares, in whatever order each lists its seeds."""
    logs = np.random.default_rng(0).normal(2, 0.1, (4, 3, 1)).repeat(5, axis=2)
    digests = [[f"{problem}{seed}" for seed in range(3)] for problem in PROBLEMS]
    margins = stats.t.ppf(0.975, 2) * stats.sem(logs[:, :, 0], axis=1)
    for blocks in logs, np.sort(logs, axis=1):
        found = results.figures(rows_of(blocks, digests), 1)
        reach = np.log(found["geometric_high"] / found["geometric"])
        assert reach == pytest.approx(np.linalg.norm(margins) / 4)


def test_a_tiny_ratio_keeps_its_digits():
    row = {"geometric": 0.002, "geometric_low": 1e-4, "geometric_high": 0.04, "caution": None}
    assert results.ratio_text(row) == "0.002 (0.0001 to 0.04)"
