"""A reader says what it left out, what looks unlike the rest, and what merging values has cost."""

import pickle
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import probe_env
from probe_env import Instance, InstanceError
from tests.probe_env.test_score_tables import DATA, case, means, rows
from tests.probe_env.test_wide_tables import workbook

pytestmark = pytest.mark.filterwarnings("error")

TABLES = DATA / "tables"
RUNS = {"name": "solver", "value": "seconds", "occasion": "problem"}
POSITIONS = {"name": "#1", "occasion": "#2", "value": "#3"}
SITES = {"north": 4, "south": 2.5, "east": 8}
SPREADS = ["forest_std", "svm_std", "knn_std"]
NAMED_SPREADS = r"named after others: \['forest_std', 'svm_std', 'knn_std'\]"


def best(instance):
    return min(means(instance).items(), key=lambda pair: pair[1])


def test_absent_rows_are_gaps():
    with pytest.warns(UserWarning, match="'brittle' lacks 12 of 20.*--missing max"):
        case("absent.csv", columns=RUNS)
    assert best(case("absent.csv", columns=RUNS, missing="skip"))[0] == "brittle"
    failed = case("absent.csv", columns=RUNS, missing="max", max_value=100)
    assert best(failed) == ("steady", pytest.approx(38.514))


def test_absent_rows_and_empty_values_share_one_warning(load):
    content = "problem,solver,seconds\np,a,1\np,b,2\nq,a,\nq,b,3\nr,b,4\ns,a,\n"
    with pytest.warns(UserWarning, match="skipped 2 rows.*lack rows.*'a' lacks 3 of 4") as seen:
        load(content, columns=RUNS)
    assert len(seen) == 1


def test_columns_that_shadow_others_are_named_until_the_user_decides():
    with pytest.warns(UserWarning, match=NAMED_SPREADS + ".*label=forest_std"):
        case("spreads.csv")
    assert best(case("spreads.csv", columns={"label": SPREADS})) == pytest.approx(
        ("forest", 0.0594)
    )
    assert case("spreads.csv", columns={"element": SPREADS}).n == 6


def test_shadows_are_named_whichever_way_round_the_table_is(load):
    frame = pd.read_csv(TABLES / "spreads.csv", index_col=0)
    with pytest.warns(UserWarning, match="as occasions, but " + NAMED_SPREADS):
        case("spreads.csv", transpose=True)
    with pytest.warns(UserWarning, match="as elements, but " + NAMED_SPREADS):
        load(frame.T.to_csv(index_label="model"), transpose=True)
    with pytest.warns(UserWarning, match=NAMED_SPREADS):
        load(frame.melt(var_name="name").to_csv(index=False))


@pytest.mark.parametrize(
    "pair", ["oak,oak (err)", "oak,oakCI", "oak,se oak", "oak,oak ±", "oak_mean,oak_sd"]
)
def test_a_shadow_may_add_any_word_at_either_end(load, pair):
    with pytest.warns(UserWarning, match="named after others") as seen:
        load(f"set,{pair},elm\nx,5,2,4\ny,3,1,6\n")
    assert repr([pair.split(",")[1]]) in str(seen[0].message)


def test_names_that_merely_begin_alike_are_no_shadows(load):
    assert load("set,oak,oakley,oak 2\nx,5,2,4\ny,3,1,6\n").n == 3
    assert load("name,value\nOak,1\nOak Express,2\n").n == 2


def test_the_summary_names_the_columns_that_were_not_used(load):
    content = "name,value,valid,host,\na,1,no,x,\nb,2,yes,x,\n"
    instance = load(content)
    assert instance.summary().endswith("; columns not used: 'valid', 'host'")
    assert pickle.loads(pickle.dumps(instance)).summary() == instance.summary()
    assert instance == load("name,value\na,1\nb,2\n")
    assert load(content, columns={"label": "host"}).summary().endswith("not used: 'valid'")
    assert "not used" not in load(content, where={"valid": "yes", "host": "x"}).summary()
    frame = pd.DataFrame({"name": ["a", "b"], "value": [1, 2], "valid": [False, True]})
    assert Instance.from_samples(frame, budget=1).summary().endswith("not used: 'valid'")
    wide = "set,a,b,status\nx,1,2,ok\ny,4,3,void\n"
    assert load(wide).summary().endswith("not used: 'status'")
    assert load(wide, transpose=True).summary().endswith("not used: 'status'")


def test_a_table_without_a_header_is_read_by_position():
    with pytest.raises(InstanceError, match="by position: --column name=#1"):
        case("headless.csv")
    instance = case("headless.csv", columns=POSITIONS)
    assert means(instance) == pytest.approx(SITES)
    assert rows(instance)[0] == [4, 2.5, 9]
    with pytest.raises(InstanceError, match="'#4'"):
        case("headless.csv", columns={"name": "#1", "value": "#4"})


