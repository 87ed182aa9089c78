"""Say what to probe now, given the values seen so far."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.cli import options
from agents.cli.seen import situation
from agents.support.progress import release_announcements
from policies.measure.intervals import Estimate
from probe_env import Instance
from probe_env.files.text import digits_apart, in_digits, with_margin
from probe_env.rendering.text import printable

METHODS = {
    "optimal": "the exact solver; this advice is optimal",
    "search": "the solver's best policy, which is {verdict}",
    "lookahead": "lookahead, which is {verdict}; the figures are estimates",
    "index": "the index policy, which is optimal without a limit",
    "joint": "joint, which plans on the table's occasions",
}


def configure(parser: ArgumentParser) -> None:
    options.add_problem(parser)
    options.add_output(parser)
    options.add_augmentation(parser)
    options.add_fee(parser)
    parser.add_argument(
        "--seen", action="append", default=[], metavar="NAME=VALUE", help="a probe made; repeatable"
    )
    parser.add_argument(
        "--spent", type=float, help="what those probes really used of the budget, in all"
    )
    parser.add_argument("--seed", type=int, default=0, help="picks the instance of an env id")


def run(arguments: Namespace) -> None:
    from agents.occasions.advice import advise

    instance, seen, written = situation(arguments)
    instance = _with_room_for(seen, instance, arguments)
    augmentation = 1.0 if arguments.augmentation is None else arguments.augmentation
    advice = advise(
        instance, seen, augmentation, arguments.fee or 0, arguments.spent, progress=True
    )
    release_announcements()
    if arguments.json:
        from agents.support.tables import to_json  # imports pandas

        print(to_json(advice), end="")
    else:
        print("\n".join(map(printable, _lines(advice, instance, written, bool(arguments.fee)))))


def _with_room_for(seen: Mapping[str, float], instance: Instance, arguments: Namespace) -> Instance:
    """Raise a table's `max_value` to the worst value seen, unless the user has set it."""
    path = Path(arguments.problem)
    if arguments.max_value is not None or not path.is_file() or path.suffix.lower() == ".json":
        return instance  # its max_value was chosen, and is not just a table's worst value
    losses = map(instance.units.loss, seen.values())
    return replace(instance, max_value=max([instance.max_value, *losses]))


def _lines(
    advice: dict[str, Any], instance: Instance, written: Callable[[float], str], has_fee: bool
) -> Iterator[str]:
    """Write the advice as lines of text. `written` formats a value as the table does."""
    if advice["next"] is not None:
        yield f"Probe next: {advice['next']}"
    else:
        yield f"Stop: {advice['stop']}."
        taken = [f"{one['name']} at {written(one['value'])}" for one in advice["take"]]
        yield f"take: {', '.join(taken) or 'nothing'}"
    result = "value" if instance.units.maximize else "cost"
    measure = f"expected final {result}"
    if instance.objective.threshold is not None:
        measure, result = "chance of missing the target", "chance"
    mean, rivals = advice["expected"], [one["expected"] for one in advice["runners_up"]]
    margin = Estimate.from_columns(advice, "expected").margin
    digits = 4 if margin > 0 else digits_apart([mean, *rivals], 6)
    yield (
        f"{measure}{', with fees' if has_fee else ''}: {with_margin(mean, margin, digits)} "
        f"(stopping now: {in_digits(advice['objective'])})"
    )
    if advice["regret"] is not None:
        yield f"expected regret, against probing everything: {in_digits(advice['regret'], 3)}"
    unit = "budget" if instance.constraint.type == "knapsack" else "probes"
    yield f"{unit} left: {in_digits(advice['budget_left'])} (spend so far: {advice['spend']:.2f})"
    for one in advice["runners_up"]:
        figure = with_margin(one["expected"], margin, digits).partition(" ± ")[0]
        yield f"runner-up: {one['name']} ({figure})"
    count = advice["held_out"]
    measured = f"; the {result} is its mean on {count:,} held out" if count else ""
    if advice["filled"]:
        measured += f", where {advice['filled']:.0%} of the values probed filled gaps"
    yield f"method: {METHODS[advice['method']].format(**advice)}{measured}"
    yield from (f"note: {note}" for note in advice["notes"])
