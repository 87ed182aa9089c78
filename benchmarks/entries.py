"""Score the leaderboard's scripted and shipped entries: `make entries`. Stored rows are kept.

For one row and track: python -m benchmarks.entries search --tracks huge [--dry-run]
"""

import json
import shlex
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Iterator

from agents import cli
from agents.scoring.suite.report import OURS
from agents.scoring.suite.tracks import PROBLEMS, TRACKS

EVERYWHERE = dict.fromkeys(TRACKS, "")
MAIN = dict.fromkeys(("large", "adaptive"), "")
FEWER = {"deep": "--episodes 128"}
# Each entry's tracks, with the flags that shorten a dear run. The leaderboard marks those.
ROWS = {
    "greedy": EVERYWHERE,
    "fixed_set": MAIN | {"small": "", "shift": ""},
    "lookahead": MAIN | {"small": "", "shift": "", "deep": "--episodes 32"},
    "metamin_budgeted": {"small": "", "large": ""},
    "search": EVERYWHERE | FEWER,
    "metamin": EVERYWHERE,
    "metamin@inf": EVERYWHERE | FEWER,
    "threshold": EVERYWHERE,
    "threshold@inf": EVERYWHERE | FEWER,
    "all_thresholds@inf": EVERYWHERE
    | FEWER
    | dict.fromkeys(("small", "large"), "--instances 12")
    | {"adaptive": "--instances 12 --episodes 32"},
    "pretrained": EVERYWHERE,
    "pretrained-ladder": EVERYWHERE,
    "pretrained-ladder@2": MAIN,
    "pretrained-ladder@3": MAIN,
}
TRAINING = {
    "pretrained": "A network for each problem, taught at sizes up to n = 64, whose inputs come "
    "from a planner. The two for Min-k then had RL",
    "pretrained-ladder": "One network, taught by the solver at n = 12 to 1000. RL then practised "
    "the settings of the deep track, on other seeds",
}


def commands(entries: list[str], tracks: list[str]) -> Iterator[list[str]]:
    for entry in entries:
        out = OURS / f"{entry.replace('@inf', '-unlimited').replace('@', '-at-')}.json"
        text = TRAINING.get(entry.partition("@")[0])
        rows = json.loads(out.read_bytes())["rows"] if out.exists() else []
        stored = Counter(row["track"] for row in rows)
        for track in (x for x in tracks if x in ROWS[entry] and stored[x] < len(PROBLEMS)):
            flags = [*ROWS[entry][track].split(), *(["--training", text] if text else [])]
            yield ["benchmark", entry, "--tracks", track, "--out", str(out), *flags]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("entries", nargs="*", help=", ".join(ROWS))
    parser.add_argument("--tracks", nargs="+", choices=TRACKS, default=TRACKS)
    parser.add_argument("--dry-run", action="store_true", help="only print the commands")
    arguments = parser.parse_args()
    for entry in set(arguments.entries) - ROWS.keys():
        parser.error(f"{entry} is none of {', '.join(ROWS)}")
    for words in commands(arguments.entries or list(ROWS), arguments.tracks):
        print("probe-env", shlex.join(words), flush=True)
        if not arguments.dry_run and (status := cli.main(words)):
            raise SystemExit(status)


if __name__ == "__main__":
    main()
