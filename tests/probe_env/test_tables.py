"""Tables as people save them, and instances from Python objects."""

import random
import warnings

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import policies
import probe_env
from probe_env import Instance, InstanceError
from tests.marks import slow

CLEAN = "name,value,cost\nZoë,1200.5,2\nZoë,80,2\nZoë,80,2\nbob,0.25,1.5\n"
EXPECTED = [
    {"name": "Zoë", "cost": 2, "values": [80, 1200.5], "probs": [2 / 3, 1 / 3]},
    {"name": "bob", "cost": 1.5, "values": [0.25], "probs": [1]},
]


SAVED = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "European thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "spaced thousands": CLEAN.replace("1200", "1\u202f200"),
    "Swiss thousands": CLEAN.replace("1200", "CHF 1’200"),
    "quoted thousands": CLEAN.replace("1200.5", '"$1,200.50"'),
    "currency after": CLEAN.replace("80", "80 €"),
    "percentages": CLEAN.replace("0.25", "25%"),
    "exponent": CLEAN.replace("0.25", "2.5E-01"),
    "tabs": CLEAN.replace(",", "\t"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "header case and spaces": CLEAN.replace("name,value,cost", " Name , VALUE,Cost ($)").replace(
        "bob", " bob "
    ),
    "units in the header": CLEAN.replace("value,cost", "Value $,cost_usd"),
    "title": 'Quotes, 5" pipes\n\n' + CLEAN,
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\nbob", "\n\n,,\n  \nbob") + ",,\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("bob", "name,value,cost\nbob"),
    "other columns": "".join(f"x{row},{line}\n" for row, line in enumerate(CLEAN.splitlines())),
    "cost given once": CLEAN.replace("80,2", "80,"),
    "counts": "name,value,cost,count\nZoë,1200.5,2,1\nZoë,80,2,2\nbob,0.25,1.5,7\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_same_instance(load, form):
    data = load(SAVED[form]).to_dict()
    assert data["elements"] == EXPECTED
    assert (data["objective"], data["constraint"]) == (
        {"type": "min_element"},
        {"type": "knapsack", "budget": 3},
    )


def test_labels_that_differ_only_in_case_get_a_warning(load):
    with pytest.warns(UserWarning, match="'north' and 'North' are read as two groups"):
        load("name,value,group\na,1,north\nb,2,North\n", budget=None)


def test_a_column_that_may_have_been_meant_is_not_dropped_silently(load):
    with pytest.warns(UserWarning, match="'Cost per call' is ignored"):
        load(CLEAN.replace("cost", "Cost per call"))


def test_code_pages(load):
    for other in "name,value\nБорис,1\n".encode("cp1251"), CLEAN.encode().replace(b"\xc3", b"", 1):
        with pytest.raises(InstanceError, match=r"line 2 .* pass encoding"):
            load(other)
    with pytest.warns(UserWarning, match="cp1252"):
        assert load(CLEAN.encode("cp1252")) == load(CLEAN)
    assert load(CLEAN.replace("bob", "Łoś").encode("cp1250"), encoding="cp1250").names[1] == "Łoś"


@pytest.mark.parametrize("written", ["25% 75%", "0.25 0.75", "25 75", "1 3"])
def test_probabilities(load, written):
    low, high = written.split()
    assert load(f"name,value,probability\na,1,{low}\na,2,{high}\n").probs.tolist() == [[0.25, 0.75]]


def test_missing_values_are_counted_and_never_zero(load):
    with pytest.warns(UserWarning, match="skipped 3 rows.*row 6.*'eve'"):
        instance = load(CLEAN + "bob,,1.5\nbob,NA,\neve,n/a,1\n")
    assert instance == load(CLEAN)
    assert load("name,value\nNA,1\n007,2\n").names == ("NA", "007")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "bob,3,2\n", "'bob' has two costs: 1.5 in row 5 and 2.0 in row 6"),
        (CLEAN + "eve,3,\n", "row 6: 'eve' has no cost"),
        (CLEAN + "eve,cheap,1\n", "row 6, value: 'cheap' is not a number"),
        (CLEAN + "eve,5k,1\n", "row 6, value: '5k' is not a number"),
        (CLEAN + "eve,1.2.3,1\n", "row 6, value"),
        (CLEAN + "eve,3,-1\n", "row 6, cost: '-1' is negative"),
        (CLEAN + "eve,(3),1\n", "may be negative"),
        (CLEAN + "eve,1e999,1\n", "not finite"),
        (CLEAN + ",3,1\n", "row 6 has a value but no name"),
        (CLEAN + "Total,1360.75,7.5\n", "row 6.*summary"),
        (CLEAN + "Total:,3,1\nSource: a survey\n", "row 6.*summary"),
        ("name,value\na,€950\nb,€1.200\n", "row 3.*decimal mark or a thousands"),
        (CLEAN + "eve,1,200,1\n", "row 6 has more cells"),
        (CLEAN.replace("80", '"80', 1), "row 3: is a quote left open"),
        (CLEAN + 'eve,"2,5",1\n', "row 6.*another decimal mark"),
        ("name,value\na,$5\nb,€6\n", "row 3.*another currency"),
        ("name;value\na;950\nb;1.200\n", "row 3.*decimal mark or a thousands separator"),
        ("name,value,probability\na,1,0.5\na,2,0.3\n", "'a' .from row 2.*sum to 0.8"),
        ("name,value,value\na,1,2\n", "row 1: 2 columns"),
        ("vendor,price\na,1\n", "'name' and 'value'.*vendor"),
        ("name,value\n", "no rows"),
        ("", "empty"),
        (b"name,value\nalice,1\x00\n", "not text"),
    ],
)
def test_ambiguous_or_broken_files_name_the_row_and_the_cause(load, content, message):
    with pytest.raises(InstanceError, match=message):
        load(content)


