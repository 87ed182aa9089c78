"""`benchmark`."""

import os
import platform
import time
import traceback
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agents.entries import line_up
from agents.play.contender import Contender, label
from agents.scoring.compare import leaks
from agents.scoring.suite import records, references, results
from agents.scoring.suite.records import Record, key_of
from agents.scoring.suite.tracks import CELLS, VERSION, Cell, cells_of
from agents.scoring.summary import summarize
from agents.scoring.trials import LEAST_EFFORT, Trials
from agents.support.folders import sole_writer, version_of
from agents.support.progress import note
from probe_env import InstanceError
from probe_env.errors import whole_number

LIBRARIES = ("probe-env", "gymnasium", "numpy", "numba", "torch", "stable-baselines3")
DECISIONS_PER_EPISODE = 8  # a tree is walked exactly while that is no more work than sampling it
REPLAYED = 2  # instances of each stored row, to see that its results are this entry's
UNCHECKED = "the entry uses chance or memory, so its stored rows are kept without a check"


def benchmark(
    entry: Any,
    tracks: Iterable[str] | None = None,
    *,
    problems: Iterable[str] | None = None,
    name: str | None = None,
    training: str | None = None,
    out: str | os.PathLike[str] | None = None,
    baseline: str | os.PathLike[str] | None = None,
    instances: int | None = None,
    episodes: int | None = None,
    workers: int = 1,
    progress: bool = False,
) -> pd.DataFrame:
    """Score one entry on the benchmark suite's fixed instances.

    Args:
        entry: Anything that `compare` takes as one of its policies.
        tracks: Of "small", "large", "huge", "shift" and "deep"; by default all.
        problems: Env ids; by default all four.
        name: What the result file and the leaderboard call the entry.
        training: How it was trained, in your own words, for the result file.
        out: The result file, which is written after each row. If it exists, its rows are kept
            and not played again. One of another entry, or of other weights, is refused.
        baseline: Another entry's result file, for paired differences of the ratios.
        instances: Play only so many of each problem, for a quick look.
        episodes: Play at most so many per instance, if the entry is slow.
        workers: Processes. They change no number but the times.
        progress: Whether to show bars on standard error.

    Returns:
        A row per track and problem. Where the entry cannot play, the row has no figures, and `gap`
        says why. `attrs` holds the result file's other keys.
    """
    cells = [_reduced(cell, instances, episodes) for cell in cells_of(tracks, problems)]
    workers = whole_number("workers", workers, 1)
    base = None if baseline is None else records.read(Path(baseline))["rows"]
    # Under a knapsack any augmentation is valid. One that a matroid refuses is a gap there.
    contenders = {one.key: line_up([entry], None, "knapsack", one.shape)[0] for one in CELLS}
    first = next(iter(contenders.values()))
    record = _header(first, name, training)
    with nullcontext() if out is None else sole_writer(Path(out)):
        if out is not None and Path(out).exists():
            record = _resumed(Path(out), record, {} if first.is_built_in else contenders)
            record["training"] = training or record["training"]
        rows = {key_of(row): row for row in record["rows"]}

        def save() -> None:
            if out is not None:
                records.write(
                    Path(out), record | {"rows": [rows[k] for k in contenders if k in rows]}
                )

        save()  # a path that cannot be written is better found now
        shown = []
        for cell in cells:
            contender, row = contenders[cell.key], rows.get(cell.key, {})
            record["notes"] = list(dict.fromkeys([*record["notes"], *_notes(contender, cell)]))
            if not _covers(row, {"instances": cell.size, "episodes": cell.episodes}):
                row = _score(contender, cell, workers, progress)
            elif progress:
                note(f"{cell.name}: kept from {out}")
            if _extent(row) >= _extent(rows.get(cell.key, {})):
                rows[cell.key] = row
            else:  # a quick look never replaces a longer run
                warnings.warn(f"{out} keeps its longer run of {cell.name}", stacklevel=2)
            shown.append(row)
            save()
    table = results.table_of(shown, base)
    for gap in results.gaps_of(table):
        warnings.warn(gap, stacklevel=2)
    table.attrs = {key: record[key] for key in records.HEADER}
    return table


