"""Read a meter file of any format into channels.

To add a format, write a module beside this one that recognises it and reads it into channels, as nem12.py
does, and give it a branch in `_read_document`. A table with new header words needs only words/. A format
that is only to be refused by name gets a line in cells/other_formats.py.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from peakpool.errors import InputError
from peakpool.readings.channels import METER_QUANTITIES, Channel
from schemas.tables import validate_channels
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import Grid
from tasks.readers.cells.other_formats import EDIFACT, refuse_text
from tasks.readers.cells.unpack import unpack
from tasks.readers.meters.checks import less_exchange_repeats, with_blanks_as_gaps
from tasks.readers.meters.combine import with_positive_export, without_repeats
from tasks.readers.meters.eiep13a import is_eiep13a, read_eiep13a
from tasks.readers.meters.green_button import read_green_button
from tasks.readers.meters.mscons import read_mscons
from tasks.readers.meters.nem12 import is_nem, read_nem12
from tasks.readers.meters.own_layout import find_own_table, read_own_readings
from tasks.readers.meters.table.reader import read_table
from tasks.workspace.files import read_bytes


@dataclass(frozen=True, eq=False)
class Document:
    """The channels of one file, one file in a zip, or one sheet."""

    path: str
    channels: list[Channel]
    context: ParseContext
    own_header: str = ""  # the header's file and row, if the layout is peakpool's own


def read_documents(data: bytes, source: str, context_for: Callable[[str], ParseContext]) -> list[Document]:
    """Read each document in a file. One without readings is skipped with a warning, unless all are."""
    documents, refusals = [], []
    for path, content in unpack(data, source):
        context = replace(context_for(path), source=path if isinstance(content, str) else content.source)
        try:
            documents.append(_read_document(path, content, context))
        except NoReadingsError as error:
            refusals.append(error)
            documents.append(Document(path, [], replace(context.draft(), warnings=[f"Passed over: {error}"])))
    if len(refusals) == len(documents):
        empty = NoReadingsError(f"{source} is empty. Export it again, with the data.")
        raise refusals[0] if refusals else empty
    return documents


def merge_channels(channels: list[Channel], source: str, zone: str) -> list[Channel]:
    """Join the channels into one for each meter, quantity and register."""
    pieces: dict[tuple[str, str, str], list[Channel]] = defaultdict(list)
    for channel in channels:
        if len(channel.values):
            pieces[channel.meter, channel.quantity, channel.register].append(channel)
    return [without_repeats(alike, source, zone) for alike in pieces.values()]


def read_meter_file(path: Path, context_for: Callable[[str], ParseContext]) -> list[Document]:
    """Read the documents of a meter file on disk."""
    return read_documents(read_bytes(path, str(path)), str(path), context_for)


def by_meter(channels: Sequence[Channel], source: str, zone: str) -> dict[str, list[Channel]]:
    """The channels of each meter, merged. Batteries are left out."""
    found = defaultdict(list)
    of_meters = [each for each in channels if each.quantity in METER_QUANTITIES]
    for channel in merge_channels(of_meters, source, zone):
        found[channel.meter].append(channel)
    if not found:
        raise InputError(
            f"{source}: no column is a meter: it has only a battery's readings. Give the meter's file, or "
            "mean net import in kW as <meter>_kw."
        )
    return dict(found)


def commonest_minutes(channels: Sequence[Channel]) -> int:
    """The shortest of the channels' usual intervals."""
    return min(int(np.bincount(channel.minutes).argmax()) for channel in channels)


def _read_document(path: str, content: Grid | str, context: ParseContext) -> Document:
    own_table = None
    if isinstance(content, str) and EDIFACT.match(content):
        channels = read_mscons(content, context)
    elif isinstance(content, str):
        refuse_text(content, context.source)
        channels = read_green_button(content, context)
    elif not len(content.codes):
        raise NoReadingsError(f"{context.source} is empty. Export it again, with the data.")
    elif is_nem(content):
        channels = read_nem12(content, context)
    elif is_eiep13a(content):
        channels = read_eiep13a(content, context)
    elif own_table := find_own_table(content, context):
        channels = read_own_readings(own_table, context)
    else:
        channels = read_table(content, context)
    channels = list(map(with_positive_export, merge_channels(channels, context.source, context.timezone)))
    if not channels:
        raise NoReadingsError(f"{context.source}: every value is empty. Export it again, with the data.")
    if not own_table:  # which was validated cell by cell
        channels = with_blanks_as_gaps(less_exchange_repeats(channels, context))
        validate_channels(channels, context.source, context.timezone)
    return Document(path, channels, context, own_table.header_place if own_table else "")
