"""A plan's report, and its summary in words."""

from datetime import time

import numpy as np

from peakpool.arrays import Floats
from peakpool.dispatch.plan import Plan
from peakpool.errors import listing
from peakpool.storage.battery import DECIMALS
from schemas.results.common import ForecastError
from schemas.results.dispatch import DispatchReport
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
        start_kwh=_rounded(plan.start_kwh),
        forecast_errors=errors,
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
    for what, by_charge in {
        "Peak so far, which this period bills anyway": report.peak_so_far_kw,
        "Ratchet floor, which this period bills anyway": report.ratchet_floor_kw,
        "Peak that the period's later days should reach at least": report.peak_to_come_kw,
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
