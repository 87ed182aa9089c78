"""Run the experiments of docs/results.md: `python -m benchmarks.results [PART …]`.

Every instance is a test instance. Agents that are not shipped are trained into `--runs`, unless
they are there already. Ratios are written to docs/figures/, and `make pictures` draws them.
"""

import argparse
from pathlib import Path

from benchmarks.results import learners
from benchmarks.results.bench import Bench

PARTS = {
    "plain": learners.plain,
    "alone": learners.alone,
    "others": learners.others,
    "thresholds": learners.thresholds,
    "ablation": learners.ablation,
    "curves": learners.curves,
    "priced": learners.priced,
    "fee": learners.fee,
    "regimes": learners.regimes,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--runs", type=Path, default=Path("runs/results"))
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    for part in set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {part!r}")
    for part in arguments.parts or PARTS:
        PARTS[part](Bench(arguments.runs, arguments.workers))


if __name__ == "__main__":
    main()
