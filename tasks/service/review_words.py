"""The billing period so far, in words."""

import math
from dataclasses import dataclass

import pandas as pd

from peakpool.calendar.periods import Period
from peakpool.tariffs.caps import CappedPeak
from tasks.pages.summary import Summary


@dataclass(frozen=True)
class MemberData:
    """The shares are of the intervals that it should have."""

    member: str
    until: pd.Timestamp | None
    missing: float
    estimated: float
    battery_missing: float | None
    flags: list[str]


def of_peaks(days: Period, peaks: list[CappedPeak]) -> Summary:
    rows = [
        [
            peak.name,
            f"{peak.at:%F %R}",
            f"{peak.peak_kw:,.1f}",
            "no plan" if math.isnan(peak.cap_kw) else f"{peak.cap_kw:,.1f}",
            f"{peak.peak_kw - peak.cap_kw:,.1f}" if peak.is_above_cap else "",
        ]
        for peak in peaks
    ]
    table = [["charge", "when", "peak (kW)", "cap then (kW)", "above the cap (kW)"], *rows]
    return Summary(
        f"Peak so far, {days.first} to {days.last}", [], [], table, text_columns=2, has_total=False
    )


def of_data(days: Period, until: pd.Timestamp, members: list[MemberData]) -> Summary:
    rows = [
        [
            each.member,
            f"{each.until:%F %R}" if each.until else "none",
            ", ".join(each.flags).replace("_", " "),
            *map(_percent, (each.missing, each.estimated, each.battery_missing)),
        ]
        for each in sorted(members, key=lambda each: (not each.flags, -each.missing))
    ]
    table = [["member", "read until", "flags", "missing", "utility's estimates", "battery missing"], *rows]
    title = f"Data quality, {days.first} to {until:%F %R}"
    return Summary(title, [], [], table, text_columns=3, has_total=False)


def _percent(share: float | None) -> str:
    if share is None:
        return ""
    return f"{max(share, 0.001):.1%}" if share else "0"
