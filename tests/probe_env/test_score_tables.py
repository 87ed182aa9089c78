"""Tables of scores: maximised, negative, transposed, repeated, aligned, or with spreads."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import probe_env
from probe_env import Instance, InstanceError
from probe_env.loading import as_instance
from tests.probe_env.test_wide_tables import workbook

pytestmark = pytest.mark.filterwarnings("error")

DATA = Path(__file__).parents[1] / "data"
SEEDS = {"name": "model", "value": "error", "occasion": "dataset"}
CLEAN = "set,big net,tree\nd1,0.5,-1.25\nd2,2,3\nd3,-4,1\n"


def case(name, **options):
    return probe_env.load(DATA / "tables" / name, budget=1, **options)


def rows(instance):
    return instance.units.value(instance.occasions).tolist()


def means(instance):
    return {one.name: instance.units.value(one.values @ one.probs) for one in instance.elements}


def test_the_summary_says_what_was_read(load):
    assert case("accuracy.csv", maximize=True).summary() == (
        "4 occasions of 3 elements (forest, boost, linear); values from 0.4 to 0.92; "
        "higher is better"
    )
    assert load("day,a,b\ncost,2,3\nx,5,\ny,-7,-2\n", missing="skip").summary() == (
        "2 occasions of 2 elements (a, b), 1 gap; values from -7 to 5; costs from 2 to 3; "
        "lower is better"
    )


def test_facts_about_a_row_are_named_until_they_are_labels():
    with pytest.warns(UserWarning, match="columns 'points', 'share' are.*label=points"):
        case("facts.csv")
    labelled = case("facts.csv", columns={"label": ["points", "share"]})
    assert means(labelled) == pytest.approx({"kmeans": 0.444, "forest": 0.31, "window": 0.546})
    assert case("facts.csv", columns={"element": ["points", "share"]}).n == 5


def test_a_leaderboard_is_transposed_without_its_labels_and_its_mean():
    with pytest.warns(UserWarning, match="summaries of the other columns: 'Mean of all'"):
        board = case("leaderboard.csv", transpose=True, columns={"label": "params (M)"})
    assert means(board) == pytest.approx({"tiny": 0.5, "base": 0.7, "huge": 0.8})
    assert rows(board)[0] == [0.52, 0.69, 0.85]
    with pytest.warns(UserWarning, match="Mean of all|'params .M.' is read as an occasion") as seen:
        case("leaderboard.csv", transpose=True)
    assert len(seen) == 2


def test_a_row_without_spreads_is_no_occasion():
    with pytest.warns(UserWarning, match="row 5 .'Mean_Rank'"):
        assert means(case("spread.csv"))["conv"] == pytest.approx(70 / 3)


@pytest.mark.parametrize(
    "cell",
    ["68.4(7.1)", "68.4 (7.1)", "68.4 ± 7.1", "68.4±7.1", "68.4 +/- 7.1", "68.4 (±7.1)"],
)
@pytest.mark.parametrize("sign", ["", "-", "−"])
def test_a_mean_is_read_without_its_spread(load, cell, sign):
    assert rows(load(f"set,a,b\nx,{sign}{cell},50\n")) == [[-68.4 if sign else 68.4, 50]]


LONG = "family,kind,set,value\n" + "".join(
    f"{name},{label},{value}\n"
    for name, values in {"big,net": [0.5, 2, -4], "tree,": [-1.25, 3, 1]}.items()
    for label, value in zip(["d1", "d2", "d3"], values, strict=True)
)
ON_ITS_SIDE = "model,d1,d2,d3\nbig net,0.5,2,-4\ntree,-1.25,3,1\n"
ALIGNED = "set  big net   tree\nd1       0.5  -1.25\nd2         2      3\nd3        -4      1\n"
TURNED = {"transpose": True}
FORMS = {
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), {}),
    "minus signs": (CLEAN.replace("-", "−"), {}),
    "spreads, decimal commas": (
        "set;big net;tree\nd1;0,5 ± 0,1;-1,25 ± 1\nd2;2 ± 1;3(0,5)\nd3;-4 ± 0;1 ± 2\n",
        {},
    ),
    "aligned": (ALIGNED, {}),
    "aligned, as told": (ALIGNED, {"delimiter": " "}),
    "aligned, in UTF-16": (ALIGNED.replace("\n", " \r\n").encode("utf-16"), {"delimiter": "space"}),
    "aligned, with commas": (ALIGNED.replace(".", ","), {}),
    "aligned, with a title": ("Scores of 3 sets\n\n" + ALIGNED.replace("\n", "\n--- ---\n", 1), {}),
    "aligned, from pandas": (
        pd.read_csv(io.StringIO(CLEAN)).set_index("set").rename_axis(None).to_string(),
        {},
    ),
    "single spaces": ('"big net" tree\nd1 0.5 ± 1 -1.25 (2)\nd2 2(1) 3(1)\nd3 -4(1) 1(1)\n', {}),
    "transposed": (ON_ITS_SIDE, TURNED),
    "transposed Markdown": (
        ON_ITS_SIDE.replace("\n", "\n:--,--:,---,---\n", 1).replace(",", " | "),
        TURNED,
    ),
    "transposed and aligned": (ON_ITS_SIDE.replace(",", "   "), TURNED),
    "transposed workbook": (
        workbook(
            ["Scores"], ["model", "d1", "d2", "d3"], ["big net", 0.5, 2, -4], ["tree", -1.25, 3, 1]
        ),
        TURNED,
    ),
    "transposed, two labels": (
        "family,d1,d2,kind,d3\nbig,0.5,2,net,-4\ntree,-1.25,3,,1\n",
        TURNED | {"columns": {"label": "kind"}},
    ),
    "transposed, by date": (
        "model,2024-03-01,2024-01-01,2024-02-01\nbig net,-4,0.5,2\ntree,1,-1.25,3\n",
        TURNED,
    ),
    "transposed, numbered": (
        ON_ITS_SIDE.replace(",d", ",7"),
        TURNED | {"columns": {"name": "model"}},
    ),
    "transposed, repeated": (
        "model,seed,d1,d2,d3\nbig net,1,0,1,-4\ntree,1,-1.25,3,1\nbig net,2,1,3,\n",
        TURNED | {"repeats": "mean", "missing": "skip", "columns": {"label": "seed"}},
    ),
    "long, two names": (LONG, {"columns": {"name": ["family", "kind"], "occasion": "set"}}),
    "wide, repeated rows": (
        CLEAN + "d1,0,-9\nd1,7,0\n",
        {"repeats": "median", "columns": {"occasion": "set"}},
    ),
    "wide, repeated columns": (
        "set,big net,tree,big net\nd1,0,-1.25,1\nd2,1,3,3\nd3,-4,1,-4\n",
        {"repeats": "mean"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("maximize", [False, True])
def test_every_form_gives_the_same_instance(load, form, maximize):
    content, options = FORMS[form]
    instance = load(content, maximize=maximize, **options)
    assert rows(instance) == [[0.5, -1.25], [2, 3], [-4, 1]]
    assert instance == load(CLEAN, maximize=maximize)


def test_frames_and_arrays_can_be_transposed(load):
    frame = pd.read_csv(io.StringIO(ON_ITS_SIDE))
    indexed = frame.set_index("model")
    for samples, names in (frame, None), (indexed, None), (indexed.to_numpy(), indexed.index):
        assert Instance.from_samples(samples, budget=3, names=names, **TURNED) == load(CLEAN)


def test_empty_cells_of_an_aligned_table_keep_their_place(load):
    content = "host    north  south  west\nsite a     14           31\nsite b            11    28\n"
    assert_array_equal(
        load(content, missing="skip").occasions, [[14, np.nan, 31], [np.nan, 11, 28]]
    )
    assert means(case("aligned.txt"))["south"] == pytest.approx(10)


def test_a_transposed_table_has_columns_of_costs_and_groups_and_rows_of_summaries(load):
    content = "model,depth,cost,group,x,y\nrf,3,2,a,5,7\nrf,9,4,b,3,1\nMean,,,,4,4\n"
    with pytest.warns(UserWarning, match="left out as a summary: row 4"):
        instance = load(content, columns={"label": "depth"}, budget=None, **TURNED)
    assert instance.names == ("rf 3", "rf 9")
    assert [one.cost for one in instance.elements] == [2, 4]
    assert instance.constraint.matroid.rank == 2
    with pytest.warns(UserWarning, match="'median' is read as an element"):
        assert load("imputer,x,y\nknn,5,7\nzero,3,1\nmedian,9,2\n", **TURNED).n == 3


@pytest.mark.parametrize("rule", ["mean", "median"])
def test_repeats_are_combined_as_pandas_does(rule):
    rng = np.random.default_rng(0)
    keys = {key: rng.choice(list("abc"), 300) for key in ("model", "size", "set", "split")}
    frame = pd.DataFrame({**keys, "value": rng.normal(size=300)})
    columns = {"name": ["model", "size"], "occasion": ["set", "split"]}
    instance = Instance.from_samples(frame, budget=1, columns=columns, repeats=rule, missing="skip")
    names, occasions = (frame[pair].agg(" ".join, axis=1) for pair in columns.values())
    expected = frame["value"].groupby([occasions, names]).agg(rule).unstack()
    assert_allclose(rows(instance), expected.loc[occasions.unique(), list(instance.names)])


def test_seeds_are_averaged_and_a_failed_one_counts_as_max_value(load):
    assert means(case("seeds.csv", columns=SEEDS, repeats="mean"))["lasso"] == pytest.approx(0.22)
    content = "model,dataset,error\na,x,0.8\na,x,failed\nb,x,0.6\n"
    options = {"columns": SEEDS, "repeats": "mean", "maximize": True, "max_value": 0}
    assert rows(load(content, **options)) == [[0.4, 0.6]]


def test_repeats_that_differ_in_a_setting_are_not_combined_silently(load):
    content = "model,depth,dataset,error\na,1,x,5\na,2,x,7\nb,1,x,6\nb,2,x,9\n"
    with pytest.warns(UserWarning, match="combines rows that differ in 'depth'"):
        load(content, columns=SEEDS, repeats="mean")


def test_a_label_of_a_transposed_table_is_not_averaged_away_silently(load):
    content = "model,depth,x,y\na,1,5,3\na,2,7,5\nb,1,6,1\nb,2,8,3\n"
    with pytest.warns(UserWarning, match="differ in 'depth'.* else pass --column name=model"):
        load(content, columns={"label": "depth"}, repeats="mean", **TURNED)
    combined = load(content, columns={"label": "depth", "name": "model"}, repeats="mean", **TURNED)
    assert rows(combined) == [[6, 7], [4, 2]]


def test_a_column_of_seeds_is_named_whatever_its_header(load):
    lines = [f"d{row // 2},{row % 2},0.{row + 1},0.{9 - row}\n" for row in range(6)]
    with pytest.warns(UserWarning, match="'rs' is read as an element; if it labels the rows"):
        load("set,rs,a,b\n" + "".join(lines), columns={"occasion": "set"}, repeats="mean")


@pytest.mark.parametrize("word", ["Best", "Oracle"])
def test_the_best_of_scores_is_no_element(load, word):
    with pytest.warns(UserWarning, match="summar"):
        assert load(f"set,a,b,{word}\nx,4,2,4\ny,1,5,5\nz,3,9,9\n", maximize=True).n == 2
    with pytest.warns(UserWarning, match="summar"):
        assert load(f"m,x,y,z\na,4,1,3\nb,2,5,9\n{word},4,5,9\n", maximize=True, **TURNED).n == 2


def test_the_summary_says_that_a_threshold_makes_the_objective_a_chance():
    summary = case("accuracy.csv", maximize=True, threshold=0.8).summary()
    assert summary.endswith("the objective is the chance of missing 0.8")


def test_an_empty_repeat_is_not_skipped_silently(load):
    with pytest.warns(UserWarning, match="'b' lacks 1 of 2"):
        load("set,a,b\nx,5,\nx,3,7\n", columns={"occasion": "set"}, repeats="mean")


def test_spaces_in_names_do_not_make_a_table_aligned(load):
    assert load("name,value (ms)\nnode 1,5\nnode 2,7\n").names == ("node 1", "node 2")


def test_relative_rows_weigh_alike_and_keep_their_values():
    plain, relative = case("scales.csv"), case("scales.csv", relative=True)
    assert means(plain)["plain"] < means(plain)["tuned"]
    assert means(relative)["tuned"] < means(relative)["plain"]
    assert rows(relative) == rows(plain)


@pytest.mark.parametrize("word", ["fee", "cost", "group"])
@pytest.mark.parametrize("place", range(3))
def test_a_label_is_not_taken_for_a_keyword(load, word, place):
    topics = [word if row == place else f"news {'abc'[row]}" for row in range(3)]
    lines = [f"2024-01-0{row + 1},{topics[row]},{30 - row},{10 + 2 * row}\n" for row in range(3)]
    instance = load("date,topic,A,B\n" + "".join(lines))
    assert (rows(instance), instance.costs.tolist()) == ([[30, 10], [29, 12], [28, 14]], [1, 1])


def test_a_keyword_among_other_words_is_an_occasion(load):
    assert case("topic.csv").occasions.shape == (3, 3)
    with pytest.warns(UserWarning, match="row 3 .'fee'. is read as an occasion"):
        assert len(load("topic,A,B\nnews,3,1\nfee,5,2\nother,4,7\n").occasions) == 3


def test_options_and_failures_are_in_the_users_units(load):
    content = "set,a,b\nx,0.9,failed\ny,0.1,0.6\n"
    with pytest.warns(UserWarning, match="1 values below max_value count as 0.25"):
        instance = load(content, maximize=True, max_value=0.25, threshold=0.6)
    assert rows(instance) == [[0.9, 0.25], [0.25, 0.6]]
    assert instance.chances(instance.objective.threshold).tolist() == [0.5, 0.5]
    with pytest.warns(UserWarning, match="1 failed probe counts as -0.7"):
        load(content, maximize=True)
    with pytest.warns(UserWarning, match="no value reaches the threshold 85"):
        load("set,a,b\nx,90%,70%\n", maximize=True, threshold=85)
    with pytest.warns(UserWarning, match="only negative value is -1"):
        load("set,a,b\nx,12,-1\ny,-1,17\n")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("date,A,B\n", {}, "no rows"),
        (workbook(["date", "A", "B"]), {}, "no rows"),
        (
            ",".join(f"c{i}" for i in range(200_000)) + "\n1,2",
            {},
            "200,000 columns in row 1 exceed the limit",
        ),
        (CLEAN, {"maximize": "false"}, "True or False"),
        (CLEAN, {"maximize": True, "max_value": 100}, "max_value is the worst value"),
        (CLEAN.replace("0.5", ">9"), {"maximize": True}, "row 2.*no failure where higher"),
        (CLEAN.replace("0.5", "-inf"), {}, "row 2.*no failure where lower"),
        (CLEAN, {"repeats": "mean"}, "repeats needs occasions"),
        (CLEAN, {"repeats": "max"}, "choose from 'mean', 'median'"),
        ("name,value\na,1\n", {"relative": True}, "relative needs occasions"),
        ("name,value\na,1\n", TURNED, "transpose is for wide tables"),
        (LONG, {"columns": {"name": "set", "occasion": "value"}}, "no header row"),
        (
            LONG + "tree,,d1,0\n",
            {"columns": {"name": ["family", "kind"], "occasion": "set"}},
            "--repeats mean",
        ),
        (
            LONG + "big net,,d1,0\n",
            {"columns": {"name": ["family", "kind"]}},
            "both join to 'big net'",
        ),
        (ON_ITS_SIDE + "tree,1,2,3\n", TURNED, "rows 3 and 4 both have the name 'tree'"),
        (ON_ITS_SIDE + ",1,2,3\n", TURNED, "row 4 has values but no name"),
        (ON_ITS_SIDE.replace(",3,", ",3x!,"), TURNED, "row 3, column 'd2'"),
        ("a,b\n5,2\n3,4\n", TURNED, "no column names the rows"),
        ("set  a      b\nx    1 200  2\ny    1 300  4\n", {}, "does not line up"),
        ("set a b\nx 1 2\ny 3\nz 5 6\n", {}, "row 3 does not line up"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_faults_are_named(load, content, options, message):
    with pytest.raises(InstanceError, match=message):
        load(content, **options)


def test_a_header_longer_than_any_cell_may_be_is_read(load):
    names = [f"{'a long name ' * 9}{index}x" for index in range(1500)]
    assert load(f"{';'.join(names)}\n{'5;' * 1499}7\n{'3;' * 1499}4\n").n == 1500


def test_a_saved_instance_remembers_its_units(load, tmp_path):
    instance = load(CLEAN, maximize=True, relative=True, threshold=1, max_value=-5)
    instance.save(path := tmp_path / "saved.json")
    data, again = json.loads(path.read_text()), probe_env.load(path)
    assert (data["format"], data["max_value"], data["objective"]["threshold"]) == (3, -5, 1)
    assert (again, again.units, again.relative) == (instance, instance.units, True)
    assert_array_equal(again.occasions, instance.occasions)
    assert as_instance(again, threshold=2) == load(
        CLEAN, maximize=True, relative=True, threshold=2, max_value=-5
    )
    with pytest.raises(InstanceError, match="cannot be overridden"):
        probe_env.load(path, maximize=False)


def test_the_sample_of_format_3_opens_whole():
    path = DATA / "format-3" / "instance.json"
    instance = probe_env.load(path)
    assert instance.to_dict() == json.loads(path.read_text())
    assert (instance.units.maximize, instance.relative) == (True, True)
    assert_array_equal(instance.occasions, [[2.5, 4.25], [1, 0], [7, np.nan]])
