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


RECIPES = {
    "state": Recipe(
        "RL on the plain state",
        {"inputs": "dict", "network": "element"},
        {"small": (2.5, 2.7, 2, 0.5), "large": (0.5,) * 4, "adaptive": (1.5, 1.5, 1, 1)},
        {"small": 3, "adaptive": 3},
    ),
    "ladder": Recipe(
        "RL on the ladder",
        {"inputs": "ladder"},
        {"small": (1, 1, 0.5, 0.5), "large": (0.3,) * 4, "adaptive": (0.5,) * 4},
        {},
    ),
}
TRAINING = (
    "MaskablePPO with the shaped reward. One network for each problem and track, trained for at "
    "most ten core-minutes, by benchmarks/recipes.py"
)


def trained(key: str, cell: Cell, seed: int) -> Path:
    folder, recipe = RUNS / f"{key}-{cell.track}-{cell.problem}-{seed}", RECIPES[key]
    if (folder / "run.json").exists():
        return agents.resume(folder).folder / LAST
    steps = round(1e6 * recipe.steps[cell.track][PROBLEMS.index(cell.problem)])
    family = {"family": cell.families[0]} if len(cell.families) == 1 else {}
    options, started = {**cell.options, **family, **recipe.settings}, time.process_time()
    agents.train(cell.problem, out=folder, seed=seed, steps=steps, **options, **UNVALIDATED)
    print(f"{folder}: {(time.process_time() - started) / 60:.1f} core-minutes", flush=True)
    return folder / LAST


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("recipes", nargs="*", help=", ".join(RECIPES))
    parser.add_argument("--tracks", nargs="+", default=["adaptive", "small", "large"])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS)
    parser.add_argument("--seed", type=int, help="only train this seed, and score nothing")
    arguments = parser.parse_args()
    for key in arguments.recipes or RECIPES:
        for cell in cells_of(arguments.tracks, arguments.problems):
            if arguments.seed is not None:
                trained(key, cell, arguments.seed)
                continue
            runs = [trained(key, cell, x) for x in range(RECIPES[key].seeds.get(cell.track, 1))]
            name, out = RECIPES[key].name, OURS / f"rl-{key}.json"
            agents.benchmark(
                runs, [cell.track], problems=[cell.problem], name=name, training=TRAINING, out=out
            )


if __name__ == "__main__":
    main()
