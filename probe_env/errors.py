"""The one error that bad input raises, and helpers that word it."""

import math
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real

import numpy as np


class InstanceError(ValueError):
    """An instance, option or file is invalid. The message names the cause."""


class OutOfReach(InstanceError):
    """An exact computation would take too much time or memory."""


def unknown(what: str, given: object, known: Iterable[str]) -> InstanceError:
    """The error for a name that is not one of `known`, with the nearest match."""
    names = list(known)
    by_folded = {name.casefold(): name for name in names}
    few = len(names) <= 16
    nearest = get_close_matches(str(given).casefold(), by_folded, n=1, cutoff=0.6 if few else 0)
    message = f"unknown {what} {given!r}"
    if nearest:
        message += f"; did you mean {by_folded[nearest[0]]!r}?"
    if names and few:
        message += f" (choose from {', '.join(map(repr, names))})"
    return InstanceError(message)


def one_of(name: str, value: object, known: Collection[str]) -> str:
    """`value`, if it is one of the known names."""
    if isinstance(value, str) and value in known:
        return value
    raise unknown(name, value, known)


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int, if it is a whole number in range."""
    if not isinstance(value, Integral):
        value = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    span = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InstanceError(f"{name} must be a whole number {span}, not {value!r}")


def finite(name: str, value: object) -> float:
    """`value` as a float, if it is a finite number."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise InstanceError(f"{name} must be a finite number, not {value!r}")


def switch(name: str, value: object) -> bool:
    """`value` as a bool, if it is one: the text "false" must not turn an option on."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InstanceError(f"{name} must be True or False, not {value!r}")


def amount(name: str, value: object) -> float:
    """`value` as a float, if it is a finite number and not negative."""
    if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < float("inf"):
        return float(value)
    raise InstanceError(f"{name} must be a finite number of at least 0, not {value!r}")
