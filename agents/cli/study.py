"""Run a grid of training runs and comparisons, on local processes or on Ray."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from agents.cli import options
from probe_env import InstanceError


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY.toml")
    options.add_output(parser, "where results go, and resume from (default: studies/STUDY)")
    parser.add_argument("--workers", type=int, help="local processes (default 1)")
    parser.add_argument("--ray", metavar="ADDRESS", help="run on this Ray cluster instead")


def run(arguments: Namespace) -> None:
    from agents.runs.studies.running import run_study
    from agents.scoring.report import layout_of
    from agents.support.tables import emit

    if arguments.ray is not None and arguments.workers is not None:
        raise InstanceError("--workers is for local processes; a Ray cluster has its own")
    table = run_study(
        arguments.study,
        arguments.out or Path("studies") / arguments.study.stem,
        **options.given(arguments, "workers", "ray"),
        progress=True,
    )
    emit(table, "json" if arguments.json else None, layout_of(table), table.attrs["notes"])
