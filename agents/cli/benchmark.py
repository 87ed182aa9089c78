"""Score one method on the benchmark suite."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from agents.cli import options
from probe_env import InstanceError
from probe_env.imports import imported, is_import

OPTIONS = ("tracks", "problems", "name", "training", "reads", "teacher", "out", "baseline")
SIZES = ("instances", "episodes", "workers")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "entry",
        help="a policy's name, a shipped agent, a run folder, or module:name; "
        "ENTRY@2 sets its augmentation",
    )
    parser.add_argument(
        "seeds", nargs="*", default=[], metavar="ENTRY", help="its other training seeds"
    )
    parser.add_argument("--tracks", nargs="+", help="small, large, huge, shift, deep, adaptive")
    parser.add_argument("--problems", nargs="+", metavar="ID", help="env ids (default all four)")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the result file; it is resumed")
    parser.add_argument("--name", help="what the result file calls the entry")
    parser.add_argument("--training", metavar="TEXT", help="how the entry was trained")
    parser.add_argument("--reads", help="state, ladder, planner or instance (default: as shown)")
    parser.add_argument("--teacher", metavar="TEXT", help="what taught your own agent, or none")
    parser.add_argument(
        "--baseline", type=Path, metavar="FILE", help="a result file, for paired differences"
    )
    parser.add_argument("--instances", type=int, help="at most so many of each problem")
    parser.add_argument("--episodes", type=int, help="at most so many per instance")
    parser.add_argument("--workers", type=int, help="processes (default 1)")
    options.add_output(parser)


def run(arguments: Namespace) -> None:
    from agents.scoring.suite.benchmark import benchmark
    from agents.scoring.suite.results import layout_of
    from agents.support.tables import emit

    seeds = [_entry(word) for word in (arguments.entry, *arguments.seeds)]
    table = benchmark(seeds, progress=True, **options.given(arguments, *OPTIONS, *SIZES))
    emit(table, "json" if arguments.json else None, layout_of(table))
    if table["gap"].notna().all():
        raise InstanceError(f"{arguments.entry} could play nothing")


def _entry(word: str) -> Any:
    """Split a word into an entry and its limit, importing the entry if it names code."""
    from agents.entries import split_augmentation

    source, limit = split_augmentation(word)
    # Once imported, code is called by its own name in result files, without its module.
    return imported(source) if is_import(source) else source, limit
