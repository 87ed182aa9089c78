"""Say what to probe now, given the values seen so far."""

import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.cli import options
from agents.cli.seen import situation
from probe_env import Instance
from probe_env.rendering.text import printable

METHODS = {
    "optimal": "the exact optimum",
    "lookahead": "lookahead, as the exact optimum is out of reach; expected costs are estimates",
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
    parser.add_argument("--seed", type=int, default=0, help="picks the instance of an env id")


def run(arguments: Namespace) -> None:
    from agents.advice.next_probe import advise

    instance, seen, written = situation(arguments)
    instance = _with_room_for(seen, instance, arguments)
    augmentation = 1.0 if arguments.augmentation is None else arguments.augmentation
    advice = advise(instance, seen, augmentation, arguments.fee or 0)
    if arguments.json:
        from agents.comparison.report import to_json  # imports pandas

        print(to_json(advice), end="")
    else:
        print("\n".join(map(printable, _lines(advice, instance, written, bool(arguments.fee)))))


def _with_room_for(seen: Mapping[str, float], instance: Instance, arguments: Namespace) -> Instance:
    """A `max_value` that is merely a table's largest value rises to the largest value seen."""
    above = [name for name, value in seen.items() if value > instance.max_value]
    if above and arguments.max_value is None and _is_table(Path(arguments.problem)):
        return replace(instance, max_value=max(seen.values()))
    for name in above:
        warnings.warn(
            f"{name} lies above max_value, and counts as {instance.max_value:g}", stacklevel=1
        )
    return instance


def _is_table(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() != ".json"


def _lines(
    advice: dict[str, Any], instance: Instance, written: Callable[[float], str], has_fee: bool
) -> Iterator[str]:
    from agents.advice.expectation import Expectation

    if advice["next"] is not None:
        yield f"Probe next: {advice['next']}"
    else:
        yield f"Stop: no further probe {'is worth its fee' if has_fee else 'can lower the cost'}."
        taken = [f"{one['name']} at {written(one['value'])}" for one in advice["take"]]
        yield f"take: {', '.join(taken) or 'nothing'}"
    is_threshold = instance.objective.threshold is not None
    measure = "chance of missing the target" if is_threshold else "expected final cost"
    expected = Expectation(advice["expected"], advice["expected_low"], advice["expected_high"])
    digits = 4 if expected.high > expected.mean else 6
    yield (
        f"{measure}{', with fees' if has_fee else ''}: {expected.written(digits)} "
        f"(stopping now: {advice['objective']:.6g})"
    )
    unit = "budget" if instance.constraint.type == "knapsack" else "probes"
    yield f"{unit} left: {advice['budget_left']:.6g} (spend so far: {advice['spend']:.2f})"
    for one in advice["runners_up"]:
        yield f"runner-up: {one['name']} ({Expectation.exactly(one['expected']).written(digits)})"
    measured = f"; the cost is its mean on {advice['held_out']:,} held out" * bool(
        advice["held_out"]
    )
    yield f"method: {METHODS[advice['method']]}{measured}"
    yield from (f"note: {note}" for note in advice["notes"])
