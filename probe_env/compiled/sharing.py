"""For objects that own arrays which kernels write to: copying them, and sharing them."""

import threading
from typing import Any

import numpy as np


class OwnsArrays:
    """Its arrays are writable after unpickling, though joblib and Ray deliver them read-only."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(writable(state))


class Turns:
    """Holds a lock, and can be pickled and copied. Each copy has a new one."""

    def __init__(self) -> None:
        self.lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Turns, ()


def writable(given: Any) -> Any:
    """An array, or named tuples and dicts of them, with a copy in place of each read-only one."""
    if isinstance(given, np.ndarray):
        return given if given.flags.writeable and type(given) is np.ndarray else np.array(given)
    if type(given) is dict:
        return {key: writable(value) for key, value in given.items()}
    return given._make(map(writable, given)) if hasattr(type(given), "_fields") else given