def test_options_settle_columns_and_the_decimal_mark(load):
    content, columns = "Firm;Price\na;1.200\n", {"name": "firm", "value": "Price"}
    assert [load(content, columns=columns, decimal=mark).max_value for mark in ",."] == [1200, 1.2]


def test_a_matroid_is_the_objectives_under_min_basis_and_else_the_constraint(load):
    groups, edges = (
        "name,value,group\na,1,x\nb,2,x\nc,4,y\n",
        "source,target,value\np,q,1\nq,p,3\nq,r,4\n",
    )
    assert policies.optimal_value(load(groups, budget=None, k=2)) == 5
    assert policies.optimal_value(load(groups, budget=None, k=2, capacity={"x": 2})) == 3
    assert policies.optimal_value(load(groups, objective="min_basis")) == 5
    assert load(groups, constraint="knapsack").constraint.matroid is None
    tree = load(edges, objective="min_basis", budget=2)
    assert (tree.names, tree.constraint.type, policies.optimal_value(tree)) == (
        ("p-q", "q-r"),
        "cardinality",
        6,
    )
    with pytest.raises(InstanceError, match="budget does not apply"):
        load(groups)
    with pytest.raises(InstanceError, match="budget is needed"):
        load(CLEAN, budget=None)


def test_values_above_max_value_count_as_it_with_a_warning(load):
    with pytest.warns(UserWarning, match="1 values above"):
        assert load(CLEAN, max_value=100).elements[0].values.tolist() == [80, 100]


def test_workbooks(load, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("quotes")
    for row in (
        ["Title"],
        [],
        ["Name", "Value", "Cost"],
        ["Zoë", 1200.5, 2],
        ["Zoë", "80", 2],
        ["Zoë", 80, 2],
        ["bob", 0.25, 1.5],
    ):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert probe_env.load(tmp_path / "a.xlsx", budget=3) == load(CLEAN)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InstanceError, match="choose one with sheet"):
        probe_env.load(tmp_path / "a.xlsx", budget=3)
    assert probe_env.load(tmp_path / "a.xlsx", budget=3, sheet="quotes") == load(CLEAN)
    (tmp_path / "a.xlsx").write_bytes((tmp_path / "a.xlsx").read_bytes()[:500])
    with pytest.raises(InstanceError, match="not a readable xlsx"):
        probe_env.load(tmp_path / "a.xlsx", budget=3)


