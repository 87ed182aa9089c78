"""What a newcomer sees on printing a comparison: the command line's table, and its notes."""

import io
import pickle
import re
from contextlib import redirect_stdout

import gymnasium as gym
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from sb3_contrib import MaskablePPO

import agents
from agents.play.contender import Contender
from agents.support.tables import PrintedTable
from policies.registry import factory_of
from tests.manual import comparable
from tests.marks import slow
from tests.samples import build

ID, SMALL = "MinElementKnapsack-v0", {"n": 6, "instances": 3}


@pytest.fixture
def table():
    return agents.compare(ID, {"<b>mine": "greedy", "best": "optimal"}, **SMALL)


@pytest.mark.parametrize("command", ["compare", "explain"])
def test_a_table_prints_as_its_command_does(command, cli):
    flag, entry = ("--policies", ["metamin"]) if command == "compare" else ("--policy", "metamin")
    _, output, _ = cli(command, ID, flag, "metamin", "--n", 6, "--instances", 3)
    printed = str(getattr(agents, command)(ID, entry, **SMALL))
    assert len(lines := comparable(printed.splitlines(), "")) > 2
    assert lines == comparable(output.splitlines(), "")


def test_a_notebook_shows_the_scores_and_the_notes(table):
    table.attrs["notes"].append("a < b")
    shown, _ = DisplayFormatter().format(table)
    assert shown["text/plain"] == str(table)
    for part in "&lt;b&gt;mine", f"<td>{table['geometric'][0]:.3f} ± ", "<br>a &lt; b":
        assert part in shown["text/html"]
    assert "ratio_iqm" not in shown["text/html"]


def test_selections_pickles_and_files_are_those_of_a_plain_dataframe(table):
    plain = pd.DataFrame(table.to_dict("list")).astype(table.dtypes)
    assert isinstance(table, pd.DataFrame)
    assert (table.to_csv(), table.to_string()) == (plain.to_csv(), plain.to_string())
    assert b"agents" not in (pickled := pickle.dumps(table))
    for derive in (
        lambda one: one[["policy", "ratio"]],
        lambda one: one[one["ratio"] > 1],
        lambda one: one.set_index("policy").T,
        lambda one: pd.concat([one, one]),
        lambda one: one.groupby("policy")[["ratio"]].mean(),
        lambda one: one.merge(one, on="policy"),
        lambda one: pickle.loads(pickle.dumps(one)),
    ):
        assert type(derive(table)) is pd.DataFrame
        assert str(derive(table)) == str(derive(plain))
    assert pickle.loads(pickled).attrs == table.attrs == table[["ratio"]].attrs


def test_an_edited_table_shows_the_edit(table):
    table["my_column"] = 7
    assert "my_column" in str(table)
    del table["objective"]
    assert "my_column" in table._repr_html_()


def test_a_long_edited_table_is_shortened_in_a_notebook():
    table = PrintedTable(pd.DataFrame({"figure": range(500)}), layout_of=None)
    table["my_column"] = 7
    assert table._repr_html_().count("<tr") < 100


def test_a_table_prints_after_its_attrs_are_cleared():
    table = agents.benchmark("greedy", ["small"], instances=2, problems=["MinElementKnapsack-v0"])
    before = str(table)
    table.attrs.clear()
    assert str(table) == before


def test_a_table_prints_to_a_stream_without_greek(table):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)) as stream:
        print(table)
    assert f"{table['geometric'][0]:.3f} ± " in stream.buffer.getvalue().decode("cp1252")


@slow
@pytest.mark.parametrize(
    ("entries", "is_noted"),
    [
        (["metamin"], True),
        ({"theirs": "metamin@2"}, True),
        (["metamin", "metamin@inf"], False),
        ({"metamin": "greedy"}, False),
    ],
)
def test_metamin_under_a_limit_points_to_the_published_one(entries, is_noted):
    assert ("use metamin@inf" in str(agents.compare(ID, entries, **SMALL))) == is_noted


@pytest.mark.parametrize(("value", "is_noted"), [(1, False), (4, False), (20, True), (75, True)])
def test_the_note_on_a_poor_model_has_the_level_of_random_probes(value, is_noted):
    values = [1, 4, 20, 75]  # one of them at random pays 25
    instance = build([{one: 1} for one in values], budget=1)

    def fixed(instance, augmentation):
        return lambda seen: None if seen else values.index(value)

    model = Contender("mine", 1, fixed, digest="its weights")
    table = agents.compare(instance, [model, Contender("random", 1, factory_of("random"))])
    levels = re.findall(r"(\w+) does little .* about (\d+)", str(table))
    assert [(name, float(level)) for name, level in levels] == (
        [("mine", pytest.approx(25, abs=8))] if is_noted else []
    )
    assert table["policy"].tolist() == ["mine", "random"]


@slow
def test_an_untrained_sb3_model_is_noted_and_the_shipped_agent_is_not():
    model = MaskablePPO("MultiInputPolicy", gym.make(ID), seed=1000)
    entries = {"mine": model, "loaded": agents.load("pretrained-ladder")}
    (note,) = agents.compare(ID, entries, instances=8, exact_decisions=0, episodes=32).attrs[
        "notes"
    ]
    assert note.startswith("mine does little or no better than random")
