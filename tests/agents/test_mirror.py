"""A table with `--maximize` and its mirror image give the same probes, and mirrored figures."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import agents
import policies
import probe_env
from agents.learning import checkpoint
from probe_env import Instance
from tests.agents.test_training import TINY, flags
from tests.marks import quick_every, slow

TABLES = Path(__file__).parents[1] / "data" / "tables"
NAMES = ["A-B", "B-C", "A-C", "C-D"]
PROBLEMS = {  # with the number of slots
    "min_element": (["--budget=2"], 1),
    "min_k": (["--budget=3", "--k=2"], 2),
    "min_basis": (["--budget=3", "--objective=min_basis"], 3),
    "matroid": (["--constraint=matroid", "--k=2"], 2),
    "fee": (["--budget=3", "--fee=0.75"], 1),
    "threshold": (["--budget=2"], 0),
}
LEVELS = {"expected", "objective", "optimum", "replayed", "promised", "best_single", "probing_all"}
IGNORED = {"notes", "stop", "microseconds", "maximize"}
IGNORED |= {"bound_ratio"}  # a backtest divides the user's own values
quickly = settings(
    max_examples=3,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],  # a seed does not shrink
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def mirrored(found, centre, slots):
    """What a command's JSON must be for the table `centre` − x. A chance to miss has no slots."""
    if isinstance(found, list):
        return [mirrored(one, centre, slots) for one in found]
    result = {}
    for key, figure in found.items():
        stem = key.removesuffix("_low").removesuffix("_high")
        other_end = stem + {"_low": "_high", "_high": "_low", "": ""}[key[len(stem) :]]
        if isinstance(figure, list) and key not in IGNORED:
            result[key] = mirrored(figure, centre, slots)
        elif key == "value":
            result[key] = centre - figure
        elif slots and key in ("lower_bound", "upper_bound"):
            result["upper_bound" if key == "lower_bound" else "lower_bound"] = (
                slots * centre - figure
            )
        elif slots and (stem in LEVELS or stem == "difference"):
            origin = slots * centre * (stem in LEVELS)
            result[other_end] = None if figure is None else origin - figure
        else:
            result[key] = figure
    return result


def assert_same(found, expected):
    if isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
        return
    assert found.keys() - IGNORED == expected.keys() - IGNORED
    for key in expected.keys() - IGNORED:
        if isinstance(expected[key], list):
            assert_same(found[key], expected[key])
        else:
            assert found[key] == pytest.approx(expected[key], abs=1e-9), key


def sides(folder, seed, problem, shifted=True):
    """The arguments for a table of scores and for its mirror image, and the mirror's centre."""
    rng = np.random.default_rng(seed)
    scores = (rng.integers(-8, 40, (12, 1)) + rng.integers(20, size=(12, 4))) / 4
    centre = float(scores.max()) * shifted
    cells = scores.astype(object)
    cells[1, 2], cells[5, 0] = "failed", ""
    options = {"--max-value": -3.0} | ({"--threshold": 7.0} if problem == "threshold" else {})
    listed = []
    for name, side in ("scores", lambda x: x), ("mirror", lambda x: centre - x):
        lines = [
            [cell if isinstance(cell, str) else str(side(cell)) for cell in row] for row in cells
        ]
        path = folder / f"{name}.csv"
        path.write_text("\n".join(map(",".join, [NAMES, *lines])))
        given = [f"{flag}={side(value)}" for flag, value in options.items()]
        listed.append([path, "--missing=skip", *PROBLEMS[problem][0], *given])
    return [*listed[0], "--maximize"], listed[1], centre


COMMANDS = {
    "next": ["next"],
    "solve": ["solve"],
    "bound": ["solve", "--bound"],
    "compare": ["compare", "--policies=greedy,random,lookahead,joint,optimal"],
    "backtest": ["backtest", "--policies=joint,greedy,optimal", "--folds=3"],
}


