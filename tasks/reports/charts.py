"""What all charts share: their look, and their way into a page."""

import base64
import io
import threading
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from peakpool.arrays import Floats

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
GREY, BLUE, GREEN, ORANGE, RED = "#6b7280", "#0072b2", "#009e73", "#e69f00", "#d55e00"

STYLE: dict[Any, Any] = {
    "font.size": 10,
    "text.parse_math": False,  # users' text stays text
    "svg.fonttype": "none",
    "svg.hashsalt": "peakpool",  # the same chart gives the same file
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#e5e7eb",
    "date.converter": "concise",
    "legend.frameon": False,
}
_style_turn = threading.Lock()  # matplotlib's settings are global


def svg(draw: Callable[[Figure], None], height_inches: float) -> str:
    with _style_turn, mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the viewer's fonts draw the text, not ours
        figure, text = Figure(figsize=(9, height_inches), layout="constrained"), io.StringIO()
        draw(figure)
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def data_uri(picture: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.encode()).decode()}"


def legend_above(axes: Axes, columns: int = 5) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2, columnspacing=1.4)


def hours_axis(axes: Axes, times: pd.DatetimeIndex) -> Floats:
    """Label one day's intervals by the local clock, and return their edges."""
    every_hours = 3 if times[-1] - times[0] > pd.Timedelta(hours=8) else 1
    ticks = np.flatnonzero((times.minute == 0) & (times.hour % every_hours == 0))
    axes.set_xticks([*ticks, len(times)], [*times[ticks].strftime("%R"), "24:00"])
    axes.set_xlim(0, len(times))
    return np.arange(len(times) + 1, dtype=float)
