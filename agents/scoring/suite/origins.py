"""What an entry reads, and whether it had a teacher."""

import re

from agents.play.contender import Contender
from probe_env import Instance, InstanceError
from probe_env.envs.views import LadderView

READS = {
    "state": "the plain state",
    "ladder": "the ladder",
    "planner": "a planner",
    "instance": "the instance",
}
NO_TEACHER = "none"

Origin = dict[str, str | None]  # `reads` and `teacher`; None where it is not known
SCRIPTED: Origin = {"reads": "instance", "teacher": NO_TEACHER}


def of_route(route: str) -> Origin:
    """From the label that training gave an agent. It is all that old result files have."""
    is_plain = "plain state" in route or (route.startswith("stock") and "ladder" not in route)
    taught = re.match(r"warm start from (\w+)", route)
    return {
        "reads": "planner" if "a planner supplies" in route else "state" if is_plain else "ladder",
        "teacher": taught[1] if taught else NO_TEACHER,
    }


def known(contender: Contender) -> Origin:
    """Only of our own policies, and of the agents that we trained."""
    if contender.route is not None:
        return of_route(contender.route)
    return SCRIPTED if contender.is_built_in else {}


def of_seeds(seeds: list[Contender], instance: Instance) -> Origin:
    """Seeds that differ in these respects are no one method, so nothing is claimed of them."""
    found = [known(one) or {"reads": _shown(one, instance)} for one in seeds]
    facts = {key: {one.get(key) for one in found} for key in SCRIPTED}
    return {key: values.pop() if len(values) == 1 else None for key, values in facts.items()}


def _shown(contender: Contender, instance: Instance) -> str:
    """What we hand to foreign code. It may compute more from that, which only its author knows."""
    if (context := getattr(contender.factory, "keywords", {}).get("context")) is None:
        return "instance"
    return "ladder" if isinstance(context.view(instance), LadderView) else "state"


def require_true(stated: Origin, contender: Contender) -> None:
    for key, fact in known(contender).items():
        if stated.get(key, fact) != fact:
            raise InstanceError(f"{key} is {fact!r} for {contender.name}, not {stated[key]!r}")