@slow
@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("problem", PROBLEMS)
@quickly
@given(seed=st.integers(0, 10**6), shifted=st.booleans())
def test_figures_are_mirrored(answer, tmp_path, command, problem, seed, shifted):
    """The mirror is the best score minus each, or else the negated table, with --relative."""
    shifted &= command != "backtest"  # whose fits of a maximised table forget its best score
    *arguments, centre = sides(tmp_path, seed, problem, shifted)
    name, *more = COMMANDS[command] + ["--relative"] * (not shifted)
    scores, mirror = (answer(name, *one, *more) for one in arguments)
    assert_same(mirror, mirrored(scores, centre, PROBLEMS[problem][1]))


@quick_every(7)
@pytest.mark.parametrize("problem", PROBLEMS)
@quickly
@given(seed=st.integers(0, 10**6), values=st.lists(st.integers(-30, 80), min_size=4, max_size=4))
def test_a_whole_episode_has_the_same_probes(answer, tmp_path, problem, seed, values):
    """Values may be better or worse than any in the table."""
    scores, mirror, centre = sides(tmp_path, seed, problem, shifted=False)
    for value in np.divide(values, 4):
        advice = answer("next", *scores)
        assert_same(answer("next", *mirror), mirrored(advice, centre, PROBLEMS[problem][1]))
        if advice["next"] is None:
            break
        scores.append(f"--seen={advice['next']}={value}")
        mirror.append(f"--seen={advice['next']}={centre - value}")


@pytest.mark.parametrize("seen", [{}, {"linear": 0.66}, {"svm": 0.97}])
def test_accuracies_get_the_advice_of_their_error_rates(seen):
    """Here the losses differ too, as those of the error rates are measured from 0."""
    frame = pd.read_csv(probe_env.example("accuracies.csv"), index_col=0)
    scores = agents.advise(Instance.from_samples(frame, budget=3, maximize=True), seen)
    errors = agents.advise(
        Instance.from_samples(1 - frame, budget=3), {name: 1 - seen[name] for name in seen}
    )
    assert scores["next"] == errors["next"]
    assert scores["expected"] == pytest.approx(1 - errors["expected"], abs=1e-9)


@slow
def test_training_is_mirrored(answer, tmp_path):
    *arguments, centre = sides(tmp_path, 0, "min_k", shifted=False)
    tiny = *flags(**TINY | {"test_instances": 1}), "--relative"
    scores, mirror = (
        answer("train", *one, *tiny, "--out", tmp_path / one[0].stem) for one in arguments
    )
    assert_same(mirror, mirrored(scores, centre, 2))
    curves = [
        checkpoint.read(tmp_path / name / "best.safetensors").facts["curve"]
        for name in ("scores", "mirror")
    ]
    assert curves[0][-1]["objective"] == pytest.approx(-curves[1][-1]["objective"])
    assert curves[0][-1]["objective"] > 0


def test_a_comparison_over_instances_is_in_each_ones_own_units():
    tables = [{"a": [1, 9], "b": [6], "c": [0, 2]}, {"a": [100, 900], "b": [400], "c": [0, 950]}]
    instances = [Instance.from_samples(one, budget=1, maximize=True) for one in tables]
    rows = agents.evaluate(instances, ["optimal"])
    assert rows["objective"].tolist() == rows["optimum"].tolist() == pytest.approx([6, 500])
    rows.attrs = {}
    (row,) = agents.summarize(rows).itertuples()
    assert (row.objective, row.ratio) == pytest.approx((253, 1))
    assert row.objective_low < 253 < row.objective_high <= 950


def test_plots_show_the_users_values():
    instance = Instance.from_samples({"a": [0.2, 0.9], "b": [0.5, 0.6]}, budget=2, maximize=True)
    tree = agents.plots.decision_tree(policies.make("optimal", instance))
    texts = " | ".join(text.get_text() for text in tree.axes[0].texts)
    assert "0.9 (50%) | stop: f = 0.9" in texts
    assert "E[f] = 0.55" in texts
    axes = agents.plots.metamin_search(instance).axes[0]
    assert (axes.get_yticklabels()[0].get_text(), axes.yaxis_inverted()) == ("0.9", True)


