"""Compare policies on the same instances and draws."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from agents.cli import options
from agents.support.folders import new_folder
from agents.task import Task
from probe_env.files.text import write_atomically
from probe_env.variants import variant_for

SAMPLING = (
    *("instances", "episodes", "augmentation", "fee", "seed"),
    *("exact_decisions", "effort", "workers"),
)


def configure(parser: ArgumentParser) -> None:
    options.add_problem(parser)
    options.add_output(parser, "write the tables and plots to this new folder")
    add_comparison(parser)
    parser.add_argument("--baseline", help="the policy that differences refer to (the first)")
    options.add_formats(parser)


def add_comparison(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--policies",
        nargs="+",
        metavar="NAME",
        help="policies, shipped agents or run folders; NAME@2 sets one's own augmentation",
    )
    parser.add_argument("--augmentation", type=float, nargs="+", help="one or more limits, or inf")
    options.add_fee(parser)
    options.add_sampling(parser)


def evaluate(arguments: Namespace, default_policies: list[str], **more: Any) -> Any:
    """Run `agents.evaluate` as the flags ask. Without --policies, defaults that fit are played."""
    from agents.scoring import compare as api

    task = Task.of(arguments.problem, **options.problem_options(arguments))
    names = options.policy_names(arguments)
    if not names:
        is_papers = variant_for(task.setup.objective_type, task.setup.constraint_type) is not None
        names = default_policies if is_papers else ["greedy", "lookahead", "optimal"]
        if task.setup.has_functions:
            names = ["fixed_set" if name == "lookahead" else name for name in default_policies]
        elif arguments.fee:
            names = [*names, "index"]
    problem, chosen = task.arguments()
    sampling = options.given(arguments, *SAMPLING)
    return api.evaluate(problem, names, progress=True, **sampling, **chosen, **more)


def run(arguments: Namespace) -> None:
    from agents.scoring.report import layout_of
    from agents.scoring.summary import summarize
    from agents.support import tables

    chosen = options.chosen_format(arguments)
    default = ["metamin@inf", "metamin", "threshold", "greedy", "lookahead", "optimal"]
    if math.inf in (arguments.augmentation or []):
        default.remove("metamin@inf")
    with new_folder(arguments.out):
        results = evaluate(arguments, default, baseline=arguments.baseline)
        table = summarize(results)
        try:
            if arguments.out:
                tables.save(table, arguments.out, layout_of(table))
                write_atomically(arguments.out / "results.csv", tables.to_csv(results).encode())
                _save_plots(results, table, arguments.out)
        finally:  # a full disk must not cost the numbers too
            tables.emit(table, chosen, layout_of(table), table.attrs["notes"])


def _save_plots(results: Any, table: Any, folder: Path) -> None:
    from agents.plots import results as plots

    plots.ratio_distribution(results).savefig(folder / "ratios.png")
    plots.objective_against_spend(table).savefig(folder / "spend.png")
    if results["instance"].nunique() > 1:  # a profile is over instances
        plots.performance_profile(results).savefig(folder / "profile.png")
