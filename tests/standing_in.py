"""What the comparisons with Gymnasium's and SB3's own vector envs share."""

import re
from operator import attrgetter
from pathlib import Path

import numpy as np

PAGE = Path(__file__).parents[1] / "docs" / "vector-envs.md"
# The scratch space of SB3's own classes, which is no part of their interface.
BUFFERS = {
    "DummyVecEnv": ["actions", "keys", "buf_obs", "buf_rews", "buf_dones", "buf_infos"],
    "Monitor": ["rewards", "needs_reset", "current_reset_info"],
}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def listed(owner):
    """The members of a class that the page says differ, and what it says happens."""
    section = PAGE.read_text(encoding="utf-8").split("## Refusals and differences")[1]
    rows = [line.split("|") for line in section.splitlines() if line.startswith("|")]
    found = {name: row[2] for row in rows for name in re.findall(rf"`{owner}\.(\w+)`", row[1])}
    return found | dict.fromkeys(BUFFERS.get(owner, []), "AttributeError")


def assert_refused(ours, owner):
    for name, happens in listed(owner).items():
        assert hasattr(ours, name) != ("AttributeError" in happens), name


def assert_same_members(make_pair, owner, uses):
    """Each member is read, or put to its use, on a fresh pair. A method must have a use."""
    ours, theirs = make_pair()
    assert set(listed(owner)) <= public(theirs)
    assert_refused(ours, owner)
    for name in sorted(public(theirs) - set(listed(owner))):
        ours, theirs = make_pair()
        assert name in uses or not callable(getattr(theirs, name)), f"{name} is not compared"
        use = uses.get(name, attrgetter(name))
        assert plain(use(ours)) == plain(use(theirs)), name


def plain(thing):
    """Nested results as values that `==` compares, with their types, and without clock times."""
    if isinstance(thing, dict):
        return {key: plain(one) for key, one in thing.items() if key != "t"}
    if isinstance(thing, list | tuple):
        return type(thing)(map(plain, thing)) if type(thing) in (list, tuple) else thing
    if isinstance(thing, np.ndarray):
        content = plain(thing.tolist()) if thing.dtype == object else thing.tobytes()
        return thing.dtype, thing.shape, content
    if hasattr(thing, "numpy"):  # a tensor
        return type(thing), plain(thing.numpy())
    if isinstance(thing, np.random.Generator):
        return thing.bit_generator.state
    return type(thing), thing


def outcome(call, *arguments):
    """The result of a call, or the type of its error."""
    try:
        return plain(call(*arguments))
    except Exception as error:
        return type(error)


def actions(lanes, n, steps=12):
    """Any actions, so that episodes end by stops, by masked probes and by their budgets."""
    return np.random.default_rng(0).integers(n + 1, size=(steps, lanes))
