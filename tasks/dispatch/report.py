"""A plan's report: its figures, its summary in words, and its chart."""

from datetime import time
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from peakpool.arrays import Floats
from peakpool.dispatch.plan import Plan
from peakpool.errors import listing
from peakpool.storage.battery import DECIMALS
from schemas.results.common import ForecastError
from schemas.results.dispatch import DispatchReport
from tasks.pages.charts import BLUE, GREEN, GREY, RED, hours_axis, label, legend_above, svg
from tasks.pages.notices import sentences
from tasks.pages.summary import Summary, forecast_sentences
from tasks.readers.pool import LoadedWorkspace
from tasks.workspace.arguments import PlanRequest


def plan_report(
    workspace: LoadedWorkspace,
    request: PlanRequest,
    plan: Plan,
    errors: list[ForecastError],
    warnings: list[str],
) -> DispatchReport:
    path = workspace.out / "dispatch" / f"{request.day}.csv"
    return DispatchReport(
        date=request.day,
        as_of=request.as_of.to_pydatetime(),
        begins=request.begins.to_pydatetime(),
        file=str(path),
        picture=str(path.with_suffix(".svg")),
        status=plan.status,
        expected_peak_kw=_peak(plan.grid_kw),
        expected_idle_peak_kw=_peak(plan.load_kw),
        peak_so_far_kw=_rounded(plan.peaks.so_far_kw),
        ratchet_floor_kw=_rounded(plan.peaks.ratchet_floor_kw),
        peak_to_come_kw=_rounded(plan.peaks.remaining_kw),
        minimum_kw=_rounded(plan.peaks.minimum_kw),
        yearly_charges=plan.peaks.yearly,
        start_kwh=_rounded(plan.start_kwh),
        out_of_service=plan.out_of_service,
        forecast_errors=errors,
        stale_members=plan.stale_members,
        warnings=sentences(plan.notices) + warnings,
    )


def _peak(grid_kw: Floats) -> float | None:
    return None if np.isnan(grid_kw).all() else round(float(grid_kw.max()), DECIMALS)


def _rounded(values: dict[str, float]) -> dict[str, float]:
    return {name: round(value, DECIMALS) for name, value in values.items()}


def plan_summary(report: DispatchReport) -> Summary:
    lines = []
    if report.expected_peak_kw is not None:
        lines.append(
            f"Expected peak: {report.expected_peak_kw:,.1f} kW "
            f"({report.expected_idle_peak_kw:,.1f} kW with the batteries idle)."
        )

    def only(levels_kw: dict[str, float], yearly: bool) -> dict[str, float]:
        return {name: kw for name, kw in levels_kw.items() if (name in report.yearly_charges) == yearly}

    for what, by_charge in {
        "Peak so far, which this period bills anyway": only(report.peak_so_far_kw, yearly=False),
        "The year's peak so far, which is billed anyway": only(report.peak_so_far_kw, yearly=True),
        "Ratchet floor, which this period bills anyway": report.ratchet_floor_kw,
        "Agreed capacity, which is billed anyway": report.minimum_kw,
        "Peak that the period's later days should reach at least": only(report.peak_to_come_kw, yearly=False),
        "Peak that the year's later days should reach at least": only(report.peak_to_come_kw, yearly=True),
    }.items():
        if levels := ", ".join(f"{kw:,.1f} kW ({name})" for name, kw in by_charge.items() if kw):
            lines.append(f"{what}: {levels}.")
    if report.start_kwh:
        states = listing([f"{member} {kwh:,.1f} kWh" for member, kwh in report.start_kwh.items()], most=12)
        lines.append(f"State of charge at the start: {states}.")
    has_begun = report.as_of.date() == report.date and report.as_of.time() > time.min
    rest = f", from {report.begins:%R}" if has_begun else ""
    lines += forecast_sentences(report.forecast_errors)
    if report.delivered:
        lines.append("It was delivered to the webhook.")
    return Summary(f"Plan for {report.date}{rest}: {report.status}", lines, report.warnings)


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
            ("soc_kwh", BLUE, "-", "state of charge"),
            ("guard_kwh", GREEN, ":", "what a guard steers for (needs a site controller)"),
        ):
            stored_kwh = table[[f"{member}.{column}" for member in batteries]].sum(axis=1, skipna=False)
            soc_kwh = [start_kwh, *stored_kwh]
            soc.plot(edges, soc_kwh, color=colour, linestyle=style, linewidth=1.8, label=words)
        soc.set_ylim(0, 1.05 * sum(battery.capacity_kwh for battery in batteries.values()))
        legend_above(soc)
    if report.out_of_service:
        words = label(f"out of service: {listing(report.out_of_service)}", 80)
        soc.text(0.01, 0.05, words, transform=soc.transAxes, color=RED, zorder=5)
    soc.set_ylabel("kWh")
    soc.set_xlabel(workspace.config.timezone)
    if planned_before := int((times < pd.Timestamp(report.begins)).sum()):
        for axes in (power, soc):
            axes.axvspan(0, planned_before, color="white", alpha=0.6, zorder=3)
            axes.axvline(planned_before, color="black", linewidth=0.8, zorder=4)
        soc.set_xlabel(f"{workspace.config.timezone}; planned again from {report.begins:%R}")
