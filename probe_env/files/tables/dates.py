"""The order in time that a column of dates gives."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime

import numpy as np

from probe_env.compiled.numeric import Floats, Indices
from probe_env.files.text import warn

MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar janv janvier ene enero",
            "feb february februar févr février febrero",
            "mar march mär mrz märz mars marzo",
            "apr april avr avril abr abril",
            "may mai mayo",
            "jun june juni juin junio",
            "jul july juli juil juillet julio",
            "aug august août ago agosto",
            "sep sept september septembre septiembre",
            "oct october okt oktober octobre octubre",
            "nov november novembre noviembre",
            "dec december dez dezember déc décembre dic diciembre",
        ),
        1,
    )
    for name in names.split()
}
READINGS = "dmy", "mdy", "ymd"

_CLOCK = re.compile(r"t?(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?(?: ?(?:z|utc|gmt))?")
_FILLER = re.compile(r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}|of|de|at)\b")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b")


def moments(cell: object) -> list[float]:
    """The cell as a time in seconds under each of `READINGS`, or NaN where it is none."""
    text = str(cell).strip()
    if isinstance(cell, date) or re.match(r"\d{4}-(?:\d\d-\d\d|W\d\d)", text):
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text)
            return [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()] * len(READINGS)
    if not isinstance(cell, str) and not re.fullmatch(r"\d{4}(?:-\d\d|Q\d)", text):
        return [np.nan] * len(READINGS)
    text = text.casefold()
    fields = _fields(_CLOCK.sub("", text))
    return [_midnight(*one) + seconds_of_day(text) if one else np.nan for one in fields]


def is_date(cell: object) -> bool:
    return not np.isnan(moments(cell)).all()


def is_time_of_day(text: str) -> bool:
    return _CLOCK.fullmatch(text.casefold()) is not None


def seconds_of_day(text: str) -> float:
    clock = _CLOCK.search(text.casefold())
    if clock is None:
        return 0.0
    hours = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    return 3600 * hours + 60 * int(clock[2]) + float(clock[3] or 0)


def time_order(times: Floats, where: str, rows: Indices | None) -> Indices:
    """The order of rows whose `times` have a column per reading. In doubt, it is the table's."""
    as_given = np.arange(len(times))
    whole = [reading for reading in times.T if not np.isnan(reading).any()]
    orders = [_order(reading) for reading in whole]
    if any(np.array_equal(order, as_given) for order in orders):
        return as_given
    if orders and all(np.array_equal(order, orders[0]) for order in orders):
        return orders[0]
    if any(np.array_equal(order, as_given[::-1]) for order in orders):
        return as_given[::-1]
    if orders:
        doubt = "could have the day or the month first"
    else:
        likeliest = times[:, np.isnan(times).sum(axis=0).argmin()]
        odd = np.isnan(likeliest).argmax()
        place = f"for occasion {odd + 1}" if rows is None else f"in row {rows[odd]}"
        doubt = f"has no date like the others {place}"
    warn(
        f"{where} {doubt}, so the occasions keep the table's order; "
        "write dates as 2024-01-31 to have them sorted"
    )
    return as_given


def _order(times: Floats) -> Indices:
    """Sort rows by time. A table with the newest first is reversed, even within a day."""
    if times[0] > times[-1] and (np.diff(times) <= 0).all():
        return np.arange(len(times))[::-1]
    return np.argsort(times, kind="stable")


def _fields(text: str) -> list[tuple[str, str, str] | None]:
    """Split a date into its year, month and day, under each of `READINGS`."""
    text = _FILLER.sub("", _ORDINAL.sub("", text))
    numbers, words = re.findall("[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    years = [number for number in numbers if len(number) == 4]
    others = [number for number in numbers if len(number) != 4]
    sure = None
    if len(words) == 1 and words[0] in MONTHS and (len(numbers) == 2 or (years and not others)):
        year, day = [*years, *reversed(others), "1"][:2]
        sure = year, str(MONTHS[words[0]]), day
    elif words in ([], ["q"]) and len(years) == len(others) == 1 and re.search("[-/q]", text):
        sure = years[0], others[0], "1"
    elif not words and len(numbers) == 3 and not re.search("[,']", text):
        first, second, third = numbers
        if len(first) != 4:
            month_first = None if "." in text else (third, first, second)
            return [(third, second, first), month_first, (first, second, third)]
        sure = first, second, third
    return [sure] * len(READINGS)


def _midnight(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4) or max(len(month), len(day)) > 2:
        return np.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return datetime(century + int(year), int(month), int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return np.nan
