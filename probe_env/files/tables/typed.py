"""Single values, to and from the notation of their table."""

import math

import numpy as np

from probe_env.errors import InstanceError
from probe_env.files.tables.notation import (
    EITHER_WAY,
    Notation,
    NumberColumn,
    converted,
    convertible,
    same_unit,
)

FAR = math.sqrt(1000)  # halfway between the two readings of 1.200
SIGNIFICANT = 6


def read_value(
    text: str, where: str, notation: Notation, typical: float | None, sign: int = 1
) -> float:
    """Read a typed value in a table's notation, with infinity for a failure and NaN for a gap.

    The table settles what 1,200 means, unless its values' `typical` size speaks against that.
    """
    column = NumberColumn([text], lambda _: where, sign)
    decimal = None if column.marks else notation.decimal
    number = float(column.resolve(decimal, set(), notation.delimiter)[0])
    own = column.notation
    if not math.isfinite(number):
        return number
    if own.currency and notation.currency and own.currency != notation.currency:
        raise InstanceError(f"{where}: {text!r} is not in {notation.currency}, as the table is")
    if own.unit and not (
        same_unit(own.unit, notation.unit) or convertible(own.unit, notation.unit)
    ):
        stated = f"is in {notation.unit!r}" if notation.unit else "states none; leave it out"
        raise InstanceError(f"{where}: {text!r} has the unit {own.unit!r}, but the table {stated}")
    value = converted(number, own.unit, notation.unit)
    if "%" in notation.after and "%" not in own.after and abs(value) > max(1, 10 * (typical or 0)):
        raise InstanceError(f"{where}: the table is in percent; write {text}% or {value / 100:g}")
    if typical is not None and not column.marks and EITHER_WAY.search(text):
        if own.thousands and abs(value) > FAR * typical and notation.places[1] > 0:
            raise InstanceError(f"{where}: write {text!r} as {number:g} or as {number / 1000:.4f}")
        if not own.thousands and typical > FAR * abs(value) and notation.places[1] == 0:
            raise InstanceError(f"{where}: write {text!r} as {1000 * number:g} or as {number:.4f}")
    return value


def write_value(value: float, notation: Notation) -> str:
    """Write a value in a table's notation, with the table's digits and at least six significant."""
    if value < 0:
        return "-" + write_value(-value, notation)
    value *= 100 if "%" in notation.after else 1
    if value != 0 and not 1e-9 < abs(value) < 1e15:
        digits = f"{value:.{SIGNIFICANT}g}".replace(".", notation.decimal or ".")
        return notation.before + digits + notation.after
    fewest, most = notation.places
    leading = math.floor(math.log10(abs(value))) + 1 if value else 1
    rounded = round(float(value), max(most, SIGNIFICANT - leading))
    whole, _, fraction = np.format_float_positional(rounded).partition(".")
    fraction = fraction.ljust(fewest, "0")
    digits = f"{int(whole):,}".replace(",", notation.thousands)
    digits += (notation.decimal or ".") + fraction if fraction else ""
    return notation.before + digits + notation.after
