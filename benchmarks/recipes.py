"""Train and score the leaderboard's learned rows: `make recipes`. Finished runs are kept.

For one cell: python -m benchmarks.recipes state --tracks adaptive --problems MinKKnapsack-v0

The settings were chosen on instances outside the benchmark, and each run's last checkpoint plays.
"""

import time
from argparse import ArgumentParser
from pathlib import Path
from typing import Any, NamedTuple

import agents
from agents.scoring.suite.report import OURS
from agents.scoring.suite.tracks import PROBLEMS, Cell, cells_of

RUNS, LAST = Path("runs/leaderboard"), "latest.safetensors"
UNVALIDATED: dict[str, Any] = {"rounds": 1, "validation_instances": 2, "test_instances": 0}


class Recipe(NamedTuple):
    name: str
    settings: dict[str, Any]
    steps: dict[str, tuple[float, ...]]  # by track, in millions, for each of the four problems
    seeds: dict[str, int]  # how many, where it is not one
    method: str = "MaskablePPO with the shaped reward"
    minutes: str = "at most ten"


RECIPES = {
    "expected": Recipe(
        "ExpectedPPO",
        {"route": "expected"},
        {"small": (0.8,) * 4, "adaptive": (0.8,) * 4},
        {"adaptive": 3},
        "From the objective and the known distributions, with no teacher and no shaped reward",
        "about five",
    ),
    "state": Recipe(
        "RL on the plain state",
        {"route": "state"},
        {"small": (2.5, 2.7, 2, 0.5), "large": (0.5,) * 4, "adaptive": (1.5, 1.5, 1, 1)},
        {"small": 3, "adaptive": 3},
    ),
    "ladder": Recipe(
        "RL on the ladder",
        {"route": "ladder"},
        {"small": (1, 1, 0.5, 0.5), "large": (0.3,) * 4, "adaptive": (0.5,) * 4},
        {},
    ),
}
TRAINING = (
    "{0.method}. One network for each problem and track, trained for {0.minutes} core-minutes, by "
    "benchmarks/recipes.py"
)
SEARCH_DEPTHS = {"+search": 1, "+search, depth 2": 2}
SEARCHED = "expected", "adaptive"


def trained(key: str, cell: Cell, seed: int) -> Path:
    folder, recipe = RUNS / f"{key}-{cell.track}-{cell.problem}-{seed}", RECIPES[key]
    if (folder / "run.json").exists():
        return agents.resume(folder).folder / LAST
    steps = round(1e6 * recipe.steps[cell.track][PROBLEMS.index(cell.problem)])
    options, started = {"track": cell.track, **recipe.settings}, time.process_time()
    agents.train(cell.problem, out=folder, seed=seed, steps=steps, **options, **UNVALIDATED)
    print(f"{folder}: {(time.process_time() - started) / 60:.1f} core-minutes", flush=True)
    return folder / LAST


def score(key: str, cell: Cell) -> None:
    """Add a cell's row to the recipe's result file, and to those of its searches."""
    recipe = RECIPES[key]
    runs = [trained(key, cell, seed) for seed in range(recipe.seeds.get(cell.track, 1))]
    rows: list[tuple[str, str, list[Any]]] = [(recipe.name, key, runs)]
    for suffix, depth in SEARCH_DEPTHS.items() if (key, cell.track) == SEARCHED else ():
        searches = [agents.searching(run, depth=depth) for run in runs]
        rows.append((recipe.name + suffix, f"{key}-search-{depth}", searches))
    for name, file, entries in rows:
        said = {"name": name, "training": TRAINING.format(recipe), "out": OURS / f"rl-{file}.json"}
        agents.benchmark(entries, [cell.track], problems=[cell.problem], **said)  # type: ignore[arg-type]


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
