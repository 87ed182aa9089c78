"""Score the leaderboard's scripted and shipped entries: `make entries`.

For one policy and track: python -m benchmarks.entries search --tracks huge

Stored rows are checked and kept. To score a row afresh, delete its file.
"""

import re
import time
from argparse import ArgumentParser
from pathlib import Path
from typing import Any, NamedTuple

import agents
from agents.scoring.suite.report import OURS
from agents.scoring.suite.tracks import PROBLEMS, TRACKS
from benchmarks.timing import time_alone


class Shipped(NamedTuple):
    time: str | None  # how long it trained on one core, such as "3.5 h", if that is known
    training: str


SHIPPED = {
    "pretrained-state": Shipped(
        "≈2 h",
        "One network, trained by ExpectedPPO on fresh instances of every track but shift",
    ),
    "pretrained-ladder": Shipped(
        "≈1 h",
        "One network, taught by the solver at n = 12 to 1000. RL then practised the settings of "
        "the deep track, on other seeds",
    ),
    "pretrained": Shipped(
        None,
        "A network for each problem, taught at sizes up to n = 64, whose inputs come from a "
        "planner. The two for Min-k then had RL",
    ),
}
SEARCHES = {0: "", 1: "+search", 2: "+search, depth 2"}  # what each depth adds to a name


class Row(NamedTuple):
    policy: str
    tracks: dict[str, dict[str, int]]  # each with the arguments that shorten a slow run
    limit: float = 1
    depth: int = 0  # of its search

    @property
    def name(self) -> str:
        return self.policy + SEARCHES[self.depth] + f"@{self.limit:g}" * (self.limit != 1)

    @property
    def path(self) -> Path:
        words = self.name.replace("@inf", "-unlimited").replace("@", "-at-")
        return OURS / f"{re.sub(r'[+, ]+', '-', words)}.json"

    def entry(self) -> tuple[Any, float]:
        player = agents.searching(self.policy, depth=self.depth) if self.depth else self.policy
        return player, self.limit


ALL: dict[str, dict[str, int]] = {track: {} for track in TRACKS}
ADAPTIVE: dict[str, dict[str, int]] = {"adaptive": {}}
MAIN = ADAPTIVE | {"large": ALL["large"]}
FEWER = ALL | {"deep": {"episodes": 128}}
FEW = {"instances": 12}
FEWEST = FEWER | {"small": FEW, "large": FEW, "adaptive": FEW | {"episodes": 32}}
UNLIMITED = float("inf")
ROWS = (
    Row("greedy", ALL),
    Row("metamin", ALL),
    Row("optimal", ADAPTIVE),
    Row("threshold", ALL),
    *(Row("metamin", MAIN, limit) for limit in (2, 3)),
    Row("metamin", FEWER, UNLIMITED),
    Row("threshold", FEWER, UNLIMITED),
    Row("all_thresholds", FEWEST, UNLIMITED),
    Row("metamin_budgeted", FEWER),
    Row("fixed_set", ALL),
    Row("search", FEWER),
    Row("lookahead", ALL | {"huge": {"episodes": 16}, "deep": {"instances": 4, "episodes": 32}}),
    Row("pretrained", FEWER),
    Row("pretrained-ladder", ALL),
    *(Row("pretrained-ladder", MAIN, limit) for limit in (2, 3)),
    Row("pretrained-state", ALL),
    Row("pretrained-state", ALL, depth=1),
    Row("pretrained-state", ADAPTIVE, depth=2),
    *(Row("pretrained-state", MAIN, limit) for limit in (2, 3)),
)


def score(row: Row, track: str) -> None:
    """Add a track to a row's result file, unless it is there already."""
    started, options = time.process_time(), dict[str, Any](row.tracks[track])
    if row.policy in SHIPPED:
        options["training"] = SHIPPED[row.policy].training
    agents.benchmark(row.entry(), [track], name=row.name, out=row.path, **options)
    for problem in PROBLEMS if track == "adaptive" else ():
        time_alone(row.name, row.entry(), problem)
    print(f"{row.name} on {track}: {time.process_time() - started:.0f} s", flush=True)


def main() -> None:
    names = list(dict.fromkeys(row.policy for row in ROWS))
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", help=", ".join(names))
    parser.add_argument("--tracks", nargs="+", choices=TRACKS, default=TRACKS)
    arguments = parser.parse_args()
    for name in set(arguments.policies) - set(names):
        parser.error(f"{name} is none of {', '.join(names)}")
    for name in arguments.policies or names:
        for row in (row for row in ROWS if row.policy == name):
            for track in (track for track in arguments.tracks if track in row.tracks):
                score(row, track)


if __name__ == "__main__":
    main()
