"""Why a revision differs from an earlier one, in words for the operator and for each member."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.calendar.periods import Period, calendar_days
from peakpool.errors import InputError, listing
from peakpool.money import to_money
from schemas.results.settlement import MemberInputs, SettlementInputs, SettleReport
from tasks.readers.pool import LoadedWorkspace
from tasks.settlement.revisions.fingerprint import VERSIONS, tariff_fingerprint
from tasks.settlement.revisions.inputs import EXPORT
from tasks.settlement.revisions.setting_changes import fee_changes, in_words, term_changes
from tasks.store.results import Revision

EXACT_TARIFF = (
    "The method was corrected. Terms such as tiers, minimum charges and export premiums used to be shared in "
    "proportion to the members' amounts. They now go by what each member would pay under them on its own."
)
WORK_DONE = (
    "The method was corrected. A battery used to be credited for every day, even if it did not work. It now "
    "earns only for the days on which it worked."
)
FOR_OTHER_MEMBERS = {
    "days": "Another member's days in the pool have changed.",
    "details": "The details of another member's battery were corrected.",
    "meter": "Another member's meter readings were corrected or completed.",
    "battery": "Another member's battery readings were corrected or completed.",
    "work": "The days on which another member's battery worked have changed.",
}


@dataclass(frozen=True, eq=False)
class RevisionData:
    """A revision's report, inputs and billed readings: what two revisions are compared by."""

    report: SettleReport
    inputs: SettlementInputs
    readings: pd.DataFrame
    rested: Collection[str] = ()  # the batteries that never moved in one of its billing periods

    @property
    def days(self) -> Period:
        return self.report.days


@dataclass(frozen=True)
class Cause:
    """One reason for a revision. All but its `member`, or its asset's `owners`, are told `for_others`."""

    words: str
    member: str = ""
    for_others: str = ""
    owners: Collection[str] = ()

    def __str__(self) -> str:
        return f"{self.member}: {self.words}" if self.member else self.words

    def told_to(self, member: str) -> str:
        if self.member == member:
            return f"Your {self.words.removeprefix('The ')}"
        return self.words if member in self.owners else self.for_others or self.words


def causes_of(workspace: LoadedWorkspace, old: RevisionData, new: RevisionData) -> list[Cause]:
    causes = [Cause(words) for words in _pool_causes(workspace, old, new)]
    if _clock(old) == _clock(new):
        for member in sorted({*old.inputs.members, *new.inputs.members}):
            causes += _member_causes(member, old, new)
        for asset in sorted({*old.inputs.assets, *new.inputs.assets}):
            causes += _asset_causes(asset, old, new)
        causes += _main_meter_causes(old, new)
        if (old.days.first, old.inputs.history_days) == (new.days.first, new.inputs.history_days):
            causes += _history_causes(old.inputs, new.inputs)
    causes += method_causes(old, new, is_alone=not causes)
    if not causes and old.report.invoices != new.report.invoices:
        words = "Something from outside these days has changed, such as the holidays that a ratchet sees."
        causes.append(Cause(words))
    if old.report.provisional != new.report.provisional:
        words = f"The figures are {'now' if new.report.provisional else 'no longer'} provisional."
        if old.inputs.substitutes_final != new.inputs.substitutes_final:
            counts = "now" if new.inputs.substitutes_final else "no longer"
            words += f" The utility's substitute values {counts} count as final (substitutes_final)."
        causes.append(Cause(words))
    return causes or [Cause("Only what the statements show has changed, such as a name or a note.")]


def method_causes(old: RevisionData | Revision, new: RevisionData, is_alone: bool = False) -> list[Cause]:
    """The method's corrections since `old` that bear on these invoices. `is_alone`: nothing else does."""
    report = new.report
    if old.inputs.method == new.inputs.method or old.report.invoices == report.invoices:
        return []
    did_not_work = new.rested or any(own.days_undone for own in new.inputs.members.values())
    is_adjusted = len(report.lines) > 1 and any(own["tariff_adjustment"] for own in report.lines.values())
    is_exact = old.report.inexact_terms and (is_adjusted or (is_alone and not did_not_work))
    return [Cause(words) for words, holds in ((EXACT_TARIFF, is_exact), (WORK_DONE, did_not_work)) if holds]


