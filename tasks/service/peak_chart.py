"""Each day's peak of a billing period, against that day's cap."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from peakpool.tariffs.peaks import CappedPeak
from tasks.pages.charts import BLUE, PALE_BLUE, RED, label, legend_above, number_axis, svg

MOST_CHARGES = 3


def peak_chart(peaks: list[CappedPeak]) -> str:
    shown = peaks[:MOST_CHARGES]
    first = min(peak.days.index[0].date() for peak in shown)

    def draw(figure: Figure) -> None:
        panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
        for axes, peak in zip(panels, shown, strict=True):
            days = [(at.date() - first).days for at in peak.days.index]
            axes.bar(days, peak.days["peak_kw"], color=PALE_BLUE, label="the day's peak")
            axes.bar((peak.at.date() - first).days, peak.peak_kw, color=BLUE, label="the peak so far")
            edges = [day - 0.5 for day in days], [day + 0.5 for day in days]
            axes.hlines(peak.days["cap_kw"], *edges, color=RED, linewidth=2, label="the cap at that time")
            number_axis(axes.yaxis, f"{label(peak.name, 18)}, kW")
        legend_above(panels[0])
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
        axes.xaxis.set_major_formatter(lambda n, _: f"{first + pd.Timedelta(days=n):%d %b}".lstrip("0"))

    return svg(draw, height_inches=0.8 + 2 * len(shown))
