"""Itemised bills: of a meter file, and as lines of a report."""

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
from schemas.results.tariff import BillReport
from tasks.commands.tariff import _row
from tasks.pages.bill_lines import period_bill
from tasks.pages.summary import Summary
from tasks.readers.meter_file import net_import
from tasks.readers.routing import Router
from tasks.readers.tariff import TariffSource


def bill_file(source: TariffSource, readings: Path, timezone: str | None, options: ReadOptions) -> BillReport:
    zone, warnings = timezone or source.timezone, list(source.warnings)
    if zone is None:
        raise InputError(
            f"{source.path} does not say which clock its hours follow. Add --timezone, like America/Denver."
        )
    with located("--timezone"):
        known_zone(zone)
    net_kw, minutes, cautions = net_import(readings, Router(source.members, zone), options)
    warnings += cautions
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
    """A billing period may be absent, begin late or end early. A gap inside one is refused."""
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
        remembered = Period(first.first, last.last).intervals(times.tz, minutes)
        warnings += ratchet_warnings(net_kw.sum(axis=1).reindex(remembered).to_frame(name), minutes)
    return warnings


def bill_summaries(report: BillReport) -> list[Summary]:
    unit = f", in {report.currency}" if report.currency else ""
    summaries = [
        Summary(
            f"Bill for {each.first_day} to {each.last_day}{unit}",
            [],
            [],
            [
                ["line", "peak at", "quantity", "price", "amount"],
                *map(_row, each.lines),
                ["total", "", "", "", f"{each.total:,}"],
            ],
            text_columns=2,
        )
        for each in report.periods
    ]
    meters = " + ".join(report.meters)
    basis = f"{report.interval_minutes}-minute readings of {meters}, on the clock of {report.timezone}."
    total = sum(each.total for each in report.periods)
    return [
        *summaries,
        Summary(f"Total: {total:,} {report.currency or ''}".strip(), [basis], report.warnings),
    ]