def _reduced(cell: Cell, instances: int | None, episodes: int | None) -> Cell:
    size = cell.size if instances is None else whole_number("instances", instances, 2)
    most = cell.episodes if episodes is None else whole_number("episodes", episodes, 1)
    return cell._replace(size=min(size, cell.size), episodes=min(most, cell.episodes))


def _covers(row: Record, other: Record) -> bool:
    return all(row.get(count, 0) >= other.get(count, 0) for count in ("instances", "episodes"))


def _extent(row: Record) -> int:
    return int(row.get("instances", 0) * row.get("episodes", 0))


def _notes(contender: Contender, cell: Cell) -> list[str]:
    seeds = range(cell.first_seed, cell.first_seed + cell.size)
    leaked = [f"On {cell.name}, {leak}." for leak in leaks([contender], seeds)]
    for leak in leaked:
        warnings.warn(leak, stacklevel=3)
    return [*contender.notes, *leaked]


def _score(contender: Contender, cell: Cell, workers: int = 1, progress: bool = False) -> Record:
    instances, stored = references.checked(cell)
    trials = Trials(
        instances,
        cell.first_seed,
        cell.episodes,
        DECISIONS_PER_EPISODE * cell.episodes,
        workers,
        progress,
        LEAST_EFFORT,
        stored=stored,
        clock=time.process_time,
        title=cell.name,
    )
    where = {"track": cell.track, "problem": cell.problem}
    try:
        played = trials.run([contender])
    except Exception as error:  # an entry's own code may raise anything
        return where | {"gap": _reason(error)}
    figures = summarize(played.assign(best=played["found"])).iloc[0].to_dict()
    if cell.is_open:
        figures |= {f"ratio{end}": figures[f"best_ratio{end}"] for end in ("", "_low", "_high")}
        figures["least_ratio"] = figures["ratio"]
    # The median, because the first instance of each process also pays for loading kernels.
    figures["microseconds"] = 1e6 * (played["seconds"] / played["decisions"]).median()
    figures |= where | {"episodes": cell.episodes, "whole": played["whole"].any(), "gap": None}
    denominators = played["found" if cell.is_open else "bound"]
    return {column: figures[column] for column in results.COLUMNS} | {
        "objectives": played["objective"].tolist(),
        "ratios": (played["objective"] / denominators.where(denominators > 0)).round(6).tolist(),
    }


def _reason(error: Exception) -> str:
    if isinstance(error, InstanceError):
        return str(error)
    last = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(last.filename).name}, line {last.lineno})"


def _header(contender: Contender, name: str | None, training: str | None) -> Record:
    if training is None and contender.is_built_in and contender.route is None:
        training = "not trained"
    return {
        "suite": VERSION,
        "name": name or label(contender.name, contender.augmentation),
        "augmentation": "inf" if np.isinf(contender.augmentation) else contender.augmentation,
        "digest": contender.digest,
        "versions": {"python": platform.python_version()} | {x: version_of(x) for x in LIBRARIES},
        "machine": f"{platform.system()} {platform.machine()}",
        "training": training,
        "notes": [],
        "rows": [],
    }


def _resumed(path: Path, new: Record, contenders: dict[tuple[str, str], Contender]) -> Record:
    """The stored record, if it is this entry's. Code has no digest, so a sample is replayed."""
    old, way_out = records.read(path), "choose another file, or delete it"
    traits = {"name": "name", "augmentation": "augmentation", "digest": "weights"}
    for key, trait in (traits | {"versions": "library versions"}).items():
        if old[key] != new[key] and old["rows"]:
            raise InstanceError(f"{path} holds results that differ in the {trait}; {way_out}")
    for cell in CELLS if contenders else ():
        row = next((row for row in old["rows"] if key_of(row) == cell.key), None)
        if row is None or row["gap"]:
            continue
        if row["whole"]:
            warnings.warn(f"{path}: {UNCHECKED}", stacklevel=3)
            continue
        again = _score(contenders[cell.key], cell._replace(size=REPLAYED, episodes=row["episodes"]))
        if again["gap"] or not np.allclose(
            again["objectives"], row["objectives"][:REPLAYED], rtol=1e-9, atol=0
        ):
            raise InstanceError(
                f"{path} holds results of an entry that played {cell.name} otherwise; {way_out}"
            )
    return old if old["rows"] else new
