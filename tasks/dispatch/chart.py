"""A plan's chart: the load and the import against the cap, and below them the state of charge."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from schemas.results.dispatch import DispatchReport
from tasks.pages.charts import BLUE, GREEN, GREY, RED, hours_axis, label, legend_above, svg
from tasks.readers.pool import LoadedWorkspace


def plan_chart(workspace: LoadedWorkspace, report: DispatchReport, table: pd.DataFrame) -> str:
    return svg(partial(_draw, workspace, report, table), height_inches=6)


def _draw(workspace: LoadedWorkspace, report: DispatchReport, table: pd.DataFrame, figure: Figure) -> None:
    title = f"{label(workspace.config.name, 60)}: plan for {report.date:%a %F} ({report.status})"
    figure.suptitle(title, x=0.01, ha="left", weight="bold")
    power, soc = figure.subplots(2, sharex=True, height_ratios=[5, 2])
    times = pd.DatetimeIndex(table.index)
    edges = hours_axis(soc, times)

    if table["load_kw"].notna().any():
        band = {"baseline": table["load_low_kw"], "fill": True, "color": GREY, "alpha": 0.2, "linewidth": 0}
        power.stairs(table["load_high_kw"], edges, **band, label="90% band")
        line = partial(power.stairs, edges=edges, baseline=None)
        line(table["load_kw"], color=GREY, linewidth=1.2, label="expected load")
        line(table["grid_kw"], color=BLUE, linewidth=2, label="import after batteries")
        if table["peak_cap_kw"].notna().any():
            line(table["peak_cap_kw"], color=RED, linestyle="--", linewidth=1.4, label="cap")
        power.use_sticky_edges = False
        legend_above(power)
    else:
        power.text(0.5, 0.5, "Nothing is known of the load.", transform=power.transAxes, ha="center")
        power.set_yticks([])
    power.set_ylabel("kW")

    batteries = workspace.spec.batteries_on(report.date)
    if batteries:
        start_kwh = sum(report.start_kwh.values()) if times[0] == report.begins else float("nan")
        for column, colour, style, words in (
            ("soc_kwh", BLUE, "-", "charge of all batteries"),
            ("guard_kwh", GREEN, ":", "what a guard steers for (needs a site controller)"),
        ):
            stored_kwh = table[[f"{member}.{column}" for member in batteries]].sum(axis=1, skipna=False)
            soc.plot(
                edges, [start_kwh, *stored_kwh], color=colour, linestyle=style, linewidth=1.8, label=words
            )
        soc.set_ylim(0, 1.05 * sum(battery.capacity_kwh for battery in batteries.values()))
        legend_above(soc)
    soc.set_ylabel("kWh")
    soc.set_xlabel(workspace.config.timezone)
    if planned_before := int((times < pd.Timestamp(report.begins)).sum()):
        for axes in (power, soc):
            axes.axvspan(0, planned_before, color="white", alpha=0.6, zorder=3)
            axes.axvline(planned_before, color="black", linewidth=0.8, zorder=4)
        soc.set_xlabel(f"{workspace.config.timezone}; planned again from {report.begins:%R}")
