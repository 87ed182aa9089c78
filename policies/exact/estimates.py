"""Action values that are nearly exact, at a small part of the cost of proving them all.

The table gives every probe a lower bound. Only the probes with the least bounds are searched, and
only briefly. The bounds that stay unproved are raised by as much as the proved ones rose.
"""

import math

import numpy as np

from policies.exact import table as tables
from policies.exact.searcher import Bounds
from policies.exact.solver import ExactSolver
from policies.exact.table import CORNER, BoundTable, exists
from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Floats, Record, as_int64
from probe_env.rules.history import History
from probe_env.rules.objective import basis_at
from probe_env.rules.problem import Problem, problem_at
from probe_env.rules.state import State

CANDIDATES = 8  # the most probes that are searched
MARGIN = 1.2  # nor is one whose bound is this many times the best value
WORK = 5e5  # for each of them


def near_values(solver: ExactSolver, history: History) -> Floats:
    """Per element, about the optimum if it is probed next; infinite unless it could lower f.

    It reads the solver's latest table. Where there is none, every value has to be proved.
    """
    if not exists(table := solver.table_for(history)):
        return solver.action_values(history)
    values = np.where(history.gains > 0, 0.0, math.inf)
    corners = np.zeros(history.game.shape.slots + 1, CORNER)
    _move_bounds(table, history.game.problem, history.state, corners, values)
    proved: dict[int, float] = {}
    for element in np.argsort(values, kind="stable")[:CANDIDATES].tolist():
        if values[element] >= MARGIN * min(proved.values(), default=math.inf):
            break
        bounds = Bounds(history, element, lower=float(values[element]))
        solver.searcher.narrow(bounds, table, WORK)
        if bounds.is_exact:
            proved[element] = bounds.upper
    if (total := values[list(proved)].sum()) > 0:
        values *= sum(proved.values()) / total
    values[list(proved)] = list(proved.values())
    return values + history.fees


def near_value(solver: ExactSolver, history: History) -> float:
    """The best lower bound on the optimum from here that a short search gives."""
    bounds = Bounds(history)
    solver.searcher.narrow(bounds, solver.table_for(history), WORK / 10)
    return bounds.lower + history.fees


@kernel
def _move_bounds(
    table: BoundTable, problems: Problem, states: State, corners: Record, bounds: Floats
) -> None:
    """Replace each finite entry of `bounds` by the table's bound on that probe."""
    site, spend = as_int64(0), 0.0
    for element in states.usage.order[0, : states.usage.totals[0].count]:
        site = tables.site_after(table, site, as_int64(element))
        spend += table.sites.spends[element]
    tables.locate(table, problem_at(problems, 0), basis_at(states.basis, 0), corners)
    for element in range(len(bounds)):
        if bounds[element] < math.inf:
            bounds[element] = tables.move_bound(table, site, spend, element, corners)
