"""What all parts of the results share: the test instances, the runs and the formats."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import agents
from agents.comparison.report import to_markdown

INSTANCES = 500
SEED = 2026  # used by nothing else: no test, notebook or tuning has seen its instances
TRAINING_SEEDS = range(3)
EXACT_DECISIONS = 400


class Bench(NamedTuple):
    runs: Path
    workers: int

    def compare(self, env_id: str, contenders: Any, **options: Any) -> pd.DataFrame:
        options = {"instances": INSTANCES, "exact_decisions": EXACT_DECISIONS, **options}
        return agents.compare(
            env_id, contenders, seed=SEED, workers=self.workers, progress=True, **options
        )

    def run(self, name: str, problem: Any, **settings: Any) -> Path:
        """The folder of a finished run."""
        folder, settings = self.runs / name, {"test_instances": 0, **settings}
        if not folder.exists():
            agents.train(problem, out=folder, progress=True, **settings)
        elif not (folder / "learning.png").exists():
            agents.resume(folder, progress=True)
        return folder

    def seeds(self, name: str, problem: Any, **settings: Any) -> dict[str, Path]:
        return {
            f"seed {seed}": self.run(f"{name}-{seed}", problem, seed=seed, **settings)
            for seed in TRAINING_SEEDS
        }


def ratios(table: pd.DataFrame) -> dict[str, str]:
    """Per policy, its ratio with the interval, and its spend in brackets."""
    return {
        str(row.policy): f"{row.ratio:.3f} ± {row.ratio_high - row.ratio:.3f} ({row.spend:.2f})"  # type: ignore[operator]
        for row in table.itertuples()
    }


def with_median(table: pd.DataFrame) -> dict[str, Any]:
    """`ratios`, after the median of the seeds, which come first."""
    return {"median": f"{table['ratio'][: len(TRAINING_SEEDS)].median():.3f}", **ratios(table)}


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n## {title}\n\n{to_markdown(table.drop(columns='microseconds'))}", end="", flush=True)
