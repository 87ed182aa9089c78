"""An entry has one verdict on chance, and a score that a rare choice could overturn says so."""

import copy
import json
from functools import partial

import numpy as np
import pytest

import agents
import policies
import probe_env
from agents.scoring import report
from agents.scoring.chance import CAUTION
from agents.scoring.suite import layouts, records, results
from agents.scoring.suite.report import OURS
from agents.scoring.suite.tracks import PROBLEMS
from agents.support.tables import markdown_grid
from tests.marks import slow
from tests.samples import build

ID = PROBLEMS[0]
ADAPTIVE = {"tracks": ["adaptive"], "problems": [ID]}
COIN = build([{1: 0.5, 3: 0.5}, {10: 1}], budget=1, max_value=10**6)


class Quitter(policies.Policy):
    """Plays a named policy, but in a share of its episodes it stops at once."""

    def __init__(self, instance, augmentation=1, share=1e-4, name="greedy"):
        super().__init__(instance, augmentation)
        self.inner, self.share, self.quits = policies.make(name, instance), share, False

    def decide(self, history):
        return None if self.quits else self.inner.next_probe(history.seen)

    def reseeded(self, seed):
        twin = copy.copy(self)
        twin.quits = np.random.default_rng(seed).random() < self.share
        return twin


def tossing_where(condition):
    """A factory that plays greedy, and uses a generator of its own only under a condition."""
    rng = np.random.default_rng(0)

    def tossing(instance, augmentation):
        greedy, share = policies.make("greedy", instance), 0.5 * condition(instance, augmentation)
        return lambda seen: None if rng.random() < share else greedy.next_probe(seen)

    return tossing


@slow
def test_a_rare_stop_from_a_generator_of_its_own_leaves_no_instance_exact():
    rng = np.random.default_rng(0)

    class Slip(policies.Policy):
        def __init__(self, instance, augmentation):
            super().__init__(instance, augmentation)
            self.inner = policies.make("optimal", instance)

        def decide(self, history):
            return None if rng.random() < 0.001 else self.inner.next_probe(history.seen)

    row = agents.benchmark(Slip, instances=20, **ADAPTIVE).iloc[0]
    assert (row["exact"], row["chance_episodes"]) == (0, 20 * 256)
    assert row["geometric_high"] > 1e6


@slow
def test_a_stop_that_no_episode_shows_lies_within_the_interval():
    entry = partial(Quitter, name="optimal")
    row = agents.benchmark(entry, name="rare", instances=10, **ADAPTIVE).iloc[0]
    instances = agents.benchmark_instances("adaptive", ID)[:10]
    ratios = [1 + 1e-4 * (one.max_value / policies.optimal_value(one) - 1) for one in instances]
    assert row["caution"] == CAUTION
    assert row["geometric"] < 100 < np.exp(np.log(ratios).mean()) < row["geometric_high"]
    assert np.mean(ratios) < row["ratio_high"]


def test_chance_on_one_instance_or_under_one_limit_counts_for_all():
    other = build([{1: 0.5, 5: 0.5}, {10: 1}], budget=1)
    entry = tossing_where(lambda instance, limit: instance == other and limit == 2)
    rows = agents.evaluate([COIN, other], [entry, "greedy"], augmentation=[1, 2], episodes=20)
    assert rows["exact"].tolist() == [False] * 4 + [True] * 4
    assert rows["whole"].tolist() == [True] * 4 + [False] * 4
    assert rows["instance"].tolist() == [0, 1] * 4
    decisions = agents.explain([COIN, other], entry, augmentation=2)
    assert not decisions["exact"].any()


@pytest.mark.parametrize("showing", [0, 1])
def test_chance_on_one_problem_counts_for_the_others_in_a_file(showing, tmp_path):
    entry = tossing_where(lambda instance, _: (instance.k > 1) == showing)
    options = {"instances": 2, "episodes": 8, "out": tmp_path / "a.json"}
    table = agents.benchmark(entry, ["adaptive"], problems=PROBLEMS[:2], **options)
    stored = records.read(tmp_path / "a.json")["rows"]
    assert table["exact"].tolist() == [row["exact"] for row in stored] == [0, 0]
    assert stored[1 - showing]["caution"] == table["caution"][1 - showing] == CAUTION
    with pytest.warns(UserWarning, match="kept without a check"):
        again = agents.benchmark(entry, ["adaptive"], problems=PROBLEMS[:2], **options)
    assert again.equals(table)


def test_a_policy_that_reseeds_itself_in_place_is_not_exact():
    class InPlace(policies.Policy):
        first = 0

        def decide(self, history):
            return None if history.seen else self.first

        def reseeded(self, seed):
            self.first = int(np.random.default_rng(seed).integers(2))
            return self

    row = agents.compare(COIN, [InPlace], episodes=400).iloc[0]
    assert (row["exact"], row["objective"]) == (0, pytest.approx((2 + 10) / 2, rel=0.15))
    with pytest.warns(UserWarning, match="uses chance"):
        policies.expected_value(InPlace(COIN))


