"""How a revision differs from the approved one: in its invoices, and by which causes."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from peakpool.calendar.periods import Period, calendar_days
from peakpool.errors import InputError, listing
from peakpool.money import to_money
from schemas.results.settlement import MemberInputs, SettlementInputs, SettleReport
from tasks.readers.pool import LoadedWorkspace
from tasks.settlement.revisions.fingerprint import VERSIONS, tariff_fingerprint
from tasks.store.connection import open_store
from tasks.store.results import Revision, files_of, last_approved

READINGS = "inputs/readings.csv"  # among a revision's files


@dataclass(frozen=True, eq=False)
class RevisionData:
    """A revision's report, inputs and billed readings: what two revisions are compared by."""

    report: SettleReport
    inputs: SettlementInputs
    readings: pd.DataFrame

    @property
    def days(self) -> Period:
        return self.report.days


@dataclass(frozen=True)
class Cause:
    """One reason for a revision. If it lies with one member, the others are told only `for_others`."""

    words: str
    member: str = ""
    for_others: str = ""

    def __str__(self) -> str:
        return f"{self.member}: {self.words}" if self.member else self.words

    def told_to(self, member: str) -> str:
        if self.member == member:
            return f"Your {self.words.removeprefix('The ')}"
        return self.for_others or self.words


@dataclass(frozen=True, eq=False)
class Changes:
    """The changes since the approved revision. `differences` includes those who are no longer members."""

    approved: RevisionData
    invoiced: dict[str, Decimal]
    differences: dict[str, Decimal]
    causes: list[Cause]


def stored_readings(workspace: LoadedWorkspace, revision: Revision) -> pd.DataFrame:
    """The readings that a revision billed."""
    with open_store(workspace.store) as store:
        content = files_of(store, revision, [READINGS])[READINGS]
    table = pd.read_csv(io.BytesIO(content), index_col="timestamp")
    return table.set_axis(pd.to_datetime(table.index, utc=True).tz_convert(workspace.config.timezone))


def changes_since(workspace: LoadedWorkspace, approved: Revision | None, new: RevisionData) -> Changes | None:
    if not approved or approved.report.currency != new.report.currency:
        return None
    old = RevisionData(approved.report, approved.inputs, stored_readings(workspace, approved))
    members = sorted({*old.report.invoices, *new.report.invoices})
    invoiced = {
        member: to_money(float(old.report.invoices.get(member, 0)), workspace.config.decimals)
        for member in members
    }
    differences = {member: new.report.invoices.get(member, 0) - invoiced[member] for member in members}
    return Changes(old, invoiced, differences, _causes(workspace, old, new))


def change_warnings(report: SettleReport, earlier: list[Revision]) -> list[str]:
    """Warnings where this revision departs from the approved one, or from the last of the `earlier`."""
    approved = sent.report if (sent := last_approved(earlier)) else None
    last = earlier[-1].report if earlier else None
    warnings = []
    if approved and (approved.first_day < report.first_day or approved.last_day > report.last_day):
        warnings.append(
            f"The approved revision {approved.revision} covers {approved.first_day} to {approved.last_day}. "
            "This one lacks some of those days, and pays them back. If billing_day was changed, settle the "
            "period that now holds them too, or they are never billed."
        )
    if approved and approved.currency != report.currency:
        warnings.append(
            f"The approved revision {approved.revision} is in {approved.currency}, so no differences are "
            "shown. Cancel its invoices before you send these."
        )
    matched = next((each for each in (approved, last) if each and each.invoice_total is not None), None)
    if matched and matched.invoice_total is not None and report.invoice_total is None:
        warnings.append(
            f"Revision {matched.revision} was made to meet the utility's invoice, and this one is not. If "
            f"that invoice stands, settle again with --invoice-total {matched.invoice_total.normalize():f}."
        )
    return warnings


def _causes(workspace: LoadedWorkspace, old: RevisionData, new: RevisionData) -> list[Cause]:
    causes = [Cause(words) for words in _pool_causes(workspace, old, new)]
    if _clock(old) == _clock(new):
        for member in sorted({*old.inputs.members, *new.inputs.members}):
            causes += _member_causes(member, old, new)
        if (old.days.first, old.inputs.history_days) == (new.days.first, new.inputs.history_days):
            causes += _history_causes(old.inputs.history, new.inputs.history)
    if not causes and old.report.invoices != new.report.invoices:
        words = "Something from outside these days has changed, such as the holidays that a ratchet sees."
        causes.append(Cause(words))
    if old.report.provisional != new.report.provisional:
        words = f"The figures are {'now' if new.report.provisional else 'no longer'} provisional."
        causes.append(Cause(words))
    return causes or [Cause("Only what the statements show has changed, such as a name or a note.")]


def _clock(revision: RevisionData) -> str:
    return f"{revision.inputs.interval_minutes}-minute intervals in {revision.inputs.timezone}"