@pytest.mark.parametrize("delimiter", [";", "\t", "|", "  "])
def test_positions_are_not_confused_by_decimal_commas(load, delimiter):
    content = (TABLES / "headless.csv").read_text().replace(",", delimiter).replace(".", ",")
    assert means(load(content, columns=POSITIONS)) == pytest.approx(SITES)


def test_positions_serve_every_shape_and_yield_to_real_headers(load):
    content = "x,1,2.5\ny,4,3.5\n"
    assert rows(load(content, columns={"element": ["#2", "#3"]})) == [[1, 2.5], [4, 3.5]]
    assert means(load(content, columns={"name": "#1"}, transpose=True)) == {"x": 1.75, "y": 3.75}
    columns = {"name": "#1", "value": "#2"}
    assert means(load("#2,#1\n5,a\n", columns=columns)) == {"a": 5}
    assert means(load(workbook(["a", 5], ["b", 6]), columns=columns)) == {"a": 5, "b": 6}
    with pytest.raises(InstanceError, match="row 1, value: 'price' is not a number"):
        load("firm,price\na,5\n", columns=columns)


@pytest.mark.parametrize("name", ["piped.md", "piped.dat", "piped"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_with_another_extension_is_read_by_its_content(tmp_path, name, encoding):
    path = tmp_path / name
    path.write_text((TABLES / "piped.md").read_text(), encoding=encoding)
    instance = probe_env.load(path, budget=1)
    assert best(instance) == ("south", pytest.approx(2.5))
    instance.save(path)
    path.write_text("\n " + path.read_text(), encoding=encoding)
    assert probe_env.load(path) == instance


@pytest.mark.parametrize("rule", ["|:-:|:-:|:-:|", "|:--|:--|--:|", "| --- | :--- | ---: |"])
def test_a_markdown_rule_is_neither_a_header_nor_a_row(load, rule):
    assert means(load(f"|set|a|b|\n{rule}\n|x|1|2|\n|y|4|3|\n")) == {"a": 2.5, "b": 2.5}


def test_a_code_fence_and_a_row_of_units_are_no_failed_probes(load):
    for clean in "name,value\na,1\nb,2\n", "set,a,b\nx,1,2\ny,4,3\n":
        assert load(f"```csv\n{clean}```\n", missing="max") == load(clean)
    assert load("name,value,cost\n,-,$\na,1,2\n") == load("name,value,cost\na,1,2\n")


def test_merging_warns_if_it_moves_the_best_of_many(monkeypatch):
    monkeypatch.setattr("probe_env.files.samples.QUANTILES", 2000)
    laws = dict.fromkeys(range(1000), stats.expon(scale=100))
    with pytest.warns(UserWarning, match=r"from about 0\.10\d* to 0\.23\d*; raise max_support"):
        Instance.from_samples(laws, budget=1000, max_support=16)
    one = Instance.from_samples(laws, budget=1000, max_support=128).elements[0]
    least = np.diff(one.values, prepend=0) @ one.probs[::-1].cumsum()[::-1] ** 1000
    assert least == pytest.approx(0.1, rel=0.05)


def test_merging_warns_if_it_moves_the_chance_of_a_miss():
    with pytest.warns(UserWarning, match="miss from about 0.05 to 0; raise max_support"):
        Instance.from_samples({"a": range(1, 101)}, budget=1, threshold=95, max_support=4)


def test_a_tail_that_the_grid_cannot_hold_is_named():
    laws = {"a": stats.pareto(1.1)}
    with pytest.warns(UserWarning, match="'a' has a heavy tail.*max_value"):
        Instance.from_samples(laws, budget=1, max_support=16)
    capped = Instance.from_samples(laws, budget=1, max_support=16, max_value=100)
    assert means(capped)["a"] == pytest.approx(11 - 10 * 100**-0.1, rel=0.01)


@pytest.mark.parametrize(
    "make",
    [
        lambda n: np.ones((2, n)),
        lambda n: pd.DataFrame(np.ones((2, n))),
        lambda n: dict.fromkeys(range(n), 1),
        lambda n: nx.MultiGraph([(0, 1)] * n),
    ],
    ids=["array", "frame", "mapping", "graph"],
)
def test_too_many_elements_are_refused_before_any_is_read(monkeypatch, make):
    monkeypatch.delattr("probe_env.files.frames._column")
    monkeypatch.delattr("probe_env.files.samples._Reader.entry")
    with pytest.raises(InstanceError, match=r"200,000 \w+ exceed the limit of 100,000"):
        Instance.from_samples(make(200_000), budget=1)


UNSOLVED = (TABLES / "unsolved.csv").read_text()
FAILING = {"budget": 1, "missing": "max", "max_value": 100}


def test_last_rows_that_all_failed_count_as_they_do_at_the_top(load):
    header, *lines = UNSOLVED.splitlines()
    last, first = load(UNSOLVED, **FAILING), load("\n".join([header, *lines[::-1]]), **FAILING)
    assert len(last.occasions) == 20
    assert best(last) == ("fast", pytest.approx((12 * 6 + 8 * 100) / 20))
    assert means(last) == pytest.approx(means(first))


def test_last_failures_count_in_long_and_transposed_tables(load):
    long = load("name,value\nBig Firm,4\nSmall Firm,6\nBig Firm,\n", **FAILING)
    assert means(long) == {"Big Firm": 52, "Small Firm": 6}
    turned = load("model,x,y\nbig net,1,3\nwide net,2,6\ntiny net,,\n", transpose=True, **FAILING)
    assert means(turned) == {"big net": 2, "wide net": 4, "tiny net": 100}


@pytest.mark.parametrize("note", ["Source: us,,", "All times are in seconds", "* not run"])
def test_a_footnote_below_failures_is_dropped_and_named(load, note):
    with pytest.warns(UserWarning, match=r"left out as a footnote: row 22 \("):
        assert len(load(UNSOLVED + note, **FAILING).occasions) == 20


def test_a_last_row_that_may_be_a_footnote_is_named_though_it_stays(load):
    with pytest.warns(UserWarning, match=r"read as failed probes: row 22 \('times in seconds'\)"):
        assert len(load(UNSOLVED + "times in seconds", **FAILING).occasions) == 21


@pytest.mark.parametrize("missing", [None, "skip"])
def test_rows_without_values_are_named_wherever_they_stand(load, missing):
    with pytest.warns(UserWarning, match=r"row 14 \('large grid 0'\).*row 21 \('large grid 7'\)"):
        assert len(load(UNSOLVED, missing=missing).occasions) == 12
    with pytest.warns(UserWarning, match=r"row 3 \('q'\), row 4 \('r'\)"):
        load("case,a,b\np,1,2\nq,,\nr,,\ns,4,3\n", missing=missing)


def test_a_blank_row_is_named_where_it_may_be_all_failures(load):
    for table in "a,b\n5,2\n,\n\n3,4\n", "id,a,b\n,5,2\n,,\n,3,4\n":
        with pytest.warns(UserWarning, match=r"left out for being empty: the rows \[3\]"):
            assert len(load(table, **FAILING).occasions) == 2


def test_a_row_of_dashes_among_labelled_rows_is_no_failure(load):
    with pytest.warns(UserWarning, match="no value: 1 of 21 rows, namely row 2 "):
        assert load(UNSOLVED.replace("safe\n", "safe\n,-,-\n"), **FAILING) == load(
            UNSOLVED, **FAILING
        )


@pytest.mark.parametrize("count", [1, 4, 6])
@pytest.mark.parametrize(
    "form", ["**{}**", "*{}*", "__{}__", "***{}***", "**_{}_**", "`{}`", "<b>{}</b>", "**{}** ± 1"]
)
def test_emphasis_around_a_number_is_not_part_of_it(load, form, count):
    text = (TABLES / "bold.md").read_text()
    text = re.sub(r"\*\*(\d)\*\*", form.format(r"\1") + "~", text, count=count)
    text = re.sub(r"\*\*(\d)\*\* \|", r"\1 |", text).replace("~", "")
    as_csv = re.sub(r"(?m)^\| | \|$|^\|-.*\n", "", text).replace(" | ", ",")
    for table in text, as_csv:
        with pytest.warns(UserWarning, match="'north' is read as an element"):  # it counts up
            assert means(load(table)) == pytest.approx({"north": 12.5, "south": 5.5, "west": 9.5})


def test_bold_headers_and_labels_keep_their_meaning_in_markdown(load):
    long = load("| **name** | **value** |\n|---|---|\n| **a** | 1 |\n| a | 3 |\n| b_1_c | 5 |\n")
    assert means(long) == {"a": 2, "b_1_c": 5}
    wide = load("| day | a | b |\n|---|--|--|\n| **cost** | 2 | 3 |\n| x | 1 | 5 |\n| y | 4 | 2 |")
    assert wide.costs.tolist() == [2, 3]


@pytest.mark.parametrize("cell", ["~~3~~", "10<sup>2</sup>", "2*3*4", "1_2_3", "**3"])
def test_other_marks_in_a_number_are_refused(load, cell):
    with pytest.raises(InstanceError, match="is not a number"):
        load(f"name,value\na,1\na,{cell}\nb,2\n")
