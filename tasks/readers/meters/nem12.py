"""NEM12, the Australian market's format for interval data: which of an NMI's channels count, and when.

A channel's suffix is a letter for what it measures, and then a character for the meter's element. Elements
add up. For one element, E and B are the meter's own import and export, F and C those of a check meter, D and
A the means of the two, and N the net.
"""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime

import numpy as np

from peakpool.arrays import Flags
from peakpool.errors import listing
from peakpool.readings.channels import KILO, Channel, is_energy, join_channels
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import Grid
from tasks.readers.cells.zones import HOUR_S, standard_offset_s
from tasks.readers.meters.combine import SAME_ENERGY
from tasks.readers.meters.nem12_records import MARKET_TIME, DayRecord, read_days

# By a suffix's first letter: the letters of the registers that it measures.
MEASURES = {"E": "E", "D": "E", "F": "E", "B": "B", "A": "B", "C": "B", "N": "EB"}
BEST_FIRST = "EDBA"  # of those with one direction. A check meter is never billed.

Days = dict[int, list[DayRecord]]  # by their midnight


def is_nem(grid: Grid) -> bool:
    if grid.codes.shape[1] < 2:
        return False
    starts = [grid.row(row)[:2] for row in range(min(len(grid.codes), 10))]
    records = [first for first, _ in starts]
    is_headed = any(first == "100" and second.upper().startswith("NEM1") for first, second in starts)
    return is_headed or records[:2] == ["200", "300"]


def read_nem12(grid: Grid, context: ParseContext) -> list[Channel]:
    records = read_days(grid)
    by_nmi: dict[str, Days] = defaultdict(lambda: defaultdict(list))
    for record in records:
        by_nmi[record.stream.nmi][record.midnight_s].append(record)
    context.load_options(set(by_nmi))
    context.explain(f"It is a NEM12 file, whose clock is {context.options.clock or 'UTC+10'} all year.")
    channels = [each for nmi, days in by_nmi.items() for each in _channels_of_nmi(nmi, days, context)]
    if not channels:
        raise NoReadingsError(f"{grid.source} has no readings of active energy (E or B). Export those.")
    used = {(channel.meter, channel.label) for channel in channels}
    if left_out := {suffix for _, suffix in {(r.stream.nmi, r.stream.suffix) for r in records} - used}:
        context.explain(f"Left out: the channels {listing(sorted(left_out))}.")
    with context.refusing_ambiguities():
        if context.timezone == "Australia/Perth" and not context.options.clock:
            context.ambiguous(
                "the standard's clock is UTC+10, but files from Western Australia follow their own.",
                "Say which: --clock Australia/Perth or --clock Australia/Brisbane.",
            )
    return channels


def _channels_of_nmi(nmi: str, days: Days, context: ParseContext) -> list[Channel]:
    registers: dict[str, list[Channel]] = defaultdict(list)
    lost_kwh: dict[str, float] = defaultdict(float)
    lacking: dict[str, list[int]] = defaultdict(list)
    for midnight_s, records in sorted(days.items()):
        used = _records_that_count(records)
        pieces = [piece for record in used for piece in _pieces(record, context)]
        for piece in pieces:
            registers[piece.register].append(piece)
        for record in records:
            if record not in used and _is_lost(record, used):
                lost_kwh[record.stream.suffix] += abs(_energy_kwh(record))
        listed = {suffix for record in records for suffix in record.stream.configuration if suffix[0] in "EB"}
        for suffix in listed - {piece.register for piece in pieces}:
            lacking[suffix].append(midnight_s)
    for suffix, energy_kwh in sorted(lost_kwh.items()):
        context.warn(
            f"{energy_kwh:,.1f} kWh in the channel {suffix:.9} of {nmi:.20} are left out, and the channels "
            "that count do not repeat them. Ask the sender whether they are billed."
        )
    for suffix, midnights_s in sorted(lacking.items()):
        first = datetime.fromtimestamp(midnights_s[0], MARKET_TIME)
        context.warn(
            f"{nmi:.20} lists the channel {suffix}, but the file has no readings of it on "
            f"{len(midnights_s):,} of its {len(days):,} days, first on {first:%F}. Unless another file has "
            "them, ask for all channels."
        )
    streams = {record.stream for records in days.values() for record in records}
    complete = not lacking and all(stream.suffix in stream.configuration for stream in streams)
    return [
        replace(each, complete=complete)
        for pieces in registers.values()
        for each in _with_time_out_of_service(pieces, days, context)
    ]


def _registers_of(suffix: str) -> set[str]:
    return {letter + suffix[1:] for letter in MEASURES.get(suffix[:1], "")}


