"""The arguments that commands share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from probe_env import Instance, InstanceError
from probe_env.files.tables.headers import REPEATABLE

DEFAULT_ENV = "MinElementKnapsack-v0"

PROBLEM_OPTIONS: dict[str, tuple[type, str]] = {
    "track": (str, "the family and sizes of a benchmark track, such as adaptive (env ids)"),
    "n": (int, "elements (env ids)"),
    "k": (int, "slots in the objective"),
    "budget": (float, "total cost, number of probes, or a generated matroid's rank"),
    "max_value": (float, "the worst value: what an empty slot or a failed probe counts as"),
    "family": (str, "uniform, heavy_tail, priced, lottery, mixed, tradeoff, or your MODULE:NAME"),
    "matroid": (str, "the type of a generated matroid (env ids)"),
    "threshold": (float, "the t of a threshold problem"),
    "target": (int, "the i of a threshold problem"),
}
TABLE_OPTIONS: dict[str, tuple[type, str]] = {
    "objective": (str, "min_element, min_k or min_basis"),
    "constraint": (str, "knapsack, cardinality or matroid"),
    "capacity": (int, "elements allowed from each group (default 1)"),
    "max_support": (int, "reduce each distribution to this many points"),
    "missing": (str, "an empty value is a failed probe (max) or was not measured (skip)"),
    "repeats": (str, "mean or median: combines several values for one element and occasion"),
    "decimal": (str, "the decimal mark, . or ,"),
    "delimiter": (str, "what separates the cells: a character, tab or space"),
    "encoding": (str, "such as cp1250"),
    "sheet": (str, "the worksheet's name"),
}
TABLE_SWITCHES = {
    "maximize": "higher values are better",
    "relative": "each past occasion counts on its own scale",
    "transpose": "the table has a row per element and a column per occasion",
}


def add_problem(parser: ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "problem",
        nargs=None if required else "?",
        help="an env id, an instance file, a CSV or xlsx table, a folder of them, or MODULE:NAME",
    )
    for title, options in ("the problem", PROBLEM_OPTIONS), ("reading a table", TABLE_OPTIONS):
        group = parser.add_argument_group(title)
        for name, (kind, description) in options.items():
            group.add_argument(flag(name), type=kind, help=description)
    for name, description in TABLE_SWITCHES.items():
        group.add_argument(flag(name), action="store_true", default=None, help=description)
    group.add_argument(
        "--column",
        action="append",
        metavar="ROLE=HEADER",
        help="such as name=Model, value=Error, occasion=Date, label=Size or element=Year; "
        "repeat name or occasion to join several columns",
    )
    group.add_argument(
        "--where", action="append", metavar="HEADER=VALUE", help="keep these rows; repeatable"
    )


def add_output(parser: ArgumentParser, out: str | None = None) -> None:
    """Add --json, and --out if `out` gives its help."""
    parser.add_argument("--json", action="store_true", help="print JSON on standard output")
    if out is not None:
        parser.add_argument("--out", type=Path, metavar="DIR", help=out)


def add_formats(parser: ArgumentParser) -> None:
    """Add --csv and --markdown, for a command that prints a table."""
    parser.add_argument("--csv", action="store_true", help="print CSV")
    parser.add_argument("--markdown", action="store_true", help="print Markdown")


def chosen_format(arguments: Namespace) -> str | None:
    """The suffix of the format that was asked for, or None for plain text."""
    asked = {"json": arguments.json, "csv": arguments.csv, "md": arguments.markdown}
    if sum(asked.values()) > 1:
        raise InstanceError("choose one of --json, --csv and --markdown; --out saves all three")
    return next((suffix for suffix in asked if asked[suffix]), None)


def policy_names(arguments: Namespace) -> list[str]:
    return [name for listed in arguments.policies or [] for name in listed.split(",") if name]


def add_augmentation(parser: ArgumentParser) -> None:
    parser.add_argument("--augmentation", type=float, help="budgets that may be spent, or inf")


def add_fee(parser: ArgumentParser) -> None:
    parser.add_argument("--fee", type=float, help="what each unit of cost adds to the objective")


def add_sampling(parser: ArgumentParser) -> None:
    """Add the flags that say which instances to play, and how thoroughly."""
    parser.add_argument("--instances", type=int, help="how many (default 100)")
    parser.add_argument("--episodes", type=int, help="in all, where a policy is sampled")
    parser.add_argument("--seed", type=int, default=0, help="picks the instances and the draws")
    parser.add_argument("--exact-decisions", type=int, help="walk trees up to this size exactly")
    parser.add_argument("--effort", type=float, help="steps that the exact solver may take")
    parser.add_argument("--workers", type=int, help="processes (default 1)")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Collect the values of those of the named flags that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def problem_options(arguments: Namespace) -> dict[str, Any]:
    """Collect the flags that describe the problem or its table, as options for `Task.of`."""
    options = given(arguments, *PROBLEM_OPTIONS, *TABLE_OPTIONS, *TABLE_SWITCHES)
    if arguments.column:
        options["columns"] = _collected("--column", arguments.column)
        for role, headers in options["columns"].items():
            if isinstance(headers, list) and role not in REPEATABLE:
                raise InstanceError(
                    f"--column gives the role {role!r} twice: {headers[0]!r} and {headers[1]!r}"
                    + "; a table with a column per element needs no --column" * (role == "value")
                )
    if arguments.where:
        options["where"] = _collected("--where", arguments.where)
    return options


def _collected(option: str, pairs: list[str]) -> dict[str, str | list[str]]:
    """Parse LEFT=RIGHT pairs into a dict. A left side that recurs gets a list of right sides."""
    found: dict[str, list[str]] = {}
    for left, right in dict.fromkeys(split_pair(option, pair) for pair in pairs):
        found.setdefault(left.strip(), []).append(right)
    return {left: rights if len(rights) > 1 else rights[0] for left, rights in found.items()}


def split_pair(option: str, pair: str) -> tuple[str, str]:
    """Split a flag's LEFT=RIGHT value in two."""
    # The names that --seen takes may hold an equals sign themselves.
    left, equals, right = pair.rpartition("=") if option == "--seen" else pair.partition("=")
    if not equals:
        raise InstanceError(f"{option} needs two parts with = between them, not {pair!r}")
    return left, right


def one_instance(arguments: Namespace) -> Instance:
    """Load the problem's only instance, or draw the first that `compare` would with this seed."""
    task = Task.of(arguments.problem, **problem_options(arguments))
    if "instance" in task.options:  # no env is needed, which saves loading its kernels
        instance: Instance = task.options["instance"]
        return instance
    if len(task.given or []) > 1:
        raise InstanceError(f"{arguments.problem} holds several instances; name one file")
    return next(task.instances(1, first_seed(Purpose.TEST, arguments.seed)))
