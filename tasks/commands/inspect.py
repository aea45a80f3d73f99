"""`peakpool inspect`: what a meter file holds and how it was read, with totals to check against a bill."""

import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from peakpool.arrays import Floats, Ints
from peakpool.calendar.periods import local_time
from peakpool.errors import located
from peakpool.readings.channels import Channel, is_energy
from schemas.config.meter import ReadOptions
from schemas.config.section import known_zone
from schemas.results.ingest import InspectReport, MeterReport
from tasks.pages.summary import Summary
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.words import unit_symbol
from tasks.readers.meters.formats import by_meter, commonest_minutes, read_meter_file

DIGITS = 6
ROLES = {"import": "the import", "export": "the export", "net": "the net import, with exports below zero"}


def inspect_file(path: Path, timezone: str, options: ReadOptions) -> InspectReport:
    with located("--timezone"):
        known_zone(timezone)
    documents = read_meter_file(path, lambda source: ParseContext(source, timezone, options))
    meters = by_meter([channel for each in documents for channel in each.channels], str(path), timezone)
    how_read = [sentence for document in documents for sentence in document.context.how_read]
    how_read += [_role(channel) for channels in meters.values() for channel in channels][:12]
    if len(meters) == 1 and (name := next(iter(meters))):
        how_read.append(f"The meter is {name}.")
    return InspectReport(
        meters=[
            _meter_report(path, name if len(meters) > 1 else "", channels, timezone, options)
            for name, channels in meters.items()
        ],
        how_read=list(dict.fromkeys(how_read)),
        warnings=list(dict.fromkeys(warning for each in documents for warning in each.context.warnings)),
    )


def inspection_summary(report: InspectReport) -> Summary:
    header = ["meter", "from", "last start", "peak at", "minutes", "intervals"]
    header += ["import kWh", "export kWh", "peak kW"]
    rows = [
        [
            each.meter,
            *(f"{moment:%F %R}" for moment in (each.first_start, each.last_start, each.peak_start)),
            *(f"{count:,}" for count in (each.interval_minutes, each.intervals)),
            *(f"{amount:,.3f}" for amount in (each.import_kwh, each.export_kwh, each.peak_kw)),
        ]
        for each in report.meters
    ]
    notes = [f"{each.meter}: {each.note}".removeprefix(": ") for each in report.meters if each.note]
    first = report.meters[0]
    title = f"{first.file}, on the clock of {first.timezone}"
    table, text_columns = [header, *rows], 4
    if len(rows) == 1:  # upright, which fits any terminal
        table, text_columns = [list(pair) for pair in zip(header, rows[0], strict=True)], 1
        table[0] = ["", "as read"]
    return Summary(title, report.how_read + notes, report.warnings, table, text_columns, has_total=False)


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
    net_kw = np.sum([sign * _power_at(channel, start_s) for sign, channel in signed], axis=0)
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
