"""The ledger of approved revisions, on reports whose amounts are made up: no readings, and no store."""

import random
from collections import Counter, defaultdict
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from peakpool.calendar.periods import Period
from peakpool.errors import InputError
from schemas.results.settlement import Amount, Correction, SettleReport
from tasks.settlement.revisions.ledger import Ledger
from tasks.settlement.revisions.ledger_warnings import ledger_warnings
from tasks.settlement.revisions.overlaps import Overlaps
from tasks.store.results import Revision, last_approved

NOW = datetime(2026, 1, 1, tzinfo=UTC)
STAYING = dict.fromkeys("ab", date.max)


def amount(net, rate="0.19"):
    return Amount(net=Decimal(net), tax=round(net * Decimal(rate), 2))


class Books:
    """Settles and approves by the same rules as the commands."""

    def __init__(self, last_days=None):
        self.revisions, self.last_days = {}, last_days or {}

    @property
    def ledger(self):
        latest = {each.report.period: each for each in self.revisions.values()}
        kept = [
            each for each in self.revisions.values() if each.approved_at or latest[each.report.period] is each
        ]
        return Ledger(kept, self.last_days)

    def of(self, period):
        return [each for each in self.revisions.values() if each.report.period == period]

    def settle(self, period, until=None, currency="EUR", **amounts):
        days = Period.parse(period, 1)
        report = SettleReport.model_construct(
            period=period,
            first_day=days.first,
            last_day=until or days.last,
            currency=currency,
            revision=len(self.of(period)) + 1,
            invoices={member: own.total for member, own in amounts.items()},
            tax={member: own.tax for member, own in amounts.items()},
        )
        report = self.ledger.entered(report)
        self.revisions[period, report.revision] = Revision(0, "", None, report, NOW, None)
        return report

    def approve(self, report):
        key, ledger = (report.period, report.revision), self.ledger
        sent = last_approved(self.of(report.period))
        invoiced = {label: each.days for label, each in ledger.last_approved.items()}
        overlaps = Overlaps(report.period, report.days, invoiced, 1, report.months)
        ledger.require_current(report)
        if overlaps.blocking or not self.revisions[key].builds_on(sent):
            raise InputError(overlaps.refusal())
        self.revisions[key] = Revision(0, "", None, report, NOW, NOW)
        return report

    def send(self, period, **keys):
        return self.approve(self.settle(period, **keys))


def test_every_cent_is_invoiced_once_in_whatever_order_periods_are_settled_and_approved():
    seen = Counter()
    for seed in range(60):
        rng, books, drafts = random.Random(seed), Books(), []
        asked, owed = defaultdict(Amount), {}
        for _ in range(30):
            if not drafts or rng.random() < 0.5:
                # Meanwhile the switch is turned, and members leave or are taken out of pool.toml.
                last_days = {
                    m: rng.choice([date.max, date.max, date(2025, 1, 31)]) for m in rng.sample("abc", 2)
                }
                books.last_days = last_days if rng.random() < 0.8 else {}
                period = rng.choice(["2025-01", "2025-02", "2025-03", "2026-01"] * 2 + ["2025"])
                members, rate = rng.sample("abc", rng.randint(2, 3)), rng.choice(["0.19", "0.16"])
                until = date(2025, rng.choice([1, 3]), 31) if period == "2025" else None
                until = until and max([until, *(each.report.last_day for each in books.of(period))])
                drafts.append(
                    books.settle(period, until, **{m: amount(rng.randint(-9, 99), rate) for m in members})
                )
                continue
            try:
                report = books.approve(drafts.pop(rng.choice([-1, -1, 0])))
            except InputError:
                seen["refused"] += 1
                continue
            seen.update(key for key in ("carried", "carried_forward", "months") if getattr(report, key))
            owed[report.period] = report
            for member, due in report.due_amounts.items():
                asked[member] += due
        last = books.send("2026-02", a=amount(0))
        year = owed.get("2025")
        counted = [
            each
            for each in owed.values()
            if each is year or not year or each.days.overlap(year.days).days < 1
        ]
        for member in "abc":
            cost = sum((each.amounts.get(member, Amount()) for each in counted), Amount())
            assert asked[member] + last.due_amounts.get(member, Amount()) == cost, seed
        assert list(books.ledger.waiting()) == []
    assert min(seen[key] for key in ("refused", "carried", "carried_forward", "months")) > 20


