"""The values that `--seen` gives, read as their table would be."""

import statistics
from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple

from agents.cli import options
from probe_env import Instance, InstanceError


class Situation(NamedTuple):
    instance: Instance
    seen: dict[str, float]  # by the instance's own names, in order
    written: Callable[[float], str]  # a value as the table writes it


def situation(arguments: Namespace) -> Situation:
    from probe_env.files.tables.notation import parse_one

    instance, seen = options.one_instance(arguments), {}
    typical = statistics.median(statistics.median(one.values) for one in instance.elements)
    for pair in arguments.seen:
        name, text = options.split_pair("--seen", pair)
        name = name if name in instance.names else name.strip()
        if name in seen:
            raise InstanceError(f"--seen gives {name!r} twice")
        seen[name] = parse_one(text, f"--seen {name}", arguments.decimal, typical)
    return Situation(instance, seen, "{:.6g}".format)
