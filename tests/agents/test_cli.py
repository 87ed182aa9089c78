import json
import sys

import pytest

import probe_env
from probe_env import Instance
from tests.marks import slow, slow_cases

GAP, QUOTES = probe_env.example("adaptivity_gap.json"), probe_env.example("quotes.csv")


def test_solve(cli):
    status, output, _ = cli("solve", GAP, "--json")
    assert status == 0
    assert json.loads(output) == {
        "optimum": pytest.approx(0.199),
        "augmentation": 1,
        "first_probe": "X1",
        "lower_bound": pytest.approx(0.199),
        "upper_bound": pytest.approx(0.199),
        "verdict": "optimal",
        "interrupted": False,
    }
    assert "0.1990000000" in cli("solve", GAP)[1]
    assert json.loads(cli("solve", GAP, "--bound", "--json")[1])["lower_bound"] <= 0.199


def test_compare_prints_json_and_writes_its_folder(cli, mistake, tmp_path):
    command = ["compare", GAP, "--policies", "fixed_set,optimal", "metamin@inf", "--out", tmp_path]
    status, output, _ = cli(*command, "--json")
    rows = json.loads(output)
    assert status == 0
    assert [(row["policy"], row["augmentation"]) for row in rows] == [
        ("fixed_set", 1),
        ("optimal", 1),
        ("metamin", "inf"),
    ]
    assert (rows[0]["ratio"], rows[0]["spend"]) == pytest.approx((1 / 0.199, 1))
    assert json.loads((tmp_path / "table.json").read_text()) == rows
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {
        "table.json",
        "table.csv",
        "table.md",
        "results.csv",
        "ratios.png",
        "spend.png",
    }
    assert "not empty" in mistake(*command)


def test_next_follows_the_optimum_worked_out_by_hand(cli):
    def advice(*seen):
        return json.loads(cli("next", GAP, "--json", *(f"--seen={one}" for one in seen))[1])

    assert (advice()["next"], advice()["method"]) == ("X1", "optimal")
    assert advice("X1=1")["next"] == "X2"
    assert advice("X1=1")["expected"] == pytest.approx(0.1)
    assert advice("X1=1")["budget_left"] == 1
    assert advice("X1=5000") == advice("X1=1000")  # above max_value
    assert advice("X1=500")["runners_up"] == [
        {"name": "X2", "cost": 1, "expected": pytest.approx(50)}
    ]
    assert advice("X1=0.5", "X2=1000")["next"] is None
    assert cli("next", GAP, "--seen", "X1=0")[1].startswith("Stop")


def test_solve_gives_bounds_where_it_has_no_proof(cli):
    arguments = "solve", "MinKKnapsack-v0", "--n", 100, "--seed", 5000
    optimum = json.loads(cli(*arguments, "--json")[1])["optimum"]
    answer = json.loads(cli(*arguments, "--effort", 0, "--json")[1])
    assert answer["optimum"] is None
    assert answer["lower_bound"] < optimum < answer["upper_bound"]
    assert answer["verdict"] in cli(*arguments, "--effort", 0)[1]


@slow
def test_next_says_how_near_the_optimum_it_is(cli, monkeypatch):
    arguments = "next", "MinKKnapsack-v0", "--n", 100, "--seed", 5000
    assert "this advice is optimal" in cli(*arguments)[1]
    monkeypatch.setattr("policies.exact.solver.WORK_PER_EFFORT", 0.1)
    output = cli(*arguments)[1]
    assert "Probe next" in output
    assert "lookahead, which is within about" in output


def test_names_reach_the_terminal_as_text(cli, tmp_path):
    Instance.from_samples({"[b]\x1b[2J=x": [1, 9], "z": [5]}, budget=2).save(tmp_path / "a.json")
    assert r"[b]\x1b[2J=x" in cli("next", tmp_path / "a.json")[1]
    assert "Probe next: z" in cli("next", tmp_path / "a.json", "--seen", "[b]\x1b[2J=x=9")[1]


def test_warnings_are_one_line_on_standard_error(cli, tmp_path):
    (tmp_path / "a.csv").write_text("Firm,value\na,1\na,NA\n")
    status, output, errors = cli(
        "solve", tmp_path / "a.csv", "--budget", 1, "--column", "name=Firm", "--json"
    )
    assert (status, json.loads(output)["optimum"]) == (0, 1)
    assert "probe-env: warning: skipped 1 row" in errors


@slow_cases("spend|ratios")
@pytest.mark.parametrize("kind", ["spend", "ratios", "tree", "search"])
def test_plots(cli, mistake, tmp_path, kind):
    command = ["plot", kind, QUOTES, "--budget", 45, "--out", tmp_path]
    assert cli(*command)[0] == 0
    assert (tmp_path / f"{kind}.png").stat().st_size > 5000
    assert "exists already" in mistake(*command)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required"),
        (["solve", "MinElementKnapsak-v0"], "did you mean 'MinElementKnapsack-v0'"),
        (["solve", "nowhere.json"], "No such file"),
        (["solve", QUOTES], "--budget"),
        (["solve", QUOTES, "--budget", "x"], "--budget"),
        (["solve", QUOTES, "--budget", 9, "--n", 3], "'n' does not apply"),
        (["solve", "IHeads-v0", "--decimal", ","], "decimal"),
        (["compare", GAP, "--policies", "gredy"], "did you mean 'greedy'"),
        (["compare", GAP, "--policies", "greedy", "greedy"], "twice"),
        (["compare", GAP, "--policies", "greedy", "--baseline", "optimal"], "unknown baseline"),
        (["compare", GAP, "--episodes", 0], "episodes"),
        (["next", QUOTES, "--budget", 60, "--seen", "birsh=3"], "did you mean 'Birch'"),
        (["next", QUOTES, "--budget", 60, "--seen", "Birch"], "="),
        (["next", QUOTES, "--budget", 60, "--seen", "Birch=low"], "not a number"),
        (["next", QUOTES, "--budget", 60, "--seen", "Birch=1.200"], "as 1200 or as 1.2000"),
        (["compare", GAP, "--json", "--csv"], "choose one"),
        (["next", QUOTES, "--budget", 30, "--seen", "Birch=3", "--seen", "Elm=3"], "'Elm' breaks"),
        (["train", "--steps", -1], "steps"),
        (["train", "--algorithm", "dqn", "--teacher", "optimal"], "teacher"),
        (["train", "--resume", "nowhere"], "run.json"),
        (["train", "--config", "nowhere.toml"], "nowhere.toml"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_nothing_behind(
    mistake, arguments, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert message in mistake(*arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("extra", "command"),
    [("minari", ["collect", "IHeads-v0"]), ("ray", ["study", "any.toml", "--ray", "127.0.0.1:1"])],
)
def test_a_missing_extra_says_what_to_install(mistake, monkeypatch, extra, command):
    monkeypatch.setitem(sys.modules, extra, None)
    assert f'pip install "probe-env[{extra}]"' in mistake(*command)
