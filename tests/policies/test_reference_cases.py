"""48 small instances whose values come from a separate brute-force program."""

import json
import math
from pathlib import Path

import pytest

import policies
from policies.measure.evaluation import exhaust
from probe_env import Instance
from tests.marks import slow_cases, slow_with_matroids

CASES = json.loads((Path(__file__).parents[1] / "data" / "reference-cases.json").read_text())


def matches(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-15)


@pytest.fixture(params=CASES, ids=[case["name"] for case in CASES])
def case(request):
    return request.param


def test_every_case_and_key_is_covered():
    keys = {"optimum", "optimum_at_augmentation_2", "best_fixed_set", "metamin", "threshold"}
    assert len(CASES) == 48
    assert all(set(case) == {"name", "instance", *keys} for case in CASES)


@slow_cases("(Matroid|Basis).*augmentation_2")
@pytest.mark.parametrize(("key", "beta"), [("optimum", 1), ("optimum_at_augmentation_2", 2)])
def test_optimum(case, key, beta):
    instance = Instance.from_dict(case["instance"])
    assert policies.optimal_value(instance, beta) == matches(case[key])
    played = policies.expected_value(policies.make("optimal", instance, beta), instance)
    assert played == matches(case[key])


@slow_with_matroids
def test_best_fixed_set(case):
    instance = Instance.from_dict(case["instance"])
    value = policies.expected_value(policies.make("fixed_set", instance), instance)
    assert value == matches(case["best_fixed_set"])


def test_metamin_as_published(case):
    ends = exhaust(policies.make("metamin", Instance.from_dict(case["instance"]), math.inf))
    assert {
        "objective": ends.weights @ ends.objectives,
        "spend": ends.weights @ ends.spends,
        "largest_spend": ends.spends.max(),
    } == matches(case["metamin"])


def test_threshold_problem(case):
    expected = case["threshold"]
    test = {"threshold": expected["threshold"], "target": expected["target"]}
    objective = case["instance"]["objective"] | test
    instance = Instance.from_dict(case["instance"] | {"objective": objective})
    assert policies.optimal_value(instance) == matches(expected["optimal_miss"])
    solver = policies.make("threshold", instance, math.inf)
    assert policies.expected_value(solver, instance) == matches(expected["solver_miss"])
