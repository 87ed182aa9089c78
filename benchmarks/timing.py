"""Measure and store the CPU times that the leaderboard shows and that result files do not hold."""

import json
import time
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np

from agents.entries import line_up
from agents.scoring.suite.tracks import PROBLEMS, cell_of
from agents.scoring.trials import LEAST_EFFORT
from policies.measure.evaluation import draw_outcomes, play

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
TRAINING_SECONDS = FIGURES / "training-seconds.json"  # by run folder
MICROSECONDS_ALONE = FIGURES / "microseconds-alone.json"  # by entry and problem
TIMED_INSTANCES = 25


def stored(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.exists() else {}


def store(path: Path, name: str, figure: float | None) -> None:
    figures = stored(path) | {name: None if figure is None else round(figure)}
    path.write_text(json.dumps(figures, indent=1, sort_keys=True) + "\n")


def time_alone(name: str, entry: Any, problem: str) -> None:
    """Store an entry's time per decision on `adaptive`, when it plays one episode per instance.

    A result file's time is for a whole decision tree, over which a solver spreads its set-up and a
    network batches its decisions. Here neither can.
    """
    cell = cell_of("adaptive", problem)._replace(size=TIMED_INSTANCES)
    (contender,) = line_up([entry], 1, "knapsack", cell.shape)
    rng, seconds = np.random.default_rng(0), []
    for instance in cell.instances():
        (outcomes,), started = draw_outcomes(instance, 1, rng), time.process_time()
        end = play(contender.policy(instance, effort=LEAST_EFFORT), outcomes)
        decisions = len(end.seen) + bool(end.legal.any())  # stopping early is a decision too
        seconds.append((time.process_time() - started) / decisions)
    store(MICROSECONDS_ALONE, f"{name} on {problem}", 1e6 * median(seconds))


def microseconds_alone(name: str) -> float:
    """Average the times that `time_alone` stored for an entry. NaN unless all problems have one."""
    times = stored(MICROSECONDS_ALONE)
    return mean(float(times.get(f"{name} on {problem}", "nan")) for problem in PROBLEMS)
