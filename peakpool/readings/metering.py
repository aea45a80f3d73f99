"""Combine a member's readings, from all its files and meters, into one series.

A member is the sum of its meters, a meter its import less its export, and each of those the sum of its
registers. At each level a value for the whole competes with the sum of the parts: one that is as fine as
the interval outranks a coarser one, and then the later file counts. A sum is that fine only if all its
parts are.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import DAY_S, local_time
from peakpool.readings.channels import Channel, Quantity

LATE_S = 35 * DAY_S  # for so long after a series' last file, the next one may still be on its way
RANKS = 1 << 32
LONGEST_MINUTES = 1 << 30  # beyond any reading, so that no priority is negative
WHOLE = ""  # as a meter or a register: all of them together

TimeSpan = tuple[float, float]  # in seconds


@dataclass(frozen=True, eq=False)
class FileChannel:
    """One channel of one file. `channel` is None where its readings are not needed."""

    meter: str
    quantity: Quantity
    register: str
    rank: int
    first_s: int  # the span that the file has for this meter
    end_s: int
    flows: bool  # whether any value is not zero
    channel: Channel | None = None


@dataclass(frozen=True, eq=False)
class Track:
    """A value for each interval, with its origin."""

    kw: Floats  # NaN where it is missing
    priority: Ints  # fineness * RANKS + the rank of its file, or -1 where it is missing
    spread: Flags  # whether it is a share of a longer reading
    estimated: Flags  # by the utility

    @property
    def rank(self) -> Ints:
        return self.priority % RANKS


@dataclass(frozen=True, eq=False)
class MemberSeries:
    """A member's series, in total and by meter."""

    total: Track
    meters: dict[str, Track]  # if there are several
    lacking: dict[str, Flags]  # by meter: where the total is missing because that meter's reading is


def combine_readings(
    received: Sequence[FileChannel], listed: Mapping[str, TimeSpan], start_s: Ints, minutes: int
) -> MemberSeries:
    """A member's series on these intervals. `listed` says when each meter in pool.toml is in service."""
    cells = _Cells(received, start_s, minutes)
    by_meter = _grouped(received, lambda each: each.meter)
    names = sorted({*listed, *by_meter} - {WHOLE})
    if len(names) <= 1:
        return MemberSeries(cells.averaged(_meter(received, cells)), {}, {})
    spans = {name: span_of(by_meter[name]) for name in names if by_meter[name]}
    meters = {name: _meter(by_meter[name], cells) for name in names}
    due = {name: cells.within(*(listed.get(name) or _in_service(name, spans))) for name in names}
    total = _preferred(_meter(by_meter[WHOLE], cells), _sum_of([(meters[name], due[name]) for name in names]))
    lacking = {name: due[name] & np.isnan(meters[name].kw) & np.isnan(total.kw) for name in names}
    return MemberSeries(
        cells.averaged(total),
        {name: cells.averaged(track) for name, track in meters.items()},
        {name: flags[cells.of_intervals].any(axis=1) for name, flags in lacking.items()},
    )


def file_channels(channels: Sequence[Channel], rank: int) -> list[FileChannel]:
    """Wrap one member's channels from one file, with that file's rank and each meter's span."""
    spans: dict[str, tuple[int, int]] = {}
    for channel in channels:
        first_s, end_s = int(channel.start_s[0]), int(channel.end_s[-1])
        so_far = spans.get(channel.meter, (first_s, end_s))
        spans[channel.meter] = min(first_s, so_far[0]), max(end_s, so_far[1])
    return [
        FileChannel(
            each.meter, each.quantity, each.register, rank, *spans[each.meter], bool(each.values.any()), each
        )
        for each in channels
    ]


def intervals_between(first_s: int, end_s: int, timezone: str, minutes: int) -> Ints:
    """The starts of the local clock's intervals that this span touches."""
    local = local_time(first_s, timezone)
    return np.arange(first_s - 60 * (local.minute % minutes), end_s, 60 * minutes)


def span_of(received: Sequence[FileChannel]) -> TimeSpan:
    """The span from the first of these channels' files to the last."""
    first_s = min((each.first_s for each in received), default=np.inf)
    return first_s, max((each.end_s for each in received), default=-np.inf)


