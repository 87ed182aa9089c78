"""Show the decisions in which a policy loses the most against the optimum."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from agents.cli import compare, options
from agents.support.progress import note
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from probe_env import Instance, InstanceError
from probe_env.errors import whole_number
from probe_env.files.text import in_digits
from probe_env.rendering.text import printable


def configure(parser: ArgumentParser) -> None:
    options.add_problem(parser)
    parser.add_argument(
        "--policy", required=True, help="a name, pretrained, a run folder or MODULE:NAME"
    )
    options.add_augmentation(parser)
    options.add_fee(parser)
    parser.add_argument("--instances", type=int, help="how many (default 100)")
    parser.add_argument("--episodes", type=int, help="in all, where the policy is sampled")
    parser.add_argument("--seed", type=int, default=0, help="picks the instances and the draws")
    parser.add_argument("--exact-decisions", type=int, help="walk each tree up to this size")
    parser.add_argument("--effort", type=float, help="steps that the exact solver may take")
    parser.add_argument("--workers", type=int, help="processes (default 1)")
    parser.add_argument("--worst", type=int, default=5, help="how many to describe (default 5)")
    parser.add_argument(
        "--tree", type=Path, metavar="FILE.png", help="draw the tree that holds the worst decision"
    )
    options.add_output(parser)
    parser.add_argument("--csv", action="store_true", help="print every decision as CSV")


def run(arguments: Namespace) -> None:
    from agents.scoring.explain import explain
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
    losing = table.assign(lost=table["chance"] * table["regret"]).query("regret > 0")
    by = "lost" if losing["share"].isna().any() else "share"
    worst = losing.sort_values([by, "lost"], ascending=False).head(count)
    if arguments.json or arguments.csv:
        layout = tables.Layout({}, table.attrs["notes"])
        tables.emit(table, "json" if arguments.json else "csv", layout)
    else:
        lines = [
            f"Of {table['regret'].count():,} decisions with a known regret, {len(losing):,} lose."
        ]
        lines += [_in_words(row, tested[row["instance"]]) for row in worst.to_dict("records")]
        print("\n".join(map(printable, lines + table.attrs["notes"])))
    if path:
        _draw(arguments, task, tested[next(iter(worst["instance"]), 0)])


def _in_words(row: dict[Any, Any], instance: Instance) -> str:
    actions = [*(f"probe {name}" for name in instance.names), "stop"]
    when = f"after seeing {row['history']}" if row["step"] else "at the start"
    odds = f"{'chance' if row['exact'] else 'sampled weight'} {in_digits(row['chance'], 2)}"
    share = f", which adds {in_digits(row['share'], 2)} to the ratio"
    return (
        f"Instance {row['instance']}, {when} ({odds}): it chose to {actions[row['chosen']]}, "
        f"and the best is to {actions[row['best']]}. The regret is {in_digits(row['regret'], 3)}"
        f"{share * math.isfinite(row['share'])}."
    )


def _draw(arguments: Namespace, task: Task, instance: Instance) -> None:
    from agents.entries import line_up
    from agents.plots import decision_tree

    where = task.setup.constraint_type, task.setup.shape
    (contender,) = line_up([arguments.policy], arguments.augmentation, *where)
    policy = contender.policy(instance, arguments.fee or 0)
    decision_tree(policy, regret=True).savefig(arguments.tree)
    note(f"wrote {arguments.tree}")
