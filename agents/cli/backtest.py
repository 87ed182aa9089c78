"""Fit policies to some occasions of a table, and replay them on the others."""

from argparse import ArgumentParser, Namespace

from agents.cli import options
from agents.support.folders import new_folder

PASSED_ON = ("folds", "time_order", "augmentation", "fee", "seed", "effort")


def configure(parser: ArgumentParser) -> None:
    options.add_problem(parser)
    options.add_output(parser, "write the tables and the plot to this new folder")
    options.add_fee(parser)
    parser.add_argument(
        "--policies",
        nargs="+",
        metavar="NAME",
        help="as for compare; best_fixed_set, the best set of the training rows, always plays",
    )
    parser.add_argument("--folds", type=int, help="row r is held out in fold r mod this (5)")
    parser.add_argument(
        "--time-order",
        action="store_true",
        help="replay the later half of the rows, with fits to earlier rows only",
    )
    parser.add_argument("--augmentation", type=float, nargs="+", help="one or more limits, or inf")
    parser.add_argument("--seed", type=int, default=0, help="for policies that use chance")
    parser.add_argument("--effort", type=float, help="steps that the exact solver may take")
    options.add_formats(parser)


def run(arguments: Namespace) -> None:
    from agents.occasions.backtest import backtest
    from agents.occasions.report import layout_of
    from agents.support import tables

    chosen = options.chosen_format(arguments)
    instance = options.one_instance(arguments)
    names, passed = options.policy_names(arguments), options.given(arguments, *PASSED_ON)
    with new_folder(None if instance.occasions is None else arguments.out):
        table = backtest(instance, names or None, progress=True, **passed)
        try:
            if arguments.out:
                from agents.plots import promised_against_paid

                tables.save(table, arguments.out, layout_of(table))
                promised_against_paid(table).savefig(arguments.out / "backtest.png")
        finally:  # a full disk must not cost the numbers too
            tables.emit(table, chosen, layout_of(table))
