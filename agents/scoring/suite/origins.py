"""Tell what an entry reads, what taught it, and whether it searches."""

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
FACTS = ("reads", "teacher", "search", "model_based")

Origin = Mapping[str, Any]  # some of `FACTS`; one that is missing or None is not known
SCRIPTED: Origin = {"reads": "instance", "teacher": "none"}


def known(contender: Contender) -> Origin:
    """Give the origin of one of our own policies or learners, and nothing for any other entry."""
    return contender.origin or (SCRIPTED if contender.is_built_in else {})


def of_seeds(seeds: list[Contender], instance: Instance) -> Origin:
    """Give the origin of a method, with None for each fact in which its training seeds differ."""
    found = [known(one) or {"reads": _shown(one, instance)} for one in seeds]
    facts = {key: {one.get(key) for one in found} for key in FACTS}
    return {key: values.pop() if len(values) == 1 else None for key, values in facts.items()}


def _shown(contender: Contender, instance: Instance) -> str:
    """Name the input that a user's entry is given: the state, the ladder or the instance."""
    if (context := getattr(contender.factory, "keywords", {}).get("context")) is None:
        return "instance"
    return "ladder" if isinstance(context.view(instance), LadderView) else "state"


def require_true(stated: Origin, contender: Contender) -> None:
    """Refuse a user's statement about an entry's origin if we know it to be false."""
    for key, fact in known(contender).items():
        if stated.get(key, fact) != fact:
            raise InstanceError(f"{key} is {fact!r} for {contender.name}, not {stated[key]!r}")
