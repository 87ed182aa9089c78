"""Lay out the table of `report` for a terminal, for Markdown and for LaTeX."""

import re
import textwrap
from typing import Any

import pandas as pd

from agents.scoring import chance
from agents.scoring.ratios import FLOORED
from agents.scoring.suite.results import MEAN, origin_text, ratio_text
from agents.scoring.suite.tracks import PROBLEMS
from agents.support.latex import latex_table
from agents.support.tables import Layout, limit_text
from probe_env import InstanceError

TITLES = ("Min-Element", "Min-k, knapsack", "Min-k, matroid", "Lightest basis")
HEADINGS = {MEAN: "Mean"} | dict(zip(PROBLEMS, TITLES, strict=True))
ALL = "all"  # stands for all families
APART = "Not ranked: may be far too low"
LINES_ON_A_PAGE = 24
LETTERS = 28  # on a line of small print below a name


def overall(table: pd.DataFrame) -> pd.DataFrame:
    """Select the rows of a report that hold an entry's mean over a whole track."""
    if "entry" not in table:
        raise InstanceError("this needs the table of agents.report")
    return table[(table["problem"] == MEAN) & (table["family"] == ALL)]


def is_apart(table: pd.DataFrame) -> pd.Series:
    """Whether each row's entry has a caution on that track, and so is not ranked there."""
    has_caution = table["caution"].notna() & (table["family"] == ALL)
    return has_caution.groupby([table["track"], table["entry"]]).transform("any")


def layout_of(table: pd.DataFrame, by: str | None = None) -> Layout:
    """Lay out a report with a column for each value of `by`; by default, as `report` was told."""
    by = by or table.attrs["by"]
    names = ["entry"] if by == "track" or table["track"].nunique() == 1 else ["track", "entry"]
    shown = table if by == "problem" else table[table["problem"] == MEAN]
    headings = HEADINGS if by == "problem" else {one: one for one in shown[by]}
    headings = {value: heading for value, heading in headings.items() if (shown[by] == value).any()}
    cells = {place: (row[by], _cell(row)) for place, row in shown.to_dict("index").items()}

    def line(rows: pd.DataFrame) -> dict[str, str]:
        own, means = dict(cells[place] for place in rows.index if place in cells), overall(rows)
        spends = (f"{spend:.2f}" for spend in (means["spend"].min(), means["spend"].max()))
        return {
            **{name.title(): rows[name].iloc[0] for name in names},
            **dict(zip(("Reads", "Teacher"), origin_text(rows), strict=True)),
            **{heading: own.get(value, "–") for value, heading in headings.items()},
            "Limit": limit_text(rows["augmentation"].iloc[0]),
            "Spend": "–".join(dict.fromkeys(spends)) if len(means) else "–",
            "Largest": f"{means['largest_spend'].max():.2f}" if len(means) else "–",
        }

    apart = is_apart(table)
    ranked, others = ([line(rows) for rows in _grouped(table[x], by)] for x in (~apart, apart))
    lines = [*ranked, *[{"Entry": APART}] * bool(others), *others]
    columns = {heading: [one.get(heading, "") for one in lines] for heading in lines[-1]}
    return Layout(columns, _footnotes(table), len(names) + 2)


def latex_of(table: pd.DataFrame) -> str:
    """Write a report as LaTeX, with origins below the names and intervals below the means.

    If the problems of several tracks would take more than a page, it shows the tracks' means.
    """
    is_long = table["track"].nunique() > 1 and len(overall(table)) > LINES_ON_A_PAGE
    by = "track" if is_long and table.attrs["by"] == "problem" else None
    columns, notes, left = layout_of(table, by)
    origins = zip(columns["Entry"], columns.pop("Reads"), columns.pop("Teacher"), strict=True)
    cells = {
        heading: [re.split(r" (?=[±(])", text, maxsplit=1) for text in texts]
        for heading, texts in columns.items()
    }
    cells["Spend"] = [re.sub(r"(?<=\d)–", "\nto ", text).splitlines() for text in columns["Spend"]]
    cells["Entry"] = [
        [name, *textwrap.wrap(reads + f"; teacher: {teacher}" * (teacher != "none"), LETTERS)]
        if reads
        else [name]
        for name, reads, teacher in origins
    ]
    legend = "Below a name: what the entry reads, and its teacher if it had one."
    return latex_table(cells, [*notes, legend], left - 2)


def _grouped(table: pd.DataFrame, by: str) -> list[pd.DataFrame]:
    """Split a report into the rows behind each printed line."""
    if by != "track":
        return [rows for _, rows in table.groupby(["track", "entry"], sort=False)]
    lines = [rows for _, rows in table.groupby("entry", sort=False)]
    return sorted(lines, key=lambda rows: rows["augmentation"].iloc[0] > 1)


def _cell(row: Any) -> str:
    seeds = f" ({row['seeds']})" if row["seeds"] > 1 else ""
    return f"{ratio_text(row)}{'†' * row['short']}{'‡' * row['whole']}{seeds}"


def scope_of(table: pd.DataFrame) -> str:
    """Name the problems of a report in brackets, or give "" if it has all four."""
    played = [HEADINGS[one] for one in table["problem"].unique() if one != MEAN]
    return "" if len(played) == len(PROBLEMS) else f" ({'; '.join(played)} only)"


def _footnotes(table: pd.DataFrame) -> list[str]:
    tracks = table["track"].unique()
    where = f" on {tracks[0]}" * (len(tracks) == 1)
    where += scope_of(table)
    shortened = "† Fewer instances or episodes than the track has, so it ranks after whole runs."
    noisy = "‡ It uses chance or memory, which adds noise. Noise lowers a geometric mean."
    lines = {
        f"Geometric mean ratios to the optimum at one budget{where}, with 95% intervals.": True,
        "An interval is symmetric in the logarithm, and ± reaches its upper end.": True,
        "On deep, ratios are to the best known value.": "deep" in tracks,
        "Limits and spends are in budgets.": True,
        "Entries that may spend more come last.": (table["augmentation"] > 1).any(),
        shortened: table["short"].any(),
        noisy: table["whole"].any(),
        f"{chance.MARK} {chance.CAUTION}": table["caution"].notna().any(),
        "In brackets: the training seeds, whose spread is included.": (table["seeds"] > 1).any(),
        f"{FLOORED}, occur for {', '.join(table.query('floored > 0')['entry'].unique())}.": (
            table["floored"].any()
        ),
    }
    searches = table[table["problem"] != MEAN].dropna(subset="search").groupby("entry", sort=False)
    return [
        *(line for line, applies in lines.items() if applies),
        *(f"Search of {name!s}: {' / '.join(x['search'].unique())}." for name, x in searches),
        *table.attrs["notes"],
    ]
