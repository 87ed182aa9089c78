"""Draw a plot as a PNG file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from agents.cli import compare, options
from agents.support.progress import note
from probe_env import InstanceError

KINDS = {
    "spend": "objective against spend as the augmentation grows",
    "ratios": "the distribution of ratios to the optimum",
    "profile": "performance profiles: the share of instances within a factor of the optimum",
    "tree": "a policy's decision tree on one small instance",
    "search": "MetaMin's search in one episode",
}


def configure(parser: ArgumentParser) -> None:
    described = "; ".join(f"{kind}: {what}" for kind, what in KINDS.items())
    parser.add_argument("kind", choices=KINDS, help=described)
    options.add_problem(parser)
    compare.add_comparison(parser)
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="where to write KIND.png"
    )


def run(arguments: Namespace) -> None:
    from agents import plots
    from agents.entries import line_up
    from agents.scoring.summary import summarize
    from probe_env.rules.problem import Shape

    path = arguments.out / f"{arguments.kind}.png"
    if path.exists():
        raise InstanceError(f"{path} exists already; move it, or choose another --out")
    if arguments.kind == "spend":
        arguments.augmentation = arguments.augmentation or [1, 2, 3]
        results = compare.evaluate(arguments, ["metamin", "metamin@inf", "greedy", "optimal"])
        figure = plots.objective_against_spend(summarize(results))
    elif arguments.kind in ("ratios", "profile"):
        results = compare.evaluate(arguments, ["metamin@inf", "threshold", "greedy", "lookahead"])
        kinds = {"ratios": plots.ratio_distribution, "profile": plots.performance_profile}
        figure = kinds[arguments.kind](results)
    else:
        instance = options.one_instance(arguments)
        default = "optimal" if arguments.kind == "tree" else "metamin"
        limits = arguments.augmentation or [1 if arguments.kind == "tree" else "inf"]
        shape, names = Shape.of(instance), arguments.policies or [default]
        chosen, *others = line_up(names, limits, instance.constraint.type, shape)
        if others or (arguments.kind == "search" and chosen.name != default):
            wanted = "one policy" if arguments.kind == "tree" else "metamin"
            raise InstanceError(f"plot {arguments.kind} shows {wanted} at one augmentation")
        if arguments.kind == "tree":
            figure = plots.decision_tree(chosen.policy(instance, arguments.fee or 0))
        elif arguments.fee:
            raise InstanceError("--fee does not apply to plot search: MetaMin ignores fees")
        else:
            figure = plots.metamin_search(instance, arguments.seed, chosen.augmentation)
    arguments.out.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:  # another run may have written it meanwhile
        figure.savefig(file, format="png")
    note(f"wrote {path}")
