"""Compute the exact optimum of one instance, or else bounds on it."""

from argparse import ArgumentParser, Namespace
from typing import Any

import policies
from agents.cli import options
from agents.support.progress import release_announcements
from policies.exact.solver import EFFORT
from policies.measure.intervals import Sampled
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
    depth.add_argument("--bound", action="store_true", help="only a quick bound on it")


def run(arguments: Namespace) -> None:
    from agents.occasions.independence import verdict
    from agents.support.tables import to_json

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
        found, lines = _described(policies.solve(instance, augmentation, fee, arguments.effort))
        answer |= found
    if instance.occasions is not None:
        answer["notes"] = [verdict(instance)]
        lines += [f"note: {note}" for note in answer["notes"]]
    release_announcements()
    print(to_json(answer).rstrip() if arguments.json else "\n".join(map(printable, lines)))


def _described(solution: policies.Solution) -> tuple[dict[str, Any], list[str]]:
    """Describe a solution in the user's own units, as JSON values and as lines of text."""
    from agents.occasions.independence import replayed

    policy, value = solution.policy, solution.upper
    first, units = policy.next_probe({}), policy.instance.objective_units
    name = None if first is None else policy.instance.names[first]
    own, (low, high) = units.value(float(value)), units.interval(solution.lower, float(value))
    answer: dict[str, Any] = {
        "optimum": own if solution.is_optimal else None,
        "first_probe": name,
        "lower_bound": low,
        "upper_bound": high,
        "verdict": solution.verdict,
        "interrupted": solution.was_interrupted,
    }
    shown = f"{own:.10f}" if abs(own) >= 0.01 else f"{own:.10g}"
    if isinstance(value, Sampled):
        answer["margin"], shown = value.margin, repr(Sampled(own, value.margin))
    lines = [f"optimum: {shown}"]
    if not solution.is_optimal:
        lines = [f"optimum: from {in_digits(low, 7)} to {in_digits(high, 7)}"]
        hint = "interrupted" if solution.was_interrupted else "a larger --effort narrows this"
        lines.append(f"best policy found: {shown}, {solution.verdict} ({hint})")
    if policy.fee:
        answer["sampled"] = solution.is_estimate
        lines[0] += f", with a fee of {policy.fee:g} per unit of cost"
    if policy.instance.occasions is not None:
        paid = replayed(policy)
        answer |= paid.columns("replayed")
        lines.append(f"replayed on the table's occasions: {paid.written()}")
    return answer, [
        *lines,
        f"first probe: {name or 'none'}{' (optimal)' * solution.is_optimal}",
        f"spend: at most {policy.augmentation:g}",
    ]
