"""Write docs/leaderboard.md and its plot from the result files in benchmarks/entries/."""

import math
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib import colormaps
from matplotlib.ticker import EngFormatter

from agents.plots.style import Plot, tidy
from agents.scoring.suite import records as files
from agents.scoring.suite import results
from agents.scoring.suite.records import key_of
from agents.scoring.suite.references import PROVED, stored
from agents.scoring.suite.results import ratio_text
from agents.scoring.suite.tracks import CELLS, PROBLEMS, TRACKS, VERSION
from agents.support.tables import markdown_grid, markdown_text
from probe_env import InstanceError
from probe_env.rendering.text import plot_text

ROOT = Path(__file__).parents[1]
ENTRIES, PAGE = ROOT / "benchmarks" / "entries", ROOT / "docs" / "leaderboard.md"
PLOT = "images/leaderboard.png"
HEADINGS = ("Min-Element", "Min-k, knapsack", "Min-k, matroid", "Lightest basis")
FULL = {cell.key: cell for cell in CELLS}
WHOLE = "whole episodes"

OPENING = f"""\
# Leaderboard

Each figure is a mean ratio to the optimum on [version {VERSION} of the suite](benchmark.md), with
its 95% interval. Lower is better, and rows are in the order of the interval's upper end, with
shortened runs last. Where some optima are not proved, the figure is a range, and the plot shows its
upper end. On `deep` it is the ratio to the best known value. Spend is in budgets, and µs/step is
CPU time per decision, on a shared two-core virtual machine. `make leaderboard` writes this page
from [the result files](../benchmarks/entries), and [you can add a row](benchmark.md#adding-a-row).

A weak policy's mean is set by the few instances whose optimum is near 0, which is why its interval
is so wide. A sampled figure can fall just below 1. `search` has a small effort here, so it is not
optimal on every instance. Slow policies have not been run on every track.

![The gap to the reference against the time per decision, on each track]({PLOT})
"""


class Entry(NamedTuple):
    name: str
    table: pd.DataFrame  # with the means
    overspends: bool
    facts: list[str]

    def row(self, track: str, problem: str = "mean") -> Any:
        """None unless it was played."""
        rows = self.table.query("track == @track and problem == @problem and ratio.notna()")
        return rows.iloc[0] if len(rows) else None


def entries(folder: Path = ENTRIES) -> list[Entry]:
    """Files of one name are one entry, such as a network for each problem."""
    named: dict[str, list[files.Record]] = {}
    for path in sorted(folder.glob("*.json")):
        record = files.read(path)
        named.setdefault(record["name"], []).append(record)
    return [_merged(name, records) for name, records in named.items()]


def _merged(name: str, records: list[files.Record]) -> Entry:
    rows = [row for record in records for row in record["rows"]]
    counts = Counter(key_of(row) for row in rows if not row["gap"])
    for row in rows:
        if counts[key_of(row)] > 1:
            raise InstanceError(f"{name} has two results for {FULL[key_of(row)].name}")
    kept = {key_of(row): row for row in rows if not (row["gap"] and counts[key_of(row)])}
    table = results.table_of([kept[key] for key in FULL if key in kept])
    facts = [record["training"] for record in records if record["training"]]
    facts = facts or table["route"].dropna().tolist() or ["its training is not stated"]
    facts += [note for record in records for note in record["notes"]] + results.gaps_of(table)
    overspends = results.overspends(table) or any(one["augmentation"] != 1 for one in records)
    return Entry(name, results.with_means(table), overspends, list(dict.fromkeys(facts)))


def page(listed: list[Entry]) -> str:
    parts = [OPENING]
    for track in TRACKS:
        parts += [f"## `{track}`\n", _references(track)]
        playing = [one for one in listed if any(one.row(track, x) is not None for x in PROBLEMS)]
        if within := [one for one in playing if not one.overspends]:
            parts.append(_grid(within, track))
        if beyond := [one for one in playing if one.overspends]:
            parts.append("**Over the budget**, and so not ranked with the rest:\n")
            parts.append(_grid(beyond, track))
        if absent := [markdown_text(one.name) for one in listed if one.name not in _names(playing)]:
            parts.append(f"No result on this track: {', '.join(absent)}.\n")
    facts = ["; ".join(fact.rstrip(".") for fact in one.facts) for one in listed]
    about = markdown_grid({"Entry": _names(listed), "Training and notes": facts}, [], left=2)
    return "\n".join([*parts, "## The entries\n", about]).replace("\n\n\n", "\n\n").rstrip() + "\n"


def _names(listed: list[Entry]) -> list[str]:
    return [one.name for one in listed]


