import io
import sys
from pathlib import Path

import numpy as np
import pytest

import policies
import probe_env
from agents.cli import main
from agents.occasions import advice as next_probe
from agents.occasions.independence import independence_notes
from agents.occasions.report import contenders_for
from benchmarks import tables
from policies.exact.searcher import Searcher
from probe_env import Instance
from tests.marks import slow

TABLES = Path(__file__).parents[1] / "data" / "tables"
QUOTES = probe_env.example("quotes.csv")
TOGETHER = TABLES / "together.csv", "--budget", 2, "--column", "occasion=date"
BRIDGE = TABLES / "bridge.csv", "--objective", "min_basis", "--seen=A-B=10", "--seen=B-C=11"


@slow
def test_values_that_move_together_get_a_true_promise(cli, answer):
    advice = answer("next", *TOGETHER)
    assert (advice["expected"], advice["method"], advice["held_out"]) == (50.5, "joint", 2)
    assert answer("next", *TOGETHER, "--seen", "A=100")["expected"] == 100
    assert "occasion=date" in "".join(cli("next", *TOGETHER[:3])[1:])


def test_solve_keeps_its_meaning_and_shows_the_replay(cli, answer):
    solved = answer("solve", *TOGETHER)
    assert (solved["optimum"], solved["replayed"]) == (25.75, 50.5)
    assert "assume independent" in solved["notes"][0]
    assert "50.5" in cli("solve", *TOGETHER)[1]
    assert "assume independent" in cli("solve", *TOGETHER, "--bound")[1]


def test_the_notes_for_a_comparison_say_what_the_table_shows():
    def notes(instance):
        return " ".join(independence_notes(instance, contenders_for(instance, ["greedy"])[:1]))

    together = notes(tables.as_instance(np.repeat([[1.0, 1], [100, 100]], 30, axis=0), budget=2))
    assert "move together (rank correlation of e0 and e1: 1.00)" in together
    assert "greedy 50.5 ±" in together
    assert "nothing against" in notes(tables.as_instance(tables.independent(100, 3)))
    assert not independence_notes(probe_env.load(QUOTES, budget=60), [])


def test_the_promise_follows_what_has_been_seen():
    """The second value is 90% of the first, so the cost is known once the first is."""
    first = np.random.default_rng(0).uniform(10, 1000, 2000)
    instance = tables.as_instance(np.column_stack([first, 0.9 * first]), budget=2)
    for value in 200, 800:
        advice = next_probe.advise(instance, {"e0": value})
        assert advice["expected"] == pytest.approx(0.9 * value, rel=0.02)


@slow
def test_the_promise_counts_every_probe_of_a_large_basis(answer):
    ring = TABLES / "ring30.csv", "--objective", "min_basis", "--budget", 29, "--max-value", 1000
    advice = answer("next", *ring)
    assert (advice["method"], advice["expected"]) == ("optimal", pytest.approx(696))
    assert all(696 <= one["expected"] < 750 for one in advice["runners_up"])


def test_beyond_the_optimums_reach_the_promise_is_what_the_advice_costs(monkeypatch):
    monkeypatch.setattr(Searcher, "narrow", lambda *arguments: None)
    monkeypatch.setattr("policies.exact.solver.LARGEST_K", 0)
    rng = np.random.default_rng(0)
    instance = Instance.from_samples(
        {str(e): rng.integers(100, size=5) for e in range(8)}, k=3, budget=6
    )
    advice = next_probe.advise(instance, {"0": 7.5})
    monkeypatch.undo()
    assert advice["method"] == "lookahead"
    exact = policies.make("optimal", instance).solver.value(
        policies.make("greedy", instance).game.history({0: 7.5})
    )
    assert advice["expected_low"] < advice["expected_high"]
    assert advice["expected"] == pytest.approx(exact, rel=0.05)


def test_a_value_above_the_table_is_the_price_to_pay(cli, answer):
    command = "next", TABLES / "rise.csv", "--budget", 2, "--seen", "A=1.90", "--seen", "B=1.80"
    advice = answer(*command)
    assert (advice["expected"], advice["take"]) == (1.8, [{"name": "B", "value": 1.8}])
    output = cli(*command)[1]
    assert "take: B at 1.80" in output
    assert "above every value in the table" in output
    assert "counts as 1.7" in cli(*command, "--max-value", 1.7)[2]


