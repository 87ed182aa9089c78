"""Print the tables of docs/results.md: `python -m benchmarks.results [PART …]`.

Every instance is a test instance. Agents that are not shipped are trained into `--runs`, unless
they are there already.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import pandas as pd

import agents
from agents.comparison.report import to_markdown
from benchmarks.markdown import Row, print_table
from benchmarks.stepping import ENV_IDS
from policies import Policy
from policies.planning.planner import Planner
from probe_env import Instance
from probe_env.envs.families import FAMILIES
from probe_env.rules.history import History

INSTANCES = 500
SEED = 2026  # used by nothing else: no test, notebook or tuning has seen its instances
PRICE = 0.02
RIVALS = [
    *("lookahead", "metamin_budgeted", "fixed_set", "submodular", "greedy"),
    *("threshold", "metamin", "random", "metamin@inf"),
]


class FollowPlan(Policy):
    """No learning: the densest probe of the plan that the network's features refer to."""

    markov = True

    def __init__(self, instance: Instance, augmentation: float = 1) -> None:
        from agents.learning.inputs.describer import RESOLUTION, search_effort

        super().__init__(instance, augmentation)
        self.planner, self.effort = Planner(self.game, RESOLUTION), search_effort(instance.n)

    def decide(self, history: History) -> int | None:
        self.planner.prepare(history)
        plan, costs = self.planner.search(self.effort), self.instance.costs
        return max(plan, key=lambda element: history.gains[element] / costs[element], default=None)


class Results:
    def __init__(self, runs: Path, workers: int) -> None:
        self.runs, self.workers = runs, workers

    def defaults(self) -> None:
        for env_id in ENV_IDS:
            contenders = {
                "optimal": "optimal",
                "pretrained": "pretrained",
                "plan alone": FollowPlan,
            }
            contenders |= {name.replace("@inf", " as published"): name for name in RIVALS}
            _show(env_id, self._compare(env_id, contenders, baseline="metamin_budgeted"))

    def families(self) -> None:
        rows: list[Row] = []
        for family in FAMILIES[:-1]:
            table = self._compare(
                ENV_IDS[0], ["pretrained", "lookahead", "fixed_set", "greedy"], family=family
            )
            rows.append(
                {"family": family, **dict(zip(table["policy"], _ratios(table), strict=True))}
            )
        print_table("families", rows)

    def alone(self) -> None:
        rows: list[Row] = []
        for env_id in ENV_IDS:
            runs = {
                f"seed {seed}": self._run(f"{env_id}-{seed}", env_id, seed=seed)
                for seed in range(3)
            }
            table = self._compare(env_id, {**runs, "greedy": "greedy"})
            median = f"{table['ratio'][:3].median():.3f}"
            rows.append(
                {
                    "problem": env_id,
                    "median": median,
                    **dict(zip(table["policy"], _ratios(table), strict=True)),
                }
            )
        print_table("RL alone", rows)

    def stock(self) -> None:
        runs = {name: self._run(name, ENV_IDS[0], algorithm=name) for name in ("ppo", "a2c", "dqn")}
        _show("stock algorithms", self._compare(ENV_IDS[0], {"random": "random", **runs}))

    def large(self) -> None:
        for env_id in ENV_IDS:
            contenders = ["pretrained", "metamin_budgeted", "greedy"]
            _show(
                f"{env_id}, n = 100",
                self._compare(
                    env_id,
                    contenders,
                    n=100,
                    instances=200,
                    episodes=200 * 64,
                    exact_decisions=2000,
                ),
            )

    def priced(self) -> None:
        run = self._run("priced", ENV_IDS[0], augmentation=math.inf, price=PRICE)
        contenders = {
            "metamin": "metamin",
            "priced agent": run,
            "greedy": "greedy",
            "optimal": "optimal",
        }
        _show(
            "at MetaMin's spend",
            self._compare(ENV_IDS[0], contenders, augmentation=math.inf, episodes=256 * INSTANCES),
        )

    def _compare(self, env_id: str, contenders: Any, **options: Any) -> pd.DataFrame:
        options = {
            "instances": INSTANCES,
            "seed": SEED,
            "workers": self.workers,
            "progress": True,
            **options,
        }
        return agents.compare(env_id, contenders, **options)

    def _run(self, name: str, env_id: str, **settings: Any) -> Path:
        folder = self.runs / name
        if not folder.exists():
            agents.train(env_id, out=folder, test_instances=0, progress=True, **settings)
        elif not (folder / "learning.png").exists():
            agents.resume(folder, progress=True)
        return folder


def _ratios(table: pd.DataFrame) -> list[str]:
    pairs = zip(table["ratio"], table["ratio_high"], table["spend"], strict=True)
    return [f"{mean:.3f} ± {high - mean:.3f} ({spend:.2f})" for mean, high, spend in pairs]


def _show(title: str, table: pd.DataFrame) -> None:
    print(f"\n## {title}\n\n{to_markdown(table.drop(columns='microseconds'))}", end="", flush=True)


def main() -> None:
    parts = [name for name in vars(Results) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--runs", type=Path, default=Path("runs/results"))
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    for part in set(arguments.parts) - set(parts):
        parser.error(f"unknown part {part!r}")
    for part in arguments.parts or parts:
        getattr(Results(arguments.runs, arguments.workers), part)()


if __name__ == "__main__":
    main()
