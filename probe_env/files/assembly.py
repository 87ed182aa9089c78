"""From named distributions and a few options to an instance."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError, amount, finite, switch, unknown, whole_number
from probe_env.files.schema import assemble, plain
from probe_env.files.text import in_digits, tidy, warn
from probe_env.parts import MAX_ELEMENTS, MAX_SUPPORT, Element, Parts, make_element, reduced
from probe_env.units import PLAIN, Units, row_weights

OPTIONS = (
    *("objective", "constraint", "budget", "k", "max_value"),
    *("threshold", "target", "capacity", "max_support", "maximize", "relative"),
)
READING_OPTIONS = (
    *("columns", "where", "missing", "decimal", "delimiter", "encoding", "sheet"),
    *("names", "costs", "groups", "transpose", "repeats"),
)
LABEL_ROOM = 100  # columns, beside those of the elements
NOTABLE = 0.05  # a relative error that is worth a warning
FAILURE_PENALTY = 2  # times the largest loss, where no max_value says what a failure costs


class Entry(NamedTuple):
    """An element as a user gave it. An infinite value is a failed probe."""

    name: str
    values: Floats
    weights: Floats
    cost: float | None = None
    group: str | None = None
    edge: tuple[str, str] | None = None
    limit: float = -math.inf  # the highest that a failure is said to have passed


def build(
    entries: list[Entry], options: Mapping[str, Any], occasions: Floats | None = None
) -> Parts:
    """Make an instance's parts, in losses, from entries and options in the user's units."""
    for option in options:
        if option in (*READING_OPTIONS, "n", "family", "matroid"):
            raise InstanceError(f"the option {option!r} does not apply to this kind of input")
        if option not in OPTIONS:
            raise unknown("option", option, OPTIONS + READING_OPTIONS)
    if not entries:
        raise InstanceError("there are 0 elements with values")
    require_few(len(entries), "elements")
    relative = switch("relative", options.get("relative", False))
    if relative and occasions is None:
        raise InstanceError(
            "relative needs occasions: a wide table, or a long one with --column occasion=HEADER"
        )
    values = np.concatenate([entry.values for entry in entries])
    worst = worst_value(values, max(entry.limit for entry in entries), options)
    objective, constraint = plain(_goal(entries, options))
    units = Units.for_values(values, is_maximized(options))
    if not units.is_plain and "threshold" in options:
        threshold = finite("threshold", objective["threshold"])
        if units.loss(threshold) < 0:
            warn(f"no value reaches the threshold {in_digits(threshold)}")
            units = Units(units.maximize, threshold)
    m = units.loss(worst)
    if not units.maximize:
        _warn_of_marker(values)

    def losses(given: Floats) -> Floats:
        return units.loss(capped(given, worst, units.maximize))

    points = options.get("max_support")
    points = None if points is None else whole_number("max_support", points, 2, MAX_SUPPORT)
    if relative and occasions is not None:
        weights = row_weights(capped(occasions, worst, units.maximize))
        entries = shown_in(occasions, entries, weights)
    elements = [_element(entry, losses(entry.values), points) for entry in entries]
    rows, kept = (None, None) if occasions is None else (losses(occasions), points)
    parts = assemble(elements, m, objective, constraint, rows, kept, units, relative)
    if points is not None:
        whole = (make_element("", 0, losses(entry.values), entry.weights) for entry in entries)
        _warn_of_merging(parts, [reduced(one, 32 * points) for one in whole])
    return parts


def require_few(count: int, what: str, spare: int = 0) -> None:
    if count > MAX_ELEMENTS + spare:
        raise InstanceError(f"{count:,} {what} exceed the limit of {MAX_ELEMENTS:,}")


def _warn_of_merging(parts: Parts, finer: list[Element]) -> None:
    """Warn if `max_support` has notably moved the best of all values, or the chance of a miss."""
    threshold = parts.objective.threshold
    found, true = (_best_of_all(one, threshold) for one in (parts.elements, finer))
    if abs(found - true) > NOTABLE * true:
        what, units = "the chance that all elements miss", PLAIN
        if threshold is None:
            what, units = "the expected best of all values", parts.units
        found, true = units.value(found), units.value(true)
        warn(f"max_support moves {what} from about {true:.4g} to {found:.4g}; raise max_support")


def _best_of_all(elements: Sequence[Element], threshold: float | None) -> float:
    """The mean of the least loss or, given a threshold, the chance that it is above that."""
    if threshold is not None:
        return math.prod(float(one.probs[one.values > threshold].sum()) for one in elements)
    values = np.concatenate([one.values for one in elements])
    tails = (one.probs[::-1].cumsum()[::-1] for one in elements)
    passing = np.concatenate([np.append(tail[1:], 0) / tail for tail in tails])
    order = values.argsort()
    return float(values.min() + np.diff(values[order]) @ passing[order].cumprod()[:-1])


def _warn_of_marker(values: Floats) -> None:
    """Warn of a lone negative value such as -1, which may stand for "no result"."""
    negative = np.unique(values[values < 0])
    if len(negative) == 1 and negative[0] % 1 == 0 and len(np.unique(values)) > 2:
        warn(
            f"the only negative value is {in_digits(negative[0])}, which is the best of all; if it "
            "marks a failure or a gap, write 'failed' or nothing in its place"
        )


def is_maximized(options: Mapping[str, Any]) -> bool:
    return switch("maximize", options.get("maximize", False))


def shown_in(occasions: Floats, entries: list[Entry], weights: Floats | None = None) -> list[Entry]:
    """Give each entry the values of its column of occasions."""
    weights = np.ones(len(occasions)) if weights is None else weights
    return [
        entry._replace(values=column[known], weights=weights[known])
        for entry, column, known in zip(entries, occasions.T, ~np.isnan(occasions.T), strict=True)
    ]


def capped(values: Floats, worst: float, maximize: bool) -> Floats:
    """The values, with `worst` in the place of failures and of all that is worse than it."""
    return np.where(
        np.isinf(values) | (values < worst if maximize else values > worst), worst, values
    )


def with_details(entries: list[Entry], options: dict[str, Any]) -> list[Entry]:
    """Give the entries the options `costs` and `groups`, and take those out of `options`."""
    if (costs := _by_name("costs", options.pop("costs", None), entries)) is not None:
        entries = [
            one._replace(cost=amount(f"costs[{one.name!r}]", plain(costs[one.name])))
            for one in entries
        ]
    if (groups := _by_name("groups", options.pop("groups", None), entries)) is not None:
        entries = [one._replace(group=tidy(groups[one.name])) for one in entries]
    return entries


def _by_name(option: str, given: Any, entries: list[Entry]) -> dict[str, Any] | None:
    names = [entry.name for entry in entries]
    if given is None:
        return None
    if isinstance(given, list | tuple | np.ndarray) and np.shape(given) == (len(names),):
        return dict(zip(names, given, strict=True))
    if hasattr(given, "to_numpy") and given.ndim == 1:  # a Series, with its own type of float
        given = dict(zip(given.index, given.to_numpy(), strict=True))
    if not isinstance(given, Mapping):
        raise InstanceError(
            f"{option} must map each name to its own, or list {len(names)} in order"
        )
    by_name = {tidy(name): one for name, one in given.items()}
    for name in by_name.keys() - set(names):
        raise unknown(f"name in {option}", name, names)
    for name in names:
        if name not in by_name:
            raise InstanceError(f"{option} has no entry for {name!r}")
    return by_name


def worst_value(values: Floats, limit: float, options: Mapping[str, Any]) -> float:
    """`max_value` in the user's units: what a failure or an empty slot counts as."""
    failures, values = int(np.isinf(values).sum()), values[np.isfinite(values)]
    units = Units.for_values(values, is_maximized(options))
    with np.errstate(over="ignore"):
        largest = float(units.loss(values).max(initial=0))
    if math.isinf(largest):
        raise InstanceError("the range of the values overflows; use a larger unit")
    if "max_value" in options:
        worst = (amount if units.is_plain else finite)("max_value", plain(options["max_value"]))
        beyond = int((units.loss(values) > units.loss(worst)).sum())
        if not units.is_plain and beyond and units.loss(worst) <= 0:
            raise InstanceError(
                f"max_value is the worst value, which a failure or an empty slot counts as, but "
                f"no value is better than {in_digits(worst)}"
            )
        if beyond:
            side = "below" if units.maximize else "above"
            warn(f"{beyond} values {side} max_value count as {in_digits(worst)}")
        return worst
    if not failures:
        return float(values.min() if units.maximize else values.max())
    worst, source = units.value(FAILURE_PENALTY * largest), "twice the largest value"
    if not units.is_plain:
        source = "twice as far from the best value as the worst one is"
    if limit > -math.inf and units.loss(limit) >= largest:
        worst, source = limit, "the table's own limit"
    if not 0 < units.loss(worst) < math.inf:
        raise InstanceError("say what a failed probe costs with max_value (--max-value)")
    warn(
        f"{failures} failed probe{'s count' if failures > 1 else ' counts'} as {in_digits(worst)}, "
        f"{source}; say what a failure costs with max_value (--max-value)"
    )
    return worst


