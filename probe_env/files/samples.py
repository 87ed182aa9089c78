"""Instances from Python objects: DataFrames, arrays, mappings, distributions and graphs."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError, amount
from probe_env.files.assembly import NOTABLE, Entry, build, require_few, with_details
from probe_env.files.frames import from_array, from_frame
from probe_env.files.schema import plain
from probe_env.files.tables.headers import Headers
from probe_env.files.tables.notation import NumberColumn, same_unit
from probe_env.files.tables.values import Table, gap_rule, sign_of
from probe_env.files.text import tidy, warn
from probe_env.parts import MAX_SUPPORT

QUANTILES = 20_000
NEGLIGIBLE = 1e-9
EDGE_ROLES = ("name", "value", "cost", "group")


def from_samples(samples: Any, **options: Any) -> Table:
    options = {option: value for option, value in options.items() if value is not None}
    if isinstance(samples, pd.DataFrame):
        return from_frame(samples, options)
    if isinstance(samples, np.ndarray | list | tuple):
        return from_array(samples, options)
    reader = _Reader(gap_rule(options), options)
    if hasattr(samples, "edges") and hasattr(samples, "is_multigraph"):
        require_few(len(samples.edges), "edges")
        entries = list(_edges(samples, options.pop("columns", {}), reader))
    elif isinstance(samples, Mapping):
        require_few(len(samples), "elements")
        entries = [reader.entry(tidy(name), given) for name, given in samples.items()]
    else:
        raise InstanceError(
            "samples must be a DataFrame, an array, a mapping or a graph, "
            f"not {type(samples).__name__}"
        )
    return Table(build(with_details(entries, options), options))


class _Reader:
    """Reads each element's observations, and sees that they share a unit."""

    def __init__(self, gap_rule: str | None, options: Mapping[str, Any]) -> None:
        self.gap_rule, self.options = gap_rule, options
        self.units: dict[str, str] = {}  # each with the first element that has it

    def entry(self, name: str, given: Any) -> Entry:
        if not name:
            raise InstanceError("an element's name is empty")
        if hasattr(given, "ppf"):
            return Entry(name, *_discretised(name, given, self.options))
        if isinstance(given, Mapping | pd.DataFrame):
            raise InstanceError(f"{name!r}: give observations or a scipy.stats distribution")
        if isinstance(given, pd.Series) and given.dtype.kind == "f":
            given = given.to_numpy()
        is_many = isinstance(given, Iterable) and not isinstance(given, str)
        is_many = is_many and getattr(given, "ndim", 1) > 0
        cells = [
            None if one is pd.NA or one is pd.NaT else one
            for one in (given if is_many else [given])
        ]
        column = NumberColumn(
            cells, lambda index: f"{name!r}, value {index}", sign_of(self.options)
        )
        values = column.resolve(None, set(), None)
        if column.limit > 0 or (np.isfinite(values) & (values != 0)).any():
            self._require_unit(name, column.notation.unit)
        if self.gap_rule == "max":
            values[np.isnan(values)] = np.inf
        missing = np.isnan(values)
        if missing.all():
            raise InstanceError(f"{name!r} has no values")
        if missing.any() and self.gap_rule is None:
            message = f"{name!r}: skipped {missing.sum()} empty or NA values"
            warn(f"{message}; if they are failed probes, pass missing='max'")
        return Entry(name, values[~missing], np.ones((~missing).sum()), limit=column.limit)

    def _require_unit(self, name: str, unit: str) -> None:
        for other, owner in self.units.items():
            if not same_unit(unit, other):
                raise InstanceError(
                    f"{owner!r} is in {other or 'no unit'} and {name!r} in {unit or 'no unit'}; "
                    "give all values in one unit"
                )
        self.units.setdefault(unit, name)


def _edges(graph: Any, columns: Any, reader: _Reader) -> Iterator[Entry]:
    """Yield an entry for each edge of a graph. `columns` names the attribute of each role."""
    Headers(columns)  # which checks them
    for role in columns.keys() - set(EDGE_ROLES):
        raise InstanceError(f"the role {role!r} does not apply to a graph")
    if isinstance(columns.get("name"), list | tuple):
        raise InstanceError("an edge takes its name from one attribute")
    if len({str(node) for node in graph}) < len(graph):
        raise InstanceError("two nodes of the graph have labels that read the same")
    keys = {"name": "name", "value": "value", "cost": "cost", **columns}
    needed = {"value", *(role for role, key in columns.items() if key)}
    uses = Counter[str]()
    for one, other, attributes in graph.edges(data=True):
        data = {role: attributes[key] for role, key in keys.items() if key in attributes}
        name = tidy(data.get("name", f"{one}-{other}"))
        uses[name] += 1
        if uses[name] > 1 and "name" not in data:
            name += f" #{uses[name]}"
        for role in sorted(needed - data.keys()):
            raise InstanceError(
                f"the edge {name!r} has no attribute {keys[role]!r}; choose among "
                f"{list(attributes)} with columns={{{role!r}: …}}"
            )
        yield reader.entry(name, data["value"])._replace(
            cost=amount(f"the cost of {name!r}", plain(data["cost"])) if "cost" in data else None,
            group=tidy(data["group"]) if "group" in data else None,
            edge=(str(one), str(other)),
        )


def _discretised(name: str, law: Any, options: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """List a SciPy distribution's values and chances: exactly if few, else on a fine grid."""
    try:
        low, high = map(float, law.support())
    except TypeError:
        raise InstanceError(
            f"{name!r}: the distribution must be frozen, with one set of parameters"
        ) from None
    if math.isnan(low):
        raise InstanceError(f"{name!r}: the distribution's parameters are invalid")
    least = 0 if law.cdf(-1e-300) <= NEGLIGIBLE else -math.inf  # a far tail is no negative value
    if hasattr(law, "pmf") and high - low < MAX_SUPPORT:
        listed = getattr(law, "dist", law)
        if hasattr(listed, "xk"):
            return (listed.xk + low - listed.xk.min()).clip(least), listed.pk
        values = np.arange(low, high + 1)
        return values.clip(least), law.pmf(values)
    if "max_support" not in options:
        raise InstanceError(
            f"{name!r} has too many values to list; choose a max_support, such as 32"
        )
    edges = np.linspace(0, 1, QUANTILES + 1) ** 2
    middles, worst = (edges[:-1] + edges[1:]) / 2, options.get("max_value")
    if sign_of(options) > 0:  # the grid is finest at the better end
        values = law.ppf(middles).clip(least, worst)
    else:
        values = law.isf(middles).clip(least).clip(worst)
    if not np.isfinite(values).all():
        raise InstanceError(f"{name!r} has infinite quantiles; choose a max_value")
    shares = np.abs(values) * np.diff(edges)
    if values[-1] != worst and shares[-1] > NOTABLE * shares.sum():
        warn(f"{name!r} has a heavy tail, which is cut at {values[-1]:g}; set a lower max_value")
    return values, np.diff(edges)
