"""A revision before it is published, and what its statements tell of the period before."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from peakpool.calendar.periods import DAY, Period
from peakpool.settlement.periods import SettlementResult
from schemas.results.settlement import SettleReport
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import RangeReadings
from tasks.settlement.revisions.changes import Changes, stored_readings
from tasks.store.connection import open_store
from tasks.store.results import revisions_of


@dataclass(frozen=True)
class PreviousPeriod:
    """By member, the amount before taxes and the energy drawn in an earlier period's latest revision."""

    period: str
    net: Mapping[str, Decimal]
    kwh: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class DraftRevision:
    """A numbered settlement that is not yet published: all that its files are made from."""

    workspace: LoadedWorkspace
    readings: RangeReadings
    results: Sequence[SettlementResult]
    report: SettleReport
    names: Mapping[str, str]  # of everyone who has an amount in the report, leavers included
    changes: Changes | None
    previous: PreviousPeriod | None = None


def previous_period(workspace: LoadedWorkspace, report: SettleReport) -> PreviousPeriod | None:
    """The billing period before the report's, or the year before a year, if that was settled."""
    billing_day = workspace.config.billing_day
    before = Period.billing(Period.billing(report.first_day, billing_day).first - DAY, billing_day)
    label = before.label(billing_day) if report.true_up is None else str(report.first_day.year - 1)
    with open_store(workspace.store) as store:
        revisions = revisions_of(store, label)
    if not revisions or (last := revisions[-1]).report.currency != report.currency:
        return None
    if not (kwh := last.report.kwh):  # stored without them
        drawn_kw = stored_readings(workspace, last).clip(lower=0).sum()
        hours = last.inputs.interval_minutes / 60
        kwh = {member: float(drawn_kw[f"{member}_kw"]) * hours for member in last.report.invoices}
    return PreviousPeriod(label, {member: own.net for member, own in last.report.amounts.items()}, kwh)
