"""Plot a policy's decision tree."""

import math
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from agents.plots.style import Plot
from policies import OutOfReach, Policy
from policies.measure.evaluation import outcomes_of
from policies.regret import Values
from probe_env.files.text import in_digits
from probe_env.rendering.text import percent, plot_text
from probe_env.rules.history import History

MOST_LEAVES = 80
LONG = 1e6  # a value with more digits would not fit on its line
REGRETS = LinearSegmentedColormap.from_list("regret", ["white", "#f4694c"]).with_extremes(bad="0.8")


@dataclass
class _Node:
    text: str
    objective: float  # expected from here on, as a loss
    lost: float  # the decision's regret, times the chance of getting here
    row: float
    children: list[tuple[str, "_Node"]]  # each with the text on its edge


def decision_tree(policy: Policy, regret: bool = False) -> Figure:
    """Plot what a policy probes after each outcome.

    Args:
        policy: As `policies.make` returns it, for a small instance.
        regret: Whether to colour each decision by chance × regret, as `explain` gives them, and
            to name the best action. Grey is for a regret that is not proved.

    Returns:
        A figure of the tree, from left to right, with the expected objective at each node. A last
        probe is not split by its values, unless stopping after it has a regret to show.

    Raises:
        OutOfReach: If the tree has more than 80 leaves.
    """
    tree = _Tree(policy, Values(policy.game) if regret else None)
    root, rows = tree.grow(policy.game.history(), 1.0), tree.leaves
    column, row = (2.9, 0.5) if regret else (2.3, 0.38)  # in inches
    figure = Plot(3.2 + column * max(tree.depth, 0.5) + regret, 1 + regret + row * rows)
    axes, top = figure.subplots(), tree.most_lost or 1.0
    if regret:
        scale = ScalarMappable(Normalize(0, top), REGRETS)
        figure.colorbar(scale, ax=axes, label="chance × regret", shrink=min(1, 8 / rows), pad=0.02)
    _draw(axes, root, 0, top if regret else None)
    axes.set_xlim(-0.35, tree.depth + 0.9)
    axes.set_ylim(rows - 0.4, -0.6)
    axes.axis("off")
    axes.set_title("Probes (boxes), values seen (lines) and results", loc="left", fontsize=10)
    return figure


class _Tree:
    """Builds the nodes of a policy's tree, and measures it. With `values`, they show regrets."""

    def __init__(self, policy: Policy, values: Values | None) -> None:
        self.policy, self.values = policy, values
        self.leaves, self.depth, self.most_lost = 0, 0, 0.0

    def grow(self, history: History, reach: float) -> _Node:
        """Build the subtree below a history that is reached with the chance `reach`."""
        policy, values, instance = self.policy, self.values, self.policy.instance
        element = policy.decide(history)
        regret, best = values.regret(history, element) if values else (0.0, element)
        better = "stop" if best is None else f"probe {plot_text(instance.names[best])}"
        verdict = f"\nregret {in_digits(regret, 3)}; best: {better}" if regret else ""
        verdict = "\nregret not proved" if math.isnan(regret) else verdict
        self.depth = max(self.depth, len(history.seen))
        self.most_lost = max(self.most_lost, regret * reach)  # it stays if the regret is NaN
        paid = f"f {'−' if instance.units.maximize else '+'} fees" if policy.fee else "f"

        def written(loss: float) -> str:
            return _short(instance.objective_units.value(loss), 4)

        if element is None:
            text = f"stop: {paid} = {written(history.objective)}, spend {history.spend:.2f}"
            return _Node(text + verdict, history.objective, regret * reach, self._next_row(), [])
        name = plot_text(instance.names[element])
        outcomes = dict(outcomes_of(history, element, merged=policy.markov))
        after = [(history.after(element, value), chance) for value, chance in outcomes.items()]
        goes_on = any(one is not None for one in policy.decide_all([one for one, _ in after]))
        if not (goes_on or (values and any(values.regret(one, None)[0] for one, _ in after))):
            mean = sum(chance * one.objective for one, chance in after)
            text = f"{name} → E[{paid}] = {written(mean)}, spend {after[0][0].spend:.2f}"
            return _Node(text + verdict, mean, regret * reach, self._next_row(), [])
        nodes = [self.grow(one, reach * chance) for one, chance in after]
        mean = sum(p * node.objective for p, node in zip(outcomes.values(), nodes, strict=True))
        edges = [f"{_short(instance.units.value(x))} ({percent(p)})" for x, p in outcomes.items()]
        if max(outcomes) < instance.elements[element].values[-1]:  # it stands for all higher ones
            edges[-1] = f"{'≤' if instance.units.maximize else '≥'} {edges[-1]}"
        text, row = f"{name}\nE[{paid}] = {written(mean)}", (nodes[0].row + nodes[-1].row) / 2
        return _Node(text + verdict, mean, regret * reach, row, [*zip(edges, nodes, strict=True)])

    def _next_row(self) -> int:
        self.leaves += 1
        if self.leaves > MOST_LEAVES:
            raise OutOfReach(f"the tree has over {MOST_LEAVES} leaves; draw a smaller instance")
        return self.leaves - 1


def _short(number: float, digits: int = 6) -> str:
    return in_digits(number, digits) if abs(number) < LONG else f"{number:.4g}"


def _draw(axes: Axes, node: _Node, level: int, top: float | None) -> None:
    """Draw a subtree. If regrets are shown, `top` is the one that gets the deepest colour."""
    plain = "#dbe9f6" if node.children else "#eef5e4"
    colour = plain if top is None else REGRETS(node.lost / top)
    box = {"boxstyle": "round,pad=0.25", "facecolor": colour, "edgecolor": "0.6"}
    x, align = (level, "center") if node.children else (level - 0.2, "left")
    axes.text(x, node.row, node.text, ha=align, va="center", fontsize=8, bbox=box)
    for edge, child in node.children:
        axes.plot([level, level, level + 0.9], [node.row, child.row, child.row], color="0.6", lw=1)
        axes.text(level + 0.52, child.row - 0.05, edge, ha="center", va="bottom", fontsize=7)
        _draw(axes, child, level + 1, top)
