import copy
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import policies
import probe_env
from probe_env import Instance, InstanceError
from probe_env.loading import as_instance
from tests.marks import slow
from tests.samples import ALL_PAIRS, random_data

SAMPLE = Path(__file__).parents[1] / "data" / "format-1" / "instance.json"
seeded = settings(max_examples=300, derandomize=True, deadline=None, database=None)

GOOD = {
    "format": 1,
    "objective": {"type": "min_k", "k": 2},
    "constraint": {"type": "knapsack", "budget": 19},
    "elements": [
        {"values": [1], "probs": [1]},
        {"name": "bob", "cost": 2, "values": [32, 2, 32], "probs": [0.25, 0.5, 0.25]},
    ],
}


def changed(data, path, value):
    data = part = copy.deepcopy(data)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    return data


def test_defaults_and_repeats():
    data = Instance.from_dict(GOOD).to_dict()
    assert data["max_value"] == 32
    assert data["elements"] == [
        {"name": "0", "cost": 1, "values": [1], "probs": [1]},
        {"name": "bob", "cost": 2, "values": [2, 32], "probs": [0.5, 0.5]},
    ]


def test_numpy_values_are_accepted_and_an_instance_cannot_be_changed():
    instance = Instance.from_dict(changed(GOOD, ["elements", 1, "values"], np.array([32, 2, 32])))
    assert instance == Instance.from_dict(GOOD)
    with pytest.raises(ValueError, match="read-only"):
        instance.elements[1].values[0] = 0


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("probs", [0.25, 0.5, 0.2]),
        ("probs", [0.5, 0.5]),
        ("probs", [-0.5, 1, 0.5]),
        ("values", [1, math.nan, 2]),
        ("values", [1, math.inf, 2]),
        ("values", [1, -1, 2]),
        ("values", [1, "2", 3]),
        ("values", [1, True, 3]),
        ("values", [1, 10**400, 3]),
        ("values", []),
        ("cost", -1),
        ("cost", math.inf),
        ("kost", 1),
    ],
)
def test_a_bad_element_is_named_with_its_field(field, value):
    with pytest.raises(InstanceError, match=f"element 1 .'bob'.*{field}"):
        Instance.from_dict(changed(GOOD, ["elements", 1, field], value))


def matroid(**description):
    return ["constraint"], {"type": "matroid", "matroid": description}


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["format"], 2, "format: 2 needs occasions"),
        (["format"], 4, "format: 4 .*newer version"),
        (["occasions"], [[1, 2]], "occasions need format 2"),
        (["max_value"], 10, "'bob'.*exceeds max_value"),
        (["max_value"], 1e308, "overflows"),
        (["elements"], [], "elements"),
        (["elements", 0, "name"], "bob", "'bob'.*used by 2"),
        (["objective", "k"], 0, "objective: k"),
        (["objective", "k"], 1.5, "objective: k"),
        (["objective", "target"], 1, "needs a threshold"),
        (["objective"], {"type": "min_k", "k": 2, "threshold": 1, "target": 3}, "target"),
        (["objective"], {"type": "min_element", "k": 1}, "k does not apply"),
        (["objective"], {"type": "min_basis"}, "needs matroid"),
        (["objective", "type"], "max", "objective: type"),
        (["constraint"], {"type": "cardinality", "budget": 1.5}, "whole"),
        (["constraint", "budget"], -1, "constraint: budget"),
        (*matroid(type="graphic", edges=[[0, 1]]), "matroid: edges has 1 entries"),
        (*matroid(type="graphic", edges=[[0, 1], [0, 1, 2]]), r"edges\[1\]"),
        (*matroid(type="partition", groups=[0, 1], capacities=[1]), r"groups\[1\]"),
        (*matroid(type="laminar", sets=[[0, 2]], capacities=[1]), "element 2"),
        (*matroid(type="transversal", slots=[[0]]), "slots has 1"),
        (*matroid(type="linear", vectors=[[1], [1, 2]]), r"vectors\[1\]"),
        (*matroid(type="linear", vectors=[[1], [0.5]]), r"vectors\[1\]\[0\]"),
        (*matroid(type="linear", vectors=[[1], [2**5000]]), "too large"),
        (*matroid(type="grafic"), "did you mean 'graphic'"),
    ],
)
def test_other_faults_are_named(path, value, message):
    with pytest.raises(InstanceError, match=message):
        Instance.from_dict(changed(GOOD, path, value))