@pytest.mark.parametrize("count", [1, 3])
def test_the_interval_reaches_three_stops_in_all_the_episodes(count):
    entries = {"greedy": "greedy", "rare": partial(Quitter, share=0)}
    rows = agents.evaluate([COIN] * count, entries, episodes=300)
    table, worst = agents.summarize(rows), 2 + 3 / 300 * (10**6 - 2)
    steady, rare = table.to_dict("records")
    assert table["caution"].notna().tolist() == [False, True]
    assert (steady["objective_high"], rare["objective"]) == pytest.approx((2, 2))
    assert rare["objective_high"] == pytest.approx(worst, rel=0.01)
    for name in "geometric", "ratio", "ratio_difference":
        assert rare[f"{name}_high"] == pytest.approx(worst / 2, rel=0.01)
    against = agents.summarize(rows, baseline="rare")
    assert against["difference_low"].tolist() == pytest.approx([2 - worst, 0], rel=0.01)
    printed = markdown_grid(*report.layout_of(table))
    assert "| rare § |" in printed
    assert CAUTION in printed
    for plot, data in (
        (agents.plots.ratio_distribution, rows),
        (agents.plots.objective_against_spend, table),
    ):
        names = [text.get_text() for text in plot(data).legends[0].texts]
        assert ["too low" in name for name in names] == [False, True]


def test_a_maximised_score_is_widened_downward(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1000,0\n999,998\n")
    scores = probe_env.load(tmp_path / "a.csv", budget=1, maximize=True)
    row = agents.compare(scores, {"rare": partial(Quitter, share=0)}, episodes=100).iloc[0]
    assert row["objective_low"] == pytest.approx(0.97 * 999.5, rel=0.001)
    assert row["objective"] <= row["objective_high"] < 1000


@slow
def test_random_is_scored_without_a_caution_where_stopping_is_not_ruinous():
    assert agents.compare(ID, ["random"], instances=10)["caution"].isna().all()
    table = agents.benchmark("random", ["small"], problems=[ID], instances=8)
    assert (table["chance_episodes"][0], table["caution"].isna()[0]) == (8 * 256, True)


@pytest.fixture(scope="module")
def flagged(tmp_path_factory):
    path = tmp_path_factory.mktemp("flagged") / "rare.json"
    options = {"name": "rare", "instances": 3, "episodes": 16, "out": path}
    table = agents.benchmark(partial(Quitter, share=0), **ADAPTIVE, **options)
    return path, table


def test_the_table_and_the_file_of_a_benchmark_carry_the_caution(flagged):
    path, table = flagged
    (stored,) = json.loads(path.read_text())["rows"]
    assert stored["caution"] == CAUTION
    assert stored["geometric_high"] == table["geometric_high"][0] > 1e4 * table["geometric"][0]
    assert CAUTION in markdown_grid(*results.layout_of(table))
    rival = agents.benchmark("greedy", instances=3, baseline=path, **ADAPTIVE)
    assert rival["ratio_difference_low"][0] < -1e8
    assert " to " in results.layout_of(rival).columns["Δ ratio"][0]


@slow
@pytest.mark.parametrize("by", ["problem", "family", "track"])
@pytest.mark.parametrize("form", [[], ["--markdown"], ["--latex"], ["--csv"], ["--json"]], ids=str)
def test_every_form_of_a_report_lists_it_apart(form, by, flagged, cli):
    _, text, _ = cli("report", flagged[0], "--ours", "metamin@inf", "metamin", "--by", by, *form)
    assert text.index("metamin@inf") < text.index("rare") < text.index(CAUTION)
    if form not in (["--csv"], ["--json"]):
        assert text.index("metamin@inf") < text.index(layouts.APART) < text.index("rare")


def test_the_ranking_lists_it_apart(flagged):
    figure = agents.plots.ranking(agents.report(flagged[0], ours=["metamin"]))
    names = [one.get_text() for one in figure.axes[0].get_yticklabels()]
    assert names == ["metamin (limit 1)", layouts.APART, "rare (limit 1)"]


@pytest.mark.parametrize(
    ("header", "row", "is_flagged"),
    [
        ({}, {}, False),
        ({}, {"whole": True, "exact": 80}, True),
        ({}, {"exact": 0}, True),  # within one budget, only chance keeps a tree from being walked
        ({"augmentation": 2}, {"exact": 0}, False),
        ({"augmentation": 2, "name": "random@2"}, {"exact": 0}, True),
    ],
)
def test_a_file_of_an_older_format_is_flagged_where_it_tells(header, row, is_flagged, tmp_path):
    record = json.loads((OURS / "greedy.json").read_text()) | {"format": 2} | header
    new = ("chance_episodes", "caution", "search", "model_based", "fingerprint")
    new += ("last_fingerprint",)
    rows = [x for x in record["rows"] if x["track"] == "adaptive"]
    record["rows"] = [{key: x[key] for key in x if key not in new} for x in rows]
    record["rows"][0] |= row
    (path := tmp_path / "old.json").write_text(json.dumps(record))
    table = agents.report(path, ours=[])
    assert table["caution"].notna().tolist() == [is_flagged] * 5
    assert (table["exact"] == 0).all() == is_flagged
    assert table["geometric"][1:].tolist() == pytest.approx([x["geometric"] for x in rows])
