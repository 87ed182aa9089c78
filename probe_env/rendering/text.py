"""An episode as plain text."""

import math
import unicodedata

from probe_env.parts import Element
from probe_env.rules.history import History

SHOWN_POINTS = 4


def printable(name: str) -> str:
    """Spell out the control characters in a name, so that a terminal shows them as text."""
    unsafe = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in unsafe else letter for letter in name
    )


def plot_text(name: str, most: int = 32) -> str:
    """Shorten a name for a plot, and escape the dollar signs that Matplotlib reads as a formula."""
    text = printable(name)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def percent(chance: float) -> str:
    """Write a chance as a percentage, with the digits that tell it from 0% and from 100%."""
    nines = -math.floor(math.log10(1 - chance)) if chance < 1 - 1e-12 else 0
    return f"{100 * chance:.{max(3, nines + 1)}g}%"


def headline(history: History) -> str:
    """Write the objective so far, or a threshold problem's goal, and the values in the slots."""
    instance = history.game.instance
    objective = instance.objective
    if objective.function is not None:
        return f"objective {history.objective:g}"
    slots = [f"{value:g}" for value in history.slots]
    slots += ["empty"] * (instance.k - len(slots))
    shown = ", ".join(slots[:8]) + (", …" if len(slots) > 8 else "")
    if objective.threshold is None:
        return f"objective {history.objective:g}   slots: {shown}"
    progress = f"{history.needed} more needed" if history.needed else "reached"
    goal = f"{objective.target} at or below {objective.threshold:g}"
    return f"goal: {goal} ({progress})   slots: {shown}"


def budget_line(history: History) -> str:
    """Write what is left of the limit, and what has been spent."""
    constraint, limit = history.game.instance.constraint, history.game.limit
    if constraint.function is not None:
        allowed = "no limit" if math.isinf(limit) else f"at most {limit:g}"
        return f"feasible sets: {allowed}   spend: {history.spend:.2f}"
    left = "no limit" if math.isinf(limit) else f"{history.unspent:.4g} of {limit:g}"
    if constraint.type == "matroid":  # its spend counts whole sets, so the first probe makes it 1
        sets = f"   independent sets used: {history.spend:g}"
        return f"probes left: {left}{sets if history.game.augmentation > 1 else ''}"
    unit = "budget" if constraint.type == "knapsack" else "probes"
    return f"{unit} left: {left}   spend: {history.spend:.2f}"


def is_in_slot(history: History, element: int) -> bool:
    return history.game.instance.objective.function is None and element in history.members


def _status(history: History, element: int) -> str:
    if element in history.seen:
        return f"saw {history.seen[element]:g}" + " *" * is_in_slot(history, element)
    return "open" if history.legal[element] else "blocked"


def describe(history: History) -> str:
    """Write the state of an episode, with a line for each element."""
    instance = history.game.instance
    names = [printable(name) for name in instance.names]
    width = max(len("element"), *map(len, names))
    lines = [
        headline(history),
        budget_line(history),
        f"{'element':<{width}}  {'cost':>7}  {'status':<14}  distribution",
    ]
    for index, element in enumerate(instance.elements):
        cells = f"{names[index]:<{width}}  {instance.costs[index]:>7.4g}"
        lines.append(f"{cells}  {_status(history, index):<14}  {_distribution(element)}")
    return "\n".join(lines) + "\n"


def _distribution(element: Element) -> str:
    values, probs = element.values, element.probs
    if len(values) > SHOWN_POINTS:
        return f"{len(values)} values from {values[0]:g} to {values[-1]:g}, mean {values @ probs:g}"
    return "  ".join(f"{value:g} ({percent(p)})" for value, p in zip(values, probs, strict=True))
