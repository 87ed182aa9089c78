"""A depth-first search of the true problem that narrows a lower and an upper bound on each state.

    visit(state, cutoff, slack):
        for each move, by rising bound, while its bound is below bar = min(cutoff, upper - slack):
            visit its outcomes, until the mean of their lower bounds reaches the bar
            upper = min(upper, the mean of their upper bounds)
        lower = the least lower bound of any move, or of stopping

An outcome's cutoff is the value at which it would rule the move out, and the outcomes share the
slack equally. So on return either lower ≥ cutoff or upper - lower ≤ slack, and a visit with no
cutoff and no slack is a proof. The same loop values a policy, by taking one move per state.
"""

import math

import numpy as np

from policies.exact import expansion
from policies.exact.expansion import ANY, DRIFT, PER_LOOKUP, PER_TERM, Descent, bar_of
from policies.exact.memo import STOP, VACANT, basis_key, find, put
from policies.exact.table import BoundTable, exists
from probe_env.compiled.jit import inline, kernel, macro
from probe_env.compiled.numeric import Record, as_int64, code, record
from probe_env.rules.objective import Basis, basis_at
from probe_env.rules.problem import Problem, problem_at
from probe_env.rules.state import State, state_at

DONE, PAUSED, MEMO_IS_FULL, TREE_IS_FULL = range(4)
FRESH = -1  # as the depth to go on from
EQUAL = 1 - 1e-12  # bounds that are this close differ only by rounding
REACHED = 1 - 1e-14

# The first round asks each outcome for its share of what the move lacks, which is often enough.
SHARING, INSISTING = 1, 2

QUERY = record(
    first=np.int64,  # the probe that must come first, or ANY
    slack=np.float64,
    is_following=np.bool_,  # whether to value the policy of the memo's moves, into `tree`
    trust=np.float64,  # that policy takes the memo's move where upper ≤ this × lower
)


def _visit(
    search: Descent,
    table: BoundTable,
    memo: Record,
    tree: Record,
    problems: Problem,
    roots: State,
    queries: Record,
) -> int:
    """Search from the root, and put its bounds into frame 0. A call after a pause goes on."""
    problem, counts, query = problem_at(problems, 0), search.counts[0], queries[0]
    depth, is_new = as_int64(max(counts.depth, 0)), counts.depth == FRESH
    known = tree if query.is_following else memo
    if is_new:
        expansion.begin(search, table, problem, state_at(roots, 0))
        root = search.frames[0]
        root.cutoff, root.slack, root.lower = math.inf, query.slack, 0.0
        if exists(table) and not query.is_following:
            root.lower = expansion.root_bound(search, table, problem)
    while True:
        frame, first = search.frames[depth], query.first if depth == 0 else as_int64(ANY)
        if is_new:
            _enter(search, table, memo, known, problem, depth, first, query)
            is_new = False
        counts.depth = depth
        if counts.work > counts.most_work:
            return PAUSED
        if 4 * counts.states > 3 * len(memo):
            return MEMO_IS_FULL
        if 4 * counts.tree_states > 3 * len(tree):
            return TREE_IS_FULL
        if frame.element != STOP:
            is_new = _take_outcome(search, depth, problem, exists(table), query.is_following)
            if is_new:
                expansion.descend(search, table, problem, depth)
                depth += 1
        elif frame.moves > 0 and frame.lower < bar_of(frame) * REACHED:
            bound = expansion.take_move(search, table, problem, depth)
            if frame.element != STOP:
                _look_up_outcomes(search, table, known, problem, depth, bound, query.is_following)
        else:
            _leave(search, depth, query.is_following)
            if first == ANY:
                _remember(memo, tree, frame, counts, query.is_following)
            if depth == 0:
                return DONE
            depth -= 1
            outcome = search.outcomes[depth, search.frames[depth].outcome]
            outcome.lower, outcome.upper = frame.lower, frame.upper


visit = kernel(_visit)
visit_briefly = kernel(may_interpret=True)(_visit)  # for a small `most_work`


@macro
def _enter(
    search: Descent,
    table: BoundTable,
    memo: Record,
    known: Record,
    problem: Problem,
    depth: int,
    first: int,
    query: Record,
) -> None:
    frame = search.frames[depth]
    expansion.survey(search, problem, depth, first)
    entry = known[find(known, frame.probed, frame.basis)]
    if first == ANY and entry.check != VACANT:
        frame.lower, frame.upper, frame.best = (
            max(frame.lower, entry.lower),
            entry.upper,
            entry.move,
        )
        if frame.lower >= bar_of(frame) * REACHED:
            frame.moves, frame.least = 0, frame.lower
    expansion.list_moves(search, table, problem, depth)
    if query.is_following:  # the memo's move if it is trusted, and else the least bound's
        entry, moves = memo[find(memo, frame.probed, frame.basis)], search.moves[depth]
        is_trusted = entry.check != VACANT and entry.upper <= query.trust * entry.lower
        for place in range(frame.moves if is_trusted else 0):
            if moves[place].element == entry.move:
                moves[0], frame.moves = moves[place], 1
                break