def test_laminar_sets_must_nest():
    crossing = matroid(type="laminar", sets=[[0, 1], [1, 2]], capacities=[1, 1])
    with pytest.raises(InstanceError, match="overlaps"):
        Instance.from_dict(changed(random_data(0, "min_k", "matroid"), *crossing))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not valid JSON"),
        (b'{"format": 1,\n"format": 1}', "appears twice"),
        (b"[" * 100_000, "nested"),
        (b"[" * 50 + b"]" * 50, "nested"),
        (b"[]", "must be an object"),
        (b'{"a": ' + b"9" * 10_000 + b"}", "not valid JSON"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_are_named(tmp_path, content, message):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(InstanceError, match=f"bad.json.*{message}"):
        probe_env.load(tmp_path / "bad.json")


def test_limits_are_enforced_without_reading_everything(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(InstanceError, match="512 MiB"):
        probe_env.load(tmp_path / "huge.json")
    with pytest.raises(InstanceError, match="at most 100000"):
        Instance.from_dict(GOOD | {"elements": [0] * 100_001})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_in_other_encodings(tmp_path, encoding):
    (tmp_path / "a.json").write_text(json.dumps(GOOD), encoding=encoding)
    assert probe_env.load(tmp_path / "a.json") == Instance.from_dict(GOOD)


def test_whole_numbers_may_have_a_point():
    data = random_data(1, "min_basis", "matroid") | {"format": 1}
    assert Instance.from_dict(json.loads(json.dumps(data), parse_int=float)) == Instance.from_dict(
        data
    )


def test_options_override_a_json_file(tmp_path):
    Instance.from_dict(GOOD).save(tmp_path / "a.json")
    assert probe_env.load(tmp_path / "a.json", budget=3).constraint.budget == 3
    with pytest.raises(InstanceError, match="does not apply"):
        probe_env.load(tmp_path / "a.json", decimal=",")


@slow
@seeded
@given(
    st.integers(0, 10**6),
    st.sampled_from(ALL_PAIRS),
    st.text(st.characters(), min_size=1).filter(lambda name: not name.isdigit()),
    st.lists(st.tuples(st.floats(0, 3), st.floats(1e-9, 1)), min_size=1, max_size=6),
)
def test_saving_then_loading_is_the_identity(tmp_path_factory, seed, pair, name, points):
    data = random_data(seed, *pair, threshold=seed % 2)
    values, weights = np.array(points).T
    data["elements"][0] = {"name": name, "values": values, "probs": weights / weights.sum()}
    path = tmp_path_factory.getbasetemp() / "identity.json"
    try:
        instance = Instance.from_dict(data)
    except InstanceError as error:
        is_refusable = "rank 0" in str(error) or any("\ud800" <= one <= "\udfff" for one in name)
        if not is_refusable:
            raise
        return
    instance.save(path)
    assert probe_env.load(path).to_dict() == instance.to_dict()


def places(data, path=()):
    children = (
        data.items()
        if isinstance(data, dict)
        else enumerate(data)
        if isinstance(data, list)
        else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.integers(-1, 8)
    | st.floats()
    | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.just("type") | st.text(max_size=2), inner)
    ),
    max_leaves=4,
)


@slow
@settings(seeded, max_examples=1500)
@given(st.integers(0, 11), st.sampled_from(ALL_PAIRS), st.randoms(use_true_random=False), JSON)
def test_mutated_json_gives_a_usable_instance_or_an_instance_error(seed, pair, rng, value):
    data = random_data(seed, *pair, n=3, threshold=seed % 2)
    try:
        instance = Instance.from_dict(changed(data, rng.choice(list(places(data))), value))
    except InstanceError:
        return
    assert 0 <= policies.optimal_value(instance) < math.inf


def test_format_1_still_opens():
    instance = probe_env.load(SAMPLE)
    assert instance.to_dict() == json.loads(SAMPLE.read_text())


WITH_OCCASIONS = SAMPLE.parents[1] / "format-2" / "instance.json"


def test_format_2_opens_and_is_written_as_it_was(tmp_path):
    instance = probe_env.load(WITH_OCCASIONS)
    np.testing.assert_array_equal(instance.occasions[1], [40, 20.5, np.nan])
    instance.save(tmp_path / "a.json")
    assert (tmp_path / "a.json").read_text() == WITH_OCCASIONS.read_text()
    assert instance.fitted_to(instance.occasions) == instance
    with pytest.raises(ValueError, match="read-only"):
        instance.occasions[0, 0] = 0


def test_distributions_that_are_left_out_follow_from_the_occasions():
    data = json.loads(WITH_OCCASIONS.read_text())
    data["elements"] = [{"name": one["name"], "cost": one["cost"]} for one in data["elements"]]
    data["occasions"] = np.array(data["occasions"], float)
    assert Instance.from_dict(data) == probe_env.load(WITH_OCCASIONS)


def test_overrides_keep_the_occasions():
    instance = probe_env.load(WITH_OCCASIONS)
    for other in (
        as_instance(instance, budget=1, k=1, max_value=99),
        probe_env.load(WITH_OCCASIONS, budget=1, k=1, max_value=99),
    ):
        assert (other.constraint.budget, other.k, other.max_value) == (1, 1, 99)
        np.testing.assert_array_equal(other.occasions, instance.occasions)
        assert other.max_support == 2


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["occasions"], [], "occasions"),
        (["occasions", 1], [1, 2], r"occasions\[1\]: must list 3"),
        (["occasions", 1, 2], -1, r"occasions\[1\]: values\[2\]"),
        (["occasions", 1, 2], "7", r"occasions\[1\]: values\[2\]"),
        (["occasions", 1, 2], True, r"occasions\[1\]: values\[2\]"),
        (["occasions", 1, 2], 61, "'Oak'.*exceeds max_value"),
        (["max_support"], 1, "max_support"),
    ],
)
def test_bad_occasions_are_named(path, value, message):
    with pytest.raises(InstanceError, match=message):
        Instance.from_dict(changed(json.loads(WITH_OCCASIONS.read_text()), path, value))


def test_importing_the_package_leaves_pandas_alone():
    code = "import sys, probe_env; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_pickle_of_the_first_release_opens():
    assert pickle.loads(SAMPLE.with_suffix(".pickle").read_bytes()) == probe_env.load(SAMPLE)
