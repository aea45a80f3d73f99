"""The charts of these pages: import with the billed peaks marked, and bars by member."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from peakpool.calendar.periods import calendar_days
from peakpool.tariffs.peaks import Peak
from tasks.pages import charts
from tasks.pages.charts import BLUE, GREY, INK, PALE_BLUE, PALE_GREY, RED, Chart, is_narrow

MOST_DAYS_IN_FULL = 7
MOST_NUMBERED = 6  # peaks; more numbers would cover each other
MOST_MEMBERS = 30  # beyond them only the page's table is legible
Bars = Mapping[tuple[str, str], Mapping[str, float]]  # by label and colour, then by member


@dataclass(frozen=True)
class LoadPanels:
    """Two small charts of one meter: the whole period, and the day of the pool's peak."""

    period: str
    day: str | None  # where the period is more than that day
    by_days: bool
    has_battery: bool
    numbers_peaks: bool


def peak_day(pool_kw: pd.Series, peaks: Sequence[Peak]) -> pd.Timestamp:
    """The time of the dearest peak, or else of the highest import. Times with NaN are passed over."""
    if seen := [peak for peak in peaks if pd.notna(pool_kw[peak.at])]:
        return max(seen, key=lambda peak: peak.amount).at
    return pd.DatetimeIndex(pool_kw.index)[int(pool_kw.argmax())]


def load_panels(
    net_kw: pd.Series, battery_kw: pd.Series | None, peaks: Sequence[Peak], day: pd.Timestamp, of_pool: bool
) -> LoadPanels:
    """The charts of one meter's net import, which is NaN outside a member's days."""
    days = calendar_days(pd.DatetimeIndex(net_kw.index))
    colours = (GREY, PALE_GREY) if of_pool else (BLUE, PALE_BLUE)
    today, count = days == pd.Timestamp(day.date()), days.nunique()
    load_kw = None if battery_kw is None else net_kw + battery_kw.fillna(0.0)
    day_panel = charts.panel(partial(_draw, net_kw[today], load_kw, peaks, colours))
    return LoadPanels(
        period=day_panel if count == 1 else charts.panel(partial(_draw, net_kw, load_kw, peaks, colours)),
        day=None if count == 1 else day_panel,
        by_days=count > MOST_DAYS_IN_FULL,
        has_battery=load_kw is not None,
        numbers_peaks=len(peaks) <= MOST_NUMBERED,
    )


def _draw(
    net_kw: pd.Series, load_kw: pd.Series | None, peaks: Sequence[Peak], colours: tuple[str, str], axes: Axes
) -> None:
    times, (dark, pale) = pd.DatetimeIndex(net_kw.index), colours
    edges, days = charts.days_axis(axes, times), calendar_days(times)
    if days.nunique() > MOST_DAYS_IN_FULL:
        by_day, edges = net_kw.groupby(days), np.append(np.flatnonzero(~days.duplicated()), len(times))
        _band(axes, edges, by_day.min(), by_day.max(), pale)
        _line(axes, edges, by_day.max(), color=dark)
        if load_kw is not None:
            _line(axes, edges, load_kw.groupby(days).max(), color=INK, linestyle=":")
    else:
        _band(axes, edges, net_kw * 0, net_kw, pale)
        if load_kw is not None:
            _line(axes, edges, load_kw[times], color=INK, linestyle=":")
        _line(axes, edges, net_kw, color=dark)
    axes.axhline(0, color=GREY, linewidth=0.8)
    _mark(axes, net_kw, peaks)
    low, high = axes.get_ylim()
    axes.set_ylim(low if low < -0.06 * high else 0, max(high + 0.16 * (high - low), 1))
    charts.number_axis(axes.yaxis, "kW", most_ticks=4)


def _band(axes: Axes, edges: np.ndarray, low: pd.Series, high: pd.Series, colour: str) -> None:
    axes.fill_between(np.repeat(edges, 2)[1:-1], low.repeat(2), high.repeat(2), color=colour, linewidth=0)


def _line(axes: Axes, edges: np.ndarray, values: pd.Series, color: str, linestyle: str = "-") -> None:
    axes.plot(np.repeat(edges, 2)[1:-1], values.repeat(2).to_numpy(), linestyle, color=color, linewidth=1.1)


def _mark(axes: Axes, net_kw: pd.Series, peaks: Sequence[Peak]) -> None:
    """Mark the peaks, numbered as in the page's table. Those that lie close together share a label."""
    places = []
    for number, peak in enumerate(peaks, start=1):
        if peak.at in net_kw.index:
            x = float(net_kw.index.get_indexer(peak.times).mean()) + 0.5
            kw = peak.part_kw(net_kw)
            axes.plot(x, kw, "o", color=RED, markersize=5, markeredgecolor="white", zorder=4)
            places.append((x, number))
    groups: list[dict[int, float]] = []
    for x, number in sorted(places) if len(peaks) <= MOST_NUMBERED else []:
        axes.axvline(x, ymax=0.87, color=RED, linewidth=0.8, linestyle="--")
        if not groups or x - max(groups[-1].values()) > len(net_kw) / 10:
            groups.append({})
        groups[-1][number] = x
    for group in groups:
        x, words = float(np.mean(list(group.values()))), ", ".join(map(str, group))
        axes.text(x, 0.9, words, transform=axes.get_xaxis_transform(), ha="center", color=RED, weight="bold")


def member_chart(bars: Bars, names: Mapping[str, str], unit: str) -> Chart | None:
    """A chart with a few bars for each member; none if there are too many members to read it."""
    members = list(next(iter(bars.values())))
    if not 0 < len(members) <= MOST_MEMBERS:
        return None
    height_inches = 1.3 + len(members) * (0.09 + 0.09 * len(bars))
    labels = {member: names[member] or member for member in members}
    return charts.chart(partial(_draw_bars, bars, labels, unit), height_inches)


def _draw_bars(bars: Bars, names: Mapping[str, str], unit: str, figure: Figure) -> None:
    axes, places, height = figure.subplots(), np.arange(len(names)), 0.78 / len(bars)
    for n, ((words, colour), values) in enumerate(bars.items()):
        offset = (n - (len(bars) - 1) / 2) * height
        axes.barh(places + offset, [values[member] for member in names], height, color=colour, label=words)
    axes.set_yticks(places, [charts.label(name, 14 if is_narrow(axes) else 32) for name in names.values()])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.grid(True, axis="x")
    axes.spines["left"].set_visible(False)
    axes.axvline(0, color=GREY, linewidth=0.8)
    charts.number_axis(axes.xaxis, unit, most_ticks=3 if is_narrow(axes) else 8)
    charts.legend_above(axes)
