"""Compute the exact optimum of one instance."""

from argparse import ArgumentParser, Namespace
from typing import Any

import policies
from agents.cli import options
from policies.exact.solver import EFFORT
from policies.index.value import Sampled
from policies.optimal import Optimal
from probe_env.files.text import in_digits
from probe_env.rendering.text import printable


def configure(parser: ArgumentParser) -> None:
    options.add_problem(parser)
    options.add_output(parser)
    options.add_augmentation(parser)
    options.add_fee(parser)
    parser.add_argument("--seed", type=int, default=0, help="picks the instance of an env id")
    depth = parser.add_mutually_exclusive_group()
    depth.add_argument("--effort", type=float, default=EFFORT, help="steps that it may take")
    depth.add_argument("--bound", action="store_true", help="only a bound on it, at any size")


def run(arguments: Namespace) -> None:
    from agents.advice.independence import verdict
    from agents.comparison.report import to_json

    instance = options.one_instance(arguments)
    augmentation = 1.0 if arguments.augmentation is None else arguments.augmentation
    answer: dict[str, Any] = {"optimum": None, "augmentation": augmentation}
    if fee := arguments.fee or 0:
        answer["fee"] = fee
    if arguments.bound:
        units = instance.objective_units
        side = "upper" if units.maximize else "lower"
        answer[f"{side}_bound"] = units.value(policies.lower_bound(instance, augmentation, fee))
        lines = [f"{side} bound: {in_digits(answer[f'{side}_bound'], 10)}"]
    else:
        try:
            found, lines = _solution(Optimal(instance, augmentation, arguments.effort, fee))
        except policies.OutOfReach as refusal:
            raise policies.OutOfReach(f"{refusal}; try --bound, or a larger --effort") from None
        answer |= found
    if instance.occasions is not None:
        answer["notes"] = [verdict(instance)]
        lines += [f"note: {note}" for note in answer["notes"]]
    print(to_json(answer).rstrip() if arguments.json else "\n".join(map(printable, lines)))


def _solution(policy: Optimal) -> tuple[dict[str, Any], list[str]]:
    """The optimum as JSON values and as text."""
    from agents.advice.independence import replayed

    first, value = policy.next_probe({}), policy.value
    name = None if first is None else policy.instance.names[first]
    own = policy.instance.objective_units.value(value)
    answer: dict[str, Any] = {"optimum": own, "first_probe": name}
    lines = [f"optimum: {own:.10f}" if abs(own) >= 0.01 else f"optimum: {own:.10g}"]
    if isinstance(value, Sampled):
        answer["margin"] = value.margin
        lines = [f"optimum: {Sampled(own, value.margin)!r}"]
    if policy.fee:
        answer["sampled"] = isinstance(value, Sampled)
        lines[0] += f", with a fee of {policy.fee:g} per unit of cost"
    if policy.instance.occasions is not None:
        paid = replayed(policy)
        answer |= {"replayed": paid.mean, "replayed_low": paid.low, "replayed_high": paid.high}
        lines.append(f"replayed on the table's occasions: {paid.written()}")
    return answer, [
        *lines,
        f"first probe: {name or 'none'}",
        f"spend: at most {policy.augmentation:g}",
    ]
