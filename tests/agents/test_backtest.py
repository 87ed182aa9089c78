import io
import json

import numpy as np
import pandas as pd
import pytest

import agents
import probe_env
from agents.advice.next_probe import advise
from agents.backtesting.replay import held_out_table
from benchmarks import tables
from policies.baselines import Greedy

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


def test_every_figure_of_a_table_worked_out_by_hand():
    """Fold 0 is fitted to the odd rows, where A is best. Fold 1 to the even ones, where B is."""
    frame = pd.DataFrame({"A": [9, 1, 7, 3], "B": [2, 6, 4, 8], "C": [5, 5, 5, 5]})
    table = agents.backtest(frame, ["optimal", "optimal@3"], budget=1, folds=2).set_index("policy")
    fixed, unlimited = table.loc["best_fixed_set"], table.loc["optimal"].iloc[1]
    assert (fixed["promised"], fixed["objective"], fixed["spend"]) == (2.5, 7.5, 1)
    assert fixed["objective_high"] - 7.5 == pytest.approx(
        3.182446 * np.std([9, 7, 6, 8], ddof=1) / 2
    )
    assert (fixed["best_single"], fixed["probing_all"], fixed["gap_closed"]) == (7.5, 2.5, 0)
    assert unlimited["difference"] == unlimited["objective"] - 7.5
    assert unlimited["gap_closed"] == pytest.approx((7.5 - unlimited["objective"]) / 5)
    charged = agents.backtest(frame, ["best_fixed_set"], budget=1, folds=2, fee=0.5).iloc[0]
    assert (charged["promised"], charged["objective"], charged["probing_all"]) == (3, 8, 2.5)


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