def _clock(revision: RevisionData) -> str:
    return f"{revision.inputs.interval_minutes}-minute intervals in {revision.inputs.timezone}"


def _pool_causes(workspace: LoadedWorkspace, old: RevisionData, new: RevisionData) -> Iterator[str]:
    if old.days != new.days:
        yield f"The days covered were {_span(old.days)}, and are now {_span(new.days)}."
    if _clock(old) != _clock(new):
        yield f"The bill went by {_clock(old)}, and now goes by {_clock(new)}."
    elif _tariff_changed(workspace, old):
        terms = term_changes(old.inputs.stated_terms, new.inputs.stated_terms)
        prices = listing(_price_changes(old, new) + terms, most=8)
        yield f"The tariff was corrected: {prices or 'its hours, thresholds or other terms have changed'}."
    before, now = (
        None if total is None else f"{to_money(float(total), workspace.config.decimals):,}"
        for total in (old.report.invoice_total, new.report.invoice_total)
    )
    if before != now and not _follows_the_bill(old.report, new.report):
        was = f"the utility's invoice of {before}" if before else "the bill under the tariff"
        has_become = f"the utility's invoice of {now}" if now else "the bill under the tariff"
        yield f"The members' amounts added up to {was}, and now add up to {has_become}."
    if fees := fee_changes(old.inputs.fee, new.inputs.fee):
        yield f"The operator's fee was changed: {listing(fees)}."
    if old.inputs.limits != new.inputs.limits:
        yield "The pool's settings for the split were changed."
    if old.report.version != new.report.version:
        yield f"It was worked out by peakpool {old.report.version}, and now by {new.report.version}."


def _follows_the_bill(old: SettleReport, new: SettleReport) -> bool:
    """Whether a year's total moved only with its days, or with the bills of months that have no total."""
    was, now = (0 if each.invoice_total is None else each.invoice_total - each.bill for each in (old, new))
    return new.true_up is not None and (was == now or old.days != new.days)


def _price_changes(old: RevisionData, new: RevisionData) -> list[str]:
    """The changes that the bills' lines show, but for those that the stated terms tell better."""
    changes = []
    yearly = tuple(name for each in (old, new) for name in each.inputs.stated_terms.get("per_year", {}))
    for before, now in zip(old.report.pieces, new.report.pieces, strict=False):
        was = {(line.kind, line.name): line for line in before.bill_lines}
        for line in now.bill_lines:
            if line.kind in ("levy", "tax", "catch_up") or line.name.startswith(yearly):
                continue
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


def _history_causes(old: SettlementInputs, new: SettlementInputs) -> Iterator[Cause]:
    charge = "the charge on the year's peak" if "per_year" in new.stated_terms else "a ratchet"
    changed = f"have changed in earlier months, which {charge} looks back on."
    main_meters = [each.main_meter.id for each in (old, new) if each.main_meter]
    for site in sorted({*old.history, *new.history}):
        if old.history.get(site) == new.history.get(site):
            continue
        if site in main_meters:
            yield Cause(f"The main meter's readings {changed}")
        elif asset := new.assets.get(site) or old.assets.get(site):
            yield Cause(f"The readings of the asset {asset.name or site} {changed}")
        else:
            words = f"readings or days in the pool {changed}"
            yield Cause(f"The {words}", site, f"Another member's {words}")


def _member_causes(member: str, old: RevisionData, new: RevisionData) -> Iterator[Cause]:
    before, now = old.inputs.members.get(member), new.inputs.members.get(member)
    for words, what in _site_changes(member, before, now, old, new):
        yield Cause(words, member, FOR_OTHER_MEMBERS[what])


def _asset_causes(asset: str, old: RevisionData, new: RevisionData) -> Iterator[Cause]:
    """An asset's owners are told its details, as a member is told its own."""
    before, now = old.inputs.assets.get(asset), new.inputs.assets.get(asset)
    known = [each for each in (before, now) if each]
    subject, owners = f"the asset {known[-1].name or asset}", {m for each in known for m in each.owners}
    for words, _ in _site_changes(asset, before, now, old, new):
        others = "The readings or details of an asset that others own were corrected."
        yield Cause(f"For {subject}, t{words[1:]}", for_others=others, owners=owners)
    if before and now and before.owners != now.owners:
        words = f"The owners of {subject} were {in_words(before.owners)}, and are now {in_words(now.owners)}."
        yield Cause(words, for_others=f"The owners of {subject}, or their slices, were changed.")


