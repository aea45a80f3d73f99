"""Check the direction that a table's words gave each series against its values, and ask where in doubt."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from peakpool.arrays import Floats, Ints
from peakpool.calendar.periods import DAY_S, local_time
from peakpool.readings.channels import Channel
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.words import OUTWARD, Meaning

BY_WORDS = "by words"  # the tag of a series whose direction neither an option nor a standard gives
LISTED_EXPORT = "listed export"  # the tag of one that --column names, and that only its name makes an export
AS_IMPORT = " (import)"  # after a name in --column, it overrules the name's own words
WHICH_WAY = "Name it with --column if it is drawn, or with --export-column."
NAME_ALL = "Name all that count with --column and --export-column."
AMONG_SITES = (
    "To settle it, add Import or Export to its name in the file, or name the columns that count with "
    "--column and --export-column."
)
PLACES = ("name_ending", "premises")
IDLE_SHARE = 0.02  # of the highest power. An inverter at night stays below it.
IDLE_PERCENTILE = 5  # a site with a base load is idle for less of the time than this
NIGHT_HOURS = (23, 3)  # dark enough in a Nordic summer
NOON_HOURS = (10, 15.5)  # where clocks and tilted roofs can put the middle of a day's sunshine
DAYLIGHT_HOURS = (5, 22)
UNEVEN_SHARE = 0.3  # of the mean power. A shop that is open varies by less.
DAWN_SHARE = 0.6  # of a day's median power. The sun begins and ends below it, and a shop that opens does not.


def checked_directions(series: list[tuple[Channel, Meaning]], context: ParseContext) -> list[Channel]:
    """The channels. One named like Solar Farm becomes an export if its values agree."""
    channels = [channel for channel, _ in series]
    by_meter = defaultdict(list)
    for channel, meaning in series:
        by_meter[channel.meter].append((channel, meaning))
    for at, (channel, meaning) in enumerate(series):
        if meaning.has(LISTED_EXPORT) and _has_base_load(channel):
            context.warn(
                f"{channel.label!r} was read as an export, for its name, but never stops. "
                + _either_way(channel)
            )
        if not (meaning.has(BY_WORDS) or meaning.literal) or not channel.values.any():
            continue
        is_solar = _follows_the_sun(channel, context.timezone)
        if is_solar and meaning.literal and meaning.literal.has(*OUTWARD) and not _is_inward(meaning):
            channels[at] = replace(channel, quantity="export")
        if not meaning.has(BY_WORDS):
            continue
        others = [each for each in by_meter[channel.meter] if each[0] is not channel]
        remedy = AMONG_SITES if channel.by_column else WHICH_WAY
        if channels[at].quantity == "export":
            doubt, remedy = _doubt_of_export(channel, meaning, others), _either_way(channel)
        elif _is_inward(meaning):
            doubt = _doubt_of_named_import(channel, meaning, is_solar, others, context)
        else:
            doubt = _doubt_of_unnamed_import(channel, meaning, is_solar, others, context)
        if doubt:
            context.ambiguous(f"{channel.label!r} {doubt}.", remedy)
    return channels


def _either_way(export: Channel) -> str:
    return (
        f"If it is drawn, say --column {export.label + AS_IMPORT!r}, and name any other import too. "
        "If not, name it with --export-column."
    )


def _is_inward(meaning: Meaning) -> bool:
    is_import = meaning.has("import") and not meaning.has("export")
    return is_import or (meaning.has("use", "supply") and not meaning.has(*OUTWARD))


def _doubt_of_export(channel: Channel, meaning: Meaning, others: list[tuple[Channel, Meaning]]) -> str:
    has_import = any(_is_inward(said) for _, said in others)
    may_be_drawn = (meaning.has("two_sided") and not has_import) or (meaning.has("sun") and meaning.stem)
    if may_be_drawn and _has_base_load(channel):
        return "never stops, so it may be drawn from the grid in spite of its name"
    for other, said in others:
        is_a_name = said.stem and other.quantity != "export" and meaning.stem.isdisjoint(said.stem)
        are_places = meaning.has(*PLACES) and said.has(*PLACES)
        if is_a_name and (are_places or (not said.directions and (meaning.stem or _has_base_load(channel)))):
            return f"may be of another site than {other.label!r}, and not its export"
    return ""


def _doubt_of_named_import(
    channel: Channel,
    meaning: Meaning,
    is_solar: bool,
    others: list[tuple[Channel, Meaning]],
    context: ParseContext,
) -> str:
    if meaning.has("self_use"):
        return "may be what the site uses of its own generation, which is not drawn from the grid"
    takes_turns = any(
        other.quantity == channel.quantity and not np.isin(other.start_s, channel.start_s).any()
        for other, _ in others
    )
    if not is_solar or meaning.has("register") or takes_turns:
        return ""
    exports = [other for other, _ in others if other.quantity == "export" and other.values.any()]
    is_swapped = bool(exports) and not any(_follows_the_sun(each, context.timezone) for each in exports)
    if meaning.has("two_sided") or is_swapped:
        return "is idle at night and highest around noon, as solar power is"
    context.warn(
        f"{channel.label!r} was read as the import, for its name, but is idle at night and highest around "
        f"noon, as solar power is. {WHICH_WAY}"
    )
    return ""


def _doubt_of_unnamed_import(
    channel: Channel,
    meaning: Meaning,
    is_solar: bool,
    others: list[tuple[Channel, Meaning]],
    context: ParseContext,
) -> str:
    if is_solar and not meaning.has("register"):
        return "is idle at night and highest around noon, as solar power is"
    is_a_site = meaning.has(*PLACES) or (meaning.has("site") and channel.by_column)
    if (literal := meaning.literal) and literal.has(*OUTWARD):
        if not is_a_site or not _has_base_load(channel) or not (literal.has("sun") or channel.by_column):
            return "could be a site's name, or say that energy is fed into the grid"
        if not literal.has("sun"):
            context.warn(f"{channel.label!r} was read as a site's name, and not as an export. {AMONG_SITES}")
        return ""
    if literal and literal.has("other") and not channel.by_column:
        context.warn(
            f"{channel.label!r} was read as a site's name. If it is electricity, name it with --column."
        )
    if meaning.has("outward") and not meaning.has("premises"):
        return "could be drawn from the grid or fed into it"
    if is_a_site:
        return ""
    if not meaning.stem:
        may_be_surplus = (
            not others and not meaning.has("register") and _may_be_surplus(channel, context.timezone)
        )
        return "flows only by day and unevenly, as a surplus of solar power does" if may_be_surplus else ""
    if any(other.quantity == "export" and meaning.stem <= said.stem for other, said in others):
        return ""  # its unknown words are in the export's name too, so they give no direction
    unknown = f"has a word that peakpool does not know, {min(meaning.stem)!r}"
    if not meaning.has("english") or not _has_base_load(channel):
        return f"{unknown}, so it could be drawn from the grid or fed into it"
    context.warn(f"{channel.label!r} {unknown}. It was read as the import, as it never stops. {WHICH_WAY}")
    return ""


def _has_base_load(channel: Channel) -> bool:
    """Whether energy flows nearly all the time, at night too."""
    power_kw = np.abs(channel.power_kw)
    is_continuous = channel.minutes.sum() * 60 >= 0.75 * (channel.end_s[-1] - channel.start_s[0])
    return bool(is_continuous and np.percentile(power_kw, IDLE_PERCENTILE) > IDLE_SHARE * power_kw.mean())


def _days_and_hours(channel: Channel, zone: str) -> tuple[Ints, Floats]:
    """The local day and hour of each reading's middle."""
    offset = local_time(channel.start_s[0], zone).utcoffset()
    middle_s = channel.start_s + 30 * channel.minutes + int(offset.total_seconds() if offset else 0)
    return middle_s // DAY_S, middle_s % DAY_S / 3600


