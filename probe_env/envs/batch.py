"""Many states as arrays, each with the instance that it belongs to."""

from collections.abc import Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Floats, Indices
from probe_env.envs.world import SCRATCH, rebuilt
from probe_env.rules.history import History
from probe_env.rules.problem import Problem, own_scratch, problem_at
from probe_env.rules.state import State, probe, state_at


class Batch(NamedTuple):
    """Many states as arrays with a row each, and the instances that they belong to."""

    problems: Problem  # rows share them, so they are never written to
    owners: Indices  # per row, its lane in `problems`
    states: State

    @classmethod
    def of_histories(cls, problem: Problem, histories: Sequence[History]) -> "Batch":
        """Make a batch of the states of histories, all of the one instance in `problem`."""
        states = stacked([history.state for history in histories])
        return cls(problem, np.zeros(len(histories), np.intp), states)

    @property
    def terms(self) -> Any:
        """Each row's record of its instance's budget, fee, k and other scalars."""
        return self.problems.terms.take(self.owners)

    @property
    def tables(self) -> Indices:
        """Each row's place in `problems.support` and `problems.probs`, which lanes may share."""
        return np.minimum(self.owners, len(self.problems.support) - 1)

    def take(self, rows: Indices) -> "Batch":
        """Copy the chosen rows into a new batch."""
        return Batch(self.problems, self.owners[rows], rows_of(self.states, rows))

    def after(self, rows: Indices, elements: Indices, values: Floats) -> "Batch":
        """Copy the chosen rows, and make one legal probe in each. The element n means none."""
        children = self.take(rows)
        _probe(own_scratch(self.problems), children.owners, children.states, elements, values)
        return children


def rows_of(arrays: Any, rows: Indices) -> Any:
    """Copy the chosen rows of nested named tuples of arrays, with scratch space of their own."""
    # A table that all lanes share has one row, hence the clipping.
    return rebuilt(arrays, methodcaller("take", rows, 0, None, "clip"), np.ndarray.copy)


def stacked(parts: Sequence[Any]) -> Any:
    """Join the rows of nested named tuples of arrays."""
    first = parts[0]
    if isinstance(first, np.ndarray):  # `concatenate` is slow on records
        joined = np.frombuffer(bytearray().join([part.tobytes() for part in parts]), first.dtype)
        return joined.reshape(-1, *first.shape[1:])
    fields = zip(first._fields, zip(*parts, strict=True), strict=True)
    return first._make(
        same[0].copy() if name in SCRATCH else stacked(same) for name, same in fields
    )


@kernel(may_interpret=True)
def _probe(
    problems: Problem, owners: Indices, states: State, elements: Indices, values: Floats
) -> None:
    for row in range(len(owners)):
        if elements[row] < problems.costs.shape[1]:
            problem, state = problem_at(problems, owners[row]), state_at(states, row)
            probe(problem, state, elements[row], values[row])
