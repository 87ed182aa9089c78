"""Running a study into a folder, and gathering its cells into one table."""

import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from agents import plots
from agents.runs.studies.cell import ENDS, Result, StudyCell
from agents.runs.studies.design import read_cells
from agents.runs.studies.workers import on_processes, on_ray
from agents.scoring.chance import CAUTION, widened
from agents.scoring.ratios import geometric
from agents.scoring.report import layout_of
from agents.support.extras import require
from agents.support.folders import claim, read_record, sole_writer
from agents.support.progress import tracked
from agents.support.tables import save, to_json
from policies.measure.intervals import student
from probe_env import InstanceError
from probe_env.errors import whole_number
from probe_env.files.text import write_atomically
from probe_env.rendering.text import plot_text

FORMAT = 1
SAMPLER = "beam"  # a stored cell that names no sampler played plain episodes
MEASURES = ("objective", "ratio", "bound_ratio")


def run_study(
    study: str | Path,
    out: str | Path,
    workers: int = 1,
    ray: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run the cells that `out` does not hold yet, and return the table across seeds."""
    out, workers = Path(out), whole_number("workers", workers, 1)
    if ray is not None:
        require("ray", "ray")
    inputs = _default_inputs(out)
    cells = read_cells(Path(study), inputs)
    with sole_writer(out, is_folder=True):
        _open_folder(out, cells, inputs)
        if missing := [cell for cell in cells if not _cell_file(out, cell.key).exists()]:
            results = on_processes(missing, workers) if ray is None else on_ray(missing, ray)
            for result in tracked(results, len(missing), "cells", progress):
                _store(out, result)
        return _gathered(out, cells)


def _gathered(out: Path, cells: list[StudyCell]) -> pd.DataFrame:
    """Gather the stored cells into one table, save it with its plots, and return it."""
    records = [read_record(_cell_file(out, one.key), FORMAT, ("rows", "notes")) for one in cells]
    if not (rows := [row for record in records for row in record["rows"]]):
        raise InstanceError(f"every cell is {records[0]['notes'][0]}")
    table = _across_seeds(rows)
    notes = (
        f"{cell.env}, n = {cell.n}: {note}"
        for cell, record in zip(cells, records, strict=True)
        for note in record["notes"]
    )
    unique = {re.sub(r"about \S+", "", note): note for note in notes}  # estimates differ by seed
    table.attrs["notes"] = [
        "Means with 95% intervals across seeds; spend is in budgets.",
        *unique.values(),
    ]
    if plain := sum("sampler" not in record for record in records):
        table.attrs["notes"].append(
            f"{plain} of {len(records)} cells were stored by a release whose sampled episodes can "
            "miss rare losses; run the study into a new folder to compute them again."
        )
    if cells[0].fee:
        table.attrs["fee"] = cells[0].fee
    save(table, out, layout_of(table))
    for number, ((env, n), part) in enumerate(table.groupby(["env", "n"], sort=False), 1):
        figure = plots.objective_against_spend(part)
        figure.suptitle(f"{plot_text(str(env), 60)}, n = {n}, with 95% intervals across seeds")
        figure.savefig(
            out / f"{number}-{re.sub(r'[^A-Za-z0-9-]', '_', Path(str(env)).name)}-n{n}.png"
        )
    return table


def _default_inputs(out: Path) -> str:
    """Return the default training inputs that the study in `out` began with."""
    if not (index := out / "study.json").exists():
        return "ladder"
    return str(read_record(index, FORMAT, ["cells"]).get("inputs", "plan"))  # older: plans


def _open_folder(out: Path, cells: list[StudyCell], inputs: str) -> None:
    """Claim a folder for a study, or check that it holds this study or a smaller grid of it."""
    index, keys = out / "study.json", [cell.key for cell in cells]
    digests = {cell.key: cell.task.full_digest for cell in cells if cell.task.code}
    if index.exists():
        old = read_record(index, FORMAT, ["cells"])
        if not set(old["cells"]) <= set(keys):
            raise InstanceError(
                f"{out} holds the results of a different study; choose another --out"
            )
        if not old.get("full_digests", {}).items() <= digests.items():
            raise InstanceError(
                f"{out} holds results on other instances than your code now gives; choose another "
                "--out"
            )
    else:
        claim(out)
    record = {"format": FORMAT, "inputs": inputs, "cells": keys, "full_digests": digests}
    write_atomically(index, to_json(record).encode())
    (out / "cells").mkdir(exist_ok=True)


def _cell_file(out: Path, key: str) -> Path:
    return out / "cells" / f"{key}.json"


def _store(out: Path, result: Result) -> None:
    """Write a finished cell's run folders and rows into the study's folder."""
    for name, data in result.files.items():
        path = out / "cells" / result.key / name
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, data)
    # The cell's own file comes last, since it marks the cell as done.
    record = {"format": FORMAT, "sampler": SAMPLER, "rows": result.rows, "notes": result.notes}
    write_atomically(_cell_file(out, result.key), to_json(record).encode())


def _across_seeds(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Average each policy's cells over the seeds, with intervals that cover any doubted cell's."""
    who = ["env", "n", "policy", "augmentation"]
    cells = pd.DataFrame(rows)
    others = [one for one in ("best_ratio", "least_ratio") if one in cells]
    measures = (*MEASURES, *(one for one in others if cells[one].notna().any()))
    numbers = ("augmentation", "spend", "largest_spend", *measures)
    cells = cells.astype(dict.fromkeys(numbers, float))
    summaries = []
    # A policy with an augmentation of its own is in the cells of every augmentation.
    for key, seeds in cells.drop_duplicates([*who, "seed"]).groupby(who, sort=False):
        summary = dict(zip(who, key, strict=True))
        if all("geometric" in row for row in rows):  # cells of older releases have none
            for measure in "geometric", "least_geometric":
                summary |= geometric(seeds[measure].dropna().to_numpy(float)).columns(measure)
            summary["floored"] = seeds["floored"].sum()
        for measure in measures:
            figures = seeds[measure].dropna()  # a user's own objective may be negative
            least = -math.inf if figures.min() < 0 else 0.0
            summary |= student(figures).within(least).columns(measure)
        if "caution" in seeds:  # cells of older releases have none
            doubted = seeds.dropna(subset="caution")[list(ENDS)].astype(float).to_dict("records")
            summary = widened(summary, *doubted) | {"caution": CAUTION if doubted else None}
        summaries.append(
            summary
            | {
                "spend": seeds["spend"].mean(skipna=False),
                "largest_spend": seeds["largest_spend"].max(skipna=False),
                "seeds": len(seeds),
                "zeros": seeds["zeros"].sum(),
                "route": seeds["route"].iloc[0],
            }
        )
    return pd.DataFrame(summaries)