class _Cells:
    """Time cut so finely that every reading and every interval is made of whole cells."""

    def __init__(self, received: Sequence[FileChannel], start_s: Ints, minutes: int) -> None:
        self.minutes, self.origin_s = minutes, int(start_s[0])
        edges_s = [start_s - self.origin_s, np.array([60 * minutes])]
        for channel in (each.channel for each in received if each.channel):
            edges_s += [channel.start_s - self.origin_s, 60 * channel.minutes]
        self.step_s = int(np.gcd.reduce(np.concatenate(edges_s)))
        self.start_s = np.arange(self.origin_s, start_s[-1] + 60 * minutes, self.step_s)
        self.of_intervals = (edges_s[0] // self.step_s)[:, None] + np.arange(60 * minutes // self.step_s)

    def within(self, first_s: float, end_s: float) -> Flags:
        return (self.start_s >= first_s) & (self.start_s < end_s)

    def track_of(self, received: Iterable[FileChannel]) -> Track:
        size = len(self.start_s)
        track = Track(np.full(size, np.nan), np.full(size, -1), *np.zeros((2, size), dtype=bool))
        for each in received:
            if not (channel := each.channel):
                continue
            since_s, lengths = channel.start_s - self.origin_s, 60 * channel.minutes // self.step_s
            of = np.repeat(np.arange(len(lengths)), lengths)
            at = (since_s // self.step_s - np.cumsum(lengths) + lengths)[of] + np.arange(len(of))
            of, at = of[(at >= 0) & (at < size)], at[(at >= 0) & (at < size)]
            priority = (LONGEST_MINUTES - np.maximum(channel.minutes, self.minutes)) * RANKS + each.rank
            wins = priority[of] >= track.priority[at]
            of, at = of[wins], at[wins]
            track.kw[at], track.priority[at] = channel.power_kw[of], priority[of]
            track.spread[at] = (since_s // 60 % self.minutes + channel.minutes > self.minutes)[of]
            track.estimated[at] = channel.estimated[of]
        return track

    def averaged(self, track: Track) -> Track:
        at = self.of_intervals
        kw = track.kw[at].mean(axis=1)
        marked = (flags[at].any(axis=1) & np.isfinite(kw) for flags in (track.spread, track.estimated))
        return Track(kw, track.priority[at].max(axis=1), *marked)


def _meter(received: Sequence[FileChannel], cells: _Cells) -> Track:
    imports, exports = ([each for each in received if each.quantity == way] for way in ("import", "export"))
    net = cells.track_of(each for each in received if each.quantity not in ("import", "export"))
    if not imports and not exports:
        return net
    imported, exported = _direction(imports, cells), _direction(exports, cells)
    # Some files leave one direction blank while the other flows.
    due_in = bool(imports) & ~(_in_files(imports, cells) & (exported.kw > 0))
    due_out = _due(exports, cells) & ~(_in_files(exports, cells) & (imported.kw > 0))
    return _preferred(net, _sum_of([(imported, due_in), (replace(exported, kw=-exported.kw), due_out)]))


def _direction(received: Sequence[FileChannel], cells: _Cells) -> Track:
    registers = _grouped(received, lambda each: each.register)
    whole = cells.track_of(registers.pop(WHOLE, []))
    parts = [(cells.track_of(own), _due(own, cells)) for own in registers.values()]
    return _preferred(whole, _sum_of(parts)) if parts else whole


def _sum_of(parts: list[tuple[Track, Flags]]) -> Track:
    """The sum of tracks, each given with where it is due. The sum is missing where a due part is."""
    kw, due = np.array([track.kw for track, _ in parts]), np.array([due for _, due in parts])
    missing = (np.isnan(kw) & due).any(axis=0) | np.isnan(kw).all(axis=0)
    is_read = ~np.isnan(kw)
    fineness, rank = np.divmod(np.array([track.priority for track, _ in parts]) * is_read, RANKS)
    # Between its finest part and its coarsest: either of those alone would let some rival hide a peak.
    mean_fineness = fineness.sum(axis=0) // is_read.sum(axis=0).clip(1)
    return Track(
        np.where(missing, np.nan, np.nansum(kw, axis=0)),
        np.where(missing, -1, mean_fineness * RANKS + rank.max(axis=0)),
        np.any([track.spread for track, _ in parts], axis=0),
        np.any([track.estimated for track, _ in parts], axis=0),
    )


def _preferred(one: Track, other: Track) -> Track:
    wins = one.priority > other.priority
    return Track(**{name: np.where(wins, own, vars(other)[name]) for name, own in vars(one).items()})


def _due(received: Sequence[FileChannel], cells: _Cells) -> Flags:
    """Where an export or a further register must have readings: from its first flow until it is overdue."""
    first_s, end_s = span_of([each for each in received if each.flows])
    return cells.within(first_s, end_s + LATE_S)


def _in_files(received: Sequence[FileChannel], cells: _Cells) -> Flags:
    covered = np.zeros(len(cells.start_s), dtype=bool)
    for each in received:
        covered[slice(*np.searchsorted(cells.start_s, [each.first_s, each.end_s]))] = True
    return covered


def _in_service(name: str, spans: dict[str, TimeSpan]) -> TimeSpan:
    """When a meter that pool.toml does not list is in service: always, unless one replaces another."""

    def takes_over(later: TimeSpan, earlier: TimeSpan) -> bool:
        return -DAY_S < later[0] - earlier[1] < LATE_S and later[0] > earlier[0] and later[1] > earlier[1]

    own = spans[name]
    first_s = own[0] if any(takes_over(own, other) for other in spans.values()) else -np.inf
    return first_s, min((other[0] for other in spans.values() if takes_over(other, own)), default=np.inf)


def _grouped(
    received: Iterable[FileChannel], key: Callable[[FileChannel], str]
) -> dict[str, list[FileChannel]]:
    groups: dict[str, list[FileChannel]] = defaultdict(list)
    for each in received:
        groups[key(each)].append(each)
    return groups
