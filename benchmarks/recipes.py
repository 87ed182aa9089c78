"""Train and score the leaderboard's learned rows: `make recipes`. Finished runs are kept.

For one cell: python -m benchmarks.recipes state --tracks adaptive --problems MinKKnapsack-v0

The settings were chosen on instances outside the benchmark, and each run's last checkpoint plays.
"""

import json
import math
import time
from argparse import ArgumentParser
from pathlib import Path
from typing import Any, NamedTuple

import agents
from agents.scoring.suite.report import OURS
from agents.scoring.suite.tracks import PROBLEMS, Cell, cells_of
from benchmarks.entries import SEARCHES
from benchmarks.timing import TRAINING_SECONDS, store, stored, time_alone

RUNS, LAST = Path("runs/leaderboard"), "latest.safetensors"
UNVALIDATED: dict[str, Any] = {"rounds": 1, "validation_instances": 2, "test_instances": 0}


class Recipe(NamedTuple):
    name: str
    settings: dict[str, Any]
    steps: dict[str, tuple[float, ...]]  # by track, in millions, for each of the four problems
    seeds: dict[str, int]  # how many, where it is not one
    method: str


MODEL_FREE = "Model-free: MaskablePPO with the shaped reward"
UNSTORED_TIME = "≤10 min"  # of the model-free runs on small and large, which 1.3.0 scored
RECIPES = {
    "expected": Recipe(
        "ExpectedPPO",
        {"route": "expected"},
        {"small": (0.8,) * 4, "adaptive": (0.8,) * 4},
        {"adaptive": 3},
        "Model-based: from the objective and the known distributions, with no shaped reward",
    ),
    "state": Recipe(
        "RL on the plain state",
        {"route": "state", "rounds": 4},  # each round ends in a checkpoint
        {"small": (2.5, 2.7, 2, 0.5), "large": (0.5,) * 4, "adaptive": (1.5, 1.5, 1, 1)},
        {"small": 3, "adaptive": 3},
        MODEL_FREE,
    ),
    "ladder": Recipe(
        "RL on the ladder",
        {"route": "ladder"},
        {"small": (1, 1, 0.5, 0.5), "large": (0.3,) * 4, "adaptive": (0.5,) * 4},
        {"adaptive": 3},
        MODEL_FREE,
    ),
}
TRAINING = "{}. One network for each problem and track, by benchmarks/recipes.py"
SEARCHED = "expected", "adaptive"  # the recipe and track whose networks also play with search


def trained(key: str, cell: Cell, seed: int) -> Path:
    """Train a network or finish training it, store its CPU time, and return its last checkpoint."""
    folder, recipe = RUNS / f"{key}-{cell.track}-{cell.problem}-{seed}", RECIPES[key]
    clock, is_new = folder / "clock.json", not (folder / "run.json").exists()
    state = stored(clock) or {"seconds": 0 if is_new else None, "is_done": False}
    if not state["is_done"]:
        clock.unlink(missing_ok=True)  # so a killed run's time is unknown, and not too short
        steps = round(1e6 * recipe.steps[cell.track][PROBLEMS.index(cell.problem)])
        options = {"track": cell.track, **UNVALIDATED, **recipe.settings}
        started = time.process_time()
        try:
            if is_new:
                agents.train(cell.problem, out=folder, seed=seed, steps=steps, **options)
            else:
                agents.resume(folder)
            state["is_done"] = True
        finally:
            if state["seconds"] is not None:
                state["seconds"] += time.process_time() - started
            if folder.exists():
                clock.write_text(json.dumps(state))
        print(f"{folder}: {state}", flush=True)
    store(TRAINING_SECONDS, folder.name, state["seconds"])
    return folder / LAST


def training_time(key: str, track: str) -> str | None:
    """Give the range of the CPU times that a recipe's networks for a track took to train."""
    prefix = f"{key}-{track}-"
    seconds = [time for run, time in stored(TRAINING_SECONDS).items() if run.startswith(prefix)]
    if not seconds and RECIPES[key].method == MODEL_FREE and track != "adaptive":
        return UNSTORED_TIME
    if not seconds or None in seconds:
        return None
    ends = dict.fromkeys(str(math.ceil(end(seconds) / 60)) for end in (min, max))
    return f"{'–'.join(ends)} min"


def score(key: str, cell: Cell) -> None:
    """Add a cell's row to the recipe's result file for that track, and to those of its searches."""
    recipe = RECIPES[key]
    runs = [trained(key, cell, seed) for seed in range(recipe.seeds.get(cell.track, 1))]
    for depth in SEARCHES if (key, cell.track) == SEARCHED else [0]:
        seeds = [agents.searching(run, depth=depth) if depth else run for run in runs]
        name, stem = recipe.name + SEARCHES[depth], key + f"-search-{depth}" * bool(depth)
        agents.benchmark(
            seeds,
            [cell.track],
            problems=[cell.problem],
            name=name,
            training=TRAINING.format(recipe.method),
            out=OURS / f"rl-{stem}-{cell.track}.json",
        )
        if cell.track == "adaptive":
            time_alone(name, seeds[0], cell.problem)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("recipes", nargs="*", help=", ".join(RECIPES))
    parser.add_argument("--tracks", nargs="+", default=["adaptive", "small", "large"])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS)
    parser.add_argument("--seed", type=int, help="only train this seed, and score nothing")
    arguments = parser.parse_args()
    for key in arguments.recipes or RECIPES:
        for cell in cells_of(arguments.tracks, arguments.problems):
            if cell.track not in RECIPES[key].steps:
                continue
            if arguments.seed is None:
                score(key, cell)
            else:
                trained(key, cell, arguments.seed)


if __name__ == "__main__":
    main()
