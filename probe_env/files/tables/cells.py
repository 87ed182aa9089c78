"""One cell: as a label, and as the parts of a number."""

import re
import unicodedata
from datetime import time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Literal, NamedTuple

import numpy as np

from probe_env.files.tables.dates import MONTHS
from probe_env.files.tables.words import FAILURES, MISSING
from probe_env.files.text import tidy

LONGEST = 100
SECONDS = {
    spelling: Decimal(seconds)
    for seconds, spellings in {
        "1e-9": "ns nsec nanosecond nanoseconds",
        "1e-6": "μs us usec μsec microsecond microseconds",
        "1e-3": "ms msec msecs millisecond milliseconds",
        "1": "s sec secs second seconds sek",
        "60": "min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days",
        "604800": "wk week weeks",
    }.items()
    for spelling in spellings.split()
}
NEGATIVE = "is negative"
MINUS = "-−–"

HUMP = re.compile("(?<=[a-z])(?=[A-Z])")
PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]*)?")
GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:_[0-9]{2,3})*_[0-9]{3}")  # pairs are Indian grouping
_NUMBER = re.compile(
    r"(?P<before>[^0-9.,]*?)(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)"
    r"(?P<power>[eE][+-]?[0-9]{1,3})?(?P<after>[^0-9]*)"
)
_CURRENCY_WORDS = re.compile(
    r"USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|KRW|SGD|HKD"
    r"|(?:US|CA|C|AU|A|NZ|HK|R)\$|kr\.?|zł|Kč|Ft|Rs\.?|Fr\.?"
)
_UNIT = re.compile(r"(?=.)(?:[^\W\d_]{1,12}\.?)?(?:/[^\W\d_]{1,12})?")
_NO_UNITS = {"k", "mio", "mn", "bn", "million", "thousand", "st", "nd", "rd", "th", "am", "pm"}
_CLOCK = re.compile(r"(?:([0-9]+):(?=.*:))?([0-9]+):([0-5][0-9])(?:[.,]([0-9]+))?")
_LOWER_LIMIT = re.compile(r"(?:>=?|≥|over |more than )(.+)|(.*[0-9].*)\+")
# A mean with its spread, as in "68.4(7.1)", "68.4 ± 7.1 ms", "68.4 (±7.1)" and "(68.4 ± 7.1) ms".
PLUS_MINUS = r"(?:±|\+/?[-−]|\$?\\pm\$?)"
_SPREAD = re.compile(
    rf"\(?(?P<mean>[^()±]*?[0-9][^()±]*?) ?(?:\( ?{PLUS_MINUS}?|{PLUS_MINUS}) ?"
    r"[$€£¥]?[.,]?[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)? ?%?(?P<unit>[^0-9(]*)"
)
# As in "cost ($)", "cost $", "cost in EUR", "cost_usd" and "probability %".
_HEADER_UNIT = re.compile(r"[ _]?(?:[(\[].*|(?:in )?[$€£¥%]|[ _](?:in )?(?:usd|eur|gbp|jpy|chf))$")
# As in "**3**", "_3_ ms", "`3`" and "<b>3</b>", but not in "run_1_a".
_EMPHASIS = re.compile(r"(?<!\w)(?:(\*\*?|__?|`)(\S.*?)\1|<(b|i|u|em|strong)>(.+?)</\3>)(?!\w)")

Kind = Literal["gap", "failure", "number", "clock", "text"]


class Formula(str):
    """A workbook's formula that was never calculated."""

    PROBLEM = (
        "is a formula with no stored result; open the workbook in a spreadsheet program and save it"
    )


class Unreadable(Exception):
    """A cell cannot be read as a number. `is_text` is False if it was clearly meant as one."""

    def __init__(self, problem: str = "is not a number", is_text: bool = True) -> None:
        super().__init__(problem)
        self.is_text = is_text


class Written(NamedTuple):
    digits: str  # with their marks; empty for a failure that states no limit
    power: int = 0
    currency: str = ""
    unit: str = ""
    before: str = ""
    after: str = ""
    is_failure: bool = False
    sign: int = 1  # of an infinite failure too; 0 for a word such as "timeout"
    has_spread: bool = False


def without_emphasis(text: str) -> str:
    """Remove Markdown's marks for bold, italics and code, which may be nested."""
    count = int(len(text) <= LONGEST)
    while count:
        text, count = _EMPHASIS.subn(r"\2\4", text)
    return text


def folded(cell: object) -> str:
    return " ".join(tidy(cell).casefold().split())


def bare(header: object) -> str:
    """A header in lower case, without its unit."""
    return _HEADER_UNIT.sub("", folded(header))


def words_of(cell: object) -> list[str]:
    """Split a cell into lower-case words: "RunID" and "run_id 2" both give "run" and "id"."""
    return re.findall(r"[^\W\d_]+", bare(HUMP.sub(" ", tidy(cell))))


def unit_in(header: object) -> str:
    """The unit of time or the currency that a header such as "Ash (ms)" states."""
    match = re.search(r"[(\[](?:in )?([^()\[\]]+)[)\]]$|_([mun]?s)$", tidy(header))
    unit = unicodedata.normalize("NFKC", match[1] or match[2]).strip() if match else ""
    is_known = unit in SECONDS or unit in ("$", "€", "£", "¥") or _CURRENCY_WORDS.fullmatch(unit)
    return unit if is_known else ""


