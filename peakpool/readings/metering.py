"""Combine a member's readings, from all its files and meters, into one series.

A member is the sum of its meters, a meter its import less its export, and each of those the sum of its
registers. At each level a value for the whole competes with the sum of the parts: one that is as fine as
the interval outranks a coarser one, and then the later file counts. A sum is that fine only if all its
parts are.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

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
    complete: bool  # whether the file has every register that the meter then had
    channel: Channel | None = None


@dataclass(frozen=True, eq=False)
class Track:
    """A value for each interval, with its origin."""

    kw: Floats  # NaN where it is missing
    priority: Ints  # fineness * RANKS + the rank of its file, or -1 where it is missing
    spread: Flags  # whether it is a share of a longer reading
    estimated: Flags  # by the utility
    both_ways_kw: Floats  # what the import and export registers both have, so that `kw` lacks it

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
    cells = Cells(received, start_s, minutes)
    by_meter = grouped(received, lambda each: each.meter)
    names = sorted({*listed, *by_meter} - {WHOLE})
    if len(names) <= 1:
        return MemberSeries(cells.averaged(_meter(received, cells)), {}, {})
    spans = {name: span_of(by_meter[name]) for name in names if by_meter[name]}
    meters = {name: _meter(by_meter[name], cells) for name in names}
    due = {name: cells.within(*(listed.get(name) or _in_service(name, spans))) for name in names}
    for old, new in permutations(spans, 2):
        if takes_over(spans[new], spans[old]) and spans[new][0] < spans[old][1]:
            meters[old] = _less_repeats(meters[old], meters[new])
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
            each.meter,
            each.quantity,
            each.register,
            rank,
            *spans[each.meter],
            flows=bool(each.values.any()),
            complete=each.complete,
            channel=each,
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


def takes_over(later: TimeSpan, earlier: TimeSpan) -> bool:
    """Whether a meter whose readings have the later span looks like the replacement of the other."""
    return -DAY_S < later[0] - earlier[1] < LATE_S and later[0] > earlier[0] and later[1] > earlier[1]


class Cells:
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

    def in_files(self, received: Iterable[FileChannel]) -> Flags:
        covered = np.zeros(len(self.start_s), dtype=bool)
        for each in received:
            covered[slice(*np.searchsorted(self.start_s, [each.first_s, each.end_s]))] = True
        return covered

    def track_of(self, received: Iterable[FileChannel]) -> Track:
        size = len(self.start_s)
        spread, estimated = np.zeros((2, size), dtype=bool)
        track = Track(np.full(size, np.nan), np.full(size, -1), spread, estimated, np.zeros(size))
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
        spread, estimated = (
            each[at].any(axis=1) & np.isfinite(kw) for each in (track.spread, track.estimated)
        )
        # Finer readings may import in one part of an interval, and export in another.
        offset_kw = np.minimum(track.kw[at].clip(0).mean(axis=1), (-track.kw[at]).clip(0).mean(axis=1))
        both_ways_kw = track.both_ways_kw[at].mean(axis=1) + np.nan_to_num(offset_kw)
        return Track(kw, track.priority[at].max(axis=1), spread, estimated, both_ways_kw)


def _meter(received: Sequence[FileChannel], cells: Cells) -> Track:
    imports, exports = ([each for each in received if each.quantity == way] for way in ("import", "export"))
    net = cells.track_of(each for each in received if each.quantity not in ("import", "export"))
    if not imports and not exports:
        return net
    imported, exported = _direction(imports, received, cells), _direction(exports, received, cells)
    due_in = bool(imports) & ~_blank_means_zero(imports, exported, cells)
    due_out = _due(exports, cells) & ~_blank_means_zero(exports, imported, cells)
    due_in &= ~_out_of_service(imports, received, cells)
    due_out &= ~_out_of_service(exports, received, cells)
    both = _sum_of([(imported, due_in), (replace(exported, kw=-exported.kw), due_out)])
    both_ways_kw = np.nan_to_num(np.minimum(imported.kw, exported.kw)).clip(0)
    return _preferred(net, replace(both, both_ways_kw=both_ways_kw))


def _direction(received: Sequence[FileChannel], of_meter: Sequence[FileChannel], cells: Cells) -> Track:
    registers = grouped(received, lambda each: each.register)
    whole = cells.track_of(registers.pop(WHOLE, []))
    parts = [
        (cells.track_of(own), _due(own, cells) & ~_out_of_service(own, of_meter, cells))
        for own in registers.values()
    ]
    return _preferred(whole, _sum_of(parts)) if parts else whole


def _out_of_service(own: Sequence[FileChannel], of_meter: Sequence[FileChannel], cells: Cells) -> Flags:
    """Where a complete file lacks these channels, though its registers came together with them before.

    Some portals send each register in a file of its own, which lists only that one.
    """
    ranks = {each.rank for each in own}
    companions = {each.register for each in of_meter if each.rank in ranks}
    complete = (each for each in of_meter if each.complete and each.register in companions)
    return cells.in_files(complete) & ~cells.in_files(own)


def _blank_means_zero(received: Sequence[FileChannel], other: Track, cells: Cells) -> Flags:
    """Some files leave one direction blank while the other flows. In a named register, a blank is a gap."""
    whole = cells.in_files(each for each in received if each.register == WHOLE)
    named = cells.in_files(each for each in received if each.register != WHOLE)
    return whole & ~named & (other.kw > 0)


def _less_repeats(old: Track, new: Track) -> Track:
    """A replaced meter's track, with zeros for the intervals of the exchange that its successor repeats."""
    both = np.isfinite(old.kw + new.kw)
    if not np.allclose(old.kw[both], new.kw[both], rtol=1e-9, atol=0):  # each has its own part
        return old
    return replace(old, kw=np.where(both, 0, old.kw), both_ways_kw=np.where(both, 0, old.both_ways_kw))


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
        np.sum([track.both_ways_kw for track, _ in parts], axis=0),
    )


def _preferred(one: Track, other: Track) -> Track:
    wins = one.priority > other.priority
    return Track(**{name: np.where(wins, own, vars(other)[name]) for name, own in vars(one).items()})


def _due(received: Sequence[FileChannel], cells: Cells) -> Flags:
    """Where an export or a further register must have readings: from its first flow until it is overdue."""
    first_s, end_s = span_of([each for each in received if each.flows])
    return cells.within(first_s, end_s + LATE_S)


def _in_service(name: str, spans: dict[str, TimeSpan]) -> TimeSpan:
    """When a meter that pool.toml does not list is in service: always, unless one replaces another."""
    own = spans[name]
    first_s = own[0] if any(takes_over(own, other) for other in spans.values()) else -np.inf
    return first_s, min((other[0] for other in spans.values() if takes_over(other, own)), default=np.inf)


def grouped(
    received: Iterable[FileChannel], key: Callable[[FileChannel], str]
) -> dict[str, list[FileChannel]]:
    groups: dict[str, list[FileChannel]] = defaultdict(list)
    for each in received:
        groups[key(each)].append(each)
    return groups
