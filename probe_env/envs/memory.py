"""A refusal, in place of a crash, for more lanes than fit in memory."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager

from probe_env.errors import InstanceError
from probe_env.rules.problem import Shape

ARRAYS = 6  # of n doubles, which a lane has at the least, beside its distributions


@contextmanager
def room_for(lanes: int, shape: Shape) -> Iterator[None]:
    """Raise `InstanceError` if the lanes that the `with` block allocates do not fit in memory."""
    asked = f"{lanes:,} lanes of n = {shape.n}"
    memory = _physical_memory()  # a system may grant more
    if (needed := 8 * lanes * shape.n * (ARRAYS + shape.support)) > memory:
        raise InstanceError(
            f"{asked} need over {needed / 1e9:.0f} GB of memory, and there are {memory / 1e9:.0f}"
        )
    try:
        yield
    except MemoryError:
        raise InstanceError(
            f"{asked} need over {needed / 1e9:.1f} GB of memory, more than this process may take"
        ) from None


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows, which grants only what it has
        return math.inf
