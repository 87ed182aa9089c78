"""The figure class and the axis styles that the plots share."""

import io
from collections.abc import Iterable
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from probe_env.compiled.numeric import Floats


class Plot(Figure):
    """A figure that needs no pyplot, and still shows itself in a notebook."""

    def __init__(self, width: float = 7.5, height: float = 4.5) -> None:
        super().__init__(figsize=(width, height), dpi=110, layout="constrained")
        FigureCanvasAgg(self)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure with TrueType fonts embedded, since many venues refuse Type 3 fonts."""
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def name_curves(self, curves: Iterable[Any], names: Iterable[str]) -> None:
        """Add a legend at the side of the figure, with a name for each curve."""
        pairs = list(zip(curves, names, strict=True))
        # The names are set afterwards, or Matplotlib would drop one that starts with an underscore.
        handles, blanks = [curve for curve, _ in pairs], [" "] * len(pairs)
        legend = self.legend(handles, blanks, loc="outside right upper", frameon=False)
        for text, (_, name) in zip(legend.texts, pairs, strict=True):
            text.set_text(name)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def tidy(axes: Axes) -> Axes:
    """Give axes a light grid, and take away their top and right borders."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    return axes


def reaches(rows: pd.DataFrame, measure: str) -> Floats:
    """Measure the error bars of a column: from each figure down and up to its interval's ends."""
    ends = rows[[f"{measure}_low", f"{measure}_high"]].to_numpy(float).T
    found = np.nan_to_num(abs(ends - rows[measure].to_numpy()), posinf=0)
    if (rows[measure] > 0).all():  # a logarithmic axis has no room for 0
        found[0] = np.where(ends[0] > 0, found[0], np.minimum(found[0], 0.9 * rows[measure]))
    return np.asarray(found)


def log_scale(axes: Axes, which: str) -> None:
    """Make the axis "x" or "y" logarithmic, with plain numbers."""
    getattr(axes, f"set_{which}scale")("log")
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    steps = (
        (1,) if high > 3000 * low else (1, 2, 5) if high > 12 * low else (1, 1.2, 1.5, 2, 3, 5, 7)
    )
    locator = LogLocator(subs=steps, numticks=12) if high > 2 * low else MaxNLocator(8)
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
    axis.set_minor_formatter(NullFormatter())
