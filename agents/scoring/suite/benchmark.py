"""Score a method on the suite, and keep its rows in a result file."""

import os
import platform
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agents.entries import line_up, split_augmentation
from agents.play.contender import Contender, label
from agents.scoring.compare import leaks
from agents.scoring.suite import origins, records, results
from agents.scoring.suite.ownership import WAY_OUT, fingerprint_of, require_own
from agents.scoring.suite.playing import score
from agents.scoring.suite.records import Record, key_of
from agents.scoring.suite.tracks import CELLS, PROBLEMS, VERSION, Cell, cell_of, cells_of
from agents.support.folders import sole_writer, version_of
from agents.support.progress import note
from agents.support.tables import PrintedTable
from probe_env import InstanceError
from probe_env.errors import one_of, whole_number

LIBRARIES = ("probe-env", "gymnasium", "numpy", "numba", "torch", "stable-baselines3")


def benchmark(
    entry: Any,
    tracks: Iterable[str] | None = None,
    *,
    problems: Iterable[str] | None = None,
    name: str | None = None,
    training: str | None = None,
    reads: str | None = None,
    teacher: str | None = None,
    out: str | os.PathLike[str] | None = None,
    baseline: str | os.PathLike[str] | None = None,
    instances: int | None = None,
    episodes: int | None = None,
    workers: int = 1,
    progress: bool = False,
) -> pd.DataFrame:
    """Score one method on the benchmark suite's fixed instances.

    Args:
        entry: Anything that `compare` takes as one of its policies. A list of them holds the
            training seeds of one method, and the intervals then include their spread.
        tracks: Of "small", "large", "huge", "shift", "deep" and "adaptive"; by default all.
        problems: Env ids; by default all four.
        name: What the result file and the leaderboard call the method. With a name, a file can
            hold other agents for other tracks and problems.
        training: How it was trained, in your own words, for the result file.
        reads: "state", "ladder", "planner" or "instance". By default, what the entry is shown.
        teacher: What taught it, or "none". It is known for the agents of `train`.
        out: The result file, which is written after each row. If it exists, its rows are kept
            and not played again. One of another entry, or of other weights, is refused.
        baseline: Another entry's result file, for paired differences of the ratios.
        instances: Play only so many of each problem, for a quick look.
        episodes: Play at most so many per instance, if the entry is slow.
        workers: Processes. They change no number but the times.
        progress: Whether to show bars on standard error.

    Returns:
        A row per track and problem, with the `geometric` mean of the ratios to the optimum, and
        their plain mean as `ratio`. Where the entry cannot play, the row has no figures, and `gap`
        says why. `caution` says where an unseen rare choice could overturn them. `attrs` holds the
        result file's other keys.
    """
    cells = [_reduced(cell, instances, episodes) for cell in cells_of(tracks, problems)]
    workers = whole_number("workers", workers, 1)
    base = None if baseline is None else records.read(Path(baseline))
    stated = _stated(name=name, training=training, reads=reads, teacher=teacher)
    seeds = {cell.key: _seeds(entry, cell) for cell in cells}
    for contender in (one for listed in seeds.values() for one in listed):
        origins.require_true(stated, contender)
    first = seeds[cells[0].key]
    record, shown = _header(first, stated.pop("name", None)), list[Record]()
    fingerprint_now = partial(fingerprint_of, _listed(entry), first)
    fingerprint = fingerprint_now()
    with nullcontext() if out is None else sole_writer(Path(out)):
        if out is not None and Path(out).exists():
            old = records.read(Path(out))
            earlier = {x.get("last_fingerprint"): x.get("fingerprint") for x in old["rows"]}
            fingerprint = earlier.get(fingerprint) or fingerprint
            _require_same_method(Path(out), old, record)
            for row in old["rows"]:
                # Under a name, the rows of other cells may be those of other agents.
                if not row["gap"] and (key_of(row) in seeds or not name):
                    require_own(Path(out), row, _seeds(entry, cell_of(*key_of(row))), fingerprint)
                    row["fingerprint"] = fingerprint
            record = old if old["rows"] else record
        rows = {key_of(row): row for row in record["rows"]}

        def own() -> list[Record]:
            return [x for x in (*rows.values(), *shown) if x.get("fingerprint") == fingerprint]

        def save() -> None:
            last = fingerprint_now()
            for row in own():
                row["last_fingerprint"] = last
            records.share_verdicts([*rows.values(), *shown])
            for row in (one for one in rows.values() if one.get("chance_episodes")):
                row |= results.figures([row], first[0].augmentation)
            record.update(records.with_rows(record, [rows[x.key] for x in CELLS if x.key in rows]))
            if out is not None:
                records.write(Path(out), record)

        save()  # a path that cannot be written is better found now
        for cell in cells:
            row = stored = rows.get(cell.key, {})
            record["notes"] = list(dict.fromkeys(record["notes"] + _notes(seeds[cell.key], cell)))
            if not _covers(stored, cell.size, cell.episodes):
                uses_chance = any(one["chance_episodes"] for one in own())
                row = score(seeds[cell.key], cell, workers, progress, uses_chance)
                if not row["gap"]:
                    row |= {"fingerprint": fingerprint} | _stated_before(row, rows.values())
            elif progress:
                note(f"{cell.name}: kept from {out}")
            row |= {} if row["gap"] else stated
            if _covers(row, size := stored.get("instances", 0), most := stored.get("episodes", 0)):
                rows[cell.key] = row
            else:
                warnings.warn(
                    f"{out} keeps its longer run of {cell.name}; only one of at least {size} "
                    f"instances and {most} episodes replaces it",
                    stacklevel=2,
                )
            shown.append(row)
            save()
    table = results.table_of(record | {"rows": shown}, base)
    for reason, gaps in table.groupby("gap", sort=False):
        warnings.warn(f"Not played on {_places(gaps)}: {reason}", stacklevel=2)
    table.attrs |= {key: record[key] for key in records.HEADER}
    return PrintedTable(table, results.layout_of)


