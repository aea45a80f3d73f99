"""`peakpool bill`: the itemised bills of a meter file, to check a tariff against an invoice."""

from pathlib import Path

import pandas as pd

from peakpool import InputError, bill
from peakpool.calendar.periods import Period, calendar_days
from peakpool.errors import located
from peakpool.readings.gaps import gaps_in, ratchet_warnings
from peakpool.tariffs.demand import ratchet_reach
from peakpool.tariffs.period_tariff import check_whole_year
from schemas.config.meter import ReadOptions
from schemas.config.section import known_zone
from schemas.results.tariff import BillReport, LineReport
from tasks.pages.bill_lines import period_bill
from tasks.pages.summary import Summary
from tasks.readers.meter_file import net_import
from tasks.readers.routing import Router
from tasks.readers.tariff import TariffSource


def bill_file(source: TariffSource, readings: Path, timezone: str | None, options: ReadOptions) -> BillReport:
    """Bill the sum of a file's meters, for each billing period that it has readings in."""
    zone, warnings = timezone or source.timezone, list(source.warnings)
    if zone is None:
        raise InputError(
            f"{source.path} does not say which clock its hours follow. Add --timezone, like America/Denver."
        )
    with located("--timezone"):
        known_zone(zone)
    net_kw, minutes, file_warnings = net_import(readings, Router(source.members, zone), options)
    warnings += file_warnings
    if source.timezone not in (None, zone):
        warnings.append(f"The bill follows the clock of {zone}, but {source.path} says {source.timezone}.")
    if source.interval_minutes not in (None, minutes):
        warnings.append(
            f"The file has {minutes}-minute readings, but the pool's interval is {source.interval_minutes}."
        )
    warnings += _check_coverage(net_kw, minutes, source, str(readings))
    with located(f"{source.path}, on the {minutes}-minute readings of {readings}"):
        check_whole_year(source.tariff, minutes)
        bills = bill(net_kw.sum(axis=1), source.tariff)
    return BillReport(
        currency=source.currency,
        timezone=zone,
        interval_minutes=minutes,
        meters=list(net_kw.columns),
        periods=[period_bill(each, source.decimals) for each in bills],
        warnings=warnings,
    )


def _check_coverage(net_kw: pd.DataFrame, minutes: int, source: TariffSource, name: str) -> list[str]:
    """Refuse a gap inside a billing period. Warn of a partial period, and of history that ratchets lack."""
    times, billing_day = pd.DatetimeIndex(net_kw.index), source.tariff.billing_day
    days, warnings = calendar_days(times), []
    periods = list(dict.fromkeys(Period.billing(day.date(), billing_day) for day in days.unique()))
    for period in periods:
        present, whole = times[period.holds(days)], period.intervals(times.tz, minutes)
        if gaps := gaps_in(net_kw.reindex(whole[(whole >= present[0]) & (whole <= present[-1])]), minutes):
            raise InputError(
                f"{name}: readings are missing, and any of them could be the peak: {gaps}. Add them."
            )
        if len(present) < len(whole):
            end = present[-1] + pd.Timedelta(minutes=minutes)
            warnings.append(
                f"{period.label(billing_day)} has readings only from {present[0]:%F %R} to {end:%F %R}. Its "
                "fixed and minimum charges go by those days, and its demand charges count in full."
            )
    first, last = (ratchet_reach(source.tariff, period) for period in (periods[0], periods[-1]))
    if first.days:
        lookback = Period(first.first, last.last).intervals(times.tz, minutes)
        warnings += ratchet_warnings(net_kw.sum(axis=1).reindex(lookback).to_frame(name), minutes)
    return warnings


def bill_summaries(report: BillReport) -> list[Summary]:
    """A table for each billing period, and then the total."""
    summaries = []
    unit = f", in {report.currency}" if report.currency else ""
    header = ["line", "peak at", "quantity", "price", "amount"]
    for period in report.periods:
        title = f"Bill for {period.first_day} to {period.last_day}{unit}"
        table = [header, *map(_row, period.lines), ["total", "", "", "", f"{period.total:,}"]]
        summaries.append(Summary(title, [], [], table, text_columns=2))
    meters = " + ".join(report.meters)
    basis = f"{report.interval_minutes}-minute readings of {meters}, on the clock of {report.timezone}."
    total = sum(period.total for period in report.periods)
    title = f"Total: {total:,} {report.currency or ''}".strip()
    return [*summaries, Summary(title, [basis], report.warnings)]


def _row(line: LineReport) -> list[str]:
    label = f"{line.kind}: {line.name}" if line.unit and line.kind not in line.name else line.name
    quantity = (
        "" if line.quantity is None else f"{line.quantity:,.{3 if line.unit == 'kW' else 1}f} {line.unit:<3}"
    )
    peak_at = "ratchet floor" if line.ratcheted else f"{line.at:%F %R}" if line.at else ""
    return [label, peak_at, quantity, "" if line.price is None else f"{line.price:.7g}", f"{line.amount:,}"]