def is_real(cell: object) -> bool:
    return type(cell) is float or (
        isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64)
    )


def is_failure(cell: object) -> bool:
    return re.sub("[-_]", " ", folded(cell)).strip("()[]<>!.") in FAILURES


def kind_of(cell: object) -> Kind:
    if type(cell) is str and PLAIN.fullmatch(cell):
        return "number"
    if is_real(cell):
        return "number" if cell == cell else "gap"
    if isinstance(cell, time | timedelta) or _CLOCK.fullmatch(tidy(cell)):
        return "clock"
    try:
        written = split(cell)
    except Unreadable as error:
        return "text" if error.is_text else "number"
    if written is None or written.is_failure:
        return "gap" if written is None else "failure"
    unit = written.after if written.unit and written.after.isalpha() else ""
    is_code = len(unit) == 1 or (unit != unit.lower() and unit != unit.upper())  # 12b, or 2clsQ
    is_dotted = written.digits.count(".") > 1 and not GROUPED.fullmatch(
        written.digits.partition(",")[0].replace(".", "_")
    )
    has_digit = any(map(str.isdigit, written.digits))
    is_text = (is_code and unit not in SECONDS) or is_dotted or not has_digit
    return "text" if is_text else "number"


def split(cell: object) -> Written | None:
    """The parts of a cell that is not a Python number, or None for a gap."""
    if isinstance(cell, Formula):
        raise Unreadable(Formula.PROBLEM, is_text=False)
    if isinstance(cell, timedelta):
        if cell < timedelta(0):
            raise Unreadable(NEGATIVE, is_text=False)
        return _in_seconds(f"{cell.total_seconds():.6f}")
    cell = cell.isoformat() if isinstance(cell, time) else cell
    if not isinstance(cell, str):
        if cell is None:
            return None
        raise Unreadable
    text = unicodedata.normalize("NFKC", cell).replace("’", "'").strip(" \t\n\u200b\ufeff")
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.lstrip("'")
    text = without_emphasis(text)
    if text.casefold() in MISSING:
        return None
    if re.search(r"[²³¹⁰-⁹]", cell) or len(text) > LONGEST:
        raise Unreadable
    if infinite := re.fullmatch(
        rf"([+{re.escape(MINUS)}]?)(?:inf|infinity|infinite|∞)", text, re.I
    ):
        return Written("", is_failure=True, sign=1 if infinite[1] in "+" else -1)
    if not text[:1].isdigit() and is_failure(text):
        return Written("", is_failure=True, sign=0)
    if spread := _SPREAD.fullmatch(text):
        mean, unit = _number(spread["mean"].strip()), spread["unit"].replace(")", "").strip()
        if unit and not (mean.unit or mean.currency or "%" in mean.after):
            mean = _number(f"{spread['mean'].strip()} {unit}")
        return mean._replace(has_spread=True)
    if limit := _LOWER_LIMIT.fullmatch(text):
        return _number((limit[1] or limit[2]).strip())._replace(is_failure=True)
    return _number(text)


def _number(text: str) -> Written:
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds, fraction = clock.groups()
        if hours is None and fraction is None:
            raise Unreadable("is a clock time in either hours or minutes; write it as h:mm:ss")
        whole = 3600 * int(hours or 0) + 60 * int(minutes) + int(seconds)
        return _in_seconds(f"{whole}.{fraction or 0}")
    word = _CURRENCY_WORDS.search(text)
    match = _NUMBER.fullmatch(_CURRENCY_WORDS.sub("", text, count=1))
    if match is None:
        raise Unreadable
    around = (match["before"].replace("+", "", 1) + match["after"]).replace(" ", "")
    sign = next((one for one in around if unicodedata.category(one) == "Sc"), "")
    rest, unit = around.replace(sign, "", 1), match["after"].replace(sign, "", 1).strip()
    if _UNIT.fullmatch(unit) and unit != "M" and unit.casefold() not in _NO_UNITS | MONTHS.keys():
        rest, unit = rest.removesuffix(unit), unit.rstrip(".")
    else:
        unit = ""
    is_negative = rest[:1] in [*MINUS] and rest[0] in match["before"]
    if is_negative or (rest == "()" and (sign or word)):  # accountants write ($3) for −$3
        is_negative, rest = True, rest[1:].removeprefix(")")
    if rest == "()" or (rest in [*MINUS] and match["digits"].strip("0.,")):
        raise Unreadable("may be negative; if it is, write a minus sign before it", is_text=False)
    if rest in ("<", "<=", "≤"):
        raise Unreadable("is an upper limit; write a number in its place", is_text=False)
    if rest not in ("", "%", "-", "−"):
        raise Unreadable
    power = int((match["power"] or "e0")[1:]) - 2 * (rest == "%")
    before, _, after = text.partition(match["digits"] + (match["power"] or ""))
    unit = unit.casefold().replace("µ", "μ") if unit.casefold() in SECONDS else unit
    currency = word[0] if word else sign
    before, after = re.sub(f"[{MINUS}+(]", "", before), after.replace(")", "")
    written = Written(match["digits"], power, currency, unit, before, after)
    return written._replace(sign=-1) if is_negative else written


def _in_seconds(number: str) -> Written:
    """Write seconds as digits and a power of ten, which imply no decimal mark for the table."""
    whole, _, fraction = number.rstrip("0").partition(".")
    return Written(whole + fraction, -len(fraction), unit="s", after=" s")
