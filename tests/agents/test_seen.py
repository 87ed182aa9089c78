"""Options that refer to a table read it as the table does."""

from pathlib import Path

import pytest

from agents.cli import make_parser
from agents.cli.seen import situation
from probe_env import InstanceError

TABLES = Path(__file__).parents[1] / "data" / "tables"
EUROS = "name;value\nA;1.250,50 €\nB;990,00 €\n"


@pytest.fixture
def read(tmp_path):
    def read(table, *options):
        path = TABLES / table if table.endswith(".csv") else tmp_path / "table.csv"
        if path.parent == tmp_path:
            path.write_text(table, encoding="utf-8")
        return situation(make_parser().parse_args(["next", str(path), "--budget=2", *options]))

    return read


@pytest.mark.parametrize(
    ("table", "text", "value", "written"),
    [
        ("thousands.csv", "1,050", 1050, "1,050"),
        ("rise.csv", "1.8", 1.8, "1.80"),
        ("rise.csv", "1.805", 1.805, "1.805"),
        ("units.csv", "11", 11, "11 ms"),
        ("units.csv", "0.011s", 11, "11 ms"),
        ("timeout.csv", "Timeout", 3600, "3600"),
        ("timeout.csv", ">=60", 3600, "3600"),
        (EUROS, "1.050", 1050, "1.050,00 €"),
        (EUROS, "999,5 €", 999.5, "999,50 €"),
        (EUROS, "999.5", 999.5, "999,50 €"),
        ("name,value\nA,$5.25\nB,$7.00\n", "6", 6, "$6.00"),
        ("name,value\nA,7%\nB,12%\n", "7%", 0.07, "7%"),
        ("name,value (s)\nA,70\nB,12\n", "0:01:05", 65, "65"),
        ("date;A;B\nx;1,5;2,25\n", "1,234", 1.234, "1,234"),
    ],
)
def test_values_are_read_and_written_as_in_the_table(read, table, text, value, written):
    found = read(table, "--max-value=3600", f"--seen=A={text}")
    assert (found.seen, found.written(value)) == ({"A": value}, written)


@pytest.mark.parametrize("name", ["A-B", "B-A", "a-b", " B–A "])
def test_an_edge_is_named_from_either_end(read, name):
    assert read("bridge.csv", "--objective=min_basis", f"--seen={name}=10").seen == {"A-B": 10}


def test_an_empty_value_is_a_failure_only_under_missing_max(read):
    assert read("rise.csv", "--missing=max", "--max-value=9", "--seen=A=").seen == {"A": 9}
    with pytest.raises(InstanceError, match="not a number"):
        read("rise.csv", "--seen=A=")


def test_a_percentage_without_its_sign_is_refused(read):
    table = "name,value\nA,71%\nB,88%\n"
    assert read(table, "--seen=A=0.75").seen == {"A": 0.75}
    with pytest.raises(InstanceError, match=r"write 75% or 0\.75"):
        read(table, "--seen=A=75")


def test_where_and_labels_are_repeatable(read):
    table = "site,kind,n,m,A,B\nx,u,1,1,5,6\ny,u,2,1,7,8\nz,u,3,1,9,9\nx,v,4,1,2,2\n"
    where = "--where=site=x", "--where=site=y", "--where=kind=u"
    instance = read(table, *where, "--column=label=n", "--column=label=m").instance
    assert instance.occasions.tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["wide.csv", "--column=name=date", "--column=value=A", "--column=value=B"],
            "'value' twice",
        ),
        (["bridge.csv", "--objective=min_basis", "--seen=A-B=1", "--seen=B-A=2"], "'A-B' twice"),
        (["units.csv", "--seen=A=3 kg"], "'kg'.*'ms'"),
        (["rise.csv", "--seen=A=3 ms"], "states none"),
        (["rise.csv", "--seen=A=1,850"], "as 1850 or as 1.8500"),
        ([EUROS, "--seen=A=$3"], "not in €"),
    ],
)
def test_what_cannot_be_meant_is_refused(read, arguments, message):
    with pytest.raises(InstanceError, match=message):
        read(*arguments)
