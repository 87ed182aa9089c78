"""Plot a run's learning curve."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from agents.plots.style import Plot, log_scale, tidy

Point = Mapping[str, float]


def learning_curve(curve: Sequence[Point], levels: Mapping[str, Point], denominator: str) -> Figure:
    """Plot a run's validations, beside the scripted policies' levels on the same instances."""
    key = "ratio" if "ratio" in curve[-1] else "objective"
    figure = Plot()
    axes = tidy(figure.subplots())

    def labelled(name: str, point: Point) -> str:
        return f"{name} (spend {point['spend']:.2f})" if "spend" in point else name

    steps, heights = [point["steps"] for point in curve], [point[key] for point in curve]
    axes.plot(steps, heights, "o-", label=labelled("learned", curve[-1]))
    for index, (name, level) in enumerate(levels.items(), 1):
        if key in level:
            axes.axhline(level[key], color=f"C{index}", linestyle="--", label=labelled(name, level))
    if min(heights + [level[key] for level in levels.values() if key in level]) > 0:
        log_scale(axes, "y")
    axes.set_xlabel("RL steps")
    axes.set_ylabel(f"mean ratio to the {denominator}" if key == "ratio" else "mean objective")
    axes.set_title("Validation during training")
    figure.name_curves(axes.lines, [str(line.get_label()) for line in axes.lines])
    return figure
