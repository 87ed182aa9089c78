"""Where cells run. Each backend yields results as they arrive, and reruns a lost worker's cell."""

from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
import joblib

from agents.runs.studies.cell import Result, StudyCell, run_cell
from agents.support.extras import require
from probe_env import InstanceError
from probe_env.imports import own_modules

RETRIES = 5


def _packed(cell: StudyCell) -> bytes:
    """With the code of the modules that the user named, which a worker may not have."""
    modules = own_modules()
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(cell))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _run(packed: bytes) -> Result:
    return run_cell(cloudpickle.loads(packed))


def on_processes(cells: list[StudyCell], workers: int) -> Iterator[Result]:
    waiting, failures = {cell.key: cell for cell in cells}, 0
    while waiting:
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        try:
            for result in pool([joblib.delayed(_run)(_packed(cell)) for cell in waiting.values()]):
                del waiting[result.key]
                failures = 0
                yield result
        except BrokenProcessPool:
            failures += 1
            if failures > RETRIES:
                raise InstanceError("workers keep dying; is there enough memory?") from None


def on_ray(cells: list[StudyCell], address: str) -> Iterator[Result]:
    """Every node needs this package. A connection that the caller already has is used and kept."""
    ray = require("ray", "ray")
    is_ours = not ray.is_initialized()
    try:
        if is_ours:
            ray.init(address, log_to_driver=False, logging_level="error")
    except (ConnectionError, ValueError) as error:
        raise InstanceError(f"cannot reach a Ray cluster at {address}: {error}") from None
    try:
        yield from _gather(ray, cells)
    except ray.exceptions.RayTaskError as error:
        raise error.cause if isinstance(error.cause, InstanceError) else error from None
    finally:
        if is_ours:
            ray.shutdown()


def _gather(ray: Any, cells: list[StudyCell]) -> Iterator[Result]:
    """A cell that keeps getting lost is reported once the others are in.

    The tries are counted here. Unless a task has `max_retries=0`, Ray reruns it without end when
    its memory monitor kills it.
    """
    remote = ray.remote(num_cpus=1, max_retries=0)(_run)
    running, given_up = {remote.remote(_packed(cell)): (cell, 1) for cell in cells}, []
    while running:
        (finished,), _ = ray.wait(list(running))
        cell, tries = running.pop(finished)
        try:
            yield ray.get(finished)
        except ray.exceptions.RayTaskError:
            raise
        except ray.exceptions.RayError as error:
            if tries <= RETRIES:
                running[remote.remote(_packed(cell))] = cell, tries + 1
                continue
            is_memory = isinstance(error, ray.exceptions.OutOfMemoryError)
            fate = "ran out of memory" if is_memory else f"was lost ({type(error).__name__})"
            given_up.append(f"{cell.env}, n = {cell.n}, seed {cell.seed} {fate} {tries} times")
    if given_up:
        raise InstanceError(
            f"the cell {given_up[0]}; {len(given_up)} of {len(cells)} cells are missing, and the "
            "same command will run only those"
        )
