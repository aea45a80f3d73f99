"""An asset that is only a battery: its meter reads minus the battery's power, so either gives the other."""

import numpy as np

from peakpool.arrays import Floats
from peakpool.storage.battery import Battery

METERING_ERROR = 0.02  # of the battery's power: also what it draws on standby
OVERLOAD = 1.05  # times its power, or its capacity
WORST_EFFICIENCY = 0.85  # times the stated round trip, with cooling and standby
LEAST_WORK = 0.1  # of its power: a battery that works at all reaches this
LEAST_REST = 0.1  # of the time. A roof with a load only passes through zero


def completed(
    net_kw: Floats, battery_kw: Floats, battery: Battery, step_hours: float
) -> tuple[Floats, Floats]:
    """The meter's and the battery's readings, each with its gaps filled from the other.

    That takes readings which show that there is no other load. Otherwise they stay as they are.
    """
    if np.isfinite(battery_kw).any():
        has_no_load = mirrors(net_kw, battery_kw, battery, step_hours)
    else:
        has_no_load = could_be_its_power(-net_kw, battery, step_hours)
    if not has_no_load:
        return net_kw, battery_kw
    return np.where(np.isnan(net_kw), -battery_kw, net_kw), np.where(
        np.isnan(battery_kw), -net_kw, battery_kw
    )


def mirrors(net_kw: Floats, battery_kw: Floats, battery: Battery, step_hours: float) -> bool:
    """Whether the meter reads minus the battery's power wherever both are read, for a day or more."""
    load_kw = (net_kw + battery_kw)[np.isfinite(net_kw + battery_kw)]
    return len(load_kw) * step_hours >= 23 and bool(
        np.abs(load_kw).max() <= METERING_ERROR * battery.power_kw
    )


def could_be_its_power(output_kw: Floats, battery: Battery, step_hours: float) -> bool:
    """Whether this battery alone can have put this out. A roof or a load would empty or overfill it."""
    size_kw = np.abs(output_kw[np.isfinite(output_kw)])
    rests = size_kw <= METERING_ERROR * battery.power_kw
    if rests.all():
        return bool(len(size_kw))
    stays_at_rest = (rests[1:] & rests[:-1]).sum() >= LEAST_REST * len(rests)
    if not (stays_at_rest and LEAST_WORK <= size_kw.max() / battery.power_kw <= OVERLOAD):
        return False
    output_kwh = np.nan_to_num(output_kw) * step_hours
    given_kwh, taken_kwh = output_kwh.clip(0), (-output_kwh).clip(0)
    if not given_kwh.sum() / 2 <= taken_kwh.sum() <= 3 * given_kwh.sum():  # a few days may not empty it
        return False
    best, worst = battery.one_way_efficiency, battery.one_way_efficiency * WORST_EFFICIENCY**0.5
    deepest_kwh = _longest_rise(given_kwh / best - taken_kwh * best)
    fullest_kwh = _longest_rise(taken_kwh * worst - given_kwh / worst)
    return max(deepest_kwh, fullest_kwh) <= OVERLOAD * battery.capacity_kwh


def _longest_rise(steps: Floats) -> float:
    """The most by which the running sum rises from any point to a later one."""
    level = np.cumsum(np.append(0.0, steps))
    return float((level - np.minimum.accumulate(level)).max())