def test_corrections_wait_for_the_next_invoice_and_keep_the_tax_of_their_own_periods():
    books = Books(STAYING)
    books.send("2025-01", a=amount(100, "0.16"), b=amount(50, "0.16"))
    books.send("2025-02", a=amount(100), b=amount(50))
    assert books.send("2025-01", a=amount(110, "0.16"), b=amount(50, "0.16")).due == {}
    books.send("2025-02", a=amount(80), b=amount(50))
    books.last_days = {}  # what was carried forward is invoiced though the switch is off
    march = books.send("2025-03", a=amount(100), b=amount(50))
    assert march.carried == {
        "a": [
            Correction(period="2025-01", revision=2, net=10, tax=Decimal("1.60")),
            Correction(period="2025-02", revision=2, net=-20, tax=Decimal("-3.80")),
        ]
    }
    assert (march.invoices["a"], march.due["a"], march.due_tax["a"]) == (
        119,
        Decimal("106.8"),
        Decimal("16.8"),
    )
    revised = books.send("2025-03", a=amount(200), b=amount(50))
    assert (revised.carried, revised.due) == ({}, {"a": 119, "b": 0})


def test_one_who_has_had_its_last_invoice_gets_a_document():
    books = Books({"a": date.max, "b": date(2025, 2, 10)})
    books.send("2025-01", a=amount(100), b=amount(100))
    assert books.send("2025-01", a=amount(100), b=amount(200)).due == {}
    books.send("2025-02", a=amount(100), b=amount(100))
    late = books.send("2025-01", a=amount(200), b=amount(100))
    assert (late.carried_forward, late.due) == (["a"], {"b": -119})


def test_the_rest_of_a_bill_so_far_is_an_invoice_and_no_correction():
    books = Books(STAYING)
    books.send("2025-01", until=date(2025, 1, 10), a=amount(100))
    assert books.settle("2025-01", a=amount(300)).due == {"a": 238}


def test_of_two_drafts_that_carry_one_correction_only_one_is_approved():
    books = Books(STAYING)
    books.send("2025-01", a=amount(100))
    books.send("2025-01", a=amount(200))
    february, march = (books.settle(period, a=amount(100)) for period in ("2025-02", "2025-03"))
    assert "same corrections are carried by 2025-02" in ledger_warnings(books.ledger, march, [])[0]
    books.approve(february)
    with pytest.raises(InputError, match="since invoiced with 2025-02"):
        books.approve(march)


def test_a_correction_is_not_carried_into_another_currency():
    books = Books(STAYING)
    books.send("2025-01", a=amount(100))
    books.send("2025-01", a=amount(200))
    february = books.settle("2025-02", currency="CHF", a=amount(100))
    assert february.due == {"a": 119}
    assert (
        "2025-01 were carried forward in another currency" in ledger_warnings(books.ledger, february, [])[0]
    )


def test_a_year_that_lacks_days_of_an_approved_month_warns_that_it_pays_them_back():
    books = Books()
    books.send("2025-01", a=amount(100))
    year = books.settle("2025", until=date(2025, 1, 20), a=amount(70))
    assert "pays back what 2025-01 invoiced for other days" in ledger_warnings(books.ledger, year, [])[0]


def test_a_year_so_far_leaves_later_months_free_and_its_next_revision_takes_them_off():
    books = Books()
    books.send("2025-01", a=amount(100), b=amount(100))
    so_far = books.settle("2025", until=date(2025, 2, 28), a=amount(400), b=amount(0))
    assert "No revision of 2025-02 is approved" in ledger_warnings(books.ledger, so_far, [])[0]
    assert "2025-01 changed after approval" in ledger_warnings(books.ledger, so_far, ["2025-01"])[1]
    assert books.approve(so_far).due == {"a": 357, "b": -119}
    for month in ("2025-01", "2025-02"):
        with pytest.raises(InputError, match="settle 2025 again"):
            books.send(month, a=amount(500))
    books.send("2025-03", a=amount(100))
    year = books.send("2025", until=date(2025, 3, 31), a=amount(600))
    assert (year.true_up, year.due) == ({"a": 476, "b": -119}, {"a": 119, "b": 0})