def _places(rows: pd.DataFrame) -> str:
    """Name the tracks of some rows, with their problems unless all four are there."""
    return "; ".join(
        f"{track}" if len(problems) == len(PROBLEMS) else f"{track} {', '.join(problems)}"
        for track, problems in rows.groupby("track", sort=False)["problem"]
    )


def _reduced(cell: Cell, instances: int | None, episodes: int | None) -> Cell:
    size = cell.size if instances is None else whole_number("instances", instances, 2)
    most = cell.episodes if episodes is None else whole_number("episodes", episodes, 1)
    return cell._replace(size=min(size, cell.size), episodes=min(most, cell.episodes))


def _stated(**given: str | None) -> Record:
    stated = {key: text for key, text in given.items() if text is not None and text != ""}
    for key, text in stated.items():
        if not isinstance(text, str):
            raise InstanceError(f"{key} must be text, not {text!r:.60}")
    one_of("reads", stated.get("reads", "state"), origins.READS)
    return stated


def _stated_before(row: Record, stored: Iterable[Record]) -> Record:
    """Find what the user stated about the same weights, or in the row that this one replaces."""
    same = [
        one
        for one in stored
        if one.get("digests") == row["digests"]
        and (any(row["digests"]) or key_of(one) == key_of(row))
    ]
    same.sort(key=lambda one: key_of(one) == key_of(row))  # the row's own words win
    return {key: one[key] for one in same for key in ("training", "reads", "teacher") if one[key]}


def _listed(entry: Any) -> list[Any]:
    """List a method's entries, one for each training seed, without their limits."""
    entry = split_augmentation(entry)[0]
    return [split_augmentation(one)[0] for one in (entry if isinstance(entry, list) else [entry])]


def _seeds(entry: Any, cell: Cell) -> list[Contender]:
    """Make a contender for each training seed of a method, in the same order for every cell."""
    entry, limit = split_augmentation(entry)
    # Under a knapsack any augmentation is valid. One that a matroid refuses is a gap there.
    listed = entry if isinstance(entry, list) else [entry]
    seeds = [line_up([one], limit, "knapsack", cell.shape)[0] for one in listed]
    if len({one.augmentation for one in seeds}) != 1:
        raise InstanceError("the seeds of a method are one or more entries with one augmentation")
    objects = (id(split_augmentation(one)[0]) for one in listed)
    if len({one.digest or code for one, code in zip(seeds, objects, strict=True)}) < len(seeds):
        raise InstanceError("an entry is listed twice, which would hide the spread between seeds")
    if len(seeds) > 1 and any(one.is_built_in for one in seeds):
        raise InstanceError("several entries are training seeds of one method; score rivals apart")
    return sorted(seeds, key=lambda one: one.digest or "")


def _covers(row: Record, instances: int, episodes: int) -> bool:
    """Whether a row was played on at least so many instances and episodes."""
    return bool(row.get("instances", 0) >= instances and row.get("episodes", 0) >= episodes)


def _notes(seeds: list[Contender], cell: Cell) -> list[str]:
    """Collect the contenders' notes, and warn if they trained on the cell's instances."""
    tested = range(cell.first_seed, cell.first_seed + cell.size)
    leaked = [f"On {cell.name}, {leak}." for leak in leaks(seeds, tested)]
    for leak in leaked:
        warnings.warn(leak, stacklevel=3)
    return [*(text for one in seeds for text in one.notes), *leaked]


def _header(seeds: list[Contender], name: str | None) -> Record:
    limit, names = seeds[0].augmentation, sorted({one.name for one in seeds})
    return {
        "suite": VERSION,
        "name": name or label(", ".join(names), limit),
        "augmentation": "inf" if np.isinf(limit) else limit,
        "versions": {"python": platform.python_version()} | {x: version_of(x) for x in LIBRARIES},
        "machine": f"{platform.system()} {platform.machine()}",
        "notes": [],
        "rows": [],
    }


def _require_same_method(path: Path, old: Record, new: Record) -> None:
    traits = {"name": "name", "augmentation": "augmentation", "versions": "library versions"}
    for key, trait in traits.items():
        if old[key] != new[key] and old["rows"]:
            raise InstanceError(f"{path} holds results that differ in the {trait}; {WAY_OUT}")
