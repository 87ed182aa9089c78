"""Play a method's training seeds on one problem of one track."""

import time
import traceback
from pathlib import Path

import numpy as np

from agents.play.contender import Contender
from agents.scoring.suite import origins, references, results
from agents.scoring.suite.records import Record
from agents.scoring.suite.tracks import Cell
from agents.scoring.trials import LEAST_EFFORT, Trials
from probe_env import InstanceError


def score(
    seeds: list[Contender],
    cell: Cell,
    workers: int = 1,
    progress: bool = False,
    uses_chance: bool = False,  # the method showed chance or memory elsewhere
) -> Record:
    """Play a method's seeds on a cell's instances, and return its row for a result file."""
    instances, stored = references.checked(cell)
    trials = Trials(
        instances,
        cell.first_seed,
        cell.episodes,
        cell.exact_decisions,
        workers,
        progress,
        LEAST_EFFORT,
        stored=stored,
        clock=time.process_time,
        title=cell.name,
        uses_chance=uses_chance,
    )
    where = {"track": cell.track, "problem": cell.problem}
    try:
        runs = [trials.run([one]) for one in seeds]
    except Exception as error:  # an entry's own code may raise anything
        return where | {"gap": _reason(error)}

    def column(name: str) -> np.ndarray:
        return np.array([run[name] for run in runs])  # seeds × instances

    objectives = column("objective")
    denominators = runs[0]["found" if cell.is_open else "bound"]
    ratios = objectives.mean(axis=0) / denominators.where(denominators > 0)
    row = {
        "spend": column("spend").mean(),
        "largest_spend": column("largest_spend").max(),
        # The median, because the first instance of each process also pays for loading kernels.
        "microseconds": 1e6 * np.median(column("seconds") / column("decisions")),
        "episodes": cell.episodes,
        "exact": column("exact").all(axis=0).sum(),
        "whole": column("whole").any(),
        "chance_episodes": column("chance_episodes").sum(axis=1).max(),
        "route": " / ".join(dict.fromkeys(one.route for one in seeds if one.route)) or None,
        "training": "not trained" if origins.known(seeds[0]) == origins.SCRIPTED else None,
        **origins.of_seeds(seeds, instances[0]),
        "digests": [one.digest for one in seeds],
        "gap": None,
        "objectives": objectives.mean(axis=0).tolist(),
        "ratios": [float(f"{ratio:.7g}") for ratio in ratios],
        "seed_objectives": objectives.tolist() if len(seeds) > 1 else None,
    }
    return where | results.figures([where | row], seeds[0].augmentation) | row


def _reason(error: Exception) -> str:
    if isinstance(error, InstanceError):
        return str(error)
    last = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(last.filename).name}, line {last.lineno})"