def _pool_causes(workspace: LoadedWorkspace, old: RevisionData, new: RevisionData) -> Iterator[str]:
    if old.days != new.days:
        yield f"The days covered were {_span(old.days)}, and are now {_span(new.days)}."
    if _clock(old) != _clock(new):
        yield f"The bill went by {_clock(old)}, and now goes by {_clock(new)}."
    elif _tariff_changed(workspace, old):
        prices = listing(_price_changes(old.report, new.report), most=8)
        yield f"The tariff was corrected: {prices or 'its hours, thresholds or other terms have changed'}."
    before, now = (
        None if total is None else f"{to_money(float(total), workspace.config.decimals):,}"
        for total in (old.report.invoice_total, new.report.invoice_total)
    )
    if before != now:
        was = f"the utility's invoice of {before}" if before else "the bill under the tariff"
        has_become = f"the utility's invoice of {now}" if now else "the bill under the tariff"
        yield f"The members' amounts added up to {was}, and now add up to {has_become}."
    if old.inputs.limits != new.inputs.limits:
        yield "The pool's settings for the split were changed."
    if old.report.version != new.report.version:
        yield f"It was worked out by peakpool {old.report.version}, and now by {new.report.version}."


def _price_changes(old: SettleReport, new: SettleReport) -> list[str]:
    changes = []
    for before, now in zip(old.pieces, new.pieces, strict=False):
        was = {(line.kind, line.name): line for line in before.bill_lines}
        for line in now.bill_lines:
            if not (other := was.get((line.kind, line.name))):
                if line.kind != "rounding" and before.period == now.period:
                    changes.append(f"the line {line.name!r} is new")
            elif other.price != line.price:
                what = f"the {line.kind} price {line.name!r}"
                changes.append(f"{what} went from {other.price:.8g} to {line.price:.8g} per {line.unit}")
            elif line.kind == "fixed" and other.amount != line.amount and before.period == now.period:
                changes.append(
                    f"the fixed charge went from {other.amount.quantize(line.amount):,} to {line.amount:,}"
                )
    return list(dict.fromkeys(changes))


def _tariff_changed(workspace: LoadedWorkspace, old: RevisionData) -> bool:
    """Whether today's tariff differs from the old one on the old days. More days are no other tariff."""
    try:
        return old.inputs.tariff not in [tariff_fingerprint(each, workspace, old.days) for each in VERSIONS]
    except InputError:
        return True


def _history_causes(old: dict[str, str], new: dict[str, str]) -> list[Cause]:
    words = "readings or days in the pool have changed in earlier months, which a ratchet looks back on."
    return [
        Cause(f"The {words}", member, f"Another member's {words}")
        for member in sorted({*old, *new})
        if old.get(member) != new.get(member)
    ]


def _member_causes(member: str, old: RevisionData, new: RevisionData) -> Iterator[Cause]:
    before, now = old.inputs.members.get(member), new.inputs.members.get(member)
    both = old.days.overlap(new.days)
    if not before or not now or _days(before).overlap(both).dates() != _days(now).overlap(both).dates():
        was, has_become = (_span(_days(each)) if each else "none in this period" for each in (before, now))
        words = f"The days in the pool were {was}, and are now {has_become}."
        yield Cause(words, member, "Another member's days in the pool have changed.")
    if not before or not now:
        return
    if before.battery != now.battery:
        keys = [key for key, value in (now.battery or {}).items() if (before.battery or {}).get(key) != value]
        words = f"The battery was {'added' if now.battery else 'taken out'}."
        if before.battery and now.battery:
            words = f"The battery's details were corrected: {', '.join(keys)}."
        yield Cause(words, member, "The details of another member's battery were corrected.")

    times = old.readings.index.intersection(new.readings.index)
    times = times[_days(before).overlap(_days(now)).holds(calendar_days(pd.DatetimeIndex(times)))]
    step = pd.Timedelta(minutes=new.inputs.interval_minutes)
    for column, what in ((f"{member}_kw", "meter"), (f"{member}.battery_kw", "battery")):
        old_kw, new_kw = (
            revision.readings.reindex(index=times, columns=[column])[column] for revision in (old, new)
        )
        changed = times[~np.isclose(old_kw, new_kw, rtol=1e-12, atol=1e-9, equal_nan=True)]
        if not len(changed) or (what == "battery" and not (before.battery and now.battery)):
            continue
        words = (
            f"The {what}'s readings were {_how_changed(member, what, old, new, changed)} in {len(changed):,} "
            f"interval{'s' * (len(changed) > 1)} between {changed[0]:%F %R} and {changed[-1] + step:%F %R}."
        )
        if what == "meter":
            added_kwh = (new_kw - old_kw).sum() * (step / pd.Timedelta(hours=1))
            words += (
                f" That is {abs(added_kwh):,.2f} kWh {'less' if added_kwh < 0 else 'more'}, and the highest "
                f"of them went from {old_kw[changed].max():,.1f} to {new_kw[changed].max():,.1f} kW."
            )
        yield Cause(words, member, f"Another member's {what} readings were corrected or completed.")


def _how_changed(member: str, what: str, old: RevisionData, new: RevisionData, changed: pd.Index) -> str:
    kinds = ("estimated", "utility_estimate") if what == "meter" else ("battery_gap",)

    def were_all_flagged(revision: RevisionData) -> bool:
        flags = [flag for flag in revision.report.marks if flag.member == member and flag.kind in kinds]
        return bool(np.any([(changed >= f.start) & (changed < f.end) for f in flags], axis=0).all())

    if not were_all_flagged(old):
        return "corrected"
    if what == "battery":
        return "missing, and have been added"
    return "estimated anew" if were_all_flagged(new) else "estimates, and have been replaced"


def _days(member: MemberInputs) -> Period:
    return Period(member.first_day, member.last_day)


def _span(days: Period) -> str:
    return f"{days.first} to {days.last}"
