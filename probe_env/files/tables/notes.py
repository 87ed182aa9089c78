"""Warnings about what a table seems to mean, where it is read otherwise."""

import math
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from probe_env.compiled.numeric import Flags, Floats, Indices
from probe_env.files.tables.cells import HUMP, is_failure, words_of
from probe_env.files.tables.headers import names_a_label
from probe_env.files.tables.sheet import Column, Sheet
from probe_env.files.tables.summaries import summary_word
from probe_env.files.tables.words import ALSO_NAMES, PRODUCTS, SUMMARIES
from probe_env.files.text import warn

MOST_CATEGORIES = 50  # distinct cells in a column of categories
FAR = 10  # times the others' largest values, or a tenth of their smallest
EXAMINED = 200  # rows
_MARKUP = re.compile(r"\x1b\[[0-9;]*m|</?[a-z]+>|&nbsp;|\*\*")
_LEGAL_FORM = re.compile(r"(?<=\w) (?:inc|ltd|llc|plc|corp|co|gmbh|ag|sa|limited)$")


def warn_of_twins(kind: str, names: Iterable[str]) -> None:
    """Warn of names that differ only in case, accents, spacing, marks, markup or legal form."""
    first: dict[str, str] = {}
    for name in names:
        key = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name.casefold()))
        key = _MARKUP.sub("", key)
        key = " ".join(re.sub(r"(?<!\d)[.,]|[.,](?!\d)|['’\"]", "", key).split())
        key = re.sub(
            r"(?<!\d)[-–_ ]|[-–_ ](?!\d)", "", _LEGAL_FORM.sub("", key.replace("&", "and"))
        )
        if (twin := first.setdefault(key, name)) != name:
            warn(f"{twin!r} and {name!r} are read as two {kind}")
            return


def warn_of_shadows(names: Sequence[str], role: str = "", chosen: Flags | None = None) -> None:
    """Warn of names such as "forest_std" beside "forest", which may describe it and not rival it.

    Columns have a `role`, for which they may be `chosen`. No option vouches for the name of a row,
    so there the same addition must occur twice.
    """
    keys = [tuple(re.findall(r"[^\W_]+|±", HUMP.sub(" ", name).casefold())) for name in names]
    known, added = set(keys), {}
    for place, key in enumerate(keys):
        for cut in range(1, min(len(key), 10)):
            for stem, rest in (key[:cut], key[cut:]), (key[cut:], key[:cut]):
                is_spread = SUMMARIES.get(" ".join(rest)) == "std"  # also beside "forest_mean"
                if (stem in known or is_spread) and not "".join(rest).isdigit():
                    added[place] = rest
    uses = Counter(added.values())
    places = [one for one in added if (uses[added[one]] > 1 if chosen is None else not chosen[one])]
    if found := [names[place] for place in places]:
        way = f"pass {option('label', found[0])}, and otherwise {option(role, found[0])}"
        warn(
            f"read as {role or 'element'}s, but named after others: {found!r:.300}; "
            f"if one only describes another, as a spread does, {way if role else 'remove it'}"
        )


def warn_of_empty(names: Sequence[str], is_empty: Flags) -> None:
    if empty := list(compress(names, is_empty)):
        warn(f"left out for having no value at all: {empty!r:.200}")


def warn_of_unused(
    sheet: Sheet, places: Iterable[int], names: Indices, values: Floats, has_occasions: bool
) -> None:
    """Say what to pass for each column of a long table that seems to matter, and is ignored."""
    for place in places:
        title, column = sheet.titles[place], sheet.columns[place].tidied()
        if len(column.cells) < 2:
            continue
        if note := _about_rows(sheet, title, column, values):
            warn(note)
        pairs = np.unique(names * len(column.cells) + column.codes, return_inverse=True)[1]
        count = int(pairs.max()) + 1
        if count == names.max() + 1 or not title:
            continue  # it describes the elements
        is_shared = count > len(column.cells)
        is_time = names_a_label(title) or column.holds_dates()
        is_crossed = count == len(names) >= 2 * len(column.cells) and not column.kinds()["number"]
        if PRODUCTS.intersection(words_of(title)) or (
            not is_time and len(column.cells) <= MOST_CATEGORIES and _explains(pairs, names, values)
        ):
            note = _pooled(title, column)
        elif is_shared and (is_time or is_crossed) and not has_occasions:
            note = (
                f"the column {title!r} looks like an occasion, but values are taken as "
                f"independent; to keep those of one occasion together, pass "
                f"{option('occasion', title)} (columns={{'occasion': {title!r}}})"
            )
        else:
            continue
        warn(note)


