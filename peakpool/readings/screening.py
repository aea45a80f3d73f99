"""Go through a pool's readings for those that look wrong, each against the weeks before it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats
from peakpool.calendar.periods import DAY, seconds_of
from peakpool.readings.checks import Calendar, FlagKind, beyond_power, of_a_meter
from peakpool.storage.battery import Battery

CONTEXT = 56 * DAY
AT_ONCE = 28 * DAY  # seasons differ, so a long span is judged piece by piece


@dataclass(frozen=True, eq=False)
class Finding:
    member: str
    meter: str  # empty for the member as a whole
    kind: FlagKind
    where: Flags  # by row


def screen(
    net_kw: pd.DataFrame,
    battery_kw: pd.DataFrame,
    meter_kw: Mapping[str, pd.DataFrame],
    batteries: Mapping[str, Battery],
    minutes: int,
    since: pd.Timestamp,
    at_once: timedelta = AT_ONCE,
) -> list[Finding]:
    """The tables have the same rows. `meter_kw` has the meters of each member that has several."""
    times = pd.DatetimeIndex(net_kw.index)
    findings = [
        Finding(
            member,
            "",
            "battery_limit",
            beyond_power(battery, battery_kw[member].to_numpy()) & (times >= since),
        )
        for member, battery in batteries.items()
        if member in battery_kw
    ]
    pieces = [
        (rows, own, Calendar.of(times[rows], minutes))
        for rows, own in _pieces(times, minutes, since, at_once)
    ]
    series = {
        (member, str(meter)): kw
        for member in net_kw.columns
        for meter, kw in (meter_kw[member].items() if member in meter_kw else [("", net_kw[member])])
    }
    worked_kw = battery_kw.reindex(columns=net_kw.columns).fillna(0.0)
    for (member, meter), kw in series.items():
        found: dict[FlagKind, Flags] = {}
        own_kw, output_kw = kw.to_numpy(dtype=float), worked_kw[member].to_numpy(dtype=float)
        judge = _of_one_among_several if meter else of_a_meter
        for rows, first, calendar in pieces:
            for kind, where in judge(own_kw[rows], output_kw[rows], calendar).items():
                if (new := where[first - rows.start :]).any():
                    found.setdefault(kind, np.zeros(len(times), dtype=bool))[first : first + len(new)] |= new
        findings += [Finding(member, meter, kind, where) for kind, where in found.items()]
    return [finding for finding in findings if finding.where.any()]


def without_flagged(table: pd.DataFrame, findings: list[Finding]) -> pd.DataFrame:
    """A member keeps its readings if all are suspect, as there is then nothing better."""
    table = table.copy()
    for finding in findings:
        if (rest := table[finding.member].mask(finding.where)).notna().any():
            table[finding.member] = rest
    return table


def _of_one_among_several(net_kw: Floats, battery_kw: Floats, calendar: Calendar) -> dict[FlagKind, Flags]:
    """Nothing says which meter the battery is behind, so a reading must look wrong with it and without."""
    behind = of_a_meter(net_kw, battery_kw, calendar)
    if not battery_kw.any():
        return behind
    apart = of_a_meter(net_kw, np.zeros_like(battery_kw), calendar)
    return {kind: where & apart[kind] for kind, where in behind.items()}


def _pieces(
    times: pd.DatetimeIndex, minutes: int, since: pd.Timestamp, at_once: timedelta
) -> list[tuple[slice, int]]:
    """Rows without a break, and the first of them that is judged. A day is judged twice where two meet."""
    breaks = np.flatnonzero(np.diff(seconds_of(times)) != 60 * minutes) + 1
    day, context, step = (span // pd.Timedelta(minutes=minutes) for span in (DAY, CONTEXT, at_once))
    pieces = []
    for start, stop in zip([0, *breaks], [*breaks, len(times)], strict=True):
        first_judged = max(start, int(times.searchsorted(since)))
        for end in range(stop, first_judged, -step):
            first = max(end - step - day, first_judged)
            pieces.append((slice(max(first - context, start), end), first))
    return pieces
