"""`peakpool bill`: the itemised bills of a meter file, to check a tariff against an invoice."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from peakpool import InputError, bill
from peakpool.calendar.periods import WHOLE_MINUTES, Period, calendar_days
from peakpool.errors import listing, located
from peakpool.readings.channels import METER_QUANTITIES, Channel
from peakpool.readings.metering import combine_readings, file_channels, intervals_between, span_of
from peakpool.readings.reconciliation import reconcile
from peakpool.tariffs.demand import months_remembered
from peakpool.tariffs.period_tariff import check_whole_year
from schemas.config.meter import ReadOptions
from schemas.config.section import known_zone
from schemas.results.tariff import BillReport, LineReport, PeriodBill
from tasks.commands.bill_notes import explained, year_warnings
from tasks.pages.bill_lines import percent, period_bill
from tasks.pages.notices import gap_warnings, gaps_in
from tasks.pages.summary import Summary
from tasks.readers.cells.context import ParseContext
from tasks.readers.meters.formats import by_meter, commonest_minutes, read_meter_file
from tasks.readers.meters.routing import Owner, Router
from tasks.readers.prices.markup import markup_warnings
from tasks.readers.tariff import TariffSource
from tasks.readings.reconciliation import NOT_AS_READ, difference_warnings

LACKS_A_PART = "The rest of those intervals is missing, such as a register, so they are not billed."

Owned = tuple[Channel, Owner | str]  # a channel, and its owner or why it has none


@dataclass(frozen=True, eq=False)
class FileReadings:
    """A file's readings by local time, on its own interval."""

    net_kw: pd.DataFrame  # by meter
    export_kw: pd.Series  # of all meters, less what one of them imports from another
    minutes: int
    warnings: list[str]


def bill_file(source: TariffSource, readings: Path, timezone: str | None, options: ReadOptions) -> BillReport:
    """Bill a file's main meter, or else the sum of its meters, for each billing period with readings."""
    zone, warnings = timezone or source.timezone, list(source.warnings)
    if zone is None:
        raise InputError(
            f"{source.path} does not say which clock its hours follow. Add --timezone, like America/Denver."
        )
    with located("--timezone"):
        known_zone(zone)
    channels, file_warnings = _read_channels(
        readings, Router(source.members, zone), options, source.main_meter
    )
    metered = _metered(channels, str(readings), zone)
    net_kw, grid_kw, minutes = metered.net_kw, metered.net_kw.sum(axis=1), metered.minutes
    warnings += dict.fromkeys(file_warnings + metered.warnings)
    if readings.is_dir() and (net_kw.notna().sum(axis=1) > 1).any():
        warnings.append(
            f"{readings} holds several meters, which are added up: {listing(list(net_kw.columns))}. If they "
            "are one meter in two kinds of file, keep only one kind."
        )
    if source.timezone not in (None, zone):
        warnings.append(f"The bill follows the clock of {zone}, but {source.path} says {source.timezone}.")
    if source.interval_minutes not in (None, minutes):
        warnings.append(
            f"The file has {minutes}-minute readings, but the pool's interval is {source.interval_minutes}."
        )
    warnings += markup_warnings(source.tariff, metered.export_kw > 0)
    warnings += _check_coverage(net_kw, minutes, source, str(readings))
    with located(f"{source.path}, on the {minutes}-minute readings of {readings}"):
        check_whole_year(source.tariff, minutes)
        bills = bill(grid_kw, source.tariff, export_kw=metered.export_kw)
    import_kw = grid_kw + metered.export_kw
    return BillReport(
        currency=source.currency,
        timezone=zone,
        interval_minutes=minutes,
        meters=list(net_kw.columns),
        periods=[
            explained(period_bill(each, source.decimals), source.tariff, import_kw, minutes) for each in bills
        ],
        warnings=warnings,
    )


def bill_summaries(report: BillReport) -> list[Summary]:
    """A table for each billing period, and then the total."""
    summaries = []
    unit = f", in {report.currency}" if report.currency else ""
    header = ["line", "peak at", "quantity", "price", "amount"]
    for period in report.periods:
        title = f"Bill for {period.first_day} to {period.last_day}{unit}"
        notes = [*period.notes, ""] if period.notes else []
        summaries.append(Summary(title, notes, [], [header, *_rows(period)], text_columns=2))
    meters = " + ".join(report.meters)
    basis = f"{report.interval_minutes}-minute readings of {meters}, on the clock of {report.timezone}."
    total = sum(period.total for period in report.periods)
    title = f"Total: {total:,} {report.currency or ''}".strip()
    tax = sum(period.tax for period in report.periods)
    sentences = [f"That is {total - tax:,} net, and {tax:,} of taxes.", basis] if tax else [basis]
    return [*summaries, Summary(title, sentences, report.warnings)]


def _check_coverage(net_kw: pd.DataFrame, minutes: int, source: TariffSource, name: str) -> list[str]:
    """Refuse a gap inside a billing period. Warn of a partial period, and of missing earlier peaks."""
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
    read_kw = net_kw.sum(axis=1).to_frame(name)
    if months := months_remembered(source.tariff):
        lookback = Period(periods[0].preceding(months).first, periods[-1].preceding(months).last)
        warnings += gap_warnings(
            "ratchet_gaps", read_kw.reindex(lookback.intervals(times.tz, minutes)), minutes
        )
    return warnings + list(year_warnings(source.tariff, periods, read_kw, minutes))