def warn_of_products(sheet: Sheet, places: Iterable[int]) -> None:
    """Name the labels of a wide table that seem to divide it into several tables."""
    for place in sorted(places):
        title = sheet.titles[place]
        if PRODUCTS.intersection(words_of(title)):
            column = sheet.columns[place].tidied()
            if 2 <= len(column.cells) <= len(sheet.rows) / 2:
                warn(_pooled(title, column))


def warn_of_merged(sheet: Sheet, places: Iterable[int], cells: Indices, consent: str = "") -> None:
    """Name the columns, other than seeds, whose settings `repeats` combines within `cells`.

    `consent` is the option that silences this, where making the column a label does not.
    """
    for place in places:
        title, column = sheet.titles[place], sheet.columns[place].tidied()
        has_few_cells = len(column.cells) <= min(len(cells) / 2, MOST_CATEGORIES)
        is_setting = has_few_cells and not names_a_label(title)
        if is_setting and len(np.unique([cells, column.codes], axis=1).T) > len(np.unique(cells)):
            warn(
                f"repeats combines rows that differ in {title!r}; if they are no repeats, add it "
                "to the name or the occasion with --column, or else pass "
                + (consent or option("label", title))
            )


def warn_of_scales(titles: Sequence[str], table: Floats, chosen: Flags, role: str) -> None:
    """Name the columns, not `chosen` for their `role`, whose size is far from the others'."""
    table = table[:: math.ceil(len(table) / EXAMINED)]
    sizes = np.where(np.isfinite(table) & (table != 0), np.abs(table), np.nan)
    places = np.flatnonzero(~np.isnan(sizes).all(axis=0))
    if len(places) < 2:
        return
    least, typical, most = np.log(np.nanquantile(sizes[:, places], [0, 0.5, 1], axis=0))
    is_far = (typical > np.median(most) + np.log(FAR)) | (typical < np.median(least) - np.log(FAR))
    if far := [titles[place] for place in places[is_far & ~chosen[places]]]:
        what = f"the column {far[0]!r} is read as an {role}"
        if len(far) > 1:
            what = f"the columns {', '.join(map(repr, far)):.300} are read as {role}s"
        warn(
            f"{what}, but on a scale far from the others'; for a fact about the row, pass "
            f"{option('label', far[0])}, and otherwise {option(role, far[0])}"
        )


def option(role: str, title: str) -> str:
    return "--column " + shlex.quote(f"{role}={title}")


def _pooled(title: str, column: Column) -> str:
    choice = shlex.quote(f"{title}={column.cells[0]}")
    return (
        f"the column {title!r} has {column.cells[:5]!r:.100}, whose values are pooled; "
        f"to keep one, pass --where {choice} (where={{{title!r}: {column.cells[0]!r}}})"
    )


def _about_rows(sheet: Sheet, title: str, column: Column, values: Floats) -> str | None:
    """A note on a row that this column marks as a summary or as a failure."""
    is_counted = np.isfinite(values)
    marked = column.test(lambda cell: summary_word(cell) not in (None, *ALSO_NAMES - {"total"}))
    problem = "looks like a summary, but is read as an observation; if it is one, remove it"
    if not (marked & is_counted).any() and len(column.cells) <= MOST_CATEGORIES:
        marked = column.test(lambda cell: len(cell) > 2 and is_failure(cell))
        marked &= values < values[is_counted].max(initial=0)
        problem = "marks a failure, but its value counts; write 'failed' in place of the value"
    for row in np.flatnonzero(marked & is_counted)[:1]:
        return (
            f"row {sheet.rows[row]}: {column.cells[column.codes[row]]!r} under {title!r} {problem}"
        )
    return None


def _explains(pairs: Indices, names: Indices, values: Floats) -> bool:
    """Whether a column accounts for most of the spread within each name's values."""
    is_known = np.isfinite(values)
    if is_known.sum() < 3 * (pairs.max() + 1):
        return False
    scaled = values[is_known] / (np.abs(values[is_known]).max() or 1)

    def spread(groups: Indices) -> float:
        means = np.bincount(groups, scaled) / np.bincount(groups).clip(1)
        return float(np.square(scaled - means[groups]).sum())

    return spread(pairs[is_known]) < 0.2 * spread(names[is_known]) - 1e-12
