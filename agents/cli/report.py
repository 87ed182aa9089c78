"""Set result files beside the leaderboard's, as a table and a figure."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from agents.cli import options
from probe_env import InstanceError

FORMATS = {"json": "json", "csv": "csv", "markdown": "md", "latex": "tex"}
PICTURES = (".png", ".pdf", ".svg")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="what benchmark --out wrote")
    parser.add_argument("--tracks", nargs="+", help="by default those of the files, or all")
    parser.add_argument("--problems", nargs="+", metavar="ID", help="the same for env ids")
    parser.add_argument("--ours", nargs="*", metavar="NAME", help="only these of our entries")
    parser.add_argument("--by", help="a column for each problem (default), family or track")
    formats = parser.add_mutually_exclusive_group()
    for name in FORMATS:
        formats.add_argument(f"--{name}", action="store_true", help="print in this format")
    for flag, what in ("--figure", "the ranking"), ("--spend-figure", "the ratio against spend"):
        parser.add_argument(flag, type=Path, metavar="FILE", help=f"draw {what}: PNG, PDF or SVG")


def run(arguments: Namespace) -> None:
    from agents import plots
    from agents.scoring.suite.layouts import layout_of
    from agents.scoring.suite.report import report
    from agents.support.tables import emit

    table = report(arguments.files, **options.given(arguments, "tracks", "problems", "ours", "by"))
    kinds = {"figure": plots.ranking, "spend_figure": plots.objective_against_spend}
    for kind, path in options.given(arguments, *kinds).items():
        if path.suffix.lower() not in PICTURES:
            raise InstanceError(f"{path}: a figure's name ends in one of {', '.join(PICTURES)}")
        kinds[kind](table).savefig(path)
    suffix = next((FORMATS[name] for name in FORMATS if getattr(arguments, name)), None)
    if arguments.latex:
        print(table.attrs["latex"], end="")
    else:
        emit(table, suffix, layout_of(table))
