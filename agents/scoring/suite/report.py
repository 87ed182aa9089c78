"""`report`: result files side by side."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from agents.scoring.ratios import FLOORED
from agents.scoring.suite import records, results
from agents.scoring.suite.records import Record, key_of
from agents.scoring.suite.results import MEAN, origin_text, ratio_text
from agents.scoring.suite.tracks import PROBLEMS, TRACKS, Cell, cell_of, cells_of
from agents.support.tables import Layout, latex_grid, markdown_grid
from probe_env import InstanceError
from probe_env.errors import one_of

OURS = Path(__file__).with_name("entries")
TITLES = ("Min-Element", "Min-k, knapsack", "Min-k, matroid", "Lightest basis")
HEADINGS = {MEAN: "Mean"} | dict(zip(PROBLEMS, TITLES, strict=True))
GROUPINGS = ("problem", "family", "track")
ALL = "all"  # stands for all families
FIRST = ("entry", "policy", "augmentation", "track", "problem", "family")

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def report(
    files: Paths = (),
    tracks: Iterable[str] | None = None,
    *,
    problems: Iterable[str] | None = None,
    ours: Iterable[str] | None = None,
    by: str = "problem",
) -> pd.DataFrame:
    """Set result files beside those of the leaderboard.

    Args:
        files: What `benchmark` wrote. Files with the same name in them make one entry.
        tracks: By default those that the files have played, or all.
        problems: The same for env ids.
        ours: The names of the leaderboard's entries to include; by default all.
        by: What the printed table has a column for: "problem", "family" or "track".

    Returns:
        The columns of `benchmark`, in a row per `entry`, `track` and `problem`, best first. The
        problem "mean" stands for all. With `by="family"`, each `family` has rows beside "all".
        `attrs["markdown"]` and `attrs["latex"]` hold the printed table.
    """
    one_of("grouping", by, GROUPINGS)
    own = _entries([files] if isinstance(files, str | os.PathLike) else files)
    shipped = _entries(sorted(OURS.glob("*.json")))
    if ours is not None:
        chosen = [ours] if isinstance(ours, str) else ours
        shipped = {name: shipped[one_of("entry", name, shipped)] for name in chosen}
    played = {key for record in own.values() for key in record["rows"]}
    if played:
        tracks = {track for track, _ in played} if tracks is None else tracks
        problems = {problem for _, problem in played} if problems is None else problems
    cells, rows = cells_of(tracks, problems), []
    for name, record in own.items():
        name = f"{name} (yours)" if name in shipped else name
        rows += [row | {"ours": False} for row in _rows(name, record, cells, by)]
    for name, record in shipped.items():
        rows += [row | {"ours": True} for row in _rows(name, record, cells, by)]
    if not rows:
        raise InstanceError("no entry has a result on these tracks and problems")
    table = _ranked(results.frame(rows).drop(columns="gap"))
    notes = [f"{name}: {text}" for name, one in (own | shipped).items() for text in one["notes"]]
    table.attrs = {"by": by, "notes": notes}
    layout = layout_of(table)
    table.attrs |= {"markdown": markdown_grid(*layout), "latex": latex_grid(*layout)}
    return table


def _entries(paths: Iterable[str | os.PathLike[str]]) -> dict[str, Record]:
    """By name, each with the rows that it has played, by cell."""
    found: dict[str, Record] = {}
    for path in paths:
        record = records.read(Path(path))
        name = record["name"]
        entry = found.setdefault(name, record | {"rows": {}, "notes": []})
        if entry["augmentation"] != record["augmentation"]:
            raise InstanceError(f"{path}: {name} has results under two augmentations")
        for row in (row for row in record["rows"] if not row["gap"]):
            if entry["rows"].setdefault(key_of(row), row) is not row:
                raise InstanceError(f"{path}: {name} has two results for {' '.join(key_of(row))}")
        entry["notes"] = list(dict.fromkeys(entry["notes"] + record["notes"]))
    return found


def _rows(name: str, entry: Record, cells: list[Cell], by: str) -> Iterator[Record]:
    """Only an entry that has played all the chosen problems of a track has a mean there."""
    limit = float(entry["augmentation"])
    who = {"entry": name, "policy": name.removesuffix(f"@{limit:g}"), "augmentation": limit}
    for track in dict.fromkeys(cell.track for cell in cells):
        wanted = [cell.key for cell in cells if cell.track == track]
        played = [entry["rows"][key] for key in wanted if key in entry["rows"]]
        groups = [(row["problem"], [row]) for row in played]
        for problem, rows in [(MEAN, played)] * (len(played) == len(wanted)) + groups:
            full = [cell_of(*key_of(row)) for row in rows]
            is_short = any(
                row["instances"] < cell.size
                or (row["episodes"] < cell.episodes and row["exact"] < cell.size)
                for row, cell in zip(rows, full, strict=True)
            )
            facts = {"problem": problem, "short": is_short}
            facts["training"] = results.joined(row["training"] for row in rows)
            for family in [None, *(_families(rows, full) if by == "family" else ())]:
                yield results.summed(rows, limit, family) | who | facts | {"family": family or ALL}


def _families(rows: list[Record], cells: list[Cell]) -> list[str]:
    """Those that every row has played."""
    pairs = zip(rows, cells, strict=True)
    first, *others = (list(map(cell.family_of, range(row["instances"]))) for row, cell in pairs)
    return [one for one in dict.fromkeys(first) if all(one in other for other in others)]


def overall(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that stand for a whole track."""
    if "entry" not in table:
        raise InstanceError("this needs the table of agents.report")
    return table[(table["problem"] == MEAN) & (table["family"] == ALL)]


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """By the upper end of the interval, and short or noisy runs later, so luck wins no place.

    The newest track leads. Entries that may overspend come last.
    """
    places = {track: place for place, track in enumerate((TRACKS[-1], *TRACKS[:-1]))}
    means = overall(table).set_index(["track", "entry"])
    ranks = {key: (x["short"] or x["whole"], x["geometric_high"]) for key, x in means.iterrows()}
    keys = [
        (places[track], limit > 1, *ranks.get((track, entry), (True, np.inf)), entry)
        for track, entry, limit in table[["track", "entry", "augmentation"]].to_numpy()
    ]
    table = table.iloc[sorted(range(len(keys)), key=keys.__getitem__)].reset_index(drop=True)
    return table[list(dict.fromkeys([*FIRST, *table]))]