@slow
@pytest.mark.filterwarnings("ignore")
def test_mutated_tables_give_an_instance_or_an_instance_error(load):
    rng, loaded = random.Random(0), 0
    originals = [form if isinstance(form, bytes) else form.encode() for form in SAVED.values()]
    originals += [
        probe_env.example(name).read_bytes() for name in ("vaccines.csv", "spanning_tree.csv")
    ]
    pieces = [bytes([byte]) for byte in b"\",;\t\n\r.%$-e09 '\x00\xff"] + [
        b"",
        b"1e308",
        b"NA",
        "²٣".encode(),
    ]
    for _ in range(4000):
        data = bytearray(rng.choice(originals))
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(data))
            data[start : start + rng.randint(0, 3)] = rng.choice(pieces)
        try:
            instance = load(bytes(data), constraint="knapsack")
        except InstanceError:
            continue
        loaded += 1
        assert Instance.from_dict(instance.to_dict()) == instance
    assert 400 < loaded < 3600


def test_mappings_and_frames(load):
    samples = {"Zoë": np.array([1200.5, 80, 80]), "bob": [0.25]}
    assert Instance.from_samples(samples, budget=3, costs={"Zoë": 2, "bob": 1.5}) == load(CLEAN)
    rows = [
        ("Zoë", 1200.5, 2),
        ("Zoë", 80, 2),
        ("Zoë", 80, 2),
        ("bob", 0.25, 1.5),
        ("bob", None, 1.5),
    ]
    with pytest.warns(UserWarning, match="skipped 1 row"):
        frame = Instance.from_samples(
            pd.DataFrame(rows, columns=["Name", "value", "cost"]), budget=3
        )
    assert frame == load(CLEAN)
    with pytest.raises(InstanceError, match="no entry for 'bob'"):
        Instance.from_samples(samples, budget=3, costs={"Zoë": 2})
    with pytest.raises(InstanceError, match="'a', value 1: 'x' is not a number"):
        Instance.from_samples({"a": [1, "x"]}, budget=1)


def test_scipy_distributions():
    listed = stats.rv_discrete(values=([1.5, 4], [0.25, 0.75]))
    exact = Instance.from_samples({"a": stats.binom(2, 0.5), "b": listed(loc=1)}, budget=1)
    assert exact.support.tolist() == [[0, 1, 2], [2.5, 5, 0]]
    assert exact.probs == pytest.approx(np.array([[0.25, 0.5, 0.25], [0.25, 0.75, 0]]))
    waits = dict.fromkeys("abcd", stats.expon(scale=8))
    assert policies.optimal_value(
        Instance.from_samples(waits, budget=4, max_support=32)
    ) == pytest.approx(2, rel=0.01)
    with pytest.raises(InstanceError, match="max_support"):
        Instance.from_samples(waits, budget=4)
    signed = Instance.from_samples({"a": stats.norm(-1)}, budget=1, max_support=8)
    assert signed.units.value(policies.optimal_value(signed)) == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("points", [2, 16, 4999])
def test_reducing_keeps_the_lowest_value_and_the_mean(points):
    values = np.random.default_rng(0).lognormal(0, 2, 5000)
    assert len(Instance.from_samples({"a": values}, budget=1).elements[0].values) == 5000
    (element,) = Instance.from_samples({"a": values}, budget=1, max_support=points).elements
    assert (len(element.values), element.values[0]) == (points, values.min())
    assert element.values @ element.probs == pytest.approx(values.mean())


def test_networkx_graphs():
    graph = nx.MultiGraph()
    graph.add_edge("a", "b", value=[1, 3])
    graph.add_edge("a", "b", value=stats.randint(2, 3))
    graph.add_edge("b", "c", value=5, name="bridge")
    instance = Instance.from_samples(graph, objective="min_basis", budget=3)
    assert instance.names == ("a-b", "a-b #2", "bridge")
    assert policies.optimal_value(instance) == 1.5 + 5


def test_the_examples_load_without_warnings():
    with warnings.catch_warnings(action="error"):
        assert probe_env.load(probe_env.example("quotes.csv"), budget=60).n == 6
        assert probe_env.load(probe_env.example("accuracies.csv"), budget=2, maximize=True).n == 7
        assert probe_env.load(probe_env.example("vaccines.csv"), budget=100).n == 7
        assert (
            probe_env.load(
                probe_env.example("spanning_tree.csv"), objective="min_basis", budget=6
            ).k
            == 4
        )
