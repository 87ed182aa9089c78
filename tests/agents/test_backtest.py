import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agents
import probe_env
from agents.occasions.advice import advise
from agents.occasions.report import held_out_table
from benchmarks import noise, tables
from policies.baselines import Greedy
from policies.measure.intervals import cautious
from probe_env import Instance
from tests.marks import slow

RUNS = probe_env.example("runs.csv")


def spied(rows, **options):
    """Per fold, the instance that a policy was given and the values that it was shown."""
    folds = []

    def spy(instance, augmentation):
        folds.append((instance, shown := set()))

        class Spy(Greedy):
            markov = False

            def decide(self, history):
                shown.update(history.seen.values())
                return None if history.seen else 0

        return Spy(instance, augmentation)

    agents.backtest(rows, [spy], budget=2, **options)
    return folds


@pytest.mark.parametrize("time_order", [False, True])
def test_no_held_out_row_reaches_the_fit(time_order):
    rows = np.arange(60.0).reshape(20, 3)
    folds = spied(rows, time_order=time_order)
    assert len(folds) == 5
    for number, (instance, shown) in enumerate(folds):
        held = [10 + 2 * number, 11 + 2 * number] if time_order else list(range(number, 20, 5))
        fitted = rows[: held[0]] if time_order else np.delete(rows, held, axis=0)
        assert (instance.occasions == fitted).all()
        assert (instance.support == fitted.T).all()
        assert shown - set(fitted[:, 0]) == set(rows[held, 0])


@pytest.mark.parametrize("time_order", [False, True])
@pytest.mark.parametrize("relative", [False, True])
def test_no_value_of_the_fit_fills_a_held_out_gap(time_order, relative):
    """The first element has so few values that most folds hold none of them."""
    rows = 1 + np.arange(90.0).reshape(30, 3)
    rows[~np.isin(np.arange(30), [1, 2, 6, 20]), 0] = np.nan
    for instance, shown in spied(rows, time_order=time_order, relative=relative, missing="skip"):
        known = instance.occasions[:, 0]
        held = shown - set(instance.elements[0].values)  # a promise is sampled from the fit
        assert held
        assert held <= set(rows[:, 0]) - set(known)


def test_a_fit_does_not_know_the_best_value_that_is_held_out():
    rows = np.random.default_rng(0).uniform(0.5, 0.8, (20, 3))
    rows[0, 1] = 0.99
    origins = [instance.units.origin for instance, _ in spied(rows, maximize=True)]
    assert origins == [np.delete(rows, np.s_[::5], axis=0).max(), *[0.99] * 4]


@slow
@pytest.mark.parametrize(
    ("shape", "gaps"),
    [
        (noise.Noise(100, 20, 2), 0.8),
        (noise.Noise(100, 20, 2), 0),
        (noise.Noise(30, 2, 2, "miss"), 0),
        (noise.Noise(100, 10, 2, "0/1"), 0.4),
    ],
)
def test_on_noise_it_is_unbiased_and_the_interval_holds(shape, gaps):
    found = [noise.paid(shape.instance(gaps, seed)) for seed in range(40)]
    means, lows, highs = np.array(found).T
    assert abs(means.mean() - shape.truth) < 2.5 * stats.sem(means)
    assert np.mean((lows <= shape.truth) & (shape.truth <= highs)) >= 0.92
    assert 0 < (highs - lows).min() <= (highs - lows).mean() < 2.2 * 4 * means.std()


@slow
def test_the_promise_of_next_is_unbiased_on_noise_with_gaps():
    advice = [advise(noise.Noise(60, 10, 2).instance(0.8, seed)) for seed in range(25)]
    means = [one["expected"] for one in advice]
    assert abs(np.mean(means) - 100 / 3) < 2.5 * stats.sem(means)
    assert sum(one["expected_low"] < 100 / 3 < one["expected_high"] for one in advice) >= 23
    assert np.mean([one["filled"] for one in advice]) == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("misses", [0, 1, 4])
def test_the_interval_of_0_or_1_losses_reaches_clopper_and_pearsons(misses):
    found = cautious(1.0 * (np.arange(30) < misses), np.ones(30), 30, 1, ends=(0, 1))
    assert found.high == pytest.approx(stats.binomtest(misses, 30).proportion_ci().high)


def test_relative_weights_the_rows_in_fitting_and_scoring():
    """A is better on nine small occasions, and B by far on two large ones."""
    rows = np.array([[1.0, 3]] * 9 + [[3000, 1000]] * 2)
    plain, relative = (
        agents.backtest(rows, ["joint"], budget=1, relative=relative) for relative in (False, True)
    )
    weights = 1 / np.median(rows, axis=1)
    assert plain["objective"].tolist() == pytest.approx([rows[:, 1].mean()] * 2)
    paid, best = (np.average(one, weights=weights) for one in (rows[:, 0], rows.min(axis=1)))
    assert relative["objective"].tolist() == pytest.approx([paid] * 2)
    assert relative["regret"].tolist() == pytest.approx([paid - best] * 2)
    advice = advise(Instance.from_samples(rows, budget=1, relative=True))
    assert (advice["expected"], advice["regret"]) == pytest.approx((paid, paid - best))


