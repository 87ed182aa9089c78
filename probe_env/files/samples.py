"""Instances from Python objects: DataFrames, mappings, scipy distributions and networkx graphs."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError, amount, unknown
from probe_env.files.assembly import Entry, build
from probe_env.files.tables.notation import NumberColumn
from probe_env.files.tables.observations import from_sheet
from probe_env.files.tables.sheet import Column, Headers, Sheet, tidy
from probe_env.files.tables.wide import from_wide
from probe_env.parts import MAX_SUPPORT, Parts

QUANTILES = 20_000
NEGLIGIBLE = 1e-9


def from_samples(samples: Any, **options: Any) -> Parts:
    options = {option: value for option, value in options.items() if value is not None}
    if isinstance(samples, np.ndarray):
        samples = pd.DataFrame(samples)
    if isinstance(samples, pd.DataFrame):
        if "columns" not in options and not Headers({}).is_header(list(samples.columns)):
            return from_wide(list(samples.columns), samples.to_numpy().tolist(), options)
        return from_sheet(_sheet(samples, Headers(options.pop("columns", {}))), options)
    if hasattr(samples, "edges") and hasattr(samples, "is_multigraph"):
        entries = _edges(samples, options)
    elif isinstance(samples, Mapping):
        entries = [_entry(tidy(name), given, options) for name, given in samples.items()]
    else:
        raise InstanceError(
            f"samples must be a DataFrame, a mapping or a graph, not {type(samples).__name__}"
        )
    if (costs := _by_name("costs", options.pop("costs", None), entries)) is not None:
        entries = [
            one._replace(cost=amount(f"costs[{one.name!r}]", costs[one.name])) for one in entries
        ]
    if (groups := _by_name("groups", options.pop("groups", None), entries)) is not None:
        entries = [one._replace(group=tidy(groups[one.name])) for one in entries]
    return build(entries, options)


def _sheet(frame: pd.DataFrame, headers: Headers) -> Sheet:
    """Rows are numbered by position, from 0."""
    if not headers.is_header(list(frame.columns)):
        raise headers.missing(list(frame.columns))
    columns = {}
    for role, place in headers.assign((0, list(frame.columns))).items():
        try:
            codes, cells = pd.factorize(frame.iloc[:, place])
        except TypeError:
            raise InstanceError(f"the column {role!r} must hold one item per row") from None
        columns[role] = Column([*cells.tolist(), None], codes.astype(np.int64) % (len(cells) + 1))
    return Sheet(columns, np.arange(len(frame)))


def _edges(graph: Any, options: Mapping[str, Any]) -> list[Entry]:
    entries, uses = [], Counter[str]()
    for one, other, data in graph.edges(data=True):
        name = tidy(data.get("name", f"{one}-{other}"))
        uses[name] += 1
        if uses[name] > 1 and "name" not in data:
            name += f" #{uses[name]}"
        if "value" not in data:
            raise InstanceError(f"the edge {name!r} has no attribute 'value'")
        cost = amount(f"the cost of {name!r}", data["cost"]) if "cost" in data else None
        entry = _entry(name, data["value"], options)
        entries.append(entry._replace(cost=cost, edge=(str(one), str(other))))
    if len({str(node) for node in graph}) < len(graph):
        raise InstanceError("two nodes of the graph have labels that read the same")
    return entries


def _by_name(option: str, given: Any, entries: list[Entry]) -> dict[str, Any] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping | pd.Series):
        raise InstanceError(f"{option} must map each name to its own")
    by_name, names = {tidy(name): one for name, one in given.items()}, [e.name for e in entries]
    for name in by_name.keys() - set(names):
        raise unknown(f"name in {option}", name, names)
    for name in names:
        if name not in by_name:
            raise InstanceError(f"{option} has no entry for {name!r}")
    return by_name


def _entry(name: str, given: Any, options: Mapping[str, Any]) -> Entry:
    if not name:
        raise InstanceError("an element's name is empty")
    if hasattr(given, "ppf"):
        return Entry(name, *_discretised(name, given, options))
    if isinstance(given, Mapping | pd.DataFrame):
        raise InstanceError(f"{name!r}: give observations or a scipy.stats distribution")
    is_many = (
        isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0
    )
    cells = [None if cell is pd.NA else cell for cell in (given if is_many else [given])]
    values = NumberColumn(cells, lambda index: f"{name!r}, value {index}").resolve(
        None, set(), None
    )
    missing = np.isnan(values)
    if missing.all():
        raise InstanceError(f"{name!r} has no values")
    if missing.any():
        warnings.warn(f"{name!r}: skipped {missing.sum()} empty or NA values", stacklevel=4)
    return Entry(name, values[~missing], np.ones(np.count_nonzero(~missing)))


def _discretised(name: str, law: Any, options: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """A finite distribution exactly; any other on a fine grid, which `max_support` then reduces."""
    try:
        low, high = map(float, law.support())
    except TypeError:
        raise InstanceError(
            f"{name!r}: the distribution must be frozen, with one set of parameters"
        ) from None
    if math.isnan(low):
        raise InstanceError(f"{name!r}: the distribution's parameters are invalid")
    if (below := law.cdf(-1e-300)) > NEGLIGIBLE:
        raise InstanceError(f"{name!r} is negative with probability {below:.2g}; truncate it at 0")
    if hasattr(law, "pmf") and high - low < MAX_SUPPORT:
        listed = getattr(law, "dist", law)
        if hasattr(listed, "xk"):
            return (listed.xk + low - listed.xk.min()).clip(0), listed.pk
        values = np.arange(low, high + 1)
        return values.clip(0), law.pmf(values)
    if "max_support" not in options:
        raise InstanceError(
            f"{name!r} has too many values to list; choose a max_support, such as 32"
        )
    edges = np.linspace(0, 1, QUANTILES + 1) ** 2
    values = law.ppf((edges[:-1] + edges[1:]) / 2).clip(0, options.get("max_value"))
    if not np.isfinite(values).all():
        raise InstanceError(f"{name!r} has infinite quantiles; choose a max_value")
    return values, np.diff(edges)