def _may_be_surplus(channel: Channel, zone: str) -> bool:
    """Whether it flows only in daylight, and unevenly. Clouds and own use break the solar curve."""
    hours, is_lit = _days_and_hours(channel, zone)[1], channel.values > 0
    is_dark = (hours < DAYLIGHT_HOURS[0]) | (hours > DAYLIGHT_HOURS[1])
    if is_lit.sum() < 3 or not is_dark.any() or channel.values[is_dark].any():
        return False
    return bool(channel.power_kw[is_lit].std() > UNEVEN_SHARE * channel.power_kw[is_lit].mean())


def _follows_the_sun(channel: Channel, zone: str) -> bool:
    """Whether there is nothing at night, and by day a hump that rises and falls gradually around noon."""
    power_kw = channel.power_kw.clip(0)
    days, hours = _days_and_hours(channel, zone)
    at_night = (hours >= NIGHT_HOURS[0]) | (hours < NIGHT_HOURS[1])
    idle_kw = IDLE_SHARE * np.percentile(power_kw, 99)
    # Some files leave the nights out, but a lone day without its night shows nothing.
    is_dark = power_kw[at_night].mean() <= idle_kw / 2 if at_night.any() else days[0] < days[-1]
    if (
        not is_dark
        or not idle_kw
        or not NOON_HOURS[0] <= np.average(hours, weights=power_kw) <= NOON_HOURS[1]
    ):
        return False
    is_lit = power_kw > idle_kw
    by_day = np.split(power_kw[is_lit], np.flatnonzero(np.diff(days[is_lit])) + 1)
    edges = [(day_kw[0] + day_kw[-1]) / 2 / np.median(day_kw) for day_kw in by_day if len(day_kw) > 2]
    return bool(edges) and bool(np.median(edges) < DAWN_SHARE)
