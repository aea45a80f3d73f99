"""One member's side of a settlement: all that its statement says of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import pandas as pd

from peakpool import Battery
from peakpool.calendar.periods import Period
from peakpool.money import to_money
from peakpool.settlement.adherence import Adherence
from peakpool.settlement.results import Settled
from schemas.results.settlement import LineReport, Mark, SettleReport
from tasks.commands.bill import period_bill
from tasks.readers.pool import PoolFolder
from tasks.readings.billing import Collected

# What is on an invoice besides a member's part of the tariff. It would have had these alone too.
EXTRAS = ("battery_result", "own_wear", "invoice_adjustment", "rounding")


@dataclass(frozen=True)
class Amounts:
    """`alone`, less `saving`, plus the `extras`, is `total`."""

    alone: Decimal
    saving: Decimal
    extras: dict[str, Decimal]
    total: Decimal

    @classmethod
    def of(cls, report: SettleReport, member: str) -> "Amounts":
        """All are zero for one who is not in the report."""
        lines, zero = report.lines.get(member, {}), Decimal()
        saving, extras = report.savings.get(member, zero), {name: lines.get(name, zero) for name in EXTRAS}
        if saving < 0 and not report.inexact_terms:  # in the core, only rounding can do that
            saving, extras["rounding"] = zero, extras["rounding"] - saving
        return cls(report.alone_exact.get(member, zero), saving, extras, report.invoices.get(member, zero))

    @property
    def is_adjusted(self) -> bool:
        return any(amount for name, amount in self.extras.items() if name != "rounding")


@dataclass(frozen=True)
class BatteryAccount:
    discharged_kwh: float
    charged_kwh: float
    off_the_bill: Decimal  # what the pool's bill would have been higher with this battery at rest
    wear: Decimal
    adherence: Adherence | None
    unmetered: list[str]  # the billing periods in which it has no readings at all


@dataclass(frozen=True, eq=False)
class Account:
    days: Period
    net_kw: pd.Series  # NaN outside those days
    battery_kw: pd.Series | None
    own_lines: dict[str, list[LineReport]]  # by billing period: its load billed on its own
    battery: Battery | None
    battery_alone: Decimal  # what its battery would have changed of those
    battery_account: BatteryAccount | None
    marks: list[Mark]


def account_of(
    pool: PoolFolder, readings: Collected, settled: Sequence[Settled], report: SettleReport, member: str
) -> Account:
    config, pieces = pool.config, [piece for piece in settled if member in piece.pool.members]
    battery_kw, battery_account = readings.battery_kw.get(member), None
    if battery_kw is not None:
        hours = config.interval_minutes / 60
        wear = sum(piece.metered.wear.get(member, 0.0) for piece in pieces)
        effect = sum(piece.metered.effect.get(member, 0.0) for piece in pieces)
        battery_account = BatteryAccount(
            discharged_kwh=battery_kw.clip(lower=0).sum() * hours,
            charged_kwh=-battery_kw.clip(upper=0).sum() * hours,
            off_the_bill=to_money(wear - effect, config.decimals),
            wear=-report.lines[member]["own_wear"],
            adherence=readings.adherence[member],
            unmetered=[piece.label for piece in pieces if member not in piece.metered.wear],
        )
    return Account(
        days=config.membership.days_of(member, readings.priced),
        net_kw=config.membership.counted(readings.net_kw[[member]], float("nan"))[member],
        battery_kw=battery_kw,
        own_lines={
            piece.label: period_bill(piece.on_their_own[member].idle, config.decimals).lines
            for piece in pieces
        },
        battery=config.batteries.get(member),
        battery_alone=report.alone_exact[member] - report.alone_idle[member],
        battery_account=battery_account,
        marks=sorted((mark for mark in report.marks if mark.member == member), key=lambda mark: mark.start),
    )
