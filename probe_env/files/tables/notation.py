"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–", "—", "?"}
LONGEST = 100

_PLAIN = re.compile(r"[0-9]+(?:\.[0-9]*)?")
_NUMBER = re.compile(
    r"(?P<before>[^0-9.,]*?)(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)"
    r"(?P<power>[eE][+-]?[0-9]{1,3})?(?P<after>[^0-9]*)"
)
_CURRENCY_WORDS = re.compile(
    r"USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|KRW|SGD|HKD"
    r"|(?:US|CA|C|AU|A|NZ|HK|R)\$|kr\.?|zł|Kč|Ft|Rs\.?|Fr\.?"
)
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:_[0-9]{2,3})*_[0-9]{3}")  # pairs are Indian grouping


class _Written(NamedTuple):
    cell: int
    digits: str
    power: int
    currency: str


class NumberColumn:
    """The distinct cells of a column. `where(i)` names the first place that holds cell i."""

    def __init__(self, cells: Sequence[object], where: Callable[[int], str]) -> None:
        self.cells, self.where = cells, where
        self.marks: dict[str, int] = {}  # each decimal mark that a cell proves, with that cell
        self._numbers = np.full(len(cells), math.nan)
        self._marked: list[_Written] = []
        currencies: dict[str, int] = {}
        for index, cell in enumerate(cells):
            if isinstance(cell, str):
                written = self._split(index, cell)
                if written is not None:
                    self._take(written)
                    currencies.setdefault(written.currency, index)
            elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
                self._numbers[index] = _as_float(cell)
            elif cell is not None:
                raise self._fault(index, "is not a number")
        currencies.pop("", None)
        if len(currencies) > 1:
            first, second, *_ = currencies.values()
            raise self._fault(second, f"is in another currency than {cells[first]!r}")

    def resolve(self, decimal: str | None, nearby: set[str], delimiter: str | None) -> Floats:
        """The numbers, with NaN for the missing ones. `nearby` are the other columns' marks."""
        if decimal is None and len(self.marks) > 1:
            first, second = sorted(self.marks.values())
            raise self._fault(second, f"has another decimal mark than {self.cells[first]!r}")
        if self._marked:
            marks = set(self.marks) or (nearby if len(nearby) == 1 else set())
            decimal = decimal or (marks.pop() if marks else self._customary(delimiter))
            for written in self._marked:
                self._numbers[written.cell] = self._value(written, decimal)
        for index in np.flatnonzero((self._numbers < 0) | (self._numbers >= 1e308)).tolist():
            raise self._fault(index, "is negative" if self._numbers[index] < 0 else "is not finite")
        return self._numbers

    def _split(self, index: int, cell: str) -> _Written | None:
        if len(cell) <= LONGEST and _PLAIN.fullmatch(cell):
            return _Written(index, cell, 0, "")
        text = unicodedata.normalize("NFKC", cell).replace("’", "'").strip(" \t\n\u200b\ufeff")
        text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.lstrip("'")
        if text.casefold() in MISSING:
            return None
        if re.search(r"[²³¹⁰-⁹]", cell) or len(text) > LONGEST:
            raise self._fault(index, "is not a number")
        word = _CURRENCY_WORDS.search(text)
        match = _NUMBER.fullmatch(_CURRENCY_WORDS.sub("", text, count=1))
        if match is None:
            raise self._fault(index, "is not a number")
        around = (match["before"].replace("+", "", 1) + match["after"]).replace(" ", "")
        sign = next((one for one in around if unicodedata.category(one) == "Sc"), "")
        rest = around.replace(sign, "", 1)
        if rest in ("-", "−", "()", "-%", "−%") and match["digits"].strip("0.,"):
            raise self._fault(index, "is negative")
        if rest not in ("", "%", "-", "−"):
            raise self._fault(index, "is not a number")
        power = int((match["power"] or "e0")[1:]) - 2 * (rest == "%")
        return _Written(index, match["digits"], power, word[0] if word else sign)

    def _take(self, written: _Written) -> None:
        digits = written.digits
        last = max(digits.rfind("."), digits.rfind(","))
        if last < 0:
            self._numbers[written.cell] = self._value(written, ".")
            return
        self._marked.append(written)
        if digits.count(digits[last]) > 1:
            self.marks.setdefault(_other(digits[last]), written.cell)
        elif not _EITHER_WAY.fullmatch(digits):
            self.marks.setdefault(digits[last], written.cell)

    def _customary(self, delimiter: str | None) -> str:
        """The decimal mark when every marked cell is like 1.234, which can be read either way."""
        used = {written.digits[-4] for written in self._marked}
        whole = self._numbers[~np.isnan(self._numbers)]
        is_money = any(written.currency for written in self._marked)  # rarely has three decimals
        if used == {"."} and delimiter != ";" and not is_money:
            return "."
        if used == {","} and delimiter == "," and not (whole >= 1000).any():
            return "."
        if used == {","} and delimiter == ";" and len(whole) == 0 and not is_money:
            return ","
        raise self._fault(
            self._marked[0].cell,
            "could have a decimal mark or a thousands separator; set decimal to '.' or ','",
        )

    def _value(self, written: _Written, decimal: str) -> float:
        whole, _, fraction = written.digits.partition(decimal)
        if not whole.isdigit():
            whole = re.sub(r"[.,' ]", "_", whole)
            if not (_GROUPED.fullmatch(whole) or (not whole and fraction)):
                raise self._fault(written.cell, f"is not a number with {decimal!r} for decimals")
        if fraction and not fraction.isdigit():
            raise self._fault(written.cell, f"is not a number with {decimal!r} for decimals")
        return float(f"{whole or 0}.{fraction}e{written.power}")

    def _fault(self, index: int, problem: str) -> InstanceError:
        return InstanceError(f"{self.where(index)}: {self.cells[index]!r:.60} {problem}")


def checked_decimal(decimal: object) -> str | None:
    if decimal is None or decimal in (".", ","):
        return decimal
    raise InstanceError(f"decimal must be '.' or ',', not {decimal!r}")


def parse_one(text: str, where: str, decimal: str | None, typical: float) -> float:
    """A single typed number. 1.200 is a decimal only if that is nearer to a `typical` value."""
    column = NumberColumn([text], lambda _: where)
    number = float(column.resolve(checked_decimal(decimal), set(), None)[0])
    if math.isnan(number):
        raise InstanceError(f"{where}: {text!r} is not a number")
    if decimal is None and "." in text and not column.marks and typical > number * math.sqrt(1000):
        raise InstanceError(f"{where}: write {text!r} as {1000 * number:g} or as {number:.4f}")
    return number


def _as_float(number: Real | Decimal) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf


def _other(mark: str) -> str:
    return "," if mark == "." else "."
