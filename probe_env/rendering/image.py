"""Draw an episode as a picture."""

import cmath
import math
import warnings
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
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
LABELLED_UP_TO = 40  # elements
LEFT = 0.095  # the margin that holds the value axis, as a share of the width


def draw(history: History) -> NDArray[np.uint8]:
    """Draw the state of an episode as a 544 × 960 RGB frame."""
    instance = history.game.instance
    matroids = instance.objective.matroid, instance.constraint.matroid
    graph = next((one for one in matroids if one is not None and one.type == "graphic"), None)
    colours = [COLOURS[_state(history, element)] for element in range(instance.n)]
    figure = Figure(figsize=(9.6, 5.44), dpi=100)
    canvas = FigureCanvasAgg(figure)
    figure.text(LEFT, 0.95, headline(history), fontsize=13, weight="bold")
    _draw_budget(figure.add_axes((LEFT, 0.885, 0.3, 0.035)), history)
    _draw_elements(figure.add_axes((LEFT, 0.2, 0.585 if graph else 0.885, 0.66)), history, colours)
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
    """Draw a column per element, with a disc per value whose area is its probability."""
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
        shift, side = (8, "left") if element < 0.9 * instance.n else (-8, "right")
        place = element, value
        axes.annotate(f"{value:g}", place, (shift, 5), textcoords="offset points", ha=side, size=9)
    least = max(float(values[values > 0].min(initial=m)), m * 1e-13)
    is_mostly_low = instance.probs[instance.support < m / 5].sum() > instance.n / 2
    if (is_mostly_low or np.median(values) < m / 5) and m > 20 * least:
        unit = 10.0 ** math.floor(math.log10(least))
        axes.set_yscale("symlog", linthresh=unit, linscale=max(0.4, math.log10(m / unit) / 16))
        axes.set_ylim(-0.4 * unit, m * max(1.6, (m / unit) ** 0.05))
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
    names = [plot_text(name, 12) for name in instance.names]
    is_priced = instance.constraint.type == "knapsack"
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
    """Draw a graphic matroid, with its vertices on a circle and its parallel edges fanned out."""
    edges = [tuple(sorted(ends, key=str)) for ends in matroid.description.model_dump()["edges"]]
    vertices = sorted({vertex for edge in edges for vertex in edge}, key=str)
    # Points in the plane are complex numbers here.
    places = {one: cmath.rect(1, math.tau * i / len(vertices)) for i, one in enumerate(vertices)}
    is_labelled, along = len(edges) <= LABELLED_UP_TO, np.linspace(0, 1, 41)
    parallels, drawn = Counter(edges), Counter[Any]()

    def write(name: str, place: complex, **style: Any) -> None:
        axes.text(place.real, place.imag, plot_text(name, 10), ha="center", va="center", **style)

    for element, edge in enumerate(edges):
        start, end, count, rank = places[edge[0]], places[edge[1]], parallels[edge], drawn[edge]
        drawn[edge] += 1
        if start == end:  # a loop is a ring outside its vertex
            curve = start * (1 + (0.08 + 0.04 * rank) * (1 - np.exp(1j * math.tau * along)))
        else:
            bend = (rank - (count - 1) / 2) * min(0.52, 1.8 / count)
            curve = start + (end - start) * (along - 1j * bend * along * (1 - along))
        is_seen = element in history.seen
        width = 3 if is_seen else 1.2 if is_labelled else 0.4
        axes.plot(curve.real, curve.imag, color=colours[element], lw=width, zorder=1 + is_seen)
        if is_labelled:  # off centre, where diagonals do not cross, and staggered among parallels
            place = curve[((28, 16, 20) if start == end else (15, 25, 20))[rank % 3]]
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
            write(history.game.instance.names[element], place, fontsize=7, bbox=backing)
    for vertex, place in places.items():
        axes.plot(place.real, place.imag, "o", color="0.2", markersize=7, zorder=4)
        if isinstance(vertex, str) and len(places) <= LABELLED_UP_TO:
            write(vertex, 1.05 * place + math.copysign(0.1, place.imag) * 1j, size=8, weight="bold")
    axes.set(xlim=(-1.35, 1.35), ylim=(-1.35, 1.35), aspect="equal")
    axes.axis("off")
