"""Occasions from wide tables, long tables, DataFrames and arrays."""

import datetime
import io
import random
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import probe_env
from probe_env import Instance, InstanceError

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "date,Zoë,bob\n2024-01-13,10.5,1200\n2024-01-14,40,22\n2024-02-01,7,9\n"
ROWS = [[10.5, 1200], [40, 22], [7, 9]]
LONG = "day,name,value\n3,Zoë,10.5\n3,bob,1200\n4,bob,22\n4,Zoë,40\n5,Zoë,7\n5,bob,9\n"


def test_a_wide_table_gives_occasions_and_their_distributions(load):
    instance = load(CLEAN)
    assert (instance.names, instance.occasions.tolist()) == (("Zoë", "bob"), ROWS)
    assert instance.support.tolist() == [[7, 10.5, 40], [9, 22, 1200]]
    assert instance.probs == pytest.approx(np.full((2, 3), 1 / 3))


def workbook(*rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


DAYS = [datetime.date(2024, 1, 13), datetime.date(2024, 1, 14), datetime.date(2024, 2, 1)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "decimal commas": EUROPEAN,
    "European thousands": EUROPEAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "separator hint": "sep=;\n" + EUROPEAN,
    "title": "Run times, March, by solver\n\n" + CLEAN,
    "padded title": "Run times;;\nExported;2024;\n;;\n" + EUROPEAN,
    "two header rows": ",Solvers,\n" + CLEAN,
    "row of units": CLEAN.replace("bob\n", "bob\n,ms,ms\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("2024-02", "date,Zoë,bob\n2024-02"),
    "no labels": "Zoë,bob\n10.5,1200\n40,22\n7,9\n",
    "text labels": "problem,Zoë,bob,notes\nmax-cut,10.5,1200,ok\n3sat,40,22,\ntotal 7,7,9,slow\n",
    "units": "run,Zoë,bob\na,10.5 ms,1200ms\nb,40 ms,22 ms\nc,7 ms,9 ms\n",
    "workbook": workbook(
        ["Title"], [], ["date", "Zoë", "bob"], *([DAYS[row], *ROWS[row]] for row in (2, 0, 1))
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_same_instance(load, form):
    assert load(SAVED[form]) == load(CLEAN)


def test_a_footnote_is_dropped_and_named(load):
    with pytest.warns(UserWarning, match=r"footnote: row 6 \('Source: our own runs'\)"):
        assert load(CLEAN + "\nSource: our own runs,,\n") == load(CLEAN)


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%d",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d/%m/%Y %H:%M",
        "%a %d %b %Y",
        '"%B %d, %Y"',
        "%d-%b-%y",
    ],
)
@pytest.mark.parametrize("order", [(2, 1, 0), (1, 2, 0)])
def test_rows_are_put_in_time_order(load, style, order):
    lines = [f"{DAYS[row]:{style}},{ROWS[row][0]},{ROWS[row][1]}\n" for row in order]
    assert load("when,a,b\n" + "".join(lines)).occasions.tolist() == ROWS


def test_a_column_of_clock_times_orders_a_day(load):
    content = (
        "date,time,a,b\n2024-01-01,2:00 PM,3,4\n2024-01-01,9:00 AM,8,2\n2024-01-02,1:00 AM,5,6"
    )
    assert load(content).occasions.tolist() == [[8, 2], [3, 4], [5, 6]]


def test_dates_that_can_be_read_two_ways_leave_the_order_alone(load):
    with pytest.warns(UserWarning, match="day or the month first"):
        instance = load("date,a,b\n02/03/2024,5,1\n01/04/2024,2,1\n03/02/2024,7,1\n02/01/2024,1,1")
    assert instance.occasions[:, 0].tolist() == [5, 2, 7, 1]


def labelled(title, labels):
    values = np.random.default_rng(0).integers(10, 99, (len(labels), 2))
    rows = [f"{label},{a},{b}\n" for label, (a, b) in zip(labels, values, strict=True)]
    return f"{title},a,b\n" + "".join(rows)


@pytest.mark.parametrize(
    ("title", "labels"),
    [
        *((title, [7, 3, 9]) for title in ("id", "Run no.", "CustomerID", "Year", "#", "seed")),
        ("", [0, 1, 2]),
        ("Unnamed: 0", [0, 1, 2]),
        ("Versuch", range(1, 9)),
        ("build", [3, 4, 9, 12, 12, 30, 31]),
        ("t", np.arange(8) / 2),
    ],
)
def test_a_numeric_label_is_set_aside_by_name(load, title, labels):
    with pytest.warns(UserWarning, match=f"set aside as labels: '{title or 'column 1'}'"):
        assert load(labelled(title, labels)).names == ("a", "b")
    if title:
        assert load(labelled(title, labels), columns={"label": title}).names == ("a", "b")
        assert load(labelled(title, labels), columns={"element": title}).names == (title, "a", "b")


@pytest.mark.parametrize("labels", [[1, 2, 3], [90412, 33871, 71002]])
def test_a_doubtful_first_column_is_not_an_element_silently(load, labels):
    with pytest.warns(UserWarning, match="'ticket' is read as an element.*label=ticket"):
        load(labelled("ticket", labels))


def test_elements_may_have_numbers_for_names(load):
    assert load("host,101,102\nx,5,6\ny,9,2\n", columns={"element": "101"}).names == ("101", "102")
    assert load(CLEAN.replace("Zoë,bob", "101,102")).names == ("101", "102")


def test_a_short_tables_last_row_may_equal_the_sums(load):
    assert len(load("3S,2clsQ\n4,2\n1,5\n5,7\n").occasions) == 3


def test_products_and_dates_in_the_wrong_place_get_a_note(load):
    with pytest.warns(UserWarning, match="--where fuel=gas"):
        load("day,fuel,a,b\nx,gas,5,6\nx,lpg,2,1\ny,gas,7,4\ny,lpg,1,1\n")
    with pytest.warns(UserWarning, match="the names are dates"):
        load(CLEAN, columns={"name": "date", "value": "bob"})


def test_rows_of_costs_and_groups(load):
    instance = load(CLEAN + "Cost ($),2,0.5\n")
    assert (instance.costs.tolist(), instance.occasions.tolist()) == ([2, 0.5], ROWS)
    assert load(CLEAN, costs={"Zoë": 2, "bob": 0.5}) == instance
    grouped = load(CLEAN.replace("bob\n", "bob\ngroup,x,y\n"), budget=None)
    assert (grouped.constraint.matroid.rank, grouped.occasions.tolist()) == (2, ROWS)
    tree = load("A-B,B-C,A-C\n5,2,3\n1,7,2\n", objective="min_basis")
    assert (tree.k, tree.occasions.shape) == (2, (2, 3))


@pytest.mark.parametrize(
    "row", ["Total,57.5,1231", "Mittelwert,19.2,410", "Q1 total,57.5,1231", ",57.5,1231"]
)
def test_summary_rows_are_left_out(load, row):
    with pytest.warns(UserWarning, match="left out as a summary: row 5"):
        assert load(CLEAN + row) == load(CLEAN)


def test_summary_columns_are_told_from_firms_by_their_values(load):
    with pytest.warns(UserWarning, match="summaries of the other columns: 'Best', 'Total'"):
        assert load("a,b,Best,Total\n4,2,2,6\n1,5,1,6\n3,9,3,12\n").names == ("a", "b")
    assert load("Apex,Birch,Total\n1.82,1.80,1.75\n1.7,1.9,1.8\n").n == 3


def test_labels_may_stand_in_any_column_and_may_name_a_winner(load):
    instance = load(
        "a,b,c,Total,won,day\n2,1,3,1,,cost\n5,6,7,4,Total,x\n3,9,4,8,a,y\n",
        columns={"label": "won"},
    )
    assert instance.costs.tolist() == [2, 1, 3, 1]
    assert instance.occasions.tolist() == [[5, 6, 7, 4], [3, 9, 4, 8]]


def test_a_row_that_may_give_costs_is_not_an_occasion_silently(load):
    with pytest.warns(UserWarning, match="row 2 .'Call-out fee'.*label it 'cost'"):
        load("job,a,b\nCall-out fee,2,1\nx,5,6\ny,3,9\n")


def test_gaps_are_kept_or_count_as_failures(load):
    content = CLEAN.replace(",22", ",")
    with pytest.warns(UserWarning, match="'bob' lacks 1 of 3.*--missing max"):
        instance = load(content)
    assert_array_equal(instance.occasions[:, 1], [1200, np.nan, 9])
    assert instance.elements[1].probs.tolist() == [0.5, 0.5]
    assert load(content, missing="skip") == instance
    failed = load(content, missing="max", max_value=5000)
    assert failed.occasions[:, 1].tolist() == [1200, 5000, 9]
    assert load(CLEAN.replace(",22", ",timeout"), max_value=5000) == failed
    long = LONG.replace("4,bob,22\n", "")
    assert load(long, columns={"occasion": "day"}, missing="max", max_value=5000) == failed


def test_max_value_caps_occasions_and_max_support_leaves_them_whole(load):
    with pytest.warns(UserWarning, match="above max_value|raise max_support"):
        instance = load(CLEAN, max_value=100, max_support=2)
    assert instance.occasions.tolist() == [[10.5, 100], [40, 22], [7, 9]]
    assert instance.support.tolist() == [[7, 25.25], [9, 61]]
    assert instance.fitted_to(instance.occasions) == instance


def test_where_keeps_the_row_of_costs_and_skips_bad_cells_elsewhere(load):
    content = "fuel,a,b\ncost,2,3\ngas,oops,2\ndiesel,5,4\nlpg,9,9\ndiesel,3,8\n"
    instance = load(content, where={"Fuel": "Diesel"})
    assert (instance.occasions.tolist(), instance.costs.tolist()) == ([[5, 4], [3, 8]], [2, 3])
    assert len(load(content, where={"fuel": ["diesel", "lpg"]}).occasions) == 3
    with pytest.raises(InstanceError, match="did you mean 'diesel'"):
        load(content, where={"fuel": "deisel"})


def test_long_tables_frames_and_arrays_give_the_same_occasions(load):
    expected, names = load(CLEAN), ["Zoë", "bob"]
    assert load(LONG, columns={"occasion": "day"}) == expected
    long = pd.read_csv(io.StringIO(LONG))
    dated = pd.DataFrame(ROWS, pd.to_datetime(DAYS), names)
    for samples, options in (
        (long, {"columns": {"occasion": "day"}}),
        (long.set_index("day"), {"columns": {"occasion": "day"}}),
        (long.pivot(index="day", columns="name"), {}),
        (pd.read_csv(io.StringIO(CLEAN)), {}),
        (dated.iloc[[1, 2, 0]], {}),
        (dated.astype("Float32"), {}),
        (dated.apply(pd.to_timedelta, unit="s"), {}),
        (np.array(ROWS), {"names": names}),
        (ROWS, {"names": names}),
    ):
        assert Instance.from_samples(samples, budget=3, **options) == expected


def test_every_column_of_an_array_is_an_element():
    array = np.arange(40.0).reshape(2, 20).T
    array[-1] = array[:-1].sum(axis=0)
    assert_array_equal(Instance.from_samples(array, budget=1).occasions, array)
    with pytest.raises(InstanceError, match="a row per occasion"):
        Instance.from_samples(array[0], budget=1)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace("22", "quick"), {}, "row 3, column 'bob': 'quick' is not a number"),
        (CLEAN.replace("10.5", "1O.5"), {}, "row 2, column 'Zoë'"),
        (CLEAN.partition("\n")[2].replace("10.5", "x"), {}, "no header row"),
        (CLEAN.replace("22", "22-"), {}, "row 3, column 'bob'.*negative"),
        (CLEAN.replace("bob", "Zoë"), {}, "'Zoë'.*used by 2"),
        ("cost,2,1\n" + CLEAN, {}, "row 1: move the row of costs"),
        (CLEAN + "cost,2,\n", {}, "row 5: 'bob' has no cost"),
        (CLEAN.replace("Zoë,bob", "a (ms),b (s)"), {}, "different units"),
        (CLEAN.partition("\n")[2], {}, "no header row"),
        ("vendor,price,fee\na,1,2\nb,3,4\n", {}, "--column value="),
        ("firm,2024-01-01,2024-01-02\na,1,2\nb,3,4\n", {}, "transpose"),
        (CLEAN, {"missing": "zero"}, "'skip', 'max'"),
        (CLEAN, {"columns": {"label": "dat"}}, "did you mean 'date'"),
        (LONG + "5,bob,3\n", {"columns": {"occasion": "day"}}, "two values.*rows 7 and 8"),
        (LONG + ",bob,3\n", {"columns": {"occasion": "day"}}, "row 8 .* no occasion"),
        ("d,name,value,count\n1,a,2,3\n", {"columns": {"occasion": "d"}}, "no weights"),
    ],
)
def test_faults_are_named(load, content, options, message):
    with pytest.raises(InstanceError, match=message):
        load(content, **options)


