"""Show the decisions in which a policy loses the most against the optimum."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from agents.cli import compare, options
from agents.support.progress import note
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from probe_env import InstanceError
from probe_env.errors import whole_number


def configure(parser: ArgumentParser) -> None:
    options.add_problem(parser)
    parser.add_argument(
        "--policy", required=True, help="a policy, a shipped agent, a run folder or MODULE:NAME"
    )
    options.add_augmentation(parser)
    options.add_fee(parser)
    options.add_sampling(parser)
    parser.add_argument("--worst", type=int, default=5, help="how many to describe (default 5)")
    parser.add_argument(
        "--tree", type=Path, metavar="FILE.png", help="draw the tree that holds the worst decision"
    )
    options.add_output(parser)
    parser.add_argument("--csv", action="store_true", help="print every decision as CSV")


def run(arguments: Namespace) -> None:
    from agents.entries import line_up
    from agents.scoring.explain import costliest, explain, layout_of
    from agents.support import tables

    if arguments.json and arguments.csv:
        raise InstanceError("choose one of --json and --csv")
    if (path := arguments.tree) and (path.exists() or path.suffix != ".png"):
        raise InstanceError(f"--tree needs a new file whose name ends in .png, not {path}")
    count = whole_number("worst", arguments.worst, 1)
    task = Task.of(arguments.problem, **options.problem_options(arguments))
    (problem, chosen), sampling = task.arguments(), options.given(arguments, *compare.SAMPLING)
    table = explain(problem, arguments.policy, progress=True, **sampling, **chosen)
    first = first_seed(Purpose.TEST, arguments.seed)
    tested = list(task.instances(table["instance"].nunique(), first))
    suffix = "json" if arguments.json else "csv" if arguments.csv else None
    tables.emit(table, suffix, layout_of(table, tested, count), table.attrs["notes"])
    if path:
        from agents.plots import decision_tree

        instance = tested[next(iter(costliest(table)["instance"]), 0)]
        where = task.setup.constraint_type, task.setup.shape
        (contender,) = line_up([arguments.policy], arguments.augmentation, *where)
        policy = contender.policy(instance, arguments.fee or 0)
        decision_tree(policy, regret=True).savefig(path)
        note(f"wrote {path}")
