"""A policy's decision tree."""

import math
from dataclasses import dataclass, field

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from agents.plots.style import Plot
from policies import OutOfReach, Policy
from policies.measure.evaluation import outcomes_of
from policies.regret import Values
from probe_env.files.text import in_digits
from probe_env.rendering.text import plot_text
from probe_env.rules.history import History

MOST_LEAVES = 80
LONG = 1e6  # a value with more digits would not fit on its line
REGRETS = LinearSegmentedColormap.from_list("regret", ["white", "#f4694c"]).with_extremes(bad="0.8")


@dataclass
class _Node:
    text: str
    edge: str
    children: list["_Node"] = field(default_factory=list)
    row: float = 0.0
    regret: float = 0.0  # times the chance of getting here

    @property
    def depth(self) -> int:
        return max((child.depth + 1 for child in self.children), default=0)

    @property
    def largest_regret(self) -> float:
        own = 0.0 if math.isnan(self.regret) else self.regret
        return max([own, *(child.largest_regret for child in self.children)])


def decision_tree(policy: Policy, regret: bool = False) -> Figure:
    """Plot what a policy probes after each outcome.

    Args:
        policy: As `policies.make` returns it, for a small instance.
        regret: Whether to colour each decision by chance × regret, as `explain` gives them, and
            to name the best action. Grey is for a regret that is not proved.

    Returns:
        A figure of the tree, from left to right. A last probe is not split by its values,
        unless stopping after it has a regret to show.

    Raises:
        OutOfReach: If the tree has more than 80 leaves.
    """
    leaves: list[_Node] = []
    root = _grow(policy, policy.game.history(), "", leaves, Values(policy.game) if regret else None)
    figure = Plot(
        3.2 + 2.3 * root.depth + regret, 1 + regret + (0.44 if regret else 0.34) * len(leaves)
    )
    axes, top = figure.subplots(), root.largest_regret or 1.0
    if regret:
        scale = ScalarMappable(Normalize(0, top), REGRETS)
        figure.colorbar(
            scale, ax=axes, label="chance × regret", shrink=min(1, 8 / len(leaves)), pad=0.02
        )
    _draw(axes, root, 0, top if regret else None)
    axes.set_xlim(-0.35, root.depth + 0.9)
    axes.set_ylim(len(leaves) - 0.4, -0.6)
    axes.axis("off")
    axes.set_title("Probes (boxes), values seen (lines) and results", loc="left", fontsize=10)
    return figure


def _grow(
    policy: Policy,
    history: History,
    edge: str,
    leaves: list[_Node],
    values: Values | None,
    reach: float = 1.0,
) -> _Node:
    element, units, total = (
        policy.decide(history),
        policy.instance.units,
        policy.instance.objective_units,
    )
    paid = f"f {'−' if total.maximize else '+'} fees" if policy.fee else "f"
    regret, best = values.regret(history, element) if values else (0.0, element)
    better = "stop" if best is None else f"probe {plot_text(policy.instance.names[best])}"
    verdict = f"\nregret {in_digits(regret, 3)}; best: {better}" if regret else ""
    verdict = "\nregret not proved" if math.isnan(regret) else verdict
    regret *= reach
    if element is None:
        result = in_digits(total.value(history.objective), 4)
        node = _Node(f"stop: {paid} = {result}, spend {history.spend:.2f}", edge, regret=regret)
    else:
        node = _Node(plot_text(policy.instance.names[element]), edge, regret=regret)
        highest = policy.instance.elements[element].values[-1]
        outcomes = list(outcomes_of(history, element, merged=policy.markov))
        children = [history.after(element, value) for value, _ in outcomes]
        goes_on = any(choice is not None for choice in policy.decide_all(children))
        if goes_on or (values and any(values.regret(child, None)[0] for child in children)):
            for (value, chance), child in zip(outcomes, children, strict=True):
                is_merged = value == outcomes[-1][0] < highest
                or_worse = ("≤ " if units.maximize else "≥ ") * bool(is_merged)
                shown = (
                    in_digits(units.value(value)) if value < LONG else f"{units.value(value):.3g}"
                )
                seen = f"{or_worse}{shown} ({100 * chance:.{0 if 0.01 <= chance <= 0.99 else 2}f}%)"
                node.children.append(_grow(policy, child, seen, leaves, values, reach * chance))
            node.row = (node.children[0].row + node.children[-1].row) / 2
            node.text += verdict
            return node
        mean = sum(p * child.objective for (_, p), child in zip(outcomes, children, strict=True))
        node.text += (
            f" → E[{paid}] = {in_digits(total.value(mean), 4)}, spend {children[0].spend:.2f}"
        )
    if len(leaves) == MOST_LEAVES:
        raise OutOfReach(f"the tree has over {MOST_LEAVES} leaves; draw a smaller instance")
    node.row, node.text = len(leaves), node.text + verdict
    leaves.append(node)
    return node


def _draw(axes: Axes, node: _Node, level: int, top: float | None) -> None:
    """`top` is the regret that gets the deepest colour, if regrets are shown."""
    plain = "#dbe9f6" if node.children else "#eef5e4"
    colour = plain if top is None else REGRETS(node.regret / top)
    box = {"boxstyle": "round,pad=0.25", "facecolor": colour, "edgecolor": "0.6"}
    align = "center" if node.children else "left"
    axes.text(
        level - 0.2 * (not node.children),
        node.row,
        node.text,
        ha=align,
        va="center",
        fontsize=8,
        bbox=box,
    )
    for child in node.children:
        axes.plot([level, level, level + 0.9], [node.row, child.row, child.row], color="0.6", lw=1)
        axes.text(level + 0.42, child.row - 0.05, child.edge, ha="center", va="bottom", fontsize=7)
        _draw(axes, child, level + 1, top)
