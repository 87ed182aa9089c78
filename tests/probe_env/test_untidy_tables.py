"""Summaries, failures, units and foreign files: each is read rightly, or named."""

import gzip
import json
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import probe_env
from probe_env import Instance, InstanceError

pytestmark = pytest.mark.filterwarnings("error")

TABLES = Path(__file__).parents[1] / "data" / "tables"
FIRMS = "name,value\nAsh,10\nAsh,30\nElm,21\nElm,26\n"
SHOPS = {"name": "shop", "value": "price"}


@pytest.fixture
def load(tmp_path):
    def load(content, name="table.csv", **options):
        path = TABLES / content if str(content).endswith(".csv") else tmp_path / name
        if path.parent == tmp_path:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return probe_env.load(path, **{"budget": 1, **options})

    return load


def best(instance):
    """The best single probe, and its mean."""
    means = (instance.support * instance.probs).sum(axis=1)
    return instance.names[means.argmin()], pytest.approx(means.min())


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        ("total_brand_once.csv", {}, ("Total", 1.75)),
        ("mixed.csv", {"columns": SHOPS, "where": {"product": "diesel"}}, ("B", 1.85)),
        ("timeout.csv", {"max_value": 3600}, ("B", 20.5)),
        ("blank_timeouts.csv", {"missing": "max", "max_value": 60}, ("B", 5.5)),
        ("wide.csv", {}, ("B", 21)),
        ("units.csv", {}, ("A", 13.5)),
        (FIRMS + "Best Buy,10\nMax,12\n", {}, ("Best Buy", 10)),
        ("name,value\nA,5\nB,7\nMedia Markt,6\n", {}, ("A", 5)),
        ("name,value,cost\n,ms,$\nA,5,1\n", {}, ("A", 5)),
        ("name,value\nA,0:01:30\nA,1:30.5\nB,1:00:00\n", {}, ("A", 90.25)),
        ("name,value\nA,1.80 €/l\nB,1.90 €/l\nB,0\n", {}, ("B", 0.95)),
    ],
)
def test_tables_that_are_read_without_a_warning(load, table, options, expected):
    assert best(load(table, **options)) == expected


@pytest.mark.parametrize(
    ("table", "options", "message", "expected"),
    [
        ("together.csv", {}, "--column occasion=date", ("A", 50.5)),
        ("period.csv", {}, "'Ash Inc' and 'Ash Inc.' are read as two", ("Ash Inc.", 10)),
        ("mixed.csv", {"columns": SHOPS}, "--where product=diesel", ("A", 1.5)),
        ("blank_timeouts.csv", {}, "'A' lacks 3 of 4.*--missing max", ("A", 1)),
        ("blank_timeouts.csv", {"missing": "max"}, "count as 12.*--max-value", ("B", 5.5)),
        ("timeout.csv", {}, "counts as 42.*--max-value", ("B", 20.5)),
        ("name,value\nA,1\nA,>60\nB,40\n", {}, "as 60, the table's own limit", ("A", 30.5)),
        ("name,value\nA,1.1 s\nB,900 ms\n", {}, "converted to 'ms'", ("B", 900)),
        ("name,value,state\nA,1,crash\nB,5,ok\n", {}, "row 2: 'crash'.*failure", ("A", 1)),
        ("name,value\nAverage,3\nA,5\nB,9\n", {}, "row 2: 'Average'.*summary", ("Average", 3)),
        (FIRMS + "ELM Ltd,40\n", {}, "'Elm' and 'ELM Ltd'", ("Ash", 20)),
        (
            "name,value,tank\n" + "A,2,x\nA,9,y\nB,3,x\nB,9.5,y\n" * 3,
            {},
            "--where tank=x",
            ("A", 5.5),
        ),
    ],
)
def test_tables_that_are_read_with_a_warning(load, table, options, message, expected):
    with pytest.warns(UserWarning, match=message):
        instance = load(table, **options)
    assert best(instance) == expected
    assert instance.occasions is None


def test_values_of_one_date_stay_together(load):
    instance = load("together.csv", columns={"occasion": "date"})
    assert instance.occasions.tolist() == [[1, 1], [100, 100]]


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("minmax.csv", "row 6: 'Min'"),
        (FIRMS + "Summe,87\n", "row 6: 'Summe'"),
        (FIRMS + "Total,87\n", "row 6: 'Total'"),
        (FIRMS + "Media,21.8\n", "row 6: 'Media'"),
        (FIRMS + "Médiane,23.5\n", "row 6: 'Médiane'"),
        (FIRMS + "合计,87\n", "row 6: '合计'"),
        (FIRMS + "Ash min,10\n", "row 6: 'Ash min'"),
        (FIRMS.replace("value\n", "value\nMax,30\n"), "row 2: 'Max'"),
        (FIRMS.replace("Elm,21", "Ash Total,40\nElm,21"), "row 4: 'Ash Total'"),
        (FIRMS.replace("Elm,21", "Total,40\nElm,21") + "Total,47\n", "row 4: 'Total'"),
    ],
)
def test_a_summary_row_is_named(load, table, row):
    with pytest.raises(InstanceError, match=f"{row} looks like a summary"):
        load(table)


