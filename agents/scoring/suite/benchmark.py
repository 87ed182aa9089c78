"""`benchmark`."""

import os
import platform
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agents.entries import line_up, split_augmentation
from agents.play.contender import Contender, label
from agents.scoring.compare import leaks
from agents.scoring.suite import origins, records, results
from agents.scoring.suite.playing import score
from agents.scoring.suite.records import Record, key_of
from agents.scoring.suite.tracks import CELLS, VERSION, Cell, cell_of, cells_of
from agents.support.folders import sole_writer, version_of
from agents.support.progress import note
from probe_env import InstanceError
from probe_env.errors import one_of, whole_number

LIBRARIES = ("probe-env", "gymnasium", "numpy", "numba", "torch", "stable-baselines3")
REPLAYED = 2  # instances of each stored row, to see that its results are this entry's
UNCHECKED = "the entry uses chance or memory, so its stored rows are kept without a check"
WAY_OUT = "choose another file, or delete it"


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
        says why. `attrs` holds the result file's other keys.
    """
    cells = [_reduced(cell, instances, episodes) for cell in cells_of(tracks, problems)]
    workers = whole_number("workers", workers, 1)
    base = None if baseline is None else records.read(Path(baseline))
    stated = _stated(name=name, training=training, reads=reads, teacher=teacher)
    seeds = {cell.key: _seeds(entry, cell) for cell in cells}
    for contender in (one for listed in seeds.values() for one in listed):
        origins.require_true(stated, contender)
    record, shown = _header(seeds[cells[0].key], stated.pop("name", None)), []
    with nullcontext() if out is None else sole_writer(Path(out)):
        if out is not None and Path(out).exists():
            record = _resumed(Path(out), record, entry, CELLS if name is None else cells)
        rows = {key_of(row): row for row in record["rows"]}

        def save() -> None:
            record.update(records.with_rows(record, [rows[x.key] for x in CELLS if x.key in rows]))
            if out is not None:
                records.write(Path(out), record)

        save()  # a path that cannot be written is better found now
        for cell in cells:
            row = rows.get(cell.key, {})
            record["notes"] = list(dict.fromkeys(record["notes"] + _notes(seeds[cell.key], cell)))
            if not _covers(row, cell):
                row = score(seeds[cell.key], cell, workers, progress)
                row |= _stated_before(row, rows.values())
            elif progress:
                note(f"{cell.name}: kept from {out}")
            row |= {} if row["gap"] else stated
            if _extent(row) >= _extent(rows.get(cell.key, {})):
                rows[cell.key] = row
            else:  # a quick look never replaces a longer run
                warnings.warn(f"{out} keeps its longer run of {cell.name}", stacklevel=2)
            shown.append(row)
            save()
    table = results.table_of(record | {"rows": shown}, base)
    for gap in results.gaps_of(table):
        warnings.warn(gap, stacklevel=2)
    table.attrs |= {key: record[key] for key in records.HEADER}
    return table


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
    """What was said of the same weights holds for their new row. Code cannot be recognised."""
    if not any(digests := row.get("digests", ())):
        return {}
    same = [one for one in stored if one.get("digests") == digests]
    return {key: one[key] for one in same for key in ("training", "reads", "teacher") if one[key]}


def _seeds(entry: Any, cell: Cell) -> list[Contender]:
    """In the order of their digests, so that the same agents line up in every row."""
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


def _covers(row: Record, cell: Cell) -> bool:
    return bool(row.get("instances", 0) >= cell.size and row.get("episodes", 0) >= cell.episodes)


def _extent(row: Record) -> int:
    return int(row.get("instances", 0) * row.get("episodes", 0))


def _notes(seeds: list[Contender], cell: Cell) -> list[str]:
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


def _resumed(path: Path, new: Record, entry: Any, cells: Iterable[Cell]) -> Record:
    """The stored record, if it is this method's, and if its rows of these cells are the entry's."""
    old, keys = records.read(path), {cell.key for cell in cells}
    traits = {"name": "name", "augmentation": "augmentation", "versions": "library versions"}
    for key, trait in traits.items():
        if old[key] != new[key] and old["rows"]:
            raise InstanceError(f"{path} holds results that differ in the {trait}; {WAY_OUT}")
    for row in old["rows"]:
        if key_of(row) in keys and not row["gap"]:
            _require_own(path, old["name"], row, _seeds(entry, cell_of(*key_of(row))))
    return old if old["rows"] else new


def _require_own(path: Path, name: str, row: Record, seeds: list[Contender]) -> None:
    """Code has no digest, so a sample is replayed."""
    cell = cell_of(*key_of(row))._replace(episodes=row["episodes"])
    if row["digests"] != [one.digest for one in seeds]:
        raise InstanceError(f"{path} holds results that differ in the weights; {WAY_OUT}")
    if seeds[0].is_built_in and name == label(*seeds[0][:2]):
        return
    # An entry that seldom uses chance may show it only on later instances.
    for size in [REPLAYED, row["instances"]] if row["whole"] else [REPLAYED]:
        if (again := score(seeds, cell._replace(size=size)))["gap"]:
            break
        if row["whole"] and again["whole"]:
            warnings.warn(f"{path}: {UNCHECKED}", stacklevel=4)
            return
        is_same = np.allclose(again["objectives"], row["objectives"][:size], rtol=1e-9, atol=0)
        if is_same and (size == row["instances"] or not row["whole"]):
            return
    raise InstanceError(
        f"{path} holds results of an entry that played {cell.name} otherwise; {WAY_OUT}"
    )
