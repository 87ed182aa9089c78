"""An episode as a picture."""

import math
import warnings
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import FuncFormatter
from numpy.typing import NDArray

from probe_env.matroids.matroid import Matroid
from probe_env.rendering.text import budget_line, headline, is_in_slot, plot_text
from probe_env.rules.history import History

COLOURS = {
    "can be probed": "#3b7dbd",
    "blocked": "#c4c4c4",
    "probed": "#e08a1e",
    "in a slot": "#1f9d55",
}
LABELLED_UP_TO = 40


def draw(history: History) -> NDArray[np.uint8]:
    """A 544 × 960 RGB frame."""
    instance = history.game.instance
    matroids = instance.objective.matroid, instance.constraint.matroid
    graph = next((one for one in matroids if one is not None and one.type == "graphic"), None)
    colours = [COLOURS[_state(history, element)] for element in range(instance.n)]
    figure = Figure(figsize=(9.6, 5.44), dpi=100)
    canvas = FigureCanvasAgg(figure)
    figure.text(0.075, 0.95, headline(history), fontsize=13, weight="bold")
    _draw_budget(figure.add_axes((0.075, 0.885, 0.3, 0.035)), history)
    _draw_elements(figure.add_axes((0.075, 0.2, 0.6 if graph else 0.9, 0.66)), history, colours)
    if graph is not None:
        _draw_graph(figure.add_axes((0.69, 0.16, 0.3, 0.7)), history, graph, colours)
    marks = [Line2D([], [], ls="", marker="o", color=colour) for colour in COLOURS.values()]
    marks += [Line2D([], [], ls="", marker="x", color="k"), Line2D([], [], ls="--", color="C3")]
    names = [*COLOURS, "value seen", "value to beat"]
    figure.legend(marks, names, loc="lower center", ncols=6, frameon=False, fontsize=9)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        canvas.draw()  # type: ignore[no-untyped-call]
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]


def _state(history: History, element: int) -> str:
    if element in history.seen:
        return "in a slot" if is_in_slot(history, element) else "probed"
    return "can be probed" if history.legal[element] else "blocked"


def _draw_budget(axes: Axes, history: History) -> None:
    limit = history.game.limit
    counts_sets = history.game.instance.constraint.function is not None
    unspent = limit - history.spend if counts_sets else history.unspent
    share = 1.0 if math.isinf(limit) else unspent / (limit or 1)
    axes.barh(0, share, height=1, color=COLOURS["can be probed"])
    axes.set(xlim=(0, 1), ylim=(-0.5, 0.5), xticks=[], yticks=[])
    axes.text(1.03, 0, budget_line(history), va="center", fontsize=10)


def _draw_elements(axes: Axes, history: History, colours: list[str]) -> None:
    """A column per element, with a disc per value whose area is its probability."""
    instance, m = history.game.instance, history.game.instance.max_value or 1.0
    columns, points = np.nonzero(instance.probs)
    values, full_size = instance.support[columns, points], min(330 / instance.n + 2, 22) ** 2
    sizes = (full_size * instance.probs[columns, points]).clip(1.5)
    axes.scatter(
        columns, values, sizes, [colours[one] for one in columns], alpha=0.75, linewidths=0
    )
    axes.plot(
        list(history.seen), list(history.seen.values()), "kx", markersize=9, markeredgewidth=2
    )
    to_beat = history.to_beat if instance.objective.function is None else np.zeros(instance.n)
    open_ones = np.flatnonzero(history.legal & (to_beat > 0))
    bars = to_beat[open_ones].clip(max=m)
    axes.hlines(bars, open_ones - 0.5, open_ones + 0.5, "C3", "dashed", linewidth=1.2)
    for element, value in history.seen.items() if len(history.seen) <= LABELLED_UP_TO else ():
        axes.annotate(
            f"{value:g}", (element, value), (8, 5), textcoords="offset points", fontsize=9
        )
    least = max(float(values[values > 0].min(initial=m)), m * 1e-6)
    if np.median(values) < m / 5 and m > 20 * least:
        axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(least)), linscale=0.4)
        axes.set_ylim(-0.4 * 10 ** math.floor(math.log10(least)), 1.6 * m)
    else:
        axes.set_ylim(-0.05 * m, 1.07 * m)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set(xlim=(-0.6, instance.n - 0.4), ylabel="value (area: probability)")
    axes.spines[["top", "right"]].set_visible(False)
    if instance.n <= LABELLED_UP_TO:
        _label_elements(axes, history)
    else:
        axes.set_xlabel("element")


