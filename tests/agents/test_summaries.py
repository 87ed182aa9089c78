import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agents
import probe_env
from agents.play.contender import Contender
from agents.scoring import report
from agents.scoring.ratios import geometric
from agents.support import progress, tables
from policies.registry import factory_of
from tests.marks import slow
from tests.samples import build

GAP = probe_env.example("adaptivity_gap.json")
LARGE = {"n": 60, "family": "lottery", "instances": 3, "episodes": 24, "effort": 0}


@pytest.fixture(scope="module")
def results():
    names = ["greedy", "metamin_budgeted", "metamin@inf", "random"]
    return agents.evaluate(
        "MinElementKnapsack-v0", names, n=7, budget=2, instances=30, episodes=1500
    )


@slow
def test_robust_summaries_match_scipy(results):
    table, rows = agents.summarize(results), results.query("policy == 'metamin_budgeted'")
    row, shares = table.iloc[1], (rows.objective / rows.optimum)[rows.optimum > 0].to_numpy()
    gaps = rows.objective.to_numpy() - results.query("policy == 'greedy'").objective.to_numpy()
    assert row.ratio_median == pytest.approx(np.median(shares))
    assert row.ratio_iqm == pytest.approx(stats.trim_mean(shares, 0.25))
    assert row.ratio_of_means == pytest.approx(rows.objective.sum() / rows.optimum.sum())
    assert row.beats_baseline == pytest.approx(np.mean(0.5 - np.sign(gaps.round(9)) / 2))
    assert table.beats_baseline[0] == 0.5
    rows = results.query("policy == 'random' and optimum > 0")
    low, high = stats.bootstrap(
        [(rows.objective / rows.optimum).to_numpy()],
        lambda sample, axis: stats.trim_mean(sample, 0.25, axis),
        method="percentile",
        rng=1,
    ).confidence_interval
    ends = table.ratio_iqm_low[3], table.ratio_iqm_high[3]
    assert ends == pytest.approx((low, high), abs=0.1 * (high - low))
    pd.testing.assert_frame_equal(table, agents.summarize(results), check_exact=True)


def test_the_geometric_mean_matches_scipy_and_leads_the_table(results):
    table, rows = agents.summarize(results), results.query("policy == 'random' and optimum > 0")
    shares = rows.objective / rows.optimum
    ends = np.exp(stats.ttest_1samp(np.log(shares), 0).confidence_interval())
    assert table.geometric[3] == pytest.approx(stats.gmean(shares))
    assert (table.geometric_low[3], table.geometric_high[3]) == pytest.approx(ends)
    assert list(report.layout_of(table).columns)[:3] == ["policy", "β", "geometric"]
    assert "geometric" in agents.plots.objective_against_spend(table).axes[0].get_ylabel()


def test_an_objective_of_0_counts_as_a_millionth_and_an_optimum_of_0_is_left_out(results):
    rows = results.query("policy == 'greedy'").head(3)
    optima = dict.fromkeys(["optimum", "bound", "found"], (2.0, 1.0, 0.0))
    table = agents.summarize(rows.assign(objective=[0.0, 4.0, 1.0], **optima))
    assert (table.geometric[0], table.ratio[0]) == pytest.approx(((1e-6 * 4) ** 0.5, 2))
    assert (table.floored[0], table.zeros[0]) == (1, 1)
    assert "count as 1e-6" in tables.markdown_grid(*report.layout_of(table))


def test_unproved_optima_make_the_geometric_mean_a_range(results):
    rows = results.query("policy == 'greedy'").head(2)
    rows = rows.assign(objective=[4.0, 16.0], optimum=np.nan, bound=1.0, found=[2.0, 8.0])
    row = agents.summarize(rows).iloc[0]
    assert (row.least_geometric, row.geometric) == pytest.approx((2, 8))
    assert row.geometric_low <= 2


def test_on_one_instance_the_geometric_mean_is_the_ratio():
    row = agents.compare(GAP, ["random"], episodes=40).iloc[0]
    assert (row.geometric, row.geometric_high) == (row.ratio, row.ratio_high)


@pytest.mark.parametrize(
    ("seeds", "instances", "both"), [(1, 0.1, 0.1), (0.1, 1, 0.1), (0.2, 1, 0.5), (0, 0.5, 1)]
)
@pytest.mark.parametrize("problems", [1, 4])
def test_the_interval_covers_new_seeds_and_new_instances(seeds, instances, both, problems):
    """The same three agents play all problems, and the instances' effects are skewed."""
    rng, trials, covered = np.random.default_rng(0), 400, 0
    for _ in range(trials):
        logs = seeds * rng.normal(size=(3, 1)) + both * rng.normal(size=(problems, 3, 40))
        logs += instances * (rng.exponential(size=(problems, 1, 40)) - 1)
        found = geometric(*np.exp(logs))
        covered += found.low <= 1 <= found.high
    assert 0.92 <= covered / trials < 1


