"""The paper's model: an objective and a constraint that are a user's own functions.

    f(seen) ≥ 0        what it costs to stop, given the values seen by element index. It never rises
                       as more is probed.
    feasible(probed)   whether a frozenset of indices fits one budget. Every subset of a feasible
                       set is feasible.

This file calls the two, and checks those promises. `rules/general.py` makes a game of them.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from probe_env.errors import InstanceError
from probe_env.parts import Parts

SAMPLED_PROBES = 256  # on which a new instance's functions are checked
ROUNDING = 1e-9  # f may rise by this share, as a sum does when its terms come in another order


def has_functions(instance: Parts) -> bool:
    return instance.objective.function is not None or instance.constraint.function is not None


def refuse(what: str) -> NoReturn:
    raise InstanceError(
        f"{what} needs a built-in objective and constraint; with a function of your own, use "
        "greedy, random, fixed_set, optimal, metamin, all_thresholds or threshold, or train SB3's "
        "own network on the Dict observation"
    )


def require_built_in(instance: Parts, what: str) -> None:
    if has_functions(instance):
        refuse(what)


def value_of(f: Callable[..., Any], seen: Mapping[int, float]) -> float:
    """Call a user's f and check its answer. It gets the values by index, so order cannot matter."""
    given = sorted(seen.items())
    try:
        value = f(dict(given))
    except Exception as error:  # a user's function may raise anything
        raise InstanceError(f"the objective raised {error!r} on seen={dict(given)}") from error
    if not (isinstance(value, float | int | Real | np.bool_) and 0 <= float(value) < math.inf):
        raise InstanceError(
            f"the objective returned {value!r:.60} on seen={dict(given)}; it must return a finite "
            "number of at least 0"
        )
    return float(value)


def is_feasible(feasible: Callable[..., Any], probed: frozenset[int]) -> bool:
    try:
        answer = feasible(probed)
    except Exception as error:
        raise InstanceError(f"the constraint raised {error!r} on probed={_set(probed)}") from error
    if not isinstance(answer, bool | np.bool_):
        raise InstanceError(
            f"the constraint returned {answer!r:.60} on probed={_set(probed)}; it must return True "
            "or False"
        )
    return bool(answer)


def require_no_rise(before: float, after: float, seen: Mapping[int, float]) -> None:
    """Refuse an objective that rose from `before` to `after` with the last probe of `seen`."""
    if after > before * (1 + ROUNDING):
        earlier = dict(list(seen.items())[:-1])
        raise InstanceError(
            f"the objective must never rise as more is probed, but f({earlier}) = {before:.10g} "
            f"and f({dict(seen)}) = {after:.10g}"
        )


def checked_answers(instance: Parts) -> list[float]:
    """What the functions say on sampled histories. Raises at the first broken promise."""
    f, feasible, answers = instance.objective.function, instance.constraint.function, []
    for probes in _sampled_histories(instance):
        if f is not None:
            answers += _falling(f, probes)
        if feasible is not None:
            answers += _closed_downward(feasible, list(probes))
    return answers


def _sampled_histories(instance: Parts) -> Iterator[dict[int, float]]:
    """Yield random histories of all elements. Rare values come up as often as common ones."""
    rng, elements = np.random.default_rng(0), instance.elements
    for _ in range(math.ceil(SAMPLED_PROBES / len(elements))):
        order = rng.permutation(len(elements)).tolist()
        points = rng.integers([len(one.values) for one in elements])
        yield {element: float(elements[element].values[points[element]]) for element in order}


def _falling(f: Callable[..., Any], probes: dict[int, float]) -> list[float]:
    seen, values = {}, [value_of(f, {})]
    for element, value in probes.items():
        seen[element] = value
        values.append(value_of(f, seen))
        require_no_rise(values[-2], values[-1], seen)
    return values


def _closed_downward(feasible: Callable[..., Any], order: list[int]) -> list[float]:
    """Check on sample sets that subsets of feasible sets are feasible, and return the answers."""
    chosen, answers = frozenset[int](), list[float]()
    if not is_feasible(feasible, chosen):
        raise InstanceError("the constraint must allow the empty set, in which nothing is probed")
    for count, element in enumerate(order, 1):
        for probed in dict.fromkeys([frozenset(order[:count]), chosen | {element}]):
            answers.append(fits := is_feasible(feasible, probed))
            for subset in (probed - {one} for one in probed if fits):
                if not is_feasible(feasible, subset):
                    raise InstanceError(
                        f"every subset of a feasible set must be feasible, but {_set(probed)} is "
                        f"and {_set(subset)} is not"
                    )
        chosen |= {element} if answers[-1] else set()
    return answers


def _set(probed: frozenset[int]) -> str:
    return "{" + ", ".join(map(str, sorted(probed))) + "}"
