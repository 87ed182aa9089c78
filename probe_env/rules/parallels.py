"""Classes of parallel elements: once one of a class is taken, the contraction spans the others.

Each element's class is the least index in it.
"""

from probe_env.compiled.jit import macro, routine
from probe_env.compiled.numeric import Flags, Ints, as_int64, copy, fill
from probe_env.matroids.base import FREE
from probe_env.matroids.registry import spans
from probe_env.rules import constraint
from probe_env.rules.constraint import Usage, usage_at
from probe_env.rules.objective import Basis
from probe_env.rules.problem import Problem

UNCLASSIFIED = -1


@routine
def try_probe(problem: Problem, usage: Usage, element: int, trials: Usage) -> None:
    """Make the one lane of `trials` the usage after a further probe."""
    trial = usage_at(trials, 0)
    constraint.copy_usage(problem, usage, trial)
    constraint.charge(problem, trial, element)


@macro
def of_constraint(
    problem: Problem, usage: Usage, among: Flags, trials: Usage, classes: Ints
) -> None:
    """Classify the legal elements `among`, in the constraint contracted by the probes so far."""
    legal = trials.legal[0]
    fill(classes, UNCLASSIFIED)
    for element in range(len(classes)):
        if among[element] and classes[element] == UNCLASSIFIED:
            try_probe(problem, usage, as_int64(element), trials)
            for other in range(element, len(classes)):
                if among[other] and not legal[other]:
                    classes[other] = element


@macro
def of_objective(
    problem: Problem, basis: Basis, among: Flags, members: Ints, spanned_at: Ints, classes: Ints
) -> None:
    """Classify the elements `among`, in the objective's matroid contracted by the lightest slots.

    `members` and `spanned_at` are scratch. The first is one longer than the number of those slots.
    """
    level = len(members) - 1
    fill(classes, UNCLASSIFIED)
    copy(basis.members[:level], members)
    for element in range(len(classes)):
        is_open = among[element] and basis.spanned_at[element] > level
        if is_open and classes[element] == UNCLASSIFIED:
            members[level] = element
            spans(problem.inner, members, spanned_at)
            for other in range(element, len(classes)):
                if level < spanned_at[other] < FREE:
                    classes[other] = element
