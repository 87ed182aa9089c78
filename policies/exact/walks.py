"""Where a table is too hopeful, measured on episodes of the policy that follows its bounds.

Along an episode the bound rises until it meets the true value. Each rise has a cause: the table
wanted to probe an element again, it counted on money that rounding had left over, or its levels
were too far apart. Outcomes are drawn by chance × bound, so episodes count by their share of the
objective, and the rises are taken relative to the bound.
"""

import math
from typing import NamedTuple

import numpy as np

from policies.exact import expansion
from policies.exact import table as bounds
from policies.exact.expansion import ANY, Descent
from policies.exact.memo import STOP
from policies.exact.sites import BARRED, OUTSIDE
from policies.exact.table import BoundTable
from probe_env.compiled.jit import inline, kernel
from probe_env.compiled.numeric import Floats, Words, as_int64, peek_unit, skip
from probe_env.rules.objective import basis_at
from probe_env.rules.problem import Problem, problem_at
from probe_env.rules.state import State, state_at

STEPS, LEVELS = range(2)
LEAST_BOUND = 1e-100  # so that every outcome can be drawn


class Totals(NamedTuple):
    """What the episodes found out about a table's faults, summed over them all."""

    usage: Floats  # per element, its probes
    repeats: Floats  # per element, the rises for having it probed again
    grids: Floats  # the rises for the STEPS of spend, and for the LEVELS


def no_findings(n: int) -> Totals:
    return Totals(np.zeros(n), np.zeros(n), np.zeros(2))


@kernel
def walk(
    search: Descent,
    table: BoundTable,
    problems: Problem,
    roots: State,
    first: int,
    stream: Words,
    findings: Totals,
    values: Floats,
) -> None:
    """Play an episode for each of `values`. Their mean is unbiased for the policy's value."""
    problem = problem_at(problems, 0)
    expansion.begin(search, table, problem, state_at(roots, 0))
    for episode in range(len(values)):
        depth, weight, values[episode] = as_int64(0), 1.0, 0.0
        while True:
            frame = search.frames[depth]
            frame.cutoff, frame.slack = math.inf, 0.0
            expansion.survey(search, problem, depth, first if depth == 0 else as_int64(ANY))
            has_choice = frame.moves != 1
            expansion.list_moves(search, table, problem, depth)
            bound = expansion.take_move(search, table, problem, depth)
            if has_choice or frame.element == STOP:
                _blame(search, table, problem, depth, bound, findings)
            if frame.element == STOP:
                if frame.best != STOP:
                    findings.usage[frame.best] += 1
                values[episode] += weight * frame.upper
                break
            findings.usage[frame.element] += 1
            fee = problem.terms.fee * problem.costs[frame.element]
            mean, drawn = _draw_outcome(search, table, problem, depth, stream)
            findings.grids[LEVELS] += _rise(bound, fee + mean) if has_choice else 0.0
            values[episode] += weight * fee
            weight *= mean / drawn
            expansion.descend(search, table, problem, depth)
            depth += 1


@inline
def _rise(before: float, after: float) -> float:
    return (after - before) / max(before, after, 1e-300)


@inline
def _blame(
    search: Descent,
    table: BoundTable,
    problem: Problem,
    depth: int,
    legal: float,
    findings: Totals,
) -> None:
    """Account for the rise from the state's bound to `legal`, that of its best legal move."""
    frame, state, sites = search.frames[depth], state_at(search.states, depth), table.sites
    bounds.locate(table, problem, state.basis, search.corners)
    row = bounds.row_of(table, frame.site, frame.spend)
    here = bounds.state_bound(table, row, search.corners)
    spend, wished, wish = (
        (row - sites.starts[frame.site]) * sites.step,
        state.basis.score.value,
        STOP,
    )
    for element in table.moves.listed:
        following = bounds.site_after(table, frame.site, as_int64(element))
        if following != BARRED and spend + sites.spends[element] <= sites.rooms[following]:
            bound = bounds.move_bound(table, frame.site, spend, as_int64(element), search.corners)
            if bound < wished:
                wished, wish = bound, element
    if frame.element == STOP and frame.best != STOP:  # a last probe, whose value is exact
        exact, legal = (
            legal,
            bounds.move_bound(table, frame.site, frame.spend, frame.best, search.corners),
        )
        findings.grids[LEVELS] += _rise(legal, exact)
    search.counts[0].work += 10 * expansion.PER_TERM * len(table.moves.listed)
    findings.grids[STEPS if len(table.moves.granted) else LEVELS] += _rise(here, wished)
    if wish != STOP and sites.columns[wish] == OUTSIDE and _is_used_up(problem, state, wish):
        findings.repeats[wish] += _rise(wished, legal)
    else:
        findings.grids[STEPS] += _rise(wished, legal)


@inline
def _is_used_up(problem: Problem, state: State, element: int) -> bool:
    """Whether an element is probed, or a matroid forbids it."""
    is_probed = False
    for probed in state.usage.order[: state.usage.totals.count]:
        is_probed |= probed == element
    return bool(is_probed or (problem.terms.by_matroid and not state.usage.legal[element]))


@inline
def _draw_outcome(
    search: Descent, table: BoundTable, problem: Problem, depth: int, stream: Words
) -> tuple[float, float]:
    """Draw an outcome of the move at hand. Returns the mean of their bounds, and its own."""
    frame, after = search.frames[depth], basis_at(search.trial, 0)
    mean, drawn = 0.0, 1.0
    expansion.list_outcomes(search, problem, depth)
    for place in range(frame.outcomes):
        outcome = search.outcomes[depth, place]
        expansion.observe(basis_at(search.states.basis, depth), frame.element, outcome.value, after)
        bound = max(expansion.outcome_bound(search, table, problem, depth, after), LEAST_BOUND)
        mean += outcome.chance * bound
        if peek_unit(stream[0], place) * mean <= outcome.chance * bound:
            frame.outcome, drawn = place, bound
    skip(stream, frame.outcomes)
    return mean, drawn
