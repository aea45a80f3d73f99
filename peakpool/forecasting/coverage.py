"""How much of each member's recent record is missing, and what a plan says about that."""

from collections import defaultdict

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats
from peakpool.calendar.periods import DAY, Period
from peakpool.errors import listing
from peakpool.forecasting.snapshot import Snapshot

FULL_RECORD = 21 * DAY
HALF_LIFE = 7 * DAY
WORTH_A_WORD = 0.05


def missing_record(known: Snapshot, supplied: Flags, named: Flags) -> tuple[Floats, list[str]]:
    """For each member a share from 0 to 1, in which the last days count most, and the reasons in words.

    The record of a member whose forecast is `supplied` takes both past forecasts and readings. Members that
    another warning has `named` get no reason here.
    """
    days = Period(known.as_of.date() - FULL_RECORD, known.as_of.date())
    times = days.intervals(known.as_of.tz, known.minutes)
    age = known.as_of - pd.Timedelta(minutes=known.minutes) - times
    inside = (age >= pd.Timedelta(0)) & (age < pd.Timedelta(FULL_RECORD))
    times, weights = times[inside], 0.5 ** (age[inside] / HALF_LIFE).to_numpy()
    weights /= weights.sum()
    unread = known.load_kw.reindex(times).isna().to_numpy()
    unforecast = known.forecast_kw.reindex(index=times, columns=known.load_kw.columns).isna().to_numpy()
    missing = weights @ (unread | unforecast & supplied)

    members_by_reason = defaultdict(list)
    for n in np.flatnonzero((missing > WORTH_A_WORD) & ~named).tolist():
        member = known.load_kw.columns[n]
        read = known.load_kw[member].dropna().index
        if supplied[n] and weights @ unforecast[:, n] > WORTH_A_WORD:
            reason = "too few past forecasts show how far the supplied one may be off"
        elif read.empty:
            reason = "there are no readings"
        elif known.as_of - read[-1] > DAY:
            reason = f"the readings end on {read[-1]:%F}"
        elif read[0] > times[0] + DAY:
            reason = f"the readings begin only on {read[0]:%F}"
        elif weights @ (unread[:, n] & (times < read[-1])) > WORTH_A_WORD:
            reason = "the last three weeks of readings have gaps"
        else:
            continue  # less than a day behind is the usual state of a meter
        members_by_reason[reason].append(member)
    return missing, [
        f"The plan is more cautious, as {reason}: {listing(members)}."
        for reason, members in members_by_reason.items()
    ]