def _label_elements(axes: Axes, history: History) -> None:
    instance = history.game.instance
    names, is_priced = (
        [plot_text(name, 12) for name in instance.names],
        instance.constraint.type == "knapsack",
    )
    slanted = instance.n * max(map(len, names)) > 80
    if is_priced:
        pattern = "{} ({:.3g})" if slanted else "{}\n{:.3g}" if instance.n <= 20 else "{}\n{:.2g}"
        names = [pattern.format(*pair) for pair in zip(names, instance.costs, strict=True)]
    style: dict[str, Any] = {"rotation": 35, "ha": "right"} if slanted else {}
    axes.set_xticks(range(instance.n), names, fontsize=8 if instance.n <= 24 else 6, **style)
    if not slanted:
        axes.set_xlabel("element and cost" if is_priced else "element")
    axes.grid(axis="x", alpha=0.2)
    axes.set_axisbelow(True)


def _draw_graph(axes: Axes, history: History, matroid: Matroid, colours: list[str]) -> None:
    """Vertices on a circle. Parallel edges fan out, and a loop is a small ring."""
    edges = matroid.description.model_dump()["edges"]
    graph: nx.MultiGraph[object] = nx.MultiGraph()
    graph.add_nodes_from(sorted({vertex for edge in edges for vertex in edge}, key=str))
    keys = [graph.add_edge(one, other) for one, other in edges]
    places: dict[Any, Any] = nx.circular_layout(graph)
    is_labelled, names = len(edges) <= LABELLED_UP_TO, history.game.instance.names
    for element, (ends, key) in enumerate(zip(edges, keys, strict=True)):
        start, end = (places[vertex] for vertex in sorted(ends, key=str))
        parallel = graph.number_of_edges(*ends)
        bend = (key - (parallel - 1) / 2) * min(0.26, 0.9 / parallel)
        is_seen, colour = element in history.seen, colours[element]
        if ends[0] == ends[1]:
            label_at = start * (1.2 + 0.1 * key) + (0, 0.01)
            axes.plot(*(start * 1.1), "o", mfc="none", mec=colour, ms=16 + 6 * key)
        else:
            curve, width = f"arc3,rad={bend}", 3 if is_seen else 1.2 if is_labelled else 0.4
            axes.add_patch(
                FancyArrowPatch(
                    tuple(start),
                    tuple(end),
                    arrowstyle="-",
                    connectionstyle=curve,
                    color=colour,
                    lw=width,
                    zorder=1 + is_seen,
                )
            )
            along, (dx, dy) = 0.37, end - start  # off centre, where diagonals do not cross
            label_at = (
                start + along * (end - start) + 2 * along * (1 - along) * bend * np.array([dy, -dx])
            )
        if is_labelled:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
            axes.text(
                label_at[0],
                label_at[1],
                plot_text(names[element], 10),
                fontsize=7,
                ha="center",
                va="center",
                bbox=backing,
            )
    for vertex, (x, y) in places.items():
        axes.plot(x, y, "o", color="0.2", markersize=7, zorder=4)
        if isinstance(vertex, str) and len(places) <= LABELLED_UP_TO:
            axes.text(
                1.05 * x,
                1.05 * y + math.copysign(0.1, y),
                plot_text(vertex, 10),
                fontsize=8,
                weight="bold",
                ha="center",
                va="center",
            )
    axes.set(xlim=(-1.35, 1.35), ylim=(-1.35, 1.35), aspect="equal")
    axes.axis("off")