def _references(track: str) -> str:
    cells = [FULL[track, problem] for problem in PROBLEMS]
    proved = [sum(one.by == PROVED for one in stored()[cell.name]) for cell in cells]
    return (
        f"{cells[0].size} instances of each problem, with {cells[0].episodes} episodes each. The "
        f"optimum is proved on {', '.join(map(str, proved[:-1]))} and {proved[-1]} of them.\n"
    )


def ranked(listed: list[Entry], track: str) -> list[Entry]:
    """By the upper end of the interval, and short runs last, so that luck cannot win a place."""
    means = {one.name: one.row(track) for one in listed}
    ends = {name: math.inf if row is None else row["ratio_high"] for name, row in means.items()}
    short = {one.name for one in listed if shortfall(one, track) not in ("", WHOLE)}
    return sorted(listed, key=lambda one: (one.overspends, one.name in short, ends[one.name]))


def _grid(listed: list[Entry], track: str) -> str:
    listed = ranked(listed, track)
    shortfalls = [shortfall(one, track) for one in listed]
    names = [one.name + " †" * bool(less) for one, less in zip(listed, shortfalls, strict=True)]
    columns = {"Entry": names}
    for heading, problem in zip(("Mean", *HEADINGS), ("mean", *PROBLEMS), strict=True):
        rows = [one.row(track, problem) for one in listed]
        columns[heading] = ["–" if row is None else ratio_text(row) for row in rows]
    figures = {"Spend": "{spend:.2f}", "Largest": "{largest_spend:.2f}"}
    figures["µs/step"] = "{microseconds:,.0f}"
    if FULL[track, PROBLEMS[0]].is_open:
        figures = {"To bound": "{bound_ratio:.2f}"} | figures
    means = [one.row(track) for one in listed]
    for heading, template in figures.items():
        columns[heading] = ["–" if row is None else template.format(**row) for row in means]
    notes = [f"{one.name}: {less}" for one, less in zip(listed, shortfalls, strict=True) if less]
    return markdown_grid(columns, [f"† Played less. {'; '.join(notes)}."] if notes else [])


def shortfall(entry: Entry, track: str) -> str:
    """What it played of a track, if that is less than all."""
    rows, words = entry.table.query("track == @track and problem != 'mean' and ratio.notna()"), []
    full = FULL[track, PROBLEMS[0]]
    for column, most in ("instances", full.size), ("episodes", full.episodes):
        if (rows[column] < most).any():
            ends = sorted({rows[column].min(), rows[column].max()})
            words.append(f"{' to '.join(map(str, ends))} {column}")
    return " and ".join(words + [WHOLE] * bool(rows["whole"].any()))


def plot(listed: list[Entry]) -> Plot:
    """Entries that overspend are left out, as their gaps are not comparable."""
    figure, listed = Plot(11, 6.8), [one for one in listed if not one.overspends]
    *panels, key = figure.subplots(2, 3, sharex=True).flat
    for axes, track in zip(panels, TRACKS, strict=True):
        is_open = FULL[track, PROBLEMS[0]].is_open
        for index, entry in enumerate(listed):
            style: dict[str, Any] = {"marker": "osD^vP"[index % 6], "linestyle": ""}
            style["color"] = colormaps["tab10"](index % 10)
            if (row := entry.row(track)) is not None:
                fill: Any = {"fillstyle": "none" if shortfall(entry, track) else "full"}
                low, gap, high = (100 * (row[f"ratio{x}"] - 1) for x in ("_low", "", "_high"))
                seconds = row["microseconds"] / 1e6
                axes.errorbar(seconds, gap, [[gap - low], [high - gap]], **style | fill)
            if track == TRACKS[0]:
                key.plot([], [], **style)
        tidy(axes).set_xscale("log")
        axes.set_yscale("symlog", linthresh=10 if is_open else 1, linscale=0.5)
        axes.set_ylim(bottom=max(axes.get_ylim()[0], -30 if is_open else -0.2))
        axes.yaxis.set_major_formatter("{x:,.0f}%")
        axes.xaxis.set_major_formatter(EngFormatter(unit="s"))
        axes.tick_params(labelbottom=True)
        axes.set(title=track, ylabel=f"gap to the {'best known' if is_open else 'optimum'}")
        axes.set_xlabel("time per decision")
    key.axis("off")
    key.legend(
        key.lines,
        [plot_text(one.name) for one in listed],
        loc="center",
        frameon=False,
        title="Mean of the four problems;\nhollow if it played less",
    )
    return figure


if __name__ == "__main__":
    PAGE.write_text(page(found := entries()), encoding="utf-8")
    plot(found).savefig(PAGE.parent / PLOT)
