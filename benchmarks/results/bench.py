"""What all parts of the results share: the test instances, the runs and the files of figures."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import agents

DOCS = Path(__file__).parents[2] / "docs"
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


def save(part: str, tables: dict[str, pd.DataFrame]) -> None:
    """Write the ratios of each case's table, with the half-widths of their 95% intervals."""
    rows = pd.concat(tables, names=["case"]).reset_index("case")
    rows["margin"] = rows["ratio_high"] - rows["ratio"]
    figures = rows[["case", "policy", "ratio", "margin", "spend"]].round(3).round({"spend": 2})
    figures.to_csv(DOCS / "figures" / f"{part}.csv", index=False)
    print(f"\n## {part}\n\n{figures.to_string(index=False)}", flush=True)
