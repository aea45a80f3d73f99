"""A meter file on its own, outside any inbox."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from peakpool.calendar.periods import WHOLE_MINUTES
from peakpool.errors import InputError, listing
from peakpool.readings.channels import OF_A_METER, Channel
from peakpool.readings.metering import as_received, intervals_between, metering
from schemas.config.meter import ReadOptions
from tasks.readers.cells.context import ParseContext
from tasks.readers.meters.formats import Document, merge_channels, read_documents
from tasks.readers.routing import Owner, Router
from tasks.workspace.files import read_bytes


def read_meter_file(path: Path, context_for: Callable[[str], ParseContext]) -> list[Document]:
    """Read the documents of a meter file on disk."""
    return read_documents(read_bytes(path, str(path)), str(path), context_for)


def net_import(path: Path, router: Router, options: ReadOptions) -> tuple[pd.DataFrame, int, list[str]]:
    """A file's net import in kW, by local time and meter; its interval in minutes; and warnings.

    A meter that is a member's has that member's multiplier, and its options unless others are given.
    """

    def context_for(source: str) -> ParseContext:
        context = replace(router.context_for(in_pool(source)), source=source)
        return replace(context, options=options, options_for=None) if options.stated() else context

    def in_pool(source: str) -> str:
        whole = Path(source).absolute().as_posix()
        return whole[whole.rfind("/inbox/") + 1 :] if "/inbox/" in whole else path.name

    documents = read_meter_file(path, context_for)
    channels, warnings = [], [warning for each in documents for warning in each.context.warnings]
    for document in documents:
        for channel in document.channels:
            owner = router.owner(channel, replace(document, path=in_pool(document.path)))
            factor = owner.member.multiplier_of(owner.meter) if isinstance(owner, Owner) else 1
            channels.append(
                replace(channel, meter=channel.meter or path.name, values=channel.values * factor)
            )
            if factor != 1:
                warnings.append(f"{channels[-1].meter} was multiplied by {factor:g}, as pool.toml says.")
    meters = by_meter(channels, str(path), router.timezone)
    minutes = min(map(commonest_minutes, meters.values()))
    if minutes not in WHOLE_MINUTES:
        raise InputError(f"{path}: its {minutes}-minute intervals do not divide an hour. Export others.")
    first_s, end_s = min(each.start_s[0] for each in channels), max(each.end_s[-1] for each in channels)
    start_s = intervals_between(first_s, end_s, router.timezone, minutes)
    tracks = {name: metering(as_received(own, 0), {}, start_s, minutes).total for name, own in meters.items()}
    if spread := [name for name, track in tracks.items() if track.spread.any()]:
        warnings.append(f"Longer readings of {listing(spread)} were spread evenly, which may hide a peak.")
    times = pd.to_datetime(start_s, unit="s", utc=True).tz_convert(router.timezone)
    net_kw = pd.DataFrame({name: track.kw for name, track in tracks.items()}, times).dropna(how="all")
    if net_kw.empty:
        raise InputError(f"{path}: no interval has all of a meter's readings. Export it again.")
    return net_kw, minutes, list(dict.fromkeys(warnings))


def by_meter(channels: Sequence[Channel], source: str, zone: str) -> dict[str, list[Channel]]:
    """The channels of each meter, merged. Batteries are left out."""
    found = defaultdict(list)
    for channel in merge_channels([each for each in channels if each.quantity in OF_A_METER], source, zone):
        found[channel.meter].append(channel)
    if not found:
        raise InputError(f"{source}: no column is a meter. Give mean net import in kW, as <meter>_kw.")
    return dict(found)


def commonest_minutes(channels: Sequence[Channel]) -> int:
    """The shortest of the channels' usual intervals."""
    return min(int(np.bincount(channel.minutes).argmax()) for channel in channels)
