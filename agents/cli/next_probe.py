"""Say what to probe now, given the values seen so far."""

from argparse import ArgumentParser, Namespace

from agents.advice.next_probe import advise
from agents.cli import options
from agents.cli.seen import situation
from probe_env.rendering.text import printable

METHODS = {
    "optimal": "the exact optimum",
    "lookahead": "lookahead, as the exact optimum is out of reach; expected costs are estimates",
}


def configure(parser: ArgumentParser) -> None:
    options.add_problem(parser)
    options.add_output(parser)
    options.add_augmentation(parser)
    parser.add_argument(
        "--seen", action="append", default=[], metavar="NAME=VALUE", help="a probe made; repeatable"
    )
    parser.add_argument("--seed", type=int, default=0, help="picks the instance of an env id")


def run(arguments: Namespace) -> None:
    from agents.comparison.report import to_json

    instance, seen, _ = situation(arguments)
    augmentation = 1.0 if arguments.augmentation is None else arguments.augmentation
    advice = advise(instance, seen, augmentation)
    if arguments.json:
        print(to_json(advice), end="")
        return
    is_threshold = instance.objective.threshold is not None
    measure = "chance of missing the target" if is_threshold else "expected final cost"
    unit = "budget" if instance.constraint.type == "knapsack" else "probes"
    stop = "Stop: no further probe can lower the cost."
    lines = [
        stop if advice["next"] is None else f"Probe next: {advice['next']}",
        f"{measure}: {advice['expected']:.6g} (stopping now: {advice['objective']:.6g})",
        f"{unit} left: {advice['budget_left']:.6g} (spend so far: {advice['spend']:.2f})",
        *(f"runner-up: {one['name']} ({one['expected']:.6g})" for one in advice["runners_up"]),
        f"method: {METHODS[advice['method']]}",
    ]
    print("\n".join(map(printable, lines)))
