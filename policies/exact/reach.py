"""An estimate of the dynamic programme's work, from random walks, so that it can refuse early."""

import numpy as np

from policies.exact.search import Search, begin, descend, expand, is_last
from probe_env.compiled.jit import inline, kernel
from probe_env.compiled.numeric import Words, as_int64, random_index
from probe_env.matroids.base import FREE
from probe_env.matroids.registry import UNIFORM
from probe_env.rules import objective
from probe_env.rules.objective import basis_at
from probe_env.rules.problem import Problem, problem_at
from probe_env.rules.state import State, state_at


@kernel
def estimate_work(
    search: Search, problems: Problem, roots: State, distinct: int, walks: int, stream: Words
) -> float:
    """Knuth's estimator: each state on a walk stands for as many as its inverse probability.

    A set of d probes is reached in d! orders. It ignores the pruning by bounds, so it errs high.
    """
    problem, root, total = problem_at(problems, 0), state_at(roots, 0), 0.0
    trial, n = basis_at(search.trial, 0), len(problem.costs)
    for _ in range(walks):
        begin(search, problem, root, False)
        sets, depth = 1.0, as_int64(0)
        while True:
            frame, state = search.frames[depth], state_at(search.states, depth)
            deep, lookups = 0, 1.0 + n // 8
            for element in search.moves[depth, : frame.moves]:
                if not is_last(problem, state, frame, as_int64(element)):
                    search.moves[depth, deep] = element
                    deep += 1
                    lookups += 1 + _points(problem, element, state.basis.to_beat[element])
            total += sets * _bases(problem, state, root.usage.totals.count, distinct) * lookups
            if deep == 0:
                break
            element = as_int64(search.moves[depth, random_index(stream, deep)])
            value = problem.support[
                element, random_index(stream, _points(problem, element, np.inf))
            ]
            objective.copy_slots(state.basis, trial)
            if value < state.basis.to_beat[element]:
                objective.insert(trial, element, state.basis.spanned_at[element], value)
            descend(search, problem, depth, element, trial)
            depth += 1
            sets = max(sets * deep / depth, 1.0)
            expand(search, problem, depth, False)
    return total / walks


@inline
def _points(problem: Problem, element: int, below: float) -> int:
    count = 0
    for point in range(problem.support.shape[1]):
        count += (problem.probs[element, point] > 0) & (problem.support[element, point] < below)
    return count


@inline
def _bases(problem: Problem, state: State, given: int, distinct: int) -> float:
    """One over the chance of this basis, given the set, if all outcomes were equally likely."""
    basis, count = state.basis, 1.0
    for element in state.usage.order[given : state.usage.totals.count]:
        points, prefix = _points(problem, element, np.inf), basis.spanned_at[element]
        is_member = 0 < prefix < FREE and basis.members[prefix - 1] == element
        harmless = points - _points(problem, element, basis.to_beat[element])
        count *= points if is_member else points / max(harmless, 1)
    if problem.terms.target > 0:
        count = min(count, 2.0 ** (state.usage.totals.count - given))
    if problem.inner.kind == UNIFORM:  # then only the multiset of the slots' values counts
        multisets = 1.0
        for slot in range(problem.terms.k):
            multisets *= (distinct + slot + 1) / (slot + 1)
        count = min(count, multisets)
    return count
