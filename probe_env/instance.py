"""An instance: elements with random values, an objective and a constraint."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from probe_env import parts
from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError
from probe_env.files import instance_file, layout
from probe_env.files.tables.values import Table
from probe_env.files.text import in_digits
from probe_env.imports import name_of
from probe_env.parts import Parts, fitted, make_element, read_only
from probe_env.units import PLAIN, Units, row_weights

MAX_PADDED_POINTS = 50_000_000
NAMED = 4  # elements in a summary
MOST_UNUSED = 20  # columns in a summary
# Pickles of release 1.0 look for these classes here.
Constraint, Element, Objective = parts.Constraint, parts.Element, parts.Objective


@dataclass(frozen=True, eq=False, repr=False)
class Instance(Parts):
    """An immutable problem. Make one with `probe_env.load`, `from_dict` or `from_samples`.

    Every value in an instance is a loss: at least 0, and the lower the better. Where the user's
    own values are maximised or negative, `units` converts them, and `objective_units` converts f.

    Attributes:
        elements: The n elements. Each has a `name`, a `cost`, rising `values` and their `probs`.
        max_value: m, the worst value, which an empty slot counts as.
        objective: Its `type` and `k`, and its `matroid`, `threshold` and `target` or else None.
            One of your own has the type "function", and is its `function`.
        constraint: Its `type` and `budget`, and its `matroid` or its `function` or else None.
        occasions: Values that were seen together, as occasions × n in time order, with NaN for a
            gap. None if there are none.
        max_support: The most points in a distribution that is fitted to occasions, or None.
        units: `units.loss(value)` and `units.value(loss)` convert numbers or arrays.
        relative: Whether each occasion counts on its own scale.
    """

    _unused = ""  # the columns of its table that played no part; not a field, and not saved

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Instance":
        """Build an instance from plain Python values.

        Args:
            data: The fields of an [instance file](tables.md): `objective`, `constraint`,
                `elements`, and any optional ones. The objective may be a function `f(seen)`, and
                the constraint a function `feasible(probed)`: see [your own](own-problem.md).

        Returns:
            The instance, with every field checked.
        """
        return cls(**vars(layout.parse(data)))

    @classmethod
    def from_samples(cls, samples: Any, **options: Any) -> "Instance":
        """Build an instance from past observations.

        Args:
            samples: A DataFrame, long or wide; an array of occasions × n; a mapping from each name
                to its observations or to a frozen `scipy.stats` distribution; or a networkx graph
                whose edges hold either under `value`.
            options: Those of `probe_env.load`. `names` lists an array's elements, and `costs` and
                `groups` give each element's, by name or in order. `objective` and `constraint` may
                be functions, as in `from_dict`.

        Returns:
            The instance. It keeps the rows of an array or a wide table as its `occasions`.
        """
        from probe_env.files.samples import from_samples  # imports pandas

        return from_table(from_samples(samples, **options), cls)

    def to_dict(self) -> dict[str, Any]:
        """The instance as JSON values, in the layout of the instance file. It has no functions."""
        return layout.as_json(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the instance file. An old file stays whole until the new one is complete.

        Args:
            path: Where to write the JSON.
        """
        instance_file.save(self, path)

    def summary(self) -> str:
        """One line on what the instance holds, in the user's units, to check a table's reading."""
        losses = [end for one in self.elements for end in one.values[[0, -1]]]
        names = ", ".join(self.names[:NAMED]) + ", …" * (self.n > NAMED)
        what = f"{self.n:,} element{'s' * (self.n > 1)} ({names})"
        if self.occasions is None:
            what += ", no occasions"
        else:
            losses.append(np.fmax.reduce(self.occasions, axis=None, initial=0))
            count, gaps = len(self.occasions), int(np.isnan(self.occasions).sum())
            what = f"{count:,} occasion{'s' * (count > 1)} of {what}"
            what += f", {gaps:,} gap{'s' * (gaps > 1)}" * (gaps > 0)
        low, high = map(in_digits, self.units.interval(float(min(losses)), float(max(losses))))
        facts = [what, f"values from {low} to {high}"]
        if (self.costs != 1).any():
            facts.append(
                f"costs from {in_digits(self.costs.min())} to {in_digits(self.costs.max())}"
            )
        matroids = filter(None, (self.objective.matroid, self.constraint.matroid))
        facts += [f"a {matroid.type} matroid of rank {matroid.rank}" for matroid in matroids]
        facts += ["each occasion on its own scale"] * self.relative
        functions = {"objective": self.objective.function, "constraint": self.constraint.function}
        facts += [f"the {role} {name_of(one)}" for role, one in functions.items() if one]
        facts.append(f"{'higher' if self.units.maximize else 'lower'} is better")
        if self.objective.threshold is not None:
            bar = in_digits(self.units.value(self.objective.threshold))
            facts.append(f"the objective is the chance of missing {bar}")
        facts += [f"columns not used: {self._unused}"] * bool(self._unused)
        return "; ".join(facts)

    def fitted_to(self, occasions: Floats) -> "Instance":
        """The same problem, with distributions that know other occasions and nothing else.

        Args:
            occasions: Losses, as occasions × n, with NaN for a gap. An element that has only gaps
                is taken to fail: it shows `max_value`.

        Returns:
            A new instance that holds these occasions.
        """
        rows = read_only(np.minimum(np.array(occasions, np.float64), self.max_value))
        weights = self.weights_of(rows)
        elements = tuple(
            fitted(element.name, element.cost, column, weights, self.max_value, self.max_support)
            for element, column in zip(self.elements, rows.T, strict=True)
        )
        return replace(self, elements=elements, occasions=rows)

    def weights_of(self, rows: Floats) -> Floats:
        """Work out how much each of some occasions counts. Weights of separate calls can be pooled.

        A weight depends on all the values in its row, so a policy must not be told that of the
        occasion which it is playing.

        Args:
            rows: Losses, as occasions × n.

        Returns:
            One weight per row. It is 1 or, if `relative`, 1 ÷ the median size of the row's values.
        """
        return row_weights(self.units.value(rows)) if self.relative else np.ones(len(rows))

    @cached_property
    def weights(self) -> Floats:
        """Shape (occasions,): the weights of the instance's own occasions, with a mean of 1."""
        assert self.occasions is not None
        weights = self.weights_of(self.occasions)
        return read_only(weights / float(weights.mean()))

    @property
    def objective_units(self) -> Units:
        """The units of f, with or without fees: of a sum of k values, or of a chance to miss."""
        return self.units.of_sum(self.k) if self.objective.threshold is None else PLAIN

    def anchored(self, also: Iterable[float] = ()) -> "Instance":
        """The same problem, with losses measured from the best value that it holds itself.

        After `fitted_to`, this forgets the best value of the occasions that were left out.

        Args:
            also: Further values, in the user's units, which must not become negative losses.

        Returns:
            An instance with the new `units`, or this one if they are the same.
        """
        old, threshold = self.units, self.objective.threshold
        losses = [element.values[0] for element in self.elements]
        losses += [] if self.occasions is None else [np.fmin.reduce(self.occasions, axis=None)]
        losses += [] if threshold is None else [threshold]
        new = Units.for_values([old.value(float(np.nanmin(losses))), *also], old.maximize)
        if new == old:
            return self

        def moved(loss: Any) -> Any:
            return np.maximum(new.loss(old.value(loss)), 0)

        return replace(
            self,
            elements=tuple(
                make_element(one.name, one.cost, moved(one.values), one.probs)
                for one in self.elements
            ),
            max_value=float(moved(self.max_value)),
            objective=replace(
                self.objective, threshold=None if threshold is None else float(moved(threshold))
            ),
            occasions=None if self.occasions is None else read_only(moved(self.occasions)),
            units=new,
        )

    @property
    def n(self) -> int:
        """The number of elements."""
        return len(self.elements)

    @property
    def k(self) -> int:
        """The number of slots in the objective."""
        return self.objective.k

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The n names. Everything else refers to an element by its index here."""
        return tuple(element.name for element in self.elements)

    @cached_property
    def costs(self) -> Floats:
        """Shape (n,): what each probe uses of the budget. That is 1 if it counts probes."""
        priced = self.constraint.type in ("knapsack", "function")
        return read_only(np.array([element.cost if priced else 1.0 for element in self.elements]))

    @cached_property
    def support(self) -> Floats:
        """Shape (n, L): each element's values, rising, padded with zeros to the longest's L."""
        return _padded([element.values for element in self.elements])

    @cached_property
    def probs(self) -> Floats:
        """Shape (n, L): the probabilities of `support`, padded with zeros."""
        return _padded([element.probs for element in self.elements])

    def chances(self, t: float) -> Floats:
        """Each element's chance of a hit.

        Args:
            t: The threshold, as a loss.

        Returns:
            P(X ≤ t), of shape (n,). It is exactly 1 for an element that cannot miss.
        """
        hits = self.support <= t
        sure = (hits | (self.probs == 0)).all(axis=1)
        return read_only(np.where(sure, 1, np.minimum((self.probs * hits).sum(axis=1), 1)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and layout.describe(self) == layout.describe(other)

    def __hash__(self) -> int:
        return hash((self.names, self.max_value, self.objective, self.constraint))

    def __repr__(self) -> str:
        goal = f"{self.objective.type}, k={self.k}"
        if self.objective.function is not None:
            goal = f"objective {name_of(self.objective.function)}"
        if self.objective.threshold is not None:
            bar = in_digits(self.units.value(self.objective.threshold))
            goal += f", slot {self.objective.target} {'≥' if self.units.maximize else '≤'} {bar}"
        goal += ", maximize" * self.units.maximize + ", relative" * self.relative
        limit = f"{self.constraint.type}, budget={self.constraint.budget:g}"
        if self.constraint.function is not None:
            limit = f"constraint {name_of(self.constraint.function)}"
        past = "" if self.occasions is None else f", {len(self.occasions)} occasions"
        return f"<Instance: n={self.n}, {goal}, {limit}{past}>"


def from_table(table: Table, kind: type[Instance] = Instance) -> Instance:
    instance, unused = kind(**vars(table.parts)), table.unused
    more = f" and {len(unused) - MOST_UNUSED:,} more" * (len(unused) > MOST_UNUSED)
    object.__setattr__(instance, "_unused", ", ".join(unused[:MOST_UNUSED]) + more)
    return instance


def _padded(rows: list[Floats]) -> Floats:
    width = max(map(len, rows))
    if len(rows) * width > MAX_PADDED_POINTS:
        raise InstanceError(
            f"{len(rows):,} elements × a support of {width:,} exceeds the limit of "
            f"{MAX_PADDED_POINTS:,} points; shorten the supports with max_support"
        )
    table = np.zeros((len(rows), width))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return read_only(table)