def _records_that_count(records: list[DayRecord]) -> list[DayRecord]:
    """Of an NMI's records of one day, the best for each element and direction."""
    active = [record for record in records if record.stream.unit in KILO]
    best: dict[frozenset[str], str] = {}
    for letter in BEST_FIRST:
        for suffix in (record.stream.suffix for record in active if record.stream.suffix[:1] == letter):
            best.setdefault(frozenset(_registers_of(suffix)), suffix)
    used = [record for record in active if record.stream.suffix in best.values()]
    for net in (record for record in active if record.stream.suffix[:1] == "N"):
        parts = [record for record in used if _is_part_of(record, net) and record.stream.suffix[0] != "N"]
        if not any(MEASURES[part.stream.suffix[0]] == "E" for part in parts):
            used = [*(record for record in used if record not in parts), net]
    return used


def _is_part_of(part: DayRecord, whole: DayRecord) -> bool:
    suffix = whole.stream.suffix
    is_named = suffix[:1] == "N" and part.stream.net_suffix == suffix
    return is_named or _registers_of(part.stream.suffix) <= _registers_of(suffix)


def _energy_kwh(record: DayRecord) -> float:
    unit = record.stream.unit
    hours = 1 if is_energy(unit) or unit not in KILO else record.stream.minutes / 60
    return float(np.nansum(record.values)) * KILO.get(unit, 1) * hours


def _is_lost(record: DayRecord, used: list[DayRecord]) -> bool:
    """Whether a record that is left out holds active energy that those in use do not repeat."""
    if record.stream.unit not in KILO and record.stream.suffix[:1] not in MEASURES:
        return False
    parts = [each for each in used if _is_part_of(each, record)]
    is_net = record.stream.suffix[:1] == "N"
    signs = [-1 if is_net and MEASURES[each.stream.suffix[0]] == "B" else 1 for each in parts]
    parts_kwh, own_kwh = np.array([_energy_kwh(each) for each in parts]), _energy_kwh(record)
    return bool(own_kwh and abs(own_kwh - parts_kwh @ signs) > SAME_ENERGY * np.abs(parts_kwh).sum())


def _on_the_clock_s(midnight_s: int, context: ParseContext) -> int:
    clock = context.options.clock
    return midnight_s + (10 * HOUR_S - int(standard_offset_s(midnight_s, clock)) if clock else 0)


def _pieces(record: DayRecord, context: ParseContext) -> list[Channel]:
    """A day's readings by register. A net channel fills two, so that it adds up with other elements."""
    stream, values = record.stream, record.values
    letters = MEASURES[stream.suffix[0]]
    amounts = [values.clip(0), (0.0 - values).clip(0)] if letters[1:] else [values]
    return [
        Channel(
            "import" if letter == "E" else "export",
            stream.unit,
            _on_the_clock_s(record.midnight_s, context) + 60 * record.minute,
            np.full(len(values), stream.minutes),
            own,
            record.estimated,
            meter=stream.nmi,
            register=letter + stream.suffix[1:],
            label=stream.suffix,
            aliases=(stream.serial,),
        ).take(np.isfinite(values))
        for letter, own in zip(letters, amounts, strict=True)
    ]


def _with_time_out_of_service(pieces: list[Channel], days: Days, context: ParseContext) -> list[Channel]:
    """A register's pieces, with zeros for the time in which the NMI's configuration does not have it."""
    register = pieces[0].register
    if not _configuration_is_whole(register, days):
        return pieces
    zeros = []
    for midnight_s, records in sorted(days.items()):
        if (is_out := _out_of_service(register, records)).any():
            minutes = min(record.stream.minutes for record in records)
            first_minutes = minutes * np.flatnonzero(is_out.reshape(-1, minutes).all(axis=1))
            start_s, size = _on_the_clock_s(midnight_s, context) + 60 * first_minutes, len(first_minutes)
            zeros.append(
                replace(
                    pieces[0],
                    start_s=start_s,
                    minutes=np.full(size, minutes),
                    values=np.zeros(size),
                    estimated=np.zeros(size, dtype=bool),
                )
            )
    if not zeros or not len((idle := join_channels(zeros)).values):
        return pieces
    context.explain(
        f"{register} is not in the NMI's configuration all the time, and counts as zero meanwhile."
    )
    return [*pieces, idle]


def _lists(record: DayRecord, register: str) -> bool:
    """Whether a record allows for the register. A configuration without its own suffix says nothing."""
    listed = record.stream.configuration
    return record.stream.suffix not in listed or any(register in _registers_of(suffix) for suffix in listed)


def _out_of_service(register: str, records: list[DayRecord]) -> Flags:
    """The minutes of a day that have values only under configurations without the register."""
    without, beside = np.zeros((2, 24 * 60), dtype=bool)
    if not all(_lists(record, register) for record in records):
        for record in records:
            covered = beside if _lists(record, register) else without
            covered |= record.has_value_by_minute()
    return np.asarray(without & ~beside)


def _configuration_is_whole(register: str, days: Days) -> bool:
    """Some portals list only a stream's own suffix. Then other streams deny a register while it runs."""
    denied_on = 0
    for records in days.values():
        others = [record for record in records if register not in _registers_of(record.stream.suffix)]
        if others and len(others) < len(records):
            if any(_lists(record, register) for record in others):
                return True
            denied_on += 1
    return denied_on <= 1  # the day of an exchange
