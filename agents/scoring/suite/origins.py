"""What an entry reads, and whether it had a teacher."""

from collections.abc import Mapping
from typing import Any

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
FACTS = ("reads", "teacher", "model_based", "search")

Origin = Mapping[str, Any]  # some of `FACTS`; one that is missing or None is not known
SCRIPTED: Origin = {"reads": "instance", "teacher": NO_TEACHER}


def known(contender: Contender) -> Origin:
    """What we know of an entry's origin, which is only of our own policies and learners."""
    return contender.origin or (SCRIPTED if contender.is_built_in else {})


def of_seeds(seeds: list[Contender], instance: Instance) -> Origin:
    """The origin that all seeds of a method share. Nothing is claimed of what they differ in."""
    found = [known(one) or {"reads": _shown(one, instance)} for one in seeds]
    facts = {key: {one.get(key) for one in found} for key in FACTS}
    return {key: values.pop() if len(values) == 1 else None for key, values in facts.items()}


def _shown(contender: Contender, instance: Instance) -> str:
    """Say what foreign code is shown. Only its author knows what more it computes from that."""
    if (context := getattr(contender.factory, "keywords", {}).get("context")) is None:
        return "instance"
    return "ladder" if isinstance(context.view(instance), LadderView) else "state"


def require_true(stated: Origin, contender: Contender) -> None:
    for key, fact in known(contender).items():
        if stated.get(key, fact) != fact:
            raise InstanceError(f"{key} is {fact!r} for {contender.name}, not {stated[key]!r}")
