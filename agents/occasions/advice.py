"""What to probe now, on a problem of one's own."""

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.occasions.expectation import held_out, simulated
from agents.occasions.scores import Scores
from agents.support.progress import bars
from policies.exact.solution import within
from policies.joint.marginal import Marginal, filler
from policies.joint.policy import Joint
from policies.measure.intervals import Estimate, margin_of
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Floats
from probe_env.errors import amount, finite, unknown
from probe_env.files.text import in_digits
from probe_env.functions import require_built_in
from probe_env.loading import as_instance
from probe_env.rules.history import Game, History

RUNNERS_UP = 3
FEW_OCCASIONS = 30


def advise(
    instance: Instance,
    seen: Mapping[str, float | None] | None = None,
    augmentation: float = 1,
    fee: float = 0,
    spent: float | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Say what to probe next, in the dict that `probe-env next --json` prints.

    With occasions, the advice is that of `joint`, and its result is measured on held-out ones.
    All values and results are in the user's own units.

    Args:
        instance: The problem.
        seen: The value that each probe so far has shown, by name. None stands for a failure.
        augmentation: How many budgets may be spent.
        fee: What each unit of cost takes away from the result.
        spent: What the probes so far have really used of the budget, if not their listed costs.
        progress: Whether a long wait shows a bar on standard error.

    Returns:
        A dict. `next` is the name to probe, and `expected` the final result of following the
        advice. If `next` is None, `stop` says why and `take` lists what to take.
        [Columns and keys](outputs.md#next) has the rest.
    """
    require_built_in(instance := as_instance(instance), "advice")
    shown = _checked(instance, {} if seen is None else seen)
    if any(instance.units.loss(value) < 0 for value in shown.values()):
        instance = instance.anchored(shown.values())
    losses = {element: instance.units.loss(value) for element, value in shown.items()}
    side, worst = "below" if instance.units.maximize else "above", _worst(instance)
    for name in (instance.names[one] for one in losses if losses[one] > instance.max_value):
        warnings.warn(f"{name} lies {side} max_value, and counts as {worst}", stacklevel=2)
    game = Game(instance, augmentation, fee)
    if spent is None:
        return _advice(game.history(losses), shown, 0.0, progress)
    spent, budget = amount("spent", spent), instance.constraint.budget
    history = _remainder(game, losses.keys(), spent).history(losses)
    advice = _advice(history, shown, fee * spent, progress)
    return advice | {"spend": spent / budget if budget else math.inf if spent else 0.0}


def _checked(instance: Instance, seen: Mapping[str, float | None]) -> dict[int, float]:
    if not isinstance(seen, Mapping):
        raise InstanceError(f"seen must map names to values, not {seen!r}")
    indices = {name: index for index, name in enumerate(instance.names)}
    for name in seen.keys() - indices.keys():
        raise unknown("name", name, indices)
    worst = instance.units.value(instance.max_value)
    return {
        indices[name]: worst if value is None else finite(f"seen: {name!r}", value)
        for name, value in seen.items()
    }


def _remainder(game: Game, probed: Collection[int], spent: float) -> Game:
    """Make the game in which the probes so far are free, and the limit is lowered by `spent`."""
    instance = game.instance
    if instance.constraint.type != "knapsack":
        raise InstanceError("spent applies to a budget of costs, and this limit counts probes")
    left = max(game.limit - spent, 0.0)
    budget = min(instance.constraint.budget, left)
    elements = tuple(
        element._replace(cost=0.0) if index in probed else element
        for index, element in enumerate(instance.elements)
    )
    rest = replace(
        instance, elements=elements, constraint=replace(instance.constraint, budget=budget)
    )
    return Game(rest, left / budget if budget else 1, game.fee)


class Suggestion(NamedTuple):
    """A planner's choice after a history, and the losses that it expects."""

    method: str
    best: int | None
    expected: Estimate
    values: Floats | None = None  # per element, the loss if it is probed next
    scores: Scores | None = None  # on held-out occasions
    verdict: str | None = None
    is_mixed: bool = False  # `values` are another planner's estimates


def _on_occasions(history: History, progress: bool) -> Suggestion:
    with bars(progress) as waiting:
        bar = waiting.add_task("planning", total=1)
        policy = Joint(history.game.instance, history.game.augmentation, history.game.fee)
        best = policy.decide(history)
        waiting.remove_task(bar)
    if best is None:
        return Suggestion("joint", None, Estimate.around(history.objective))
    values, scores = policy.estimates(history), held_out(policy, history.seen, progress)
    return Suggestion("joint", best, scores.paid, values, scores)


def _if_independent(history: History, fees: float, progress: bool) -> Suggestion:
    policy = Marginal(history, progress=progress)
    best, solution, is_rough = policy.decide(history), policy.solution, policy.method == "lookahead"
    expected, values, verdict = Estimate.around(history.objective), None, "optimal"
    if best is not None:
        values = policy.estimates(history)
        solved = Estimate.around(float(solution.upper), margin_of(solution.upper))
        expected = simulated(policy, history.seen) if is_rough else solved
    if not policy.is_exact:
        verdict = within(policy.instance, solution.lower + fees, expected.high + fees, is_rough)
    is_mixed = policy.estimated and not is_rough
    return Suggestion(policy.method, best, expected, values, None, verdict, is_mixed)


def _advice(
    history: History, shown: Mapping[int, float], fees: float, progress: bool
) -> dict[str, Any]:
    """Plan the next probe, and return the dict of `advise`.

    `shown` holds the values seen in the user's units, and `fees` those paid outside the history.
    """
    instance, units = history.game.instance, history.game.instance.objective_units
    if instance.occasions is not None and len(instance.occasions) > 1:
        plan = _on_occasions(history, progress)
    else:
        plan = _if_independent(history, fees, progress)
    best, scores = filler(history) if plan.best is None else plan.best, plan.scores
    runners_up = [
        {"name": instance.names[one], "cost": instance.costs[one], "expected": units.value(loss)}
        for one, loss in _runners_up(history, plan, fees).items()
    ]
    notes = list(_notes(history, is_over=best is None))
    if plan.is_mixed and runners_up:
        notes.append("The figures of the runners-up are estimates.")
    taken = history.members.tolist() if best is None else []
    return {
        "next": None if best is None else instance.names[best],
        "stop": _reason_to_stop(history) if best is None else None,
        **Estimate(*(one + fees for one in plan.expected)).in_units(units).columns("expected"),
        "method": plan.method,
        "verdict": plan.verdict,
        "held_out": len(scores.episodes) if scores else 0,
        "regret": scores.regret.mean + fees if scores else None,
        "filled": scores.filled if scores else 0.0,
        "objective": units.value(history.objective + fees),
        "spend": history.spend,
        "budget_left": history.unspent,
        "runners_up": runners_up,
        "take": [{"name": instance.names[one], "value": shown[one]} for one in taken],
        "notes": notes,
    }


def _runners_up(history: History, plan: Suggestion, fees: float) -> dict[int, float]:
    """Return the next best elements, with the loss to expect if each is probed next."""
    values, best, mean = plan.values, plan.best, plan.expected.mean
    if values is None or not np.isfinite(values[best]):
        return {}
    # A plan's own figures may be hopeful or cut short, but alike for all, so differences hold.
    behind = np.maximum(values - values[best], 0)
    # At worst, one makes the probe and then stops.
    worst = np.maximum(history.objective + history.game.fee * history.game.instance.costs, mean)
    means = np.minimum(mean + behind, worst) + fees
    others = [one for one in np.argsort(values, kind="stable").tolist() if one != best]
    return {one: means[one] for one in others[:RUNNERS_UP] if np.isfinite(values[one])}


def _reason_to_stop(history: History) -> str:
    instance = history.game.instance
    if len(history.seen) == instance.n:
        return "every element has been probed"
    if not history.legal.any():
        limit = "limit" if instance.constraint.type == "matroid" else "budget"
        return f"nothing {'more ' * bool(history.seen)}fits the {limit}"
    if history.game.fee:
        return "no further probe is worth its fee"
    if not instance.units.maximize:
        return "no further probe can lower the cost"
    aim = "raise the value" if instance.objective.threshold is None else "help to reach the target"
    return f"no further probe can {aim}"


def _worst(instance: Instance) -> str:
    return in_digits(instance.units.value(instance.max_value))


def _notes(history: History, is_over: bool) -> Iterator[str]:
    instance = history.game.instance
    lowest = min(element.values[0] for element in instance.elements)
    highest = max(element.values[-1] for element in instance.elements)
    if instance.occasions is not None:
        highest = max(highest, np.nanmax(instance.occasions))
        if len(instance.occasions) < FEW_OCCASIONS:
            count = len(instance.occasions)
            yield f"The table has few occasions ({count}), so this is a rough guide."
    worse, better = ("below", "above") if instance.units.maximize else ("above", "below")
    sides = {
        worse: [one for one, loss in history.seen.items() if loss > highest],
        better: [one for one, loss in history.seen.items() if loss < lowest],
    }
    for side, elements in sides.items():
        if elements:
            names = ", ".join(instance.names[element] for element in elements)
            yield f"Seen {side} every value in the table, which may be out of date: {names}."
    empty = instance.k - len(history.slots)
    if is_over and empty and instance.objective.threshold is None:
        slots = f"{empty} of {instance.k} slots stay" if instance.k > 1 else "The slot stays"
        yield (
            f"{slots} empty. An empty slot counts as {_worst(instance)}; if it is worse than that, "
            f"{'lower' if instance.units.maximize else 'raise'} --max-value."
        )
