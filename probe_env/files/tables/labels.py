"""Which columns of a wide table are elements, and which only label its rows."""

from collections.abc import Iterable

import numpy as np

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError
from probe_env.files.tables.cells import bare
from probe_env.files.tables.dates import is_date
from probe_env.files.tables.headers import Headers, names_a_label
from probe_env.files.tables.notes import option
from probe_env.files.tables.sheet import Column, Sheet
from probe_env.files.tables.words import MEASURES, REMARKS
from probe_env.files.text import warn

SURE = 6  # rows from which a pattern is no accident
EXAMINED = 2000  # rows in which one is looked for


def element_places(sheet: Sheet, headers: Headers, labels: set[int]) -> list[int]:
    """Find the columns that hold values, and warn of any with numbers that is set aside."""
    chosen, role = set(sheet.places(headers.elements)), headers.role_of_values
    kinds = {
        place: column.kinds() for place, column in enumerate(sheet.columns) if place not in labels
    }
    has_numbers = any(
        found["number"] > found["text"] and not names_a_label(sheet.titles[place])
        for place, found in kinds.items()
    )
    elements, doubtful, counters = [], [], []
    for place, found in kinds.items():
        title, values = sheet.titles[place], found["number"] + found["clock"]
        is_known = names_a_label(title) or bare(title) in REMARKS
        is_text = found["text"] > (values + found["failure"] if values else 0)
        if place in chosen:
            elements.append(place)
        elif is_known or is_text or bare(title) in MEASURES or (found["clock"] and has_numbers):
            is_late = bool(elements) and not headers.transposed  # where text is mostly a name
            if (found["number"] > found["text"]) if is_known else (is_late or values):
                doubtful.append(place)
        elif _counts_rows(sheet.columns[place], is_first=place == 0):
            counters.append(place)
        else:
            elements.append(place)
    suspects = [place for place in counters if place > 0]
    if len(elements) > 1 or len(suspects) < 2 or chosen:
        suspects = []  # else they are values that happen to rise evenly, or there would be no table
    elements = sorted(elements + suspects)
    doubtful = sorted({*doubtful, *counters} - set(suspects))
    taken = set(elements)
    aside = [place for place in range(len(sheet.titles)) if place not in taken]
    if headers.transposed:
        if not elements:
            raise headers.missing(sheet.titles)
    elif not chosen:
        _check_shape(sheet, headers, elements, [place for place in aside if place not in labels])
    if doubtful:
        listed = [place for place in aside if place not in labels or not headers.transposed]
        warn_of_aside(sheet, listed, doubtful[-1], "as labels", role)
    if suspects or (elements and elements[0] not in chosen and _may_be_ids(sheet, elements)):
        title = sheet.titles[(suspects or elements)[0]]
        warn(
            f"the column {title!r} is read as an {role}; if it labels the rows, pass "
            f"{option('label', title)}, and if not, {option(role, title)}"
        )
    return elements


def warn_of_aside(sheet: Sheet, places: Iterable[int], example: int, why: str, role: str) -> None:
    titles, title = sheet.named(places), sheet.titles[example]
    way = f"pass {option(role, title)}" if title else "give it a header"
    warn(f"set aside {why}: {', '.join(titles):.300}; to read one as an {role}, {way}")


def _check_shape(sheet: Sheet, headers: Headers, elements: list[int], aside: list[int]) -> None:
    """Refuse, or warn of, a table that passes for wide but seems to be long or transposed."""
    titles = [sheet.titles[place] for place in elements]
    measures = [place for place in aside if bare(sheet.titles[place]) in MEASURES | {"time"}]
    texts = [place for place in aside if sheet.columns[place].kinds()["text"]]
    keys = [sheet.columns[place].codes for place in aside if place not in measures]
    repeats = (
        bool(texts) and bool(keys) and (3 * np.unique(keys, axis=1).shape[1] <= 2 * len(sheet.rows))
    )
    if len(elements) < 2 or (repeats and set(measures) - set(texts)):
        raise headers.missing(sheet.titles)
    are_years = all(
        title.isdigit() and len(title) == 4 and "1900" < title < "2100" for title in titles
    )
    if are_years or all(map(is_date, titles)):
        raise InstanceError(
            f"the columns {titles[:3]} are dates, but a wide table has a row per occasion and a "
            f"column per element; pass --transpose, or {option('element', titles[0])} if it does"
        )
    if (
        repeats
        and not headers.occasions
        and not any(names_a_label(sheet.titles[one]) for one in texts)
    ):
        warn(
            f"the columns {titles[:3]} are read as elements; if each row is one observation, pass "
            f"{option('name', sheet.titles[texts[0]])} {option('value', titles[0])}"
        )


def _numbers(column: Column) -> Floats | None:
    """The column's first rows, if they hold plain numbers and nothing else."""
    try:
        numbers = np.array([float(cell) for cell in column.at(slice(EXAMINED))])
    except (TypeError, ValueError, OverflowError):
        return None
    return numbers if np.abs(numbers).max() < 1e300 else None


def _counts_rows(column: Column, is_first: bool) -> bool:
    """Whether a column numbers the rows: in equal steps, shuffled, or first and sorted."""
    numbers = _numbers(column)
    if numbers is None or len(np.unique(numbers)) < SURE:
        return False
    steps = np.diff(numbers)
    if steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-9, atol=0):
        return is_first or abs(steps[0]) == 1
    if (numbers % 1).any():
        return False
    is_shuffled = len(numbers) >= 2 * SURE and (np.diff(np.sort(numbers)) == 1).all()
    return bool(is_shuffled or (is_first and ((steps >= 0).all() or (steps <= 0).all())))


def _may_be_ids(sheet: Sheet, elements: list[int]) -> bool:
    """Whether the first element may be an id: it counts up, or alone is whole and evenly spread."""
    first, *others = (_numbers(sheet.columns[place]) for place in elements[:4])
    if first is None or (first % 1).any() or len(first) < 2:
        return False
    steps = np.diff(first)
    if (steps == 1).all() or (len(np.unique(first)) >= SURE and (steps >= 0).all()):
        return True
    known = [other for other in others if other is not None]
    uses = np.unique(first, return_counts=True)[1]  # alike for ids, and for seeds
    is_even = len(first) >= SURE and len(uses) > 1 and uses.min() == uses.max()
    return bool(is_even) and bool(known) and all((other % 1).any() for other in known)
