"""Search for the instance on which a policy is furthest from the optimum."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from agents.cli import options
from agents.support.progress import note
from policies import optimal_value
from probe_env import InstanceError
from probe_env.files.text import in_digits

SIZES = ("track", "n", "k", "budget", "max_value", "matroid")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "entry", help="a policy, an agent, a run folder or MODULE:NAME; ENTRY@2 sets its limit"
    )
    parser.add_argument(
        "--problem", default=options.DEFAULT_ENV, metavar="ID", help="default %(default)s"
    )
    for name in SIZES:
        kind, description = options.PROBLEM_OPTIONS[name]
        parser.add_argument(options.flag(name), type=kind, help=description)
    parser.add_argument("--tries", type=int, help="how many instances to try")
    parser.add_argument("--seed", type=int, help="fixes the search (default 0)")
    parser.add_argument("--out", type=Path, metavar="FILE.json", help="save the instance")
    options.add_output(parser)


def run(arguments: Namespace) -> None:
    from agents.scoring.worst import worst_case
    from agents.support.tables import to_json

    path = arguments.out
    if path and (path.exists() or path.suffix != ".json" or not path.parent.is_dir()):
        raise InstanceError(f"--out needs a new .json file in a folder that exists, not {path}")
    chosen = options.given(arguments, *SIZES, "tries", "seed")
    found = worst_case(arguments.problem, arguments.entry, **chosen)
    fields = found.instance.to_dict()
    if arguments.json:
        print(to_json({"ratio": found.ratio, "spend": found.spend, "instance": fields}).rstrip())
    else:
        optimum, budget = optimal_value(found.instance), found.instance.constraint.budget
        print(f"ratio: {in_digits(found.ratio, 4)}\nspend: {in_digits(found.spend, 3)}")
        print(
            f"optimum: {in_digits(optimum, 4)}, at budget {budget:g} and m = {fields['max_value']}"
        )
        for one in fields["elements"]:
            outcomes = zip(one["values"], one["probs"], strict=True)
            shown = ", or ".join(f"{value} with chance {chance:.15g}" for value, chance in outcomes)
            print(f"element {one['name']} costs {one['cost']}, and shows {shown}")
        if matroid := fields["objective"].get("matroid") or fields["constraint"].get("matroid"):
            print("matroid:", ", ".join(f"{key} {value}" for key, value in matroid.items()))
    if path:
        found.instance.save(path)
        note(f"wrote {path}")
