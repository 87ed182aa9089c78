"""Check that a stored row was played by the entry at hand, before it is kept as that entry's."""

import hashlib
import inspect
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

import policies
from agents.entries import digest_of
from agents.play.contender import Contender
from agents.scoring.suite.playing import score
from agents.scoring.suite.records import Record, key_of
from agents.scoring.suite.tracks import cell_of
from agents.task import is_stock
from policies.registry import factory_of
from probe_env import InstanceError
from probe_env.imports import imported, is_import

REPLAYED = 2  # instances of a stored row, if its fingerprint is the entry's
UNCHECKED = "the entry uses chance or memory, so its stored rows are kept without a check"
WAY_OUT = "choose another file, or delete it"
OURS = ("agents", "policies", "probe_env")  # the library's version stands for their code
DEPTH = 8


def require_own(path: Path, row: Record, seeds: list[Contender], fingerprint: str) -> None:
    """Refuse a stored row that another entry produced.

    Weights are compared by digest, and then the row is played again: its first instances if it has
    the entry's fingerprint, and else all of them.
    """
    cell = cell_of(*key_of(row))._replace(episodes=row["episodes"], size=row["instances"])
    if row["digests"] != [one.digest for one in seeds]:
        raise InstanceError(f"{path} holds results that differ in the weights; {WAY_OUT}")
    is_alike = row["fingerprint"] == fingerprint
    if is_alike and seeds[0].is_built_in:
        return
    sample = cell._replace(size=REPLAYED) if is_alike else cell
    if is_alike and row["chance_episodes"]:
        # An entry that seldom uses chance may show it only on later instances.
        tries = (sample, cell) if row["whole"] else (sample,)
        if any(score(seeds, one).get("whole") for one in tries):
            warnings.warn(f"{path}: {UNCHECKED}", stacklevel=3)
            return
    again, stored = score(seeds, sample, uses_chance=row["whole"]), row["objectives"][: sample.size]
    if (
        again["gap"]
        or again["search"] != row["search"]
        or not np.allclose(again["objectives"], stored, rtol=1e-9, atol=0)
    ):
        raise InstanceError(
            f"{path} holds results of an entry that played {cell.name} otherwise; {WAY_OUT}"
        )


def fingerprint_of(entries: list[Any], seeds: list[Contender]) -> str:
    """Hash a method: a built-in policy by its name, and any other by its weights and code.

    The hash can miss what the code depends on, so an equal one only shortens the check of a row.
    """
    if seeds[0].is_built_in:
        facts = [seeds[0].name]
    else:
        facts = [f"{one.digest}{one.origin.get('search', '')}" for one in seeds]
        for one in map(_code_of, entries):
            if not (isinstance(one, str | PathLike) or is_stock(one, "predict")):
                facts.append(repr(list(_facts(one, DEPTH, {}))))
    return hashlib.sha256(repr(sorted(facts)).encode()).hexdigest()[:12]


def _code_of(entry: Any) -> Any:
    if isinstance(entry, str) and entry in policies.names():
        return factory_of(entry)
    return imported(entry) if is_import(entry) else entry


def _facts(thing: Any, depth: int, met: dict[int, Any]) -> Iterator[object]:
    """Yield the code, numbers, texts and weights that can be reached from an object."""
    if isinstance(thing, int | float | str | bytes | np.number):
        yield thing
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield hashlib.sha256(thing.tobytes()).hexdigest()
    elif depth and id(thing) not in met:
        met[id(thing)] = thing  # held, so that no other object gets its id
        if hasattr(type(thing), "named_parameters"):  # a network keeps its weights in dicts
            yield digest_of(thing)
        for part in _parts(thing):
            yield from _facts(part, depth - 1, met)


def _parts(thing: Any) -> list[Any]:
    """List what an object refers to, except through lists and dicts, which are often scratch."""
    match thing:
        case ModuleType() | gym.Env() | VectorEnv():  # an env's state differs from run to run
            return []
        case tuple():
            return list(thing)
        case partial():
            return [thing.func, *thing.args, *thing.keywords.items()]
        case MethodType():
            return [thing.__func__, thing.__self__]
        case CodeType():
            return [thing.co_code, *thing.co_names, *thing.co_consts]
        case FunctionType() | type() if str(thing.__module__).partition(".")[0] in OURS:
            return [thing.__qualname__]
        case FunctionType() if thing.__globals__.get("__package__") in OURS:  # our wrapper
            return [inspect.unwrap(thing)]
        case FunctionType():
            parts = [thing.__code__, thing.__defaults__, *(thing.__kwdefaults__ or {}).items()]
            for cell in thing.__closure__ or ():
                with suppress(ValueError):  # a variable that is not set yet
                    parts.append(cell.cell_contents)
            return parts + [thing.__globals__.get(name) for name in thing.__code__.co_names]
        case type():
            own = (part for name, part in vars(thing).items() if name != "__module__")
            return [*own, *thing.__bases__]
    return [*vars(thing).values(), type(thing)] if hasattr(thing, "__dict__") else []