LEADERBOARD = "leaderboard.csv --transpose --maximize --column=label=params_(M)"
SEEDS = "seeds.csv --column=name=model --column=value=error --column=occasion=dataset"


@pytest.mark.parametrize(
    ("arguments", "best", "mean"),
    [
        ("accuracy.csv --maximize", "forest", 0.85),
        ("signed.csv", "narrow", -5 / 3),
        ("signed.csv --maximize", "broad", -1),
        ("facts.csv --column=label=points --column=label=share", "forest", 0.31),
        (LEADERBOARD, "huge", 0.8),
        (f"{SEEDS} --repeats=mean", "lasso", 0.22),
        ("scales.csv --relative", "tuned", None),
        ("aligned.txt", "south", 10),
        ("aligned.txt --delimiter=_", "south", 10),
        ("spread.csv", "conv", 70 / 3),
        ("topic.csv", "B", 14),
    ],
)
def test_tables_of_scores_give_the_right_advice(answer, arguments, best, mean):
    name, *options = arguments.split()
    command = TABLES / name, "--budget=1", *(one.replace("_", " ") for one in options)
    solved = answer("solve", *command)
    assert answer("next", *command)["next"] == solved["first_probe"] == best
    assert mean is None or solved["optimum"] == pytest.approx(mean)


@pytest.mark.parametrize("command", ["next", "solve", "compare", "backtest"])
def test_a_command_says_once_what_it_read(cli, mistake, command):
    arguments = command, TABLES / "accuracy.csv", "--budget=1"
    line = "read: 4 occasions of 3 elements (forest, boost, linear); values from 0.4 to 0.92; lower"
    assert cli(*arguments)[2].count(line) == 1
    assert "augmentation" in mistake(*arguments, "--augmentation=0")


def test_figures_have_plain_digits_and_a_stop_names_its_reason(cli):
    millions = TABLES / "millions.csv"
    output = cli("next", millions, "--budget=1")[1]
    assert "3400300 (stopping now: 3400610)" in output
    assert "Elm (3400306)" in output
    assert " 3400300 " in cli("compare", millions, "--budget=1", "--policies=greedy")[1]
    assert "nothing fits the budget" in cli("next", millions, "--budget=0.5")[1]


def test_what_was_really_spent_decides_what_fits():
    samples = {"a": [50], "slow": [10], "quick": [30]}
    instance = Instance.from_samples(samples, costs=[2, 6, 1], budget=7)
    for spent, probe, left in (None, "quick", 5), (1, "slow", 6), (6.5, None, 0.5), (9, None, 0):
        advice = agents.advise(instance, {"a": 50}, spent=spent)
        assert (advice["next"], advice["budget_left"]) == (probe, left)
        assert advice["spend"] == (spent or 2) / 7
    assert agents.advise(instance, {"a": 50}, 2, spent=8)["expected"] == 10
    assert agents.advise(instance, {"a": 50}, fee=2, spent=1)["expected"] == 10 + 2 * (1 + 6)
    with pytest.raises(probe_env.InstanceError, match="spent must be"):
        agents.advise(instance, spent=-1)


def test_a_policy_warns_of_a_score_in_the_place_of_a_loss():
    instance = probe_env.load(TABLES / "accuracy.csv", budget=2, maximize=True)
    with pytest.warns(UserWarning, match="units.loss"):
        policies.make("greedy", instance).next_probe({0: 0.9})


def test_an_env_replays_relative_occasions_by_their_weights():
    instance = Instance.from_samples(np.array([[1.0, 1], [3, 3]]), budget=1, relative=True)
    envs = gym.make_vec("Probing-v0", 4000, instance=instance)
    envs.reset(seed=0)
    objectives = envs.step(np.zeros(4000, int))[4]["objective"]
    assert (objectives == 1).mean() == pytest.approx(3 / 4, abs=0.025)
