"""Checks across the channels of one file, whatever its format."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from peakpool.calendar.periods import DAY_S, local_time
from peakpool.readings.channels import METER_QUANTITIES, Channel
from peakpool.readings.metering import WHOLE, takes_over
from tasks.readers.cells.context import ParseContext

OPPOSITE = {"import": "export", "export": "import"}
OFTEN = 0.1  # both directions in fewer intervals may be just the moments when the flow turns


def less_exchange_repeats(channels: list[Channel], context: ParseContext) -> list[Channel]:
    """The channels without an old meter's last readings, where its replacement begins with the same ones."""
    channels = list(channels)
    spans = {n: (each.start_s[0], each.end_s[-1]) for n, each in enumerate(channels)}
    if len({each.meter for each in channels}) < 2 or len(set(spans.values())) < 2:
        return channels
    for one, other in permutations(spans, 2):
        old, new = channels[one], channels[other]
        if spans[other][0] >= spans[one][1] or not takes_over(spans[other], spans[one]):
            continue
        if old.meter == new.meter or old.quantity != new.quantity or old.quantity not in METER_QUANTITIES:
            continue
        last, first = old.take(old.end_s > new.start_s[0]), new.take(new.start_s < spans[one][1])
        is_repeat = np.array_equal(last.start_s, first.start_s) and np.allclose(last.power_kw, first.power_kw)
        if is_repeat and last.values.any():
            channels[one] = old.take(old.end_s <= new.start_s[0])
            since = local_time(last.start_s[0], context.timezone)
            context.warn(
                f"the meter {new.meter:.40} begins with the readings that {old.meter:.40} ends with, "
                f"{last.energy_kwh.sum():,.2f} kWh from {since:%F %R}. "
                "That is taken as a meter exchange, and they count once."
            )
    return channels


def with_blanks_as_gaps(channels: list[Channel]) -> list[Channel]:
    """Name the register of an import or export whose blanks are gaps, although the other direction flows.

    Without a name, such a blank counts as zero, as many files write a zero that way.
    """
    unnamed: dict[tuple[str, str], Channel] = {
        (each.meter, each.quantity): each for each in channels if each.register == WHOLE
    }

    def has_gaps(channel: Channel) -> bool:
        other = unnamed.get((channel.meter, OPPOSITE.get(channel.quantity, "")))
        return channel.register == WHOLE and other is not None and _blanks_are_gaps(channel, other)

    return [replace(each, register=each.quantity) if has_gaps(each) else each for each in channels]


def _blanks_are_gaps(channel: Channel, other: Channel) -> bool:
    """Whether a channel has blanks while the other flows, but a value at most of such times."""
    flowing_s = other.start_s[other.values > 0]
    after = np.searchsorted(channel.start_s, flowing_s, side="right")
    blank_from_s = np.append(-np.inf, channel.end_s)[after]
    blank_until_s = np.append(channel.start_s, np.inf)[after]
    is_read = flowing_s < blank_from_s
    if is_read.all() or is_read.sum() < OFTEN * len(channel.values):
        return False
    is_brief = ~is_read & (blank_until_s - blank_from_s < DAY_S)  # a longer blank may be the very gap
    writes_zeros = (channel.values == 0).any()
    return bool(is_read.sum() > is_brief.sum() * (1 if writes_zeros else 1 / OFTEN))
