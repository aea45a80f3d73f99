"""What all charts share: their look, and their way into a page."""

import base64
import io
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from peakpool.arrays import Floats
from peakpool.calendar.periods import calendar_days

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
GREY, BLUE, GREEN, ORANGE, RED = "#6b7280", "#0072b2", "#009e73", "#e69f00", "#d55e00"
PALE_GREY, PALE_BLUE, INK = "#c5cad3", "#9ccbe6", "#111827"
WIDE_INCHES, NARROW_INCHES = 9.0, 4.2  # a page's width and a phone's, at which the text has its true size
PANEL_INCHES = 1.75

STYLE: dict[Any, Any] = {
    "font.size": 10,
    "font.sans-serif": ["Helvetica Neue", "Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "text.parse_math": False,  # users' text stays text
    "svg.fonttype": "none",
    "svg.hashsalt": "peakpool",  # the same chart gives the same file
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
}
_style_turn = threading.Lock()  # matplotlib's settings are global

Draw = Callable[[Figure], None]


@dataclass(frozen=True)
class Chart:
    """A chart as two SVG images, since one that is only scaled down cannot be read on a phone."""

    wide: str
    narrow: str


def chart(draw: Draw, height_inches: float = 3.2) -> Chart:
    return Chart(*(data_uri(svg(draw, height_inches, width)) for width in (WIDE_INCHES, NARROW_INCHES)))


def panel(draw: Callable[[Axes], None]) -> str:
    """A small chart, half a page wide. Its margins are fixed, so panels line up and are quick to draw."""
    box = 0.15, 0.15, 0.8, 0.81  # left, bottom, width, height
    return data_uri(svg(lambda figure: draw(figure.add_axes(box)), PANEL_INCHES, NARROW_INCHES, None))


def svg(
    draw: Draw, height_inches: float, width_inches: float = WIDE_INCHES, layout: Any = "constrained"
) -> str:
    with _style_turn, mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the viewer's fonts draw the text, not ours
        figure, text = Figure(figsize=(width_inches, height_inches), layout=layout), io.StringIO()
        draw(figure)
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def data_uri(picture: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.encode()).decode()}"


def is_narrow(axes: Axes) -> bool:
    return axes.figure.bbox.width < WIDE_INCHES * axes.figure.dpi


def label(text: str, longest: int) -> str:
    """Users' text as a chart can hold it. A control character would break the SVG."""
    text = "".join(filter(str.isprintable, text))
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def legend_above(axes: Axes) -> None:
    if is_narrow(axes):
        axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left")
    else:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, borderaxespad=0.2, columnspacing=1.4)


def number_axis(axis: Axis, unit: str, most_ticks: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(most_ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(lambda value, _: f"{round(value, 9):z,.12g}".replace("-", "\N{MINUS SIGN}"))
    axis.set_label_text(unit)


def days_axis(axes: Axes, times: pd.DatetimeIndex) -> Floats:
    """Label some days' intervals by the days' starts, and return the intervals' edges."""
    starts = np.flatnonzero(~calendar_days(times).duplicated())
    if len(starts) == 1 < len(times):
        return hours_axis(axes, times)
    most = 5 if is_narrow(axes) else 12
    if len(starts) > 92:
        starts = starts[times[starts].day == 1]
    step = -(-len(starts) // most)
    axes.set_xticks(starts[::step], [f"{day.day} {day:%b}" for day in times[starts[::step]]])
    axes.set_xlim(0, len(times))
    return np.arange(len(times) + 1, dtype=float)


def periods_axis(axes: Axes, periods: list[str]) -> None:
    step = -(-len(periods) // (4 if is_narrow(axes) else 12))
    axes.set_xticks(range(0, len(periods), step), [period[:7] for period in periods[::step]])
    axes.set_xlim(-1, len(periods))


def hours_axis(axes: Axes, times: pd.DatetimeIndex) -> Floats:
    """Label one day's intervals by the local clock, and return their edges."""
    every_hours = (6 if is_narrow(axes) else 3) if times[-1] - times[0] > pd.Timedelta(hours=8) else 1
    ticks = np.flatnonzero((times.minute == 0) & (times.hour % every_hours == 0))
    axes.set_xticks([*ticks, len(times)], [*times[ticks].strftime("%R"), "24:00"])
    axes.set_xlim(0, len(times))
    return np.arange(len(times) + 1, dtype=float)