@macro
def _look_up_outcomes(
    search: Descent,
    table: BoundTable,
    known: Record,
    problem: Problem,
    depth: int,
    bound: float,
    is_following: bool,
) -> None:
    """Give each outcome of the move at hand the bounds that are known without a visit."""
    frame, basis = search.frames[depth], basis_at(search.states.basis, depth)
    after, path = basis_at(search.trial, 0), frame.probed ^ code(frame.element)
    total, left, lower = problem.terms.fee * problem.costs[frame.element], 1 - DRIFT, 0.0
    expansion.list_outcomes(search, problem, depth)
    frame.bound, frame.round = bound, SHARING if exists(table) and not is_following else INSISTING
    frame.moves *= not is_following
    for place in range(frame.outcomes):
        outcome = search.outcomes[depth, place]
        expansion.observe(basis, frame.element, outcome.value, after)
        entry = known[find(known, path, basis_key(problem, after))]
        search.counts[0].work += PER_LOOKUP
        if entry.check != VACANT:
            outcome.lower, outcome.upper = entry.lower, entry.upper
        else:
            outcome.lower, outcome.upper = 0.0, _stop_value(problem, basis, after, outcome.value)
        if is_following:
            continue
        if exists(table) and outcome.lower < outcome.upper:
            bound = expansion.outcome_bound(search, table, problem, depth, after)
            outcome.lower = max(outcome.lower, bound)
        lower = max(lower, outcome.lower)  # a larger outcome never leads to a smaller value
        total, left = total + outcome.chance * lower, left - outcome.chance
        if total + left * lower >= bar_of(frame):
            frame.least, frame.element = min(frame.least, total + left * lower), STOP
            return


@inline
def _stop_value(problem: Problem, before: Basis, after: Basis, value: float) -> float:
    if problem.terms.target > 0:
        return 1.0 if before.score.needed > (value < math.inf) else 0.0
    total = 0.0
    for slot in range(problem.terms.k):
        total += after.slots[slot]
    return total


@inline
def _take_outcome(
    search: Descent, depth: int, problem: Problem, has_table: bool, is_following: bool
) -> bool:
    """Choose the next outcome to visit and set its terms, or else finish the move at hand."""
    frame = search.frames[depth]
    outcomes = search.outcomes[depth, : frame.outcomes]
    lower = upper = problem.terms.fee * problem.costs[frame.element]
    highest, unsettled = 0.0, 0
    for place in range(len(outcomes)):
        outcome = outcomes[place]
        if not is_following:
            highest = max(highest, outcome.lower)
            outcome.lower = min(highest, outcome.upper)
        lower, upper = (
            lower + outcome.chance * outcome.lower,
            upper + outcome.chance * outcome.upper,
        )
        unsettled += outcome.lower < outcome.upper
    search.counts[0].work += 3 * PER_TERM * len(outcomes)
    expansion.offer(frame, frame.element, upper)
    bar = bar_of(frame)
    is_open = lower < bar * REACHED and frame.lower < bar * REACHED
    while is_open and frame.round <= INSISTING:
        frame.outcome = _weightiest(outcomes, frame.round)
        if frame.outcome < 0:
            frame.round += 1
            continue
        outcome, child = outcomes[frame.outcome], search.frames[depth + 1]
        outcome.round, child.lower = frame.round, outcome.lower
        child.slack = frame.slack / (unsettled * outcome.chance)
        child.cutoff = outcome.lower + (bar - lower) / outcome.chance
        if is_following or not has_table:  # with no bounds to help, a cutoff only repeats work
            child.cutoff = math.inf
        elif frame.round == SHARING and outcome.lower > 0:
            child.cutoff = min(child.cutoff, outcome.lower * (bar / lower))
        return True
    frame.least, frame.element = min(frame.least, max(lower, frame.bound)), STOP
    return False


@inline
def _weightiest(outcomes: Record, round: int) -> int:
    """Choose the outcome with the most chance × lower bound that this round has yet to visit."""
    chosen, most = -1, -1.0
    for place in range(len(outcomes)):
        outcome = outcomes[place]
        weight = outcome.chance * outcome.lower
        if outcome.round < round and outcome.lower < outcome.upper and weight > most:
            chosen, most = place, weight
    return chosen


@inline
def _leave(search: Descent, depth: int, is_following: bool) -> None:
    frame = search.frames[depth]
    if frame.moves == 0:
        frame.lower = max(frame.lower, frame.least)
    if is_following or frame.upper * EQUAL <= frame.lower <= frame.upper * (1 + DRIFT):
        frame.lower = frame.upper


@inline
def _remember(
    memo: Record, tree: Record, frame: Record, counts: Record, is_following: bool
) -> None:
    """Store a frame's bounds under both its keys. A policy's value is only an upper bound."""
    lower = 0.0 if is_following else frame.lower
    for place in range(1 + (frame.path != frame.probed)):
        probed = frame.probed if place else frame.path
        counts.states += put(memo, probed, frame.basis, lower, frame.upper, frame.best)
        if is_following:
            counts.tree_states += put(
                tree, probed, frame.basis, frame.upper, frame.upper, frame.best
            )
