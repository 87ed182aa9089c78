"""Compute the exact optimum of one instance."""

from argparse import ArgumentParser, Namespace

import policies
from agents.cli import options
from policies.exact.solver import EFFORT
from policies.optimal import Optimal
from probe_env.rendering.text import printable


def configure(parser: ArgumentParser) -> None:
    options.add_problem(parser)
    options.add_output(parser)
    options.add_augmentation(parser)
    parser.add_argument("--seed", type=int, default=0, help="picks the instance of an env id")
    depth = parser.add_mutually_exclusive_group()
    depth.add_argument("--effort", type=float, default=EFFORT, help="steps that it may take")
    depth.add_argument("--bound", action="store_true", help="only a lower bound, at any size")


def run(arguments: Namespace) -> None:
    from agents.comparison.report import to_json

    instance = options.one_instance(arguments)
    augmentation = 1.0 if arguments.augmentation is None else arguments.augmentation
    answer: dict[str, object] = {"optimum": None, "augmentation": augmentation}
    if arguments.bound:
        answer["lower_bound"] = policies.lower_bound(instance, augmentation)
        lines = [f"lower bound: {answer['lower_bound']:.10g}"]
    else:
        try:
            policy = Optimal(instance, augmentation, arguments.effort)
        except policies.OutOfReach as refusal:
            raise policies.OutOfReach(f"{refusal}; try --bound, or a larger --effort") from None
        first = policy.next_probe({})
        name = None if first is None else instance.names[first]
        answer |= {"optimum": policy.value, "first_probe": name}
        lines = [
            f"optimum: {policy.value:.10f}"
            if policy.value >= 0.01
            else f"optimum: {policy.value:.10g}",
            f"first probe: {printable(name or 'none')}",
            f"spend: at most {augmentation:g}",
        ]
    print(to_json(answer).rstrip() if arguments.json else "\n".join(lines))
