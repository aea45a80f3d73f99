"""`peakpool inspect`: what a meter file holds and how it was read, with totals to check against a bill."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from peakpool.arrays import Floats, Ints
from peakpool.calendar.periods import local_time
from peakpool.errors import InputError, located
from peakpool.readings.channels import METER_QUANTITIES, Channel, is_energy
from peakpool.readings.metering import combine_readings, file_channels
from schemas.config.meter import ReadOptions
from schemas.config.pool import TariffOnlyConfig
from schemas.config.section import known_zone
from schemas.results.ingest import BatteryReport, InspectReport, MeterReport
from tasks.pages.summary import Summary
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.words import unit_symbol
from tasks.readers.meters.battery.columns import MisplacedBatteryError, where_a_battery_goes
from tasks.readers.meters.formats import (
    Document,
    by_meter,
    commonest_minutes,
    merge_channels,
    read_meter_file,
)
from tasks.readers.meters.routing import BATTERY_FOLDER, Router
from tasks.workspace.folder import CONFIG, INBOX, open_workspace, read_config

DIGITS = 6
ROLES = {"import": "the import", "export": "the export", "net": "the net import, with exports below zero"}


def pool_timezone(folder: Path) -> str | None:
    """The time zone of the pool in this folder, if there is one."""
    return read_config(TariffOnlyConfig, folder / CONFIG)[0].timezone if (folder / CONFIG).is_file() else None


def inspect_file(path: Path, timezone: str, options: ReadOptions) -> InspectReport:
    with located("--timezone"):
        known_zone(timezone)
    documents = _read(path, timezone, options)
    channels = [channel for each in documents for channel in each.channels]
    powers = merge_channels([each for each in channels if each.quantity == "battery_kw"], str(path), timezone)
    has_meter = any(each.quantity in METER_QUANTITIES for each in channels)
    meters = by_meter(channels, str(path), timezone) if has_meter or not powers else {}
    how_read = [sentence for document in documents for sentence in document.context.how_read]
    how_read += [_role(channel) for own in meters.values() for channel in own][:12]
    if len(meters) == 1 and (name := next(iter(meters))):
        how_read.append(f"The meter is {name}.")
    warnings = [warning for each in documents for warning in each.context.warnings]
    for name, own in meters.items():
        warnings += _billed_otherwise(
            f"{path}, meter {name}" if len(meters) > 1 else str(path), own, timezone
        )
    return InspectReport(
        meters=[
            _meter_report(path, name if len(meters) > 1 else "", own, timezone, options)
            for name, own in meters.items()
        ],
        batteries=[_battery_report(path, each, timezone) for each in powers],
        how_read=list(dict.fromkeys(how_read)),
        warnings=list(dict.fromkeys(warnings)),
    )


def inspection_summaries(report: InspectReport) -> list[Summary]:
    """A table of the meters, and one of the batteries. The last has the sentences and the warnings."""
    tables = []
    if meters := report.meters:
        header = ["meter", "from", "last start", "peak at", "minutes", "intervals"]
        header += ["import kWh", "export kWh", "peak kW"]
        rows = [
            [
                each.meter,
                *(f"{moment:%F %R}" for moment in (each.first_start, each.last_start, each.peak_start)),
                *(f"{count:,}" for count in (each.interval_minutes, each.intervals)),
                *(f"{amount:,.3f}" for amount in (each.import_kwh, each.export_kwh, each.peak_kw)),
            ]
            for each in meters
        ]
        tables.append(_table(f"{meters[0].file}, on the clock of {meters[0].timezone}", header, rows))
    if batteries := report.batteries:
        header = ["battery", "from", "last start", "minutes", "intervals"]
        header += ["charge kWh", "discharge kWh", "peak charge kW", "peak discharge kW"]
        rows = [
            [
                own.battery,
                *(f"{moment:%F %R}" for moment in (own.first_start, own.last_start)),
                *(f"{count:,}" for count in (own.interval_minutes, own.intervals)),
                *(f"{kwh:,.3f}" for kwh in (own.charge_kwh, own.discharge_kwh)),
                *(f"{kw:,.3f}" for kw in (own.peak_charge_kw, own.peak_discharge_kw)),
            ]
            for own in batteries
        ]
        title = f"{batteries[0].file}: a battery's readings, on the clock of {batteries[0].timezone}"
        tables.append(_table(title, header, rows))
    noted = [(each.meter, each.note) for each in meters] + [(each.battery, each.note) for each in batteries]
    notes = [f"{name}: {note}".removeprefix(": ") for name, note in noted if note]
    return [*tables[:-1], replace(tables[-1], sentences=report.how_read + notes, warnings=report.warnings)]


def _table(title: str, header: list[str], rows: list[list[str]]) -> Summary:
    table, text_columns = [header, *rows], header.index("minutes")
    if len(rows) == 1:  # upright, which fits any terminal
        table, text_columns = [list(pair) for pair in zip(header, rows[0], strict=True)], 1
        table[0] = ["", "as read"]
    return Summary(title, [], [], table, text_columns, has_total=False)


def _read(path: Path, timezone: str, options: ReadOptions) -> list[Document]:
    """The file's documents. They are a battery's if the folder says so, or else if the content does."""

    def context_for(source: str) -> ParseContext:
        context = ParseContext(source, timezone, options)
        root, inbox, name = Path(source).absolute().as_posix().rpartition(f"/{INBOX}/")
        if not inbox or BATTERY_FOLDER not in name.casefold().split("/")[1:-1]:
            return context
        try:  # only pool.toml has the battery's size, and shows whether a meter is called battery
            members = open_workspace(Path(root)).config.members
        except InputError:
            return replace(context, battery_options=options)
        in_pool = Router(members, timezone).context_for(f"{INBOX}/{name}")
        return (
            replace(context, battery=in_pool.battery, battery_options=options) if in_pool.battery else context
        )

    try:
        return read_meter_file(path, context_for)
    except MisplacedBatteryError:
        documents = read_meter_file(
            path, lambda source: ParseContext(source, timezone, battery_options=options)
        )
        documents[0].context.explain(where_a_battery_goes(documents[0].context))
        return documents


def _billed_otherwise(place: str, channels: Sequence[Channel], timezone: str) -> list[str]:
    """A warning if the series that a bill is made from differs anywhere from the readings that are shown."""
    first_s, end_s = min(each.start_s[0] for each in channels), max(each.end_s[-1] for each in channels)
    edges_s = np.concatenate([edge_s - first_s for each in channels for edge_s in (each.start_s, each.end_s)])
    minutes = int(np.gcd.reduce(edges_s)) // 60
    start_s = np.arange(first_s, end_s, 60 * minutes)
    billed_kw = combine_readings(file_channels(channels, 0), {}, start_s, minutes).total.kw
    shown_kw = _net_kw(channels, start_s)
    if not (differs := ~np.isclose(np.nan_to_num(billed_kw), shown_kw, rtol=1e-9, atol=1e-9)).any():
        return []
    apart_kwh = np.abs(np.nan_to_num(billed_kw) - shown_kw).sum() * minutes / 60
    is_gap = np.isnan(billed_kw[differs]).all()
    cause = (
        "another of its registers has no reading, so a bill has a gap" if is_gap else "its readings overlap"
    )
    return [
        f"{place}: {apart_kwh:,.3f} kWh of these totals would not be billed as shown, the first at "
        f"{local_time(start_s[differs.argmax()], timezone):%F %R}. There, {cause}. Export it again."
    ]


def _role(channel: Channel) -> str:
    unit = unit_symbol(channel.unit)
    measure = f"{unit} in each interval" if is_energy(channel.unit) else f"mean {unit}"
    return f"{channel.label!r} is {ROLES[channel.quantity]}, as {measure}."


def _as_flags(options: ReadOptions) -> str:
    words = []
    for key, value in options.stated().items():
        flag = f"--{'no-' * (value is False)}{key.replace('_', '-')}"
        for each in value if isinstance(value, list) else [value]:
            words += [flag] if isinstance(each, bool) else [flag, str(each)]
    return shlex.join(words)


def _meter_report(
    path: Path, meter: str, channels: Sequence[Channel], timezone: str, options: ReadOptions
) -> MeterReport:
    start_s = np.unique(np.concatenate([channel.start_s for channel in channels]))
    signed = [(-1 if channel.quantity == "export" else 1, channel) for channel in channels]
    net_kw = _net_kw(channels, start_s)
    flows_kwh = np.concatenate([sign * channel.energy_kwh for sign, channel in signed])
    peak = int(np.round(net_kw, 9).argmax())
    return MeterReport(
        file=path.name,
        meter=meter,
        timezone=timezone,
        options=_as_flags(options),
        interval_minutes=commonest_minutes(channels),
        intervals=len(start_s),
        first_start=local_time(start_s[0], timezone).to_pydatetime(),
        last_start=local_time(start_s[-1], timezone).to_pydatetime(),
        import_kwh=round(flows_kwh[flows_kwh > 0].sum(), DIGITS),
        export_kwh=round(abs(flows_kwh[flows_kwh < 0].sum()), DIGITS),
        peak_kw=round(net_kw[peak], DIGITS) + 0.0,
        peak_start=local_time(start_s[peak], timezone).to_pydatetime(),
        note=_note(channels, start_s),
    )


def _battery_report(path: Path, power: Channel, timezone: str) -> BatteryReport:
    return BatteryReport(
        file=path.name,
        battery=power.meter,
        timezone=timezone,
        interval_minutes=commonest_minutes([power]),
        intervals=len(power.start_s),
        first_start=local_time(power.start_s[0], timezone).to_pydatetime(),
        last_start=local_time(power.start_s[-1], timezone).to_pydatetime(),
        charge_kwh=round(abs(power.energy_kwh.clip(max=0).sum()), DIGITS),
        discharge_kwh=round(power.energy_kwh.clip(0).sum(), DIGITS),
        peak_charge_kw=round(abs(power.power_kw.min(initial=0)), DIGITS),
        peak_discharge_kw=round(power.power_kw.max(initial=0), DIGITS),
        note=_note([power], power.start_s),
    )


def _net_kw(channels: Sequence[Channel], start_s: Ints) -> Floats:
    """Import less export at these moments. A channel without a reading adds nothing."""
    signs = [-1 if channel.quantity == "export" else 1 for channel in channels]
    return np.asarray(np.dot(signs, [_power_at(channel, start_s) for channel in channels]))


def _power_at(channel: Channel, start_s: Ints) -> Floats:
    at = np.searchsorted(channel.start_s, start_s, side="right") - 1
    return np.where((at >= 0) & (start_s < channel.end_s[at]), channel.power_kw[at], 0.0)


def _note(channels: Sequence[Channel], start_s: Ints) -> str:
    """Sentences that count the missing, irregular and estimated intervals."""
    end_s, estimated = start_s.copy(), np.zeros(len(start_s), dtype=bool)
    for channel in channels:
        at = np.searchsorted(start_s, channel.start_s)
        end_s[at] = np.maximum(end_s[at], channel.end_s)
        estimated[at] |= channel.estimated
    usual = commonest_minutes(channels)
    missing_s = (start_s[1:] - np.maximum.accumulate(end_s)[:-1]).clip(0).sum()
    counts = {
        "Intervals missing between the first and the last": round(missing_s / 60 / usual),
        "Intervals of another length": int((end_s - start_s != 60 * usual).sum()),
        "Intervals that the utility estimated": int(estimated.sum()),
    }
    return " ".join(f"{what}: {count:,}." for what, count in counts.items() if count)
