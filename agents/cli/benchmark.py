"""Score one entry on the benchmark suite."""

import pkgutil
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from agents.cli import options
from probe_env import InstanceError

OPTIONS = ("tracks", "problems", "name", "training", "out", "baseline")
SIZES = ("instances", "episodes", "workers")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "entry",
        help="a policy's name, a shipped agent, a run folder, or module:name; "
        "ENTRY@2 sets its augmentation",
    )
    parser.add_argument("--tracks", nargs="+", help="small, large, huge, shift, deep (default all)")
    parser.add_argument("--problems", nargs="+", metavar="ID", help="env ids (default all four)")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the result file; it is resumed")
    parser.add_argument("--name", help="what the result file calls the entry")
    parser.add_argument("--training", metavar="TEXT", help="how the entry was trained")
    parser.add_argument(
        "--baseline", type=Path, metavar="FILE", help="a result file, for paired differences"
    )
    parser.add_argument("--instances", type=int, help="at most so many of each problem")
    parser.add_argument("--episodes", type=int, help="at most so many per instance")
    parser.add_argument("--workers", type=int, help="processes (default 1)")
    options.add_output(parser)


def run(arguments: Namespace) -> None:
    from agents.entries import split_augmentation
    from agents.scoring.suite.benchmark import benchmark
    from agents.scoring.suite.results import layout_of
    from agents.support.tables import emit

    source, limit = split_augmentation(arguments.entry)
    is_imported = ":" in source and not Path(source).exists()
    entry = _imported(source) if is_imported else source
    chosen = options.given(arguments, *OPTIONS, *SIZES)
    table = benchmark(entry if limit is None else (entry, limit), progress=True, **chosen)
    emit(table, "json" if arguments.json else None, layout_of(table))
    if table["gap"].notna().all():
        raise InstanceError(f"{arguments.entry} could play nothing")


def _imported(source: str) -> Any:
    sys.path.append(str(Path.cwd()))
    try:
        return pkgutil.resolve_name(source)
    except Exception as error:  # a user's module may raise anything
        raise InstanceError(f"cannot import {source}: {type(error).__name__}: {error}") from None
