"""Spans of readings that are estimated, spread or suspect: as lists for a report, and in words."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from peakpool.arrays import Flags, runs_of
from peakpool.errors import listing
from peakpool.readings.screening import Finding
from schemas.results.common import QualityFlag, QualityFlagKind

UNCHANGED = "It is billed as read, and kept out of forecasts."
WORDS: dict[QualityFlagKind, tuple[str, str]] = {
    "estimated": (
        "Readings are missing, and were estimated",
        "Real ones replace the estimates when they come.",
    ),
    "utility_estimate": ("The utility marks readings as estimated", "They are billed as given."),
    "spread": (
        "Readings are longer than the pool's interval, and were spread evenly",
        "That hides short peaks.",
    ),
    "battery_gap": ("A battery's readings are missing", "It counts as idle then."),
    "dead": ("A meter reads about zero, as if it were dead or had changed its unit", UNCHANGED),
    "stuck": ("A meter is stuck at one value", UNCHANGED),
    "spike": ("A meter shows a spike far above its usual highs", UNCHANGED),
    "unit_jump": ("A meter's level jumps, as if its unit, its multiplier or its sign had changed", UNCHANGED),
    "battery_limit": ("A battery reads beyond its limits in pool.toml", "Check both, and the unit."),
}


def flags_where(
    where: Flags, times: pd.DatetimeIndex, minutes: int, member: str, kind: QualityFlagKind, meter: str = ""
) -> list[QualityFlag]:
    interval = pd.Timedelta(minutes=minutes)
    return [
        QualityFlag(
            member=member, meter=meter, kind=kind, start=times[first], end=times[after - 1] + interval
        )
        for first, after in runs_of(where)
    ]


def flags_of_table(marked: pd.DataFrame, minutes: int, kind: QualityFlagKind) -> list[QualityFlag]:
    times = pd.DatetimeIndex(marked.index)
    return [
        mark
        for member in marked.columns[marked.any()]
        for mark in flags_where(marked[member].to_numpy(), times, minutes, member, kind)
    ]


def flags_of_findings(
    findings: Sequence[Finding], times: pd.DatetimeIndex, minutes: int
) -> list[QualityFlag]:
    return [
        mark
        for each in findings
        for mark in flags_where(each.where, times, minutes, each.member, each.kind, each.meter)
    ]


def flag_warnings(marks: Sequence[QualityFlag]) -> list[str]:
    """A warning for each kind, which names each member with its first spans."""
    spans: dict[QualityFlagKind, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for mark in marks:
        who = f"{mark.member} (meter {mark.meter})" if mark.meter else mark.member
        spans[mark.kind][who].append(f"from {mark.start:%F %R} to {mark.end:%F %R}")
    warnings = []
    for kind, by_member in spans.items():
        named = "; ".join(f"{who} {listing(own, most=3)}" for who, own in by_member.items())
        warnings.append(f"{WORDS[kind][0]}: {named}. {WORDS[kind][1]}")
    return warnings
