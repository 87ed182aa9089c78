"""Stepping a batch on several threads, each with its own lanes and its own scratch space."""

import os
import threading
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from probe_env.envs.learning import Learning
from probe_env.envs.world import World, plain, rebuilt

HEAD_START = 0.2  # of a part, for the calling thread: it starts first, and is slow to wake
MARGIN = 128  # entries around scratch space, so that no two threads write to one cache line


class Part(NamedTuple):
    """One thread's share of a step: a `World` and any `Learning`, both as unnamed tuples."""

    world: Any
    learning: Any


def split(world: World, learning: Learning | None, count: int) -> list[Part]:
    lanes = len(world.actions)
    if (count := min(count, lanes)) == 1:
        return [Part(*plain((world, learning)))]
    later = (int(lanes * (part + HEAD_START) / (count + HEAD_START)) for part in range(1, count))
    edges = pairwise([0, *later, lanes])
    return [
        Part(*plain((_own_world(world)._replace(first=first, last=last), _own_scratch(learning))))
        for first, last in edges
    ]


def for_each(work: Callable[[Part], None], parts: Sequence[Part]) -> None:
    """Run `work` on all parts at once, each on its own thread, and raise any error."""
    jobs, errors = _pool(len(parts) - 1), SimpleQueue[BaseException | None]()
    for part in parts[1:]:  # plain queues are quicker than futures
        jobs.put((work, part, errors))
    try:
        work(parts[0])
    finally:
        raised = [errors.get() for _ in parts[1:]]
    for error in filter(None, raised):
        raise error


@cache
def _pool(threads: int) -> SimpleQueue[Any]:
    jobs = SimpleQueue[Any]()
    for _ in range(threads):
        threading.Thread(target=_serve, args=(jobs,), name="probe-env", daemon=True).start()
    return jobs


def _serve(jobs: SimpleQueue[Any]) -> None:
    while True:
        work, part, errors = jobs.get()
        try:
            work(part)
        except BaseException as error:
            errors.put(error)
        else:
            errors.put(None)
        del work, part  # they hold an env's arrays


if hasattr(os, "register_at_fork"):  # a child inherits the pools, but not their threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def _own_world(world: World) -> World:
    problem = world.problem
    if len(problem.support) == 1:  # one table, which each lane overwrites in turn
        problem = problem._replace(support=_copied(problem.support), probs=_copied(problem.probs))
    return _own_scratch(world._replace(problem=problem))  # type: ignore[no-any-return]


def _own_scratch(arrays: Any) -> Any:
    return rebuilt(arrays, lambda shared: shared, _copied)


def _copied(given: Any) -> Any:
    copy = np.zeros(given.size + 2 * MARGIN, given.dtype)[MARGIN:-MARGIN].reshape(given.shape)
    copy[...] = given
    return copy
