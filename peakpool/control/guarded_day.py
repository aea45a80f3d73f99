"""A day as it would go under the guard, on a controller that knows each interval's mean load."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peakpool.arrays import Floats
from peakpool.control.guard import guard
from peakpool.dispatch.plan import to_whole_watts
from peakpool.storage.battery import Battery, stored_kwh


def run_guard(
    plan: Mapping[str, Any],
    batteries: Mapping[str, Battery],
    start_kwh: Mapping[str, float],
    load_kw: Floats,
    minutes: int,
    limit_kw: float | None,
) -> dict[str, Floats]:
    """Each battery's setpoints. The guard is shown the load one interval at a time."""
    soc_kwh, output_kw = dict(start_kwh), np.zeros(len(load_kw))
    battery_kw = {member: np.zeros(len(load_kw)) for member in batteries}
    for now in range(len(load_kw)):
        so_far = load_kw[: now + 1] - output_kw[: now + 1], output_kw[: now + 1]
        setpoints_kw = guard(
            plan, batteries, *so_far, soc_kwh, interval_minutes=minutes, connection_limit_kw=limit_kw
        )
        for member, battery in batteries.items():
            battery_kw[member][now] = power_kw = to_whole_watts(battery, setpoints_kw[member])
            soc_kwh[member] += stored_kwh(battery, power_kw, minutes / 60)
            output_kw[now] += power_kw
    return battery_kw