def test_the_printed_table_is_narrow(results, capsys):
    table = agents.summarize(results)
    tables.emit(table, None, report.layout_of(table))
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 110


def test_a_profile_shows_the_share_within_each_factor(results):
    rows = results.query("policy == 'random' and optimum > 0")
    factors, shares = agents.plots.performance_profile(results).axes[0].lines[3].get_data()
    assert shares.tolist() == [(rows.objective <= one * rows.optimum).mean() for one in factors]
    assert shares[-1] >= 0.9


def test_one_instance_has_a_row_per_episode_whose_mean_is_the_estimate():
    instance = build([{1: 0.9, 10**9: 0.1}] * 6, budget=6)
    rows = agents.evaluate(instance, ["greedy"], episodes=105, exact_decisions=0)
    assert len(rows) == 105
    assert (rows.objective.mean(), rows.objective.median()) == pytest.approx((1001, 1))


def test_beyond_reach_the_gap_is_to_the_best_policy_at_one_budget():
    results = agents.evaluate("MinElementKnapsack-v0", ["greedy", "metamin", "greedy@3"], **LARGE)
    objectives = results.objective.to_numpy().reshape(3, 3)
    table = agents.summarize(results)
    expected = (objectives / objectives[:2].min(axis=0)).mean(axis=1)
    assert table.best_ratio.tolist() == pytest.approx(expected)
    assert table.best_ratio[2] < 1
    assert "to best" in tables.markdown_grid(*report.layout_of(table))


def test_training_on_the_test_seeds_is_a_warning_and_a_note(recwarn):
    class Trained(Contender):
        training_seeds = (range(2, 10**20),)

    model, options = Trained("model", 1.0, factory_of("greedy")), {"n": 4, "budget": 2}
    with pytest.warns(UserWarning, match="3 of the 5 test instances"):
        table = agents.compare("MinKKnapsack-v0", [model], instances=5, **options)
    assert "3 of the 5" in table.attrs["notes"][-1]
    assert not agents.compare("MinKKnapsack-v0", [model], instances=2, **options).attrs["notes"]
    assert not agents.compare(GAP, [model._replace(name="file")]).attrs["notes"]


def test_a_large_table_gets_less_work_unless_episodes_are_given():
    prices = np.random.default_rng(0).lognormal(size=(50, 100))
    table = probe_env.Instance.from_samples(
        {f"firm {i}": row for i, row in enumerate(prices)}, budget=2
    )
    options = {"exact_decisions": 0, "effort": 0}
    rows = agents.evaluate(table, ["greedy", "lookahead"], **options)
    decisions = rows.groupby("policy")["decisions"].sum()
    assert decisions["lookahead"] <= 41 < decisions["greedy"]
    assert "400 episodes, and lookahead 40" in rows.attrs["notes"][-1]
    assert len(agents.evaluate(table, ["greedy"], episodes=500, **options)) == 500


def test_occasions_add_a_note_and_change_no_number():
    apart = build([{1: 0.5, 100: 0.5}] * 2, budget=2)
    together = apart.fitted_to(np.repeat([[1, 1], [100, 100]], 20, axis=0))
    table = agents.compare(together, ["greedy"])
    assert table["objective"][0] == pytest.approx(25.75)
    assert "assume independent" in table.attrs["notes"][0]
    assert "greedy 50.5" in table.attrs["notes"][1]


def test_a_name_that_looks_like_another_rows_label_keeps_its_row():
    table = agents.compare(GAP, {"a@2": "fixed_set", "a": "optimal@1.5", "a@1.5": "optimal"})
    assert table["policy"].tolist() == ["a@2", "a", "a@1.5"]


def test_compare_saves_before_it_prints(cli, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("the stream is closed")

    monkeypatch.setattr(tables, "emit", refuse)
    options = ["--n", 5, "--instances", 3, "--policies", "greedy", "--out", tmp_path]
    assert cli("compare", "MinKKnapsack-v0", *options)[0] == 2
    assert {"table.json", "results.csv", "profile.png"} <= {one.name for one in tmp_path.iterdir()}


def test_piped_progress_names_the_policy_while_it_plays(capsys, monkeypatch):
    monkeypatch.setattr(progress, "PAUSE", 0.01)
    errors, deadline = [], time.monotonic() + 10

    def slow(instance, augmentation):
        while "playing slow: 1/2 done" not in "".join(errors):
            assert time.monotonic() < deadline, errors
            time.sleep(0.01)
            errors.append(capsys.readouterr().err)
        return lambda seen: None

    agents.compare(GAP, ["greedy", slow], episodes=2, progress=True)
    assert "playing: 2/2 done" in capsys.readouterr().err