def _main_meter_causes(old: RevisionData, new: RevisionData) -> Iterator[Cause]:
    before, now = old.inputs.main_meter, new.inputs.main_meter
    if bool(before) != bool(now):
        was, has_become = ("the main meter" if each else "the sum of the meters" for each in (before, now))
        yield Cause(f"The bill went by {was}, and now goes by {has_become}.")
    if not before or not now:
        return
    if before.key != now.key:
        subject = "The key by which the common load is shared"
        words = f"{subject} was {in_words(before.key)}, and is now {in_words(now.key)}."
        yield Cause(words, for_others=f"{subject} was changed.")
    if before.id == now.id:
        for suffix, what in (("_kw", "main meter"), (EXPORT, "export register")):
            if changed := _readings_changed(now.id, suffix, what, old.days.overlap(new.days), old, new):
                yield Cause(changed)


def _site_changes(
    site: str, before: MemberInputs | None, now: MemberInputs | None, old: RevisionData, new: RevisionData
) -> Iterator[tuple[str, str]]:
    """What changed of a member or an asset: in words, and as a key of FOR_OTHER_MEMBERS."""
    both = old.days.overlap(new.days)
    if not before or not now or _days(before).overlap(both).dates() != _days(now).overlap(both).dates():
        was, has_become = (_span(_days(each)) if each else "none in this period" for each in (before, now))
        yield f"The days in the pool were {was}, and are now {has_become}.", "days"
    if not before or not now:
        return
    days = _days(before).overlap(_days(now))
    if before.battery != now.battery:
        keys = [key for key, value in (now.battery or {}).items() if (before.battery or {}).get(key) != value]
        words = f"The battery was {'added' if now.battery else 'taken out'}."
        if before.battery and now.battery:
            words = f"The battery's details were corrected: {', '.join(keys)}."
        yield words, "details"
    if changed := _readings_changed(site, "_kw", "meter", days, old, new):
        yield changed, "meter"
    if not before.battery or not now.battery:
        return
    if changed := _readings_changed(site, ".battery_kw", "battery", days, old, new):
        yield changed, "battery"
    off_days = {"outages": (before.outages, now.outages)}
    if old.inputs.method == new.inputs.method:  # or else the method is the cause
        off_days["days of plans left undone"] = before.days_undone, now.days_undone
    for what, pair in off_days.items():
        was, has_become = (in_words([day for day in each if days.first <= day <= days.last]) for each in pair)
        if was != has_become:
            yield f"The battery's {what} were {was}, and are now {has_become}.", "work"


def _readings_changed(
    site: str, suffix: str, what: str, days: Period, old: RevisionData, new: RevisionData
) -> str | None:
    times = old.readings.index.intersection(new.readings.index)
    times, column = times[days.holds(calendar_days(pd.DatetimeIndex(times)))], site + suffix
    old_kw, new_kw = (each.readings.reindex(index=times, columns=[column])[column] for each in (old, new))
    changed = times[~np.isclose(old_kw, new_kw, rtol=1e-12, atol=1e-9, equal_nan=True)]
    if not len(changed):
        return None
    step = pd.Timedelta(minutes=new.inputs.interval_minutes)
    words = (
        f"The {what}'s readings were {_how_changed(site, what, old, new, changed)} in {len(changed):,} "
        f"interval{'s' * (len(changed) > 1)} between {changed[0]:%F %R} and {changed[-1] + step:%F %R}."
    )
    if suffix == "_kw":
        added_kwh = (new_kw - old_kw).sum() * (step / pd.Timedelta(hours=1))
        words += (
            f" That is {abs(added_kwh):,.2f} kWh {'less' if added_kwh < 0 else 'more'}, and the highest "
            f"of them went from {old_kw[changed].max():,.1f} to {new_kw[changed].max():,.1f} kW."
        )
    return words


def _how_changed(member: str, what: str, old: RevisionData, new: RevisionData, changed: pd.Index) -> str:
    kinds = ("battery_gap",) if what == "battery" else ("estimated", "utility_estimate")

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