def _rows(period: PeriodBill) -> list[list[str]]:
    """The lines before taxes, and then, as on an invoice, the net amount, each tax and the total."""
    rows = [_row(line, period.floors.get(line.name)) for line in period.lines if line.kind != "tax"]
    if taxes := [line for line in period.lines if line.kind == "tax"]:
        rows.append(["net", "", "", "", f"{period.net:,}"])
        rows += [[f"tax: {tax.name}", "", "", percent(tax.price or 0), f"{tax.amount:,}"] for tax in taxes]
    return [*rows, ["total", "", "", "", f"{period.total:,}"]]


def _row(line: LineReport, floor: str | None) -> list[str]:
    says_its_kind = (
        not line.unit or line.kind == "catch_up" or (line.kind in line.name and line.kind != "levy")
    )
    label = line.name if says_its_kind else f"{line.kind}: {line.name}"
    decimals = 3 if line.unit == "kW" else 1
    quantity = "" if line.quantity is None else f"{line.quantity:,.{decimals}f} {line.unit:<3}"
    peak_at = floor if floor and line.ratcheted else f"{line.at:%F %R}" if line.at else ""
    return [label, peak_at, quantity, "" if line.price is None else f"{line.price:.7g}", f"{line.amount:,}"]


def _read_channels(
    path: Path, router: Router, options: ReadOptions, main_meter: str | None
) -> tuple[list[Channel], list[str]]:
    """A file's channels of meters, each with a meter's name, and its warnings.

    A meter that pool.toml knows has its multiplier from there, and its options unless others are given.
    """

    def context_for(source: str) -> ParseContext:
        context = replace(router.context_for(in_pool(source)), source=source)
        return replace(context, options=options, options_for=None) if options.stated() else context

    def in_pool(source: str) -> str:
        whole = Path(source).absolute().as_posix()
        return whole[whole.rfind("/inbox/") + 1 :] if "/inbox/" in whole else path.name

    documents = [document for file in _files(path) for document in read_meter_file(file, context_for)]
    warnings = [warning for each in documents for warning in each.context.warnings]
    owned = [
        (channel, router.owner(channel, replace(document, path=in_pool(document.path))))
        for document in documents
        for channel in document.channels
    ]
    if main_meter:
        owned, notes = _of_the_main_meter(owned, main_meter, path.name)
        warnings += notes
    channels = []
    for channel, owner in owned:
        factor = owner.member.multiplier_of(owner.meter) if isinstance(owner, Owner) else 1
        meter = channel.meter or path.name
        channels.append(replace(channel, meter=meter, values=channel.values * factor))
        if factor != 1:
            warnings.append(f"{meter} was multiplied by {factor:g}, as pool.toml says.")
    meters = by_meter(channels, str(path), router.timezone)
    return [channel for own in meters.values() for channel in own], warnings


def _files(path: Path) -> list[Path]:
    """The file, or a folder's files. Subfolders hold other meters or a battery, and are left out."""
    if not path.is_dir():
        return [path]
    if not (files := sorted(each for each in path.iterdir() if each.is_file() and each.name[0] != ".")):
        raise InputError(f"{path} holds no files. Name a meter file, or a folder of one meter's files.")
    return files


def _of_the_main_meter(owned: list[Owned], main_meter: str, name: str) -> tuple[list[Owned], list[str]]:
    """The main meter's channels, which hold the others' energy, or all if it has none; and warnings."""
    main: list[Owned] = []
    others: dict[str, None] = {}
    for channel, owner in owned:
        if isinstance(owner, Owner) and owner.member.id == main_meter:
            main.append((channel, owner))
        elif channel.quantity in METER_QUANTITIES:
            others[channel.meter or name] = None
    if not main:
        return owned, [
            f"No meter in {name} is known as the main meter, so this may not be the utility's bill. If one "
            f"is, list it under [main_meter] in pool.toml, or put its file in inbox/{main_meter}/."
        ]
    return main, [f"Only the main meter is billed. Left out: {listing(list(others))}."] if others else []


def _metered(channels: list[Channel], name: str, timezone: str) -> FileReadings:
    """The channels on the file's own interval, combined as a member's would be."""
    minutes = commonest_minutes(channels)
    if minutes not in WHOLE_MINUTES:
        raise InputError(f"{name}: its {minutes}-minute intervals do not divide an hour. Export others.")
    received = file_channels(channels, 0)
    first_s, end_s = span_of(received)
    start_s = intervals_between(int(first_s), int(end_s), timezone, minutes)
    times = pd.to_datetime(start_s, unit="s", utc=True).tz_convert(timezone)
    series = combine_readings(received, {}, start_s, minutes)
    tracks = series.meters or {channels[0].meter: series.total}
    meter_kw = pd.DataFrame({meter: track.kw for meter, track in tracks.items()}, times)
    is_read = meter_kw.notna().any(axis=1)
    if not is_read.any():
        raise InputError(f"{name}: no interval has all of a meter's readings. Export it again.")
    warnings = []
    if spread := [meter for meter, track in tracks.items() if track.spread.any()]:
        warnings.append(f"Longer readings of {listing(spread)} were spread evenly, which may hide a peak.")
    for meter, lacking in series.lacking.items():
        if meter_kw[meter].isna()[is_read & ~lacking].any():
            meter_kw[meter] = meter_kw[meter].fillna(0).mask(lacking)
            warnings.append(f"{meter} replaces another meter or is replaced, to judge by their readings.")
    found = reconcile(received, series.total.kw, start_s, minutes)
    causes = {LACKS_A_PART: ~is_read.to_numpy(), NOT_AS_READ: is_read.to_numpy()}
    warnings += difference_warnings(name, found, causes, times, minutes)
    export_kw = pd.Series((-series.total.kw).clip(0) + series.total.both_ways_kw, times)
    in_file_order = list(dict.fromkeys(channel.meter for channel in channels))
    return FileReadings(meter_kw.loc[is_read, in_file_order], export_kw[is_read], minutes, warnings)
