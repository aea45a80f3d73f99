"""A few bars for each member."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from tasks.pages.charts import GREY, Chart, chart, is_narrow, label, legend_above, number_axis

MOST_MEMBERS = 30  # beyond them only the page's table is legible

Bars = Mapping[tuple[str, str], Mapping[str, float]]  # by label and colour, then by member


def member_chart(bars: Bars, names: Mapping[str, str], unit: str) -> Chart | None:
    members = list(next(iter(bars.values())))
    if not 0 < len(members) <= MOST_MEMBERS:
        return None
    height_inches = 1.3 + len(members) * (0.09 + 0.09 * len(bars))
    return chart(
        partial(_draw, bars, {member: names[member] or member for member in members}, unit), height_inches
    )


def _draw(bars: Bars, names: Mapping[str, str], unit: str, figure: Figure) -> None:
    axes, places, height = figure.subplots(), np.arange(len(names)), 0.78 / len(bars)
    for n, ((words, colour), values) in enumerate(bars.items()):
        offset = (n - (len(bars) - 1) / 2) * height
        axes.barh(places + offset, [values[member] for member in names], height, color=colour, label=words)
    axes.set_yticks(places, [label(name, 14 if is_narrow(axes) else 32) for name in names.values()])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.grid(True, axis="x")
    axes.spines["left"].set_visible(False)
    axes.axvline(0, color=GREY, linewidth=0.8)
    number_axis(axes.xaxis, unit, most_ticks=3 if is_narrow(axes) else 8)
    legend_above(axes)
