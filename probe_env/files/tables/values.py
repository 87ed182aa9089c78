"""What long and wide tables share: their result, their gaps, and the order of their occasions."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.numeric import Floats, Indices
from probe_env.errors import unknown
from probe_env.files.assembly import is_maximized
from probe_env.files.tables.cells import words_of
from probe_env.files.tables.dates import moments
from probe_env.files.tables.notation import Notation
from probe_env.files.tables.sheet import Column
from probe_env.files.tables.words import DATES, LABELS
from probe_env.files.text import tidy
from probe_env.parts import Parts

GAP_RULES = ("skip", "max")
NAMED = 5  # elements that a warning names

# Such as a year, a Unix time or 20240131, but not 31012024, which does not sort as a number.
_COUNT = re.compile(r"(?!(?!19|20)[0-9]{7,8}$)[0-9]{1,20}(?:\.[0-9]+)?")


class Table(NamedTuple):
    parts: Parts
    notation: Notation


def gap_rule(options: dict[str, Any]) -> str | None:
    rule = options.pop("missing", None)
    if rule is None or (isinstance(rule, str) and rule in GAP_RULES):
        return rule
    raise unknown("rule for missing", rule, GAP_RULES)


def sign_of(options: Mapping[str, Any]) -> int:
    return -1 if is_maximized(options) else 1


def warn_of_gaps(opening: str, names: Sequence[str], gaps: Indices, counts: Indices) -> None:
    """Name the elements with the largest share of gaps: skipping failures flatters them most."""
    worst = [one for one in np.argsort(-gaps / counts, kind="stable") if gaps[one] and names[one]]
    shares = [f"{names[one]!r} lacks {gaps[one]} of {counts[one]}" for one in worst[:NAMED]]
    warnings.warn(
        f"{opening}{': ' * bool(worst)}{', '.join(shares)}{', …' * (len(worst) > NAMED)}. "
        "If a gap is a failed probe, pass --missing max (missing='max'); "
        "if it was not measured, --missing skip",
        stacklevel=2,
    )


def times_of(title: str, column: Column) -> Floats | None:
    """For each row, its time under each reading, if the column tells it."""
    if column.holds_dates():
        return np.array([moments(cell) for cell in column.cells])[column.codes]
    words = set(words_of(title))
    if words & DATES and words <= LABELS:
        texts = [tidy(cell) for cell in column.cells]
        if all(map(_COUNT.fullmatch, texts)):
            return np.array(texts, np.float64)[column.codes, None]
    return None