def test_scores_give_the_mirror_image_of_errors():
    errors = tables.common_scale(60, 6, seed=1) / 1000 + 0.2
    errors[5, :] = errors.min() - np.linspace(0.05, 0.1, 6)  # a record, which is held out once
    low = agents.backtest(errors, ["joint", "greedy"], budget=3)
    high = agents.backtest(1 - errors, ["joint", "greedy"], budget=3, maximize=True)
    for name in "regret", "regret_low", "regret_high", "spend", "gap_closed":
        assert high[name].tolist() == pytest.approx(low[name].tolist()), name
    mirrored = {"objective_low": "objective_high", "difference_high": "difference_low"}
    for name in "objective", "best_single", "probing_all", *mirrored:
        total = high[name] + low[mirrored.get(name, name)]
        assert total.tolist() == pytest.approx([0 if "difference" in name else 1] * 3), name
    assert (high["promised"] + low["promised"]).tolist() == pytest.approx([1] * 3, abs=1e-3)
    assert "higher is better" in agents.plots.promised_against_paid(high).axes[0].get_xlabel()


def test_every_figure_of_a_table_worked_out_by_hand():
    """Fold 0 is fitted to the odd rows, where A is best. Fold 1 to the even ones, where B is."""
    frame = pd.DataFrame({"A": [9, 1, 7, 3], "B": [2, 6, 4, 8], "C": [5, 5, 5, 5]})
    table = agents.backtest(frame, ["optimal", "optimal@3"], budget=1, folds=2).set_index("policy")
    fixed, unlimited = table.loc["best_fixed_set"], table.loc["optimal"].iloc[1]
    assert (fixed["promised"], fixed["objective"], fixed["spend"]) == (2.5, 7.5, 1)
    paid, best = [9, 7, 6, 8], [2, 4, 1, 3]
    inflation = 2 - np.corrcoef(paid, best)[0, 1] ** 2
    student = 3.182446 * np.std(paid, ddof=1) / 2
    assert 0 < fixed["objective_low"] <= 7.5 - student * inflation**0.5
    assert (fixed["objective_high"], fixed["regret"], fixed["filled"]) == (9, 5, 0)
    assert (fixed["best_single"], fixed["probing_all"], fixed["gap_closed"]) == (7.5, 2.5, 0)
    assert unlimited["difference"] == unlimited["objective"] - 7.5
    assert unlimited["gap_closed"] == pytest.approx((7.5 - unlimited["objective"]) / 5)
    charged = agents.backtest(frame, ["best_fixed_set"], budget=1, folds=2, fee=0.5).iloc[0]
    assert (charged["promised"], charged["objective"], charged["probing_all"]) == (3, 8, 2.5)


@slow
def test_joint_keeps_its_promise_and_independence_does_not():
    instance = tables.as_instance(tables.time_outs(300, 6, seed=4), max_support=12)
    joint, optimal, _ = agents.backtest(instance, ["joint", "optimal"]).itertuples()
    assert joint.objective_low < joint.promised < joint.objective_high
    assert optimal.promised < optimal.objective_low
    assert advise(instance, {})["expected"] == pytest.approx(joint.objective)


def test_one_fit_and_rows_of_ones_own():
    rows = tables.hidden_regimes(400, seed=2)
    fitted = tables.as_instance(rows).fitted_to(rows[:300])
    joint, fixed = held_out_table(fitted, rows[300:], ["joint"]).itertuples()
    assert (joint.occasions, fixed.policy) == (100, "best_fixed_set")
    assert joint.difference_high < 0
    assert joint.probing_all == pytest.approx(rows[300:].min(axis=1).mean())


def test_the_command_prints_each_format_and_writes_its_folder(cli, mistake, tmp_path):
    (tmp_path / "a.csv").write_text(
        "day,A,B,C\n" + "".join(f"d{r},{r},{9 - r},\n" for r in range(9)) + "d9,1,2,3\n"
    )
    command = ["backtest", tmp_path / "a.csv", "--budget", 2, "--policies", "joint,random"]
    command += ["--missing", "skip"]
    status, output, errors = cli(*command, "--json", "--out", tmp_path / "out")
    rows = json.loads(output)
    assert (status, [row["policy"] for row in rows]) == (0, ["joint", "random", "best_fixed_set"])
    assert {"augmentation", "objective", "ratio", "spend"} <= rows[0].keys()
    assert "Gaps (30.0%" in errors
    assert json.loads((tmp_path / "out" / "table.json").read_text()) == rows
    assert (tmp_path / "out" / "backtest.png").stat().st_size > 5000
    assert cli(*command, "--markdown")[1] == (tmp_path / "out" / "table.md").read_text()
    assert (
        pd.read_csv(io.StringIO(cli(*command, "--csv")[1]))["objective"][0] == rows[0]["objective"]
    )
    assert "The last 5 of 10 occasions" in cli(*command, "--time-order")[1]
    assert "not empty" in mistake(*command, "--out", tmp_path / "out")


@slow
def test_an_optimum_out_of_reach_is_left_out():
    table = agents.backtest(tables.independent(40, 40), ["optimal"], budget=12, effort=1e5)
    assert list(table["policy"]) == ["best_fixed_set"]
    assert "optimal is left out" in table.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([probe_env.example("quotes.csv"), "--budget", 60], "occasion=HEADER"),
        ([RUNS, "--budget", 3, "--folds", 1], "folds"),
        ([RUNS, "--budget", 3, "--fee", -1], "fee"),
        ([RUNS, "--budget", 3, "--policies", "jont"], "did you mean 'joint'"),
        ([RUNS, "--budget", 3, "--json", "--csv"], "choose one"),
    ],
)
def test_mistakes(mistake, arguments, message):
    assert message in mistake("backtest", *arguments)


def test_every_policy_pays_the_fee():
    rows = np.tile([4.0, 9.0], (10, 1))
    names = ["joint", "optimal", "greedy", "lookahead", "index"]
    table = agents.backtest(rows, names, budget=1, fee=2)
    assert table["objective"].tolist() == table["promised"].tolist() == pytest.approx([6] * 6)
