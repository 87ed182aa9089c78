"""Rows and columns that sum up the others, and so are no observations."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from probe_env.compiled.numeric import Flags, Floats, Indices
from probe_env.errors import InstanceError
from probe_env.files.tables.cells import bare, folded
from probe_env.files.tables.words import ALSO_NAMES, SUMMARIES
from probe_env.files.text import warn

# What a word may stand for: "overall" is a mean or a sum, and the "best" of scores is the largest.
_STATISTICS: dict[str, list[Callable[[Floats], Any]]] = {
    "sum": [np.sum],
    "mean": [np.mean, np.sum],
    "median": [np.median],
    "min": [np.min, np.max],
    "max": [np.max],
    "std": [np.std, lambda values: np.std(values, ddof=1)],
    "variance": [np.var, lambda values: np.var(values, ddof=1)],
    "count": [len],
}
_ADDITIVE = ("sum", "mean")
_WORD = "|".join(sorted(SUMMARIES, key=len, reverse=True))
_COMPOUND = re.compile(rf"({_WORD}) (?:of |for )?(.+)|(.+?) ({_WORD})")
CHECKED = 50  # rows or columns that must agree with a statistic


def summary_word(label: object) -> str | None:
    """Return the word of a label that is only a summary's, as "Total:" is, or else None."""
    word = _spaced(bare(label))
    return word if word in SUMMARIES else None


def refuse_summaries(
    names: Mapping[str, Indices], values: Floats, numbers: Indices, groups: Mapping[str, Indices]
) -> None:
    """Refuse a long table in which a name sums up others. `names` gives each name's rows."""
    suspects = {name: found for name in names if (found := _suspect(name))}
    if not suspects:
        return
    is_plain = np.isfinite(values)
    for name in suspects:
        is_plain[names[name]] = False
    scopes = _Scopes(is_plain)
    subjects = {_spaced(folded(name)): rows for name, rows in {**groups, **names}.items()}
    highest = values[is_plain].max(initial=0)
    for name, (word, subject) in suspects.items():
        own, adds = names[name][np.isfinite(values[names[name]])], SUMMARIES[word] in _ADDITIVE
        named = [subjects[subject][is_plain[subjects[subject]]]] if subject in subjects else []
        is_stranger = bool(subject) and not named  # "March total", but also "Best Buy"
        if len(own) == 0 or (is_stranger and (not adds or word in ALSO_NAMES - {"total"})):
            continue
        is_proven = all(
            any(_sums_up(values[row], word, values[rows]) for rows in [*named, *scopes.of(row)])
            for row in own[:CHECKED]
        )
        is_telling = not subject and (word not in ALSO_NAMES or name.endswith(":"))
        is_last = len(own) == 1 and len(scopes.rows) > 0 and own[0] > scopes.rows[-1]
        is_large = not subject and len(own) == 1 and values[own[0]] > 1.5 * highest > 0
        message = f"row {numbers[own[0]]}: {name!r} looks like a summary of other rows"
        if (is_proven and not is_stranger) or (is_telling and is_last):
            raise InstanceError(f"{message}; remove it, or rename it if it is an element")
        if is_proven or is_telling or (adds and (is_large or named)):
            warn(f"{message}, but is read as an element; if it is a summary, remove it")


def summary_rows(labels: Sequence[str], table: Floats) -> Flags:
    """The rows of a wide table whose label, such as "March total", and values make them summaries.

    A last row that holds the sums needs no label, if it has too many rows above it for chance.
    """
    suspects = {row: found for row, label in enumerate(labels) if (found := _suspect(label))}
    last = len(labels) - 1
    if not labels[last] and last > (1 if any(labels) else 5):
        suspects[last] = "mean" if labels[last - 1] else "sum", "the table"
    is_plain = np.ones(len(labels), bool)
    is_plain[list(suspects)] = False
    is_summary, scopes = np.zeros(len(labels), bool), _Scopes(is_plain)
    for row, (word, _) in suspects.items():
        is_summary[row] = (
            SUMMARIES[word] in _ADDITIVE
            and table[row].any()
            and any(_all_sum_up(table[row], word, table[rows].T) for rows in scopes.of(row))
        )
    return is_summary


def without_spread(has_spread: Flags, table: Floats) -> Flags:
    """Flag the last rows, if they hold bare numbers below rows of means with spreads."""
    is_bare = np.asarray(~has_spread.any(axis=1) & np.isfinite(table).any(axis=1))
    is_last: Flags = np.logical_and.accumulate(is_bare[::-1])[::-1]
    above = has_spread[~is_last][np.isfinite(table[~is_last])]
    return is_last & (len(above) > 0 and above.mean() > 0.8 and 2 * is_last.sum() <= len(table))


def summary_columns(titles: Sequence[str], table: Floats, on_trust: bool = True) -> Flags:
    """The columns of a wide table that sum up each row.

    A title such as "Mean" is taken `on_trust`. "Total" may be a firm: its values tell.
    """
    words = [summary_word(title) for title in titles]
    others = table[:CHECKED, [word is None for word in words]]
    return np.array(
        [
            word is not None
            and (
                (on_trust and word not in ALSO_NAMES)
                or _all_sum_up(table[:CHECKED, place], word, others)
            )
            for place, word in enumerate(words)
        ]
    )


class _Scopes:
    """What a row might sum up: the run of plain rows above it, the one below it, or them all."""

    def __init__(self, is_plain: Flags) -> None:
        self.rows = np.flatnonzero(is_plain)
        self._runs = np.split(self.rows, np.flatnonzero(np.diff(self.rows) > 1) + 1)
        self._starts = [run[0] for run in self._runs if len(run)]

    def of(self, row: int) -> Iterator[Indices]:
        below = int(np.searchsorted(self._starts, row))
        yield from self._runs[max(below - 1, 0) : below + 1]
        yield self.rows


def _spaced(text: str) -> str:
    return " ".join(re.sub(r"[-_.:*()]", " ", text).split())


def _suspect(label: str) -> tuple[str, str] | None:
    """Split a label such as "March total" into a summary's word and the rest, or return None."""
    match = _COMPOUND.fullmatch(_spaced(folded(label))[:200])
    if word := summary_word(label):
        return word, ""
    return (match[1] or match[4], match[2] or match[3]) if match else None


def _all_sum_up(summaries: Floats, word: str, lines: Floats) -> bool:
    checked = np.flatnonzero(np.isfinite(summaries))[:CHECKED]
    return (
        len(checked) > 0
        and all(
            _sums_up(summaries[one], word, lines[one], least=1 if len(checked) > 2 else 2)
            for one in checked
        )
        and lines.shape[1] > 1
    )


def _sums_up(value: float, word: str, values: Floats, least: int = 2) -> bool:
    """Whether the value is the word's statistic, but for rounding to the digits that it has."""
    values, statistic = values[np.isfinite(values)], SUMMARIES[word]
    if len(values) < (2 if statistic in ("std", "variance") else least):
        return False
    places = len(np.format_float_positional(value).partition(".")[2])
    slack = 0 if statistic in ("min", "max") else min(0.5 * 10.0**-places, 0.05 * abs(value))
    with np.errstate(over="ignore", invalid="ignore"):
        errors = [abs(function(values) - value) for function in _STATISTICS[statistic]]
    return bool(min(errors) <= slack + 1e-9 * abs(value))