def test_tables_past_the_limits_are_refused_before_their_cells_are_read(load, monkeypatch):
    monkeypatch.setattr("probe_env.parts.MAX_CELLS", 6)
    monkeypatch.setattr("probe_env.files.tables.sheet.MAX_ROWS", 6)
    assert load(CLEAN) == load(LONG, columns={"occasion": "day"})
    with pytest.raises(InstanceError, match="limit of 6 cells"):
        load(CLEAN + "too,many,cells,here\n")
    with pytest.raises(InstanceError, match="limit of 6 rows"):
        load(LONG + "too,many,cells,here\n")


def test_mutated_tables_give_an_instance_or_an_instance_error(load):
    warnings.simplefilter("ignore")
    rng, loaded = random.Random(0), 0
    originals = [form for form in SAVED.values() if isinstance(form, str)]
    originals += [CLEAN + "cost,1,2\nTotal,57.5,1231\n", LONG, LONG + "5,Mean,8\n"]
    pieces = [
        *'",;\t\n.%$-:>e09 ',
        "",
        "1e308",
        "NA",
        "inf",
        "min",
        "Total",
        "cost",
        "٣",
        "1:02:03",
    ]
    choices = [{}, {}, {"missing": "max"}, {"columns": {"occasion": "day"}}, {"max_support": 2}]
    for _ in range(400):
        text = list(rng.choice(originals))
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(text))
            text[start : start + rng.randint(0, 5)] = rng.choice(pieces)
        try:
            instance = load("".join(text), **rng.choice(choices))
        except InstanceError:
            continue
        loaded += 1
        assert Instance.from_dict(instance.to_dict()) == instance
    assert 40 < loaded < 360


def test_the_example_loads_without_warnings():
    assert probe_env.load(probe_env.example("runs.csv"), budget=3).occasions.shape == (280, 7)
