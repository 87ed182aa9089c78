"""Set result files side by side in one ranked table."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from agents.scoring.suite import records, results
from agents.scoring.suite.layouts import ALL, is_apart, latex_of, layout_of, overall
from agents.scoring.suite.records import Record, key_of
from agents.scoring.suite.results import MEAN
from agents.scoring.suite.tracks import TRACKS, Cell, cell_of, cells_of
from agents.support.tables import PrintedTable, markdown_grid
from probe_env import InstanceError
from probe_env.errors import one_of

OURS = Path(__file__).with_name("entries")
GROUPINGS = ("problem", "family", "track")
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
        `attrs["markdown"]` and `attrs["latex"]` hold the printed table. Rows with a `caution` are
        not ranked, and come last.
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
    table.attrs |= {"markdown": markdown_grid(*layout_of(table)), "latex": latex_of(table)}
    return PrintedTable(table, layout_of)


def _entries(paths: Iterable[str | os.PathLike[str]]) -> dict[str, Record]:
    """Read result files, and merge those of one name into a record whose rows are keyed by cell."""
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
    """Yield an entry's rows of the table, with a mean for each track that it has played in full."""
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
    """List the families of which every row has played an instance."""
    pairs = zip(rows, cells, strict=True)
    first, *others = (list(map(cell.family_of, range(row["instances"]))) for row, cell in pairs)
    return [one for one in dict.fromkeys(first) if all(one in other for other in others)]


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Sort each track's entries by the upper end of their interval, so that luck wins no place.

    Short or noisy runs come later, and entries that may overspend after them. Rows with a caution
    follow all the tracks.
    """
    order = ["adaptive", *TRACKS]
    means = overall(table).set_index(["track", "entry"])
    ranks = {key: (x["short"] or x["whole"], x["geometric_high"]) for key, x in means.iterrows()}
    rows = table.assign(apart=is_apart(table))[["apart", "track", "entry", "augmentation"]]
    keys = [
        (apart, order.index(track), limit > 1, *ranks.get((track, entry), (True, np.inf)), entry)
        for apart, track, entry, limit in rows.to_numpy()
    ]
    table = table.iloc[sorted(range(len(keys)), key=keys.__getitem__)].reset_index(drop=True)
    return table[list(dict.fromkeys([*FIRST, *table]))]