def _element(entry: Entry, losses: Floats, points: int | None) -> Element:
    cost = 1.0 if entry.cost is None else entry.cost
    element = reduced(make_element(entry.name, cost, losses, entry.weights), points)
    if len(element.values) > MAX_SUPPORT:
        raise InstanceError(
            f"{entry.name!r} has {len(element.values):,} distinct values, over the limit of "
            f"{MAX_SUPPORT:,}; reduce them with max_support"
        )
    return element


def _goal(entries: list[Entry], options: Mapping[str, Any]) -> list[Any]:
    """Describe the objective and the constraint. A matroid is the objective's if it needs one."""
    matroids = _matroids(entries, options.get("capacity"))
    for section, own in ("objective", ("k", "threshold", "target")), ("constraint", ("budget",)):
        for option in (one for one in own if one in options and callable(options.get(section))):
            raise InstanceError(f"{option} does not apply, as the {section} is a function")
    objective = {key: options[key] for key in ("k", "threshold", "target") if key in options}
    objective["type"] = options.get("objective", "min_k" if "k" in options else "min_element")
    if objective["type"] == "min_basis":
        if not matroids:
            raise InstanceError(
                "min_basis needs a matroid: groups, or edges (the columns source and target, or a "
                "wide table's headers, such as A-B)"
            )
        objective["matroid"] = matroids.pop(0)
    goal = objective["type"] if callable(objective["type"]) else objective
    kind = options.get("constraint")
    if callable(kind):
        if "capacity" in options and matroids and matroids[-1]["type"] == "partition":
            raise InstanceError("capacity does not apply, as the constraint is a function")
        return [goal, kind]
    if callable(goal) and kind is None and "budget" in options:  # a graph is then there for f
        matroids = [one for one in matroids if one["type"] != "graphic"]
    if kind is None and matroids and "budget" in options:
        raise InstanceError(
            f"the {matroids[0]['type']} matroid is the constraint, so budget does not apply; "
            "leave it out, or set objective to min_basis, or constraint to knapsack"
        )
    if kind == "matroid" or (kind is None and matroids):
        if len(matroids) != 1:
            raise InstanceError("a matroid constraint needs either groups or edges, and not both")
        extra = {"budget": options["budget"]} if "budget" in options else {}
        return [goal, {"type": "matroid", "matroid": matroids[0], **extra}]
    if "capacity" in options and matroids and matroids[-1]["type"] == "partition":
        raise InstanceError(f"capacity does not apply: under a {kind}, the groups are not used")
    if "budget" not in options:
        raise InstanceError("a budget is needed, such as budget=3 (--budget 3)")
    if kind is None:  # the paper's solver for a basis wants a count, which unit costs amount to
        counts = "matroid" in objective and all(entry.cost is None for entry in entries)
        kind = (
            "cardinality" if counts and amount("budget", options["budget"]) % 1 == 0 else "knapsack"
        )
    return [goal, {"type": kind, "budget": options["budget"]}]


def _matroids(entries: list[Entry], capacity: Any) -> list[dict[str, Any]]:
    matroids: list[dict[str, Any]] = []
    if entries[0].edge is not None:
        matroids.append({"type": "graphic", "edges": [entry.edge for entry in entries]})
    if entries[0].group is None:
        if capacity is not None:
            raise InstanceError("capacity applies to groups, and there are none")
        return matroids
    numbers = {
        group: index for index, group in enumerate(dict.fromkeys(str(e.group) for e in entries))
    }
    if not isinstance(capacity, Mapping):
        capacity = dict.fromkeys(numbers, 1 if capacity is None else capacity)
    capacity = {str(group): room for group, room in capacity.items()}
    for group in capacity.keys() - numbers.keys():
        raise unknown("group", group, numbers)
    capacities = [whole_number("capacity", capacity.get(group, 1), 0) for group in numbers]
    groups = [numbers[str(entry.group)] for entry in entries]
    return [*matroids, {"type": "partition", "groups": groups, "capacities": capacities}]