def layout_of(table: pd.DataFrame) -> Layout:
    by = table.attrs["by"]
    lines = _grouped(table, by)
    names = ["entry"] if by == "track" or table["track"].nunique() == 1 else ["track", "entry"]
    columns = {name.title(): [rows[name].iloc[0] for rows in lines] for name in names}
    origins = [
        origin_text(*(_distinct(rows[key]) for key in ("reads", "teacher"))) for rows in lines
    ]
    columns["Reads"], columns["Teacher"] = map(list, zip(*origins, strict=True))
    shown = table if by == "problem" else table[table["problem"] == MEAN]
    headings = HEADINGS if by == "problem" else {one: one for one in shown[by]}
    for value in (one for one in headings if (shown[by] == one).any()):
        cells = (shown[shown.index.isin(rows.index) & (shown[by] == value)] for rows in lines)
        columns[headings[value]] = [_cell(rows) for rows in cells]
    if by != "track":
        for heading, name in ("Spend", "spend"), ("Largest", "largest_spend"):
            means = (overall(rows)[name] for rows in lines)
            columns[heading] = [f"{one.iloc[0]:.2f}" if len(one) else "–" for one in means]
    return Layout(columns, _footnotes(table), len(names) + 2)


def _grouped(table: pd.DataFrame, by: str) -> list[pd.DataFrame]:
    """The rows behind each printed line."""
    if by != "track":
        return [rows for _, rows in table.groupby(["track", "entry"], sort=False)]
    lines = [rows for _, rows in table.groupby("entry", sort=False)]
    return sorted(lines, key=lambda rows: rows["augmentation"].iloc[0] > 1)


def _distinct(texts: pd.Series) -> str | None:
    parts = (one.split(" / ") if isinstance(one, str) else ["not stated"] for one in texts)
    return results.joined(part for listed in parts for part in listed)


def _cell(rows: pd.DataFrame) -> str:
    if rows.empty:
        return "–"
    row = rows.to_dict("records")[0]
    seeds = f" ({row['seeds']})" if row["seeds"] > 1 else ""
    return f"{ratio_text(row)}{'†' * row['short']}{'‡' * row['whole']}{seeds}"


def scope_of(table: pd.DataFrame) -> str:
    """Which problems the means cover, unless it is all four."""
    played = [HEADINGS[one] for one in table["problem"].unique() if one != MEAN]
    return "" if len(played) == len(PROBLEMS) else f" ({'; '.join(played)} only)"


def _footnotes(table: pd.DataFrame) -> list[str]:
    tracks = table["track"].unique()
    where = f" on {tracks[0]}" * (len(tracks) == 1)
    where += scope_of(table)
    lines = {
        f"Geometric mean ratios to the optimum at one budget{where}, with 95% intervals.": True,
        "An interval is symmetric in the logarithm, and ± reaches its upper end.": True,
        "On deep, ratios are to the best known value.": "deep" in tracks,
        "Entries that may spend more come last.": (table["augmentation"] > 1).any(),
        "† Fewer instances or episodes than the track has.": table["short"].any(),
        "‡ It uses chance or memory, which adds noise. Noise lowers a geometric mean.": table[
            "whole"
        ].any(),
        "In brackets: the training seeds, whose spread is included.": (table["seeds"] > 1).any(),
        f"{FLOORED}, occur for {', '.join(table.query('floored > 0')['entry'].unique())}.": (
            table["floored"].any()
        ),
    }
    return [line for line, applies in lines.items() if applies] + list(table.attrs["notes"])
