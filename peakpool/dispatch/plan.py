"""A day's plan, and the check that it must pass before it is published."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from peakpool.arrays import Floats, Ints
from peakpool.calendar.periods import calendar_days
from peakpool.dispatch.peak_pricing import PeakFloors
from peakpool.errors import PeakpoolError
from peakpool.notices import Notice
from peakpool.storage.battery import DECIMALS, Battery, power_to_store, soc_path, stored_kwh, to_whole_watts

TOLERANCE_KW, TOLERANCE_KWH = 0.002, 0.005

BATTERY_COLUMNS = ("battery_kw", "soc_kwh", "guard_kwh")
POOL_COLUMNS = (
    *("grid_kw", "peak_cap_kw", "load_kw", "load_low_kw", "load_high_kw"),
    *("floor_kw", "persistence", "charges", "demand_block"),
)


@dataclass(frozen=True, eq=False)
class Plan:
    """A day's published columns. Positive `battery_kw` is discharge; `soc_kwh` is at an interval's end."""

    times: pd.DatetimeIndex
    step_hours: float
    start_kwh: dict[str, float]
    battery_kw: dict[str, Floats]
    soc_kwh: dict[str, Floats]
    guard_kwh: dict[str, Floats]
    grid_kw: Floats
    peak_cap_kw: Floats
    load_kw: Floats
    load_low_kw: Floats
    load_high_kw: Floats
    floor_kw: Floats
    persistence: Floats
    charges: Ints  # a bit for each demand charge that applies
    demand_block: Ints
    peaks: PeakFloors
    stale_members: list[str]  # whose readings are overdue
    fallback_reason: Notice | None  # why the best plan could not be had
    notices: list[Notice]  # that reason first
    out_of_service: list[str] = field(default_factory=list)  # batteries that rest, but keep their columns

    @property
    def status(self) -> Literal["optimal", "fallback"]:
        return "fallback" if self.fallback_reason else "optimal"

    def columns(self) -> dict[str, Floats]:
        """The columns under their published names. NaN is an empty cell."""
        columns: dict[str, Floats] = {}
        for member in self.battery_kw:
            columns |= {f"{member}.{name}": getattr(self, name)[member] for name in ("battery_kw", "soc_kwh")}
        columns |= {name: getattr(self, name) for name in POOL_COLUMNS}
        columns |= {f"{member}.guard_kwh": path_kwh for member, path_kwh in self.guard_kwh.items()}
        return columns | {f"{member}.outage": np.ones(len(self.times)) for member in self.out_of_service}


def as_published(values: Floats) -> Floats:
    return values.round(DECIMALS) + 0.0  # adding turns -0 into 0


def setpoints_along(battery: Battery, path_kwh: Floats, step_hours: float) -> Floats:
    """The setpoints that follow a state of charge: one power, even where an LP charged and discharged."""
    soc_kwh, setpoints_kw = path_kwh[0], []
    for goal_kwh in path_kwh[1:]:
        setpoints_kw.append(to_whole_watts(battery, power_to_store(battery, goal_kwh - soc_kwh, step_hours)))
        soc_kwh += stored_kwh(battery, setpoints_kw[-1], step_hours)
    return np.array(setpoints_kw)


def check_plan(plan: Plan, batteries: Mapping[str, Battery]) -> None:
    """Replay the setpoints, with no solver involved, and raise if any battery could not follow them."""
    for member, battery in batteries.items():
        start_kwh, power_kw = plan.start_kwh[member], plan.battery_kw[member]
        soc_kwh = soc_path(battery, start_kwh, power_kw, plan.step_hours)
        rules = {
            "exceeds power_kw": np.abs(power_kw) <= battery.power_kw,
            "runs during an outage": (power_kw == 0) | battery.works_on(calendar_days(plan.times[:1])),
            "goes below min_soc": soc_kwh >= min(battery.min_kwh, start_kwh) - TOLERANCE_KWH,
            "goes above max_soc": soc_kwh <= max(battery.max_kwh, start_kwh) + TOLERANCE_KWH,
            "does not reach its stated soc_kwh": np.abs(soc_kwh - plan.soc_kwh[member]) <= TOLERANCE_KWH,
        }
        for breach, holds in rules.items():
            if not holds.all():
                raise PeakpoolError(
                    f"The plan was not published: in interval {int(np.argmin(holds)) + 1} the battery of "
                    f"{member} {breach}. This is a fault in peakpool; please report it."
                )
