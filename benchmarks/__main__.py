"""Print the speed tables as Markdown: `python -m benchmarks [NAME …]`."""

import argparse
import os
import platform

from benchmarks import (
    coverage,
    explaining,
    growth,
    jumanji_knapsack,
    learning,
    occasions,
    own_code,
    solving,
    starting,
    stepping,
)
from benchmarks.markdown import print_table

BENCHMARKS = {
    "steps": stepping.against_cartpole,
    "expand": stepping.expanding,
    "forks": stepping.forks,
    "threads": stepping.threads,
    "jumanji": jumanji_knapsack.side_by_side,
    "growth": growth.with_elements,
    "start": starting.start_up,
    "optimum": solving.optimum,
    "reach": solving.reach,
    "compare": solving.large_comparisons,
    "explain": explaining.against_compare,
    "table": solving.real_table,
    "coverage": coverage.coverage,
    "training": learning.where_time_goes,
    "quality": learning.time_to_quality,
    "deciding": learning.deciding,
    "family": own_code.family,
    "network": own_code.network,
    "loading": growth.with_rows,
    "occasions": growth.with_occasions,
    "advice": occasions.advice_time,
    "wide": occasions.advice_on_wide_tables,
}
ON_TWO_CORES = {"threads"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    for name in set(names) - BENCHMARKS.keys():
        parser.error(f"unknown benchmark {name!r}")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    for name in names:
        if cores is not None:
            os.sched_setaffinity(0, cores if name in ON_TWO_CORES else {min(cores)})
        print_table(name, list(BENCHMARKS[name]()))


if __name__ == "__main__":
    main()
