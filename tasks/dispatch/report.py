"""A plan as it is reported."""

import numpy as np

from peakpool.arrays import Floats
from peakpool.dispatch.plan import DECIMALS, Plan
from schemas.results.settlement import DispatchReport, ForecastError
from tasks.readers.pool import PoolFolder
from tasks.workspace.requests import PlanRequest


def plan_report(
    pool: PoolFolder, request: PlanRequest, plan: Plan, errors: list[ForecastError], warnings: list[str]
) -> DispatchReport:
    path = pool.out / "dispatch" / f"{request.day}.csv"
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
        peak_to_come_kw=_rounded(plan.peaks.to_come_kw),
        start_kwh=_rounded(plan.start_kwh),
        forecast_errors=errors,
        warnings=plan.warnings + warnings,
    )


def _peak(grid_kw: Floats) -> float | None:
    return None if np.isnan(grid_kw).all() else round(float(grid_kw.max()), DECIMALS)


def _rounded(values: dict[str, float]) -> dict[str, float]:
    return {name: round(value, DECIMALS) for name, value in values.items()}