@pytest.mark.parametrize(
    "word", ["Timed out", "TIME_OUT", "DNF", "failed", "inf", "∞", ">3600", "≥ 60", "3600+"]
)
def test_a_failure_counts_as_max_value(load, word):
    instance = load(f"name,value\nA,10\nA,{word}\n", max_value=3600)
    assert instance.support.tolist() == [[10, 3600]]
    assert Instance.from_samples({"A": [10, word]}, budget=1, max_value=3600) == instance
    assert Instance.from_samples({"A": [10, np.inf]}, budget=1, max_value=3600) == instance


GRAPH = json.dumps({"nodes": [{"id": 0}, {"id": 1}], "links": [{"source": 0, "target": 1}]})
ARFF = "% runs\n@RELATION runs\n@ATTRIBUTE a NUMERIC\n@DATA\n1\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (FIRMS, {"objective": "max"}, "higher values are better, set maximize"),
        (ARFF, {"name": "runs.arff"}, "ARFF.*as CSV"),
        (ARFF, {}, "ARFF.*as CSV"),
        (GRAPH, {"name": "graph.json"}, "node-link.*node_link_graph"),
        ('[{"name": "a", "value": 1}]', {"name": "rows.json"}, "looks like a table"),
        ('{"a": 1}\n{"a": 2}\n', {"name": "rows.jsonl"}, "JSON Lines"),
        (gzip.compress(FIRMS.encode(), mtime=0), {"name": "a.csv.gz"}, "unpack"),
        ("# a remark\n" * 100 + FIRMS, {}, "first 100 rows: remove"),
        ("# a remark\n" * 100 + "a,b\n1,2\n", {}, "first 100 rows: remove"),
        ("name,value\nA,5 km\nB,3 kg\n", {}, "row 3.*'kg'.*'km'"),
        ("name,value\nA,5 ms\nB,3\n", {}, "unit 'ms' in every cell"),
        ("name,value\nA,1:30\n", {}, "clock time.*h:mm:ss"),
        ("name,value\nA,<0.1\n", {}, "upper limit"),
        ("name,value\nA,-inf\n", {}, "not a number"),
        ("name,value\nA,timeout\n", {}, "max_value"),
        ("name,value,cost\nA,1,timeout\n", {}, "cost: 'timeout' is not a number"),
        (FIRMS, {"columns": {"name": "value", "value": "value"}}, "as name and as value"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_refusal_names_the_cause_and_the_way_out(load, content, options, message):
    with pytest.raises(InstanceError, match=message):
        load(content, **options)


@pytest.mark.parametrize(
    "rows",
    [
        [["name", "value"], ["A", 1], ["B", "=B2*2"]],
        [["name", "value"], ["A", 1], ["=A2", 2]],
        [["day", "A", "B"], ["x", 1, 2], ["y", 3, "=B3*2"]],
    ],
)
def test_a_formula_without_a_result_is_an_error(tmp_path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InstanceError, match=r"row 3.*formula with no stored result"):
        probe_env.load(tmp_path / "a.xlsx", budget=1)


def test_float32_costs_mean_what_they_print_as():
    tenths, values = np.full(3, 0.1, np.float32), {"a": [1], "b": [2], "c": [3]}
    frame = pd.DataFrame({"name": list("abc"), "value": [1, 2, 3], "cost": tenths})
    for instance in (
        Instance.from_samples(frame, budget=0.3),
        Instance.from_samples(values, costs=pd.Series(tenths, list("abc")), budget=np.float32(0.3)),
        Instance.from_samples(np.ones((1, 3)), costs=tenths, budget=0.3),
    ):
        assert (instance.costs.tolist(), instance.constraint.budget) == ([0.1] * 3, 0.3)


def test_columns_name_a_graphs_attributes():
    graph = nx.Graph([("a", "b", {"value": 1, "dist": [7, 9], "toll": 2})])
    options = {"constraint": "knapsack", "budget": 2}
    instance = Instance.from_samples(graph, columns={"value": "dist", "cost": "toll"}, **options)
    assert (instance.support.tolist(), instance.costs.tolist()) == ([[7, 9]], [2])
    with pytest.raises(InstanceError, match="no attribute 'km'"):
        Instance.from_samples(graph, columns={"value": "km"}, **options)


def test_a_mappings_elements_share_a_unit():
    with pytest.raises(InstanceError, match="'a' is in ms and 'b' in s"):
        Instance.from_samples({"a": ["900 ms"], "b": ["1 s"]}, budget=1)
