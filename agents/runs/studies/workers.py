"""Running cells on local processes or on Ray. A lost worker's cell is run again."""

from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import joblib

from agents.runs.studies.cell import Result, StudyCell, run_cell
from agents.support.extras import require
from agents.support.parcels import Parcel
from probe_env import InstanceError

RETRIES = 5


def _run(parcel: Parcel) -> Result:
    return run_cell(parcel.opened())


def _call(cell: StudyCell, workers: int) -> Any:
    """Make the joblib task that runs a cell."""
    try:
        return joblib.delayed(_run)(Parcel.with_code(cell))
    except InstanceError:
        if workers > 1:
            raise
        return joblib.delayed(run_cell)(cell)  # a single worker is this process, so nothing travels


def on_processes(cells: list[StudyCell], workers: int) -> Iterator[Result]:
    waiting, failures = {cell.key: cell for cell in cells}, 0
    while waiting:
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        try:
            for result in pool([_call(cell, workers) for cell in waiting.values()]):
                del waiting[result.key]
                failures = 0
                yield result
        except BrokenProcessPool:
            failures += 1
            if failures > RETRIES:
                raise InstanceError("workers keep dying; is there enough memory?") from None


def on_ray(cells: list[StudyCell], address: str) -> Iterator[Result]:
    """Run cells on a Ray cluster. A connection that the caller already has is used and kept."""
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
    """Yield the cells' results, and then report any cell that kept getting lost.

    The tries are counted here. Unless a task has `max_retries=0`, Ray reruns it without end when
    its memory monitor kills it.
    """
    remote = ray.remote(num_cpus=1, max_retries=0)(_run)
    running, given_up = {remote.remote(Parcel.with_code(cell)): (cell, 1) for cell in cells}, []
    while running:
        (finished,), _ = ray.wait(list(running))
        cell, tries = running.pop(finished)
        try:
            yield ray.get(finished)
        except ray.exceptions.RayTaskError:
            raise
        except ray.exceptions.RayError as error:
            if tries <= RETRIES:
                running[remote.remote(Parcel.with_code(cell))] = cell, tries + 1
                continue
            is_memory = isinstance(error, ray.exceptions.OutOfMemoryError)
            fate = "ran out of memory" if is_memory else f"was lost ({type(error).__name__})"
            given_up.append(f"{cell.env}, n = {cell.n}, seed {cell.seed} {fate} {tries} times")
    if given_up:
        raise InstanceError(
            f"the cell {given_up[0]}; {len(given_up)} of {len(cells)} cells are missing, and the "
            "same command will run only those"
        )