def test_advice_fills_an_empty_slot_or_says_that_it_stays_empty(cli, answer):
    assert answer("next", *BRIDGE, "--budget", 4)["next"] == "C-D"
    output = cli("next", *BRIDGE, "--budget", 2)[1]
    assert "take: A-B at 10, B-C at 11" in output
    assert "1 of 3 slots stay empty" in output


def test_a_fee_counts_in_next_and_solve(cli, answer, tmp_path):
    """B is 10 or 50. After A at 30 it gains 10 on average, which is worth a fee of 9, not 11."""
    Instance.from_samples({"A": [30], "B": [10, 50]}, budget=2, max_value=99).save(
        path := tmp_path / "a.json"
    )
    cheap = answer("next", path, "--seen", "A=30", "--fee", 9)
    assert (cheap["next"], cheap["expected"]) == ("B", pytest.approx(20 + 18))
    assert "worth its fee" in cli("next", path, "--seen", "A=30", "--fee", 11)[1]
    best = 9 + (10 + 30 + 9) / 2  # B first, and A if B is 50
    assert answer("solve", path, "--fee", 9)["optimum"] == pytest.approx(best)
    assert answer("solve", path, "--fee", 9, "--bound")["lower_bound"] <= best + 1e-9


@slow
def test_a_fee_without_a_limit_has_an_answer_at_any_size(cli, answer):
    large = "--n", 1000, "--fee", 2, "--augmentation", "inf"
    solved = answer("solve", "MinElementKnapsack-v0", *large)
    advice = answer("next", "MinElementKnapsack-v0", *large)
    assert (advice["method"], solved["sampled"]) == ("index", False)
    assert advice["expected"] == pytest.approx(solved["optimum"])
    assert "sampled" not in cli("solve", "MinBasisCardinality-v0", *large)[1]
    assert "sampled" in cli("solve", "MinBasisCardinality-v0", "--n", 60, "--k", 20, *large[2:])[1]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_commands_print_what_the_stream_can_encode(monkeypatch, tmp_path, encoding):
    Instance.from_samples({"東京": [1, 9], "z": [8]}, budget=1).save(path := tmp_path / "a.json")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["next", str(path)]) == 0
    assert main(["compare", str(path), "--policies", "greedy@inf"]) == 0
    stream.seek(0)
    output = stream.read()
    assert r"Probe next: \u6771\u4eac" in output
    assert "beta" in output


def scaled_rows(seed=0):
    """Occasions whose scales differ a thousandfold, and elements that differ by a third."""
    rng = np.random.default_rng(seed)
    return np.exp(2 * rng.normal(size=(60, 1)) + 0.3 * rng.normal(size=(60, 4)))


@pytest.mark.parametrize("maximize", [False, True])
def test_a_relative_promise_is_on_the_scale_of_what_was_seen(maximize):
    rows = scaled_rows()
    instance = Instance.from_samples(rows, budget=2, relative=True, maximize=maximize)
    ratios = np.exp(0.3 * np.sqrt(2) * np.random.default_rng(0).normal(size=100_000))
    share = (np.maximum if maximize else np.minimum)(ratios, 1).mean()
    for value in np.quantile(rows[:, 0], [0.03, 0.5, 0.95]):
        advice = next_probe.advise(instance, {"0": value})
        assert advice["expected"] == pytest.approx(share * value, rel=0.2)
        assert advice["expected_low"] < share * value < advice["expected_high"]


def test_a_relative_interval_is_not_on_the_scale_of_the_largest_occasion():
    advice = next_probe.advise(probe_env.load(TABLES / "scales.csv", budget=1, relative=True))
    assert advice["expected"] < advice["expected_high"] < 10


def test_no_promise_is_worse_than_stopping():
    scores = probe_env.load(probe_env.example("accuracies.csv"), budget=2, maximize=True)
    advice = next_probe.advise(scores, {"svm": 0.99})
    rivals = [one["expected"] for one in advice["runners_up"]]
    assert rivals
    assert min(advice["expected_low"], *rivals) == pytest.approx(0.99)
