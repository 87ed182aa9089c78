"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.numeric import Flags, Floats
from probe_env.errors import InstanceError
from probe_env.files.tables.cells import (
    GROUPED,
    LONGEST,
    NEGATIVE,
    PLAIN,
    SECONDS,
    Unreadable,
    Written,
    is_real,
    split,
)
from probe_env.files.text import warn

EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")


class Notation(NamedTuple):
    """How a table writes its values."""

    decimal: str | None = None  # None if no cell shows it
    thousands: str = ""
    places: tuple[int, int] = (0, 0)  # the fewest and the most digits after the decimal mark
    currency: str = ""
    unit: str = ""
    before: str = ""
    after: str = ""
    delimiter: str | None = None


class NumberColumn:
    """Reads the distinct cells of a column as numbers. `where(i)` names a place that holds cell i.

    Only cells that are values, and not costs or weights, may be negative or failures. Values have
    a `sign`: 1 if lower is better, and −1 if higher is. A failure is read as +∞ under either.
    """

    def __init__(self, cells: Sequence[Any], where: Callable[[int], str], sign: int = 0) -> None:
        self.cells, self.where, self.sign = cells, where, sign
        self.marks: dict[str, int] = {}  # each decimal mark that a cell proves, with that cell
        self.limit = -math.inf  # the highest that a cell such as ">3600" states, once resolved
        self.notation = Notation()  # likewise
        self._numbers = np.full(len(cells), math.nan)
        self._written: dict[int, Written] = {}
        self._marked: list[int] = []
        self._plain: list[int] = []  # most cells, which `float` can read at once
        self._failed: list[int] = []
        for index, cell in enumerate(cells):
            if type(cell) is str and len(cell) <= LONGEST and PLAIN.fullmatch(cell):
                if "." in cell and "." not in self.marks:
                    self._take(index, split(cell))
                else:
                    self._plain.append(index)
            elif is_real(cell):
                self._numbers[index] = as_float(cell)
                if abs(cell) == math.inf:
                    self._take(index, Written("", is_failure=True, sign=1 if cell > 0 else -1))
            else:
                try:
                    self._take(index, split(cell))
                except Unreadable as error:
                    raise self._fault(index, str(error)) from None
        self._numbers[self._plain] = [float(cells[index]) for index in self._plain]
        self._currency = self._shared_currency()

    def resolve(self, decimal: str | None, nearby: set[str], delimiter: str | None) -> Floats:
        """Read the numbers, with NaN for gaps. `nearby` holds the other columns' decimal marks."""
        if decimal is None and len(self.marks) > 1:
            first, second = sorted(self.marks.values())
            raise self._fault(second, f"has another decimal mark than {self.cells[first]!r}")
        marks = set(self.marks) or (nearby if len(nearby) == 1 else set())
        decimal = decimal or (next(iter(marks)) if marks else self._customary(delimiter))
        if decimal == ",":  # then a point is not what `float` took it for
            for index in (index for index in self._plain if "." in self.cells[index]):
                self._take(index, split(self.cells[index]))
        for index in self._marked:
            self._numbers[index] = self._value(index, decimal or ".")
        unit = self._convert()
        for index in np.flatnonzero(np.abs(self._numbers) >= 1e308).tolist():
            raise self._fault(index, "is not finite")
        for index in np.flatnonzero((self._numbers < 0) & (self.sign == 0)).tolist():
            raise self._fault(index, NEGATIVE)
        limits = [index for index in self._failed if index in self._written]
        self.limit = float(self._numbers[limits].max(initial=-math.inf))
        self._numbers[self._failed] = math.inf
        self.notation = self._notation(decimal, unit, delimiter)
        return self._numbers

    def has_spread(self) -> Flags:
        """For each cell, whether it is a mean with its spread."""
        flags = np.zeros(len(self.cells), bool)
        flags[[index for index, written in self._written.items() if written.has_spread]] = True
        return flags

    def _take(self, index: int, written: Written | None) -> None:
        if written is None:
            return
        digits = written.digits
        if written.is_failure:
            if not self.sign:
                raise self._fault(index, "is not a number")
            if self.sign < 0 if digits else written.sign == -self.sign:
                better = "higher" if self.sign < 0 else "lower"
                raise self._fault(
                    index,
                    f"is not a number, and no failure where {better} is better; "
                    "write a number or 'failed' in its place",
                )
            self._failed.append(index)
            self._numbers[index] = 0
            if not digits:
                return
        self._written[index] = written
        last = max(digits.rfind("."), digits.rfind(","))
        if last < 0:
            self._numbers[index] = self._value(index, ".")
            return
        self._marked.append(index)
        if digits.count(digits[last]) > 1:
            self.marks.setdefault("," if digits[last] == "." else ".", index)
        elif digits[last] not in self.marks and not EITHER_WAY.fullmatch(digits):
            self.marks[digits[last]] = index

    def _shared_currency(self) -> str:
        first: dict[str, int] = {}
        for index, written in self._written.items():
            if written.currency:
                first.setdefault(written.currency, index)
        if len(first) > 1:
            one, other, *_ = first.values()
            raise self._fault(other, f"is in another currency than {self.cells[one]!r}")
        return next(iter(first), "")

    def _customary(self, delimiter: str | None) -> str | None:
        """The decimal mark when every marked cell is like 1.234, which can be read either way."""
        if not self._marked:
            return None
        used = {self._written[index].digits[-4] for index in self._marked}
        whole = np.delete(self._numbers, self._failed)
        whole = whole[~np.isnan(whole)]
        is_money = any(self._written[index].currency for index in self._marked)
        if used == {"."} and delimiter != ";" and not is_money:  # which rarely has three decimals
            return "."
        if used == {","} and delimiter == "," and not (np.abs(whole) >= 1000).any():
            return "."
        if used == {","} and delimiter == ";" and len(whole) == 0 and not is_money:
            return ","
        raise self._fault(
            self._marked[0],
            "could have a decimal mark or a thousands separator; set decimal to '.' or ','",
        )

    def _value(self, index: int, decimal: str) -> float:
        written = self._written[index]
        whole, _, fraction = written.digits.partition(decimal)
        if not whole.isdigit():
            whole = re.sub(r"[.,' ]", "_", whole)
            if not (GROUPED.fullmatch(whole) or (not whole and fraction)):
                raise self._fault(index, f"is not a number with {decimal!r} for decimals")
        if fraction and not fraction.isdigit():
            raise self._fault(index, f"is not a number with {decimal!r} for decimals")
        return written.sign * float(f"{whole or 0}.{fraction}e{written.power}")

    def _convert(self) -> str:
        """Bring the numbers to one unit, and return it. Of several times it is the smallest."""
        units = {index: written.unit for index, written in self._written.items() if written.unit}
        if not units:
            return ""
        first, unit = next(iter(units.items()))
        for index in np.flatnonzero(np.abs(self._numbers) > 0).tolist():
            other = units.get(index, "")
            if not other and index not in self._failed:
                raise self._fault(
                    first,
                    f"is not a number like {self.cells[index]!r} ({self.where(index)}); "
                    f"give the unit {unit!r} in every cell or in none",
                )
            if other and not (convertible(other, unit) or same_unit(other, unit)):
                raise self._fault(index, f"is in {other!r}, but {self.cells[first]!r} in {unit!r}")
        times = {SECONDS[one]: one for one in reversed(units.values()) if one in SECONDS}
        if len(times) > 1:
            unit = times[min(times)]
            for index, other in units.items():
                self._numbers[index] = converted(self._numbers[index], other, unit)
            warn(f"the units {sorted(times.values())} are mixed; all are converted to {unit!r}")
        return unit

    def _notation(self, decimal: str | None, unit: str, delimiter: str | None) -> Notation:
        alike = [one for one in self._written.values() if one.unit == unit and not one.is_failure]
        plain = [] if unit else [self.cells[index] for index in self._plain]
        if not alike and not plain:
            return Notation(decimal, unit=unit, delimiter=delimiter)
        mark = decimal or "."
        places = {len(one.partition(mark)[2]) for one in [*plain, *(one.digits for one in alike)]}
        alike += [Written(cell.lstrip("-")) for cell in plain[:1]]
        longest = max((one.digits.partition(mark)[0] for one in alike), key=len)
        model = next((one for one in alike if one.currency == self._currency), alike[0])
        is_percent = all("%" in one.after for one in alike)
        return Notation(
            decimal,
            next((one for one in longest if not one.isdigit()), ""),
            (min(places), max(places)),
            self._currency,
            unit,
            model.before,
            model.after if is_percent else model.after.replace("%", "").rstrip(" -"),
            delimiter,
        )

    def _fault(self, index: int, problem: str) -> InstanceError:
        return InstanceError(f"{self.where(index)}: {self.cells[index]!r:.60} {problem}")


def checked_decimal(decimal: object) -> str | None:
    if decimal is None or decimal in (".", ","):
        return decimal
    raise InstanceError(f"decimal must be '.' or ',', not {decimal!r}")


def same_unit(one: str, other: str) -> bool:
    """Whether two spellings mean one unit. Case matters in short ones, as in Mb and MB."""
    if convertible(one, other):
        return SECONDS[one] == SECONDS[other]
    if min(len(one), len(other)) <= 3:
        return one == other
    return one.casefold().removesuffix("s") == other.casefold().removesuffix("s")


def convertible(one: str, other: str) -> bool:
    return one in SECONDS and other in SECONDS


def converted(number: float, unit: str, wanted: str) -> float:
    """Convert a time to another unit in decimal arithmetic, so that 1.1 s and 1100 ms are equal."""
    if not convertible(unit, wanted):
        return number
    return float(Decimal(str(number)) * SECONDS[unit] / SECONDS[wanted])


def as_float(number: Any) -> float:
    """Convert a number to a float. A short float keeps its printed value: float32's 0.1 is 0.1."""
    try:
        return float(str(number) if isinstance(number, np.float32 | np.float16) else number)
    except OverflowError:
        return math.inf
