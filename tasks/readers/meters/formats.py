"""Read a meter file of any kind."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

from peakpool.readings.channels import Channel
from schemas.tables import validate_channels
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import Grid
from tasks.readers.cells.unpack import unpack
from tasks.readers.meters.combine import upright, without_repeats
from tasks.readers.meters.green_button import read_green_button
from tasks.readers.meters.nem12 import is_nem, read_nem12
from tasks.readers.meters.own_layout import own_sheet, read_own_readings
from tasks.readers.meters.table.reader import read_table


@dataclass(frozen=True, eq=False)
class Document:
    """A file, a file in a zip, or a sheet."""

    path: str
    channels: list[Channel]
    reading: ParseContext
    own_header: str = ""  # its place, if the layout is peakpool's own


def read_documents(data: bytes, source: str, reading_for: Callable[[str], ParseContext]) -> list[Document]:
    """One that holds no readings has no channels, and a warning. If none holds any, the file is refused."""
    documents, refusals = [], []
    for path, content in unpack(data, source):
        reading = replace(reading_for(path), source=path if isinstance(content, str) else content.source)
        try:
            documents.append(_document(path, content, reading))
        except NoReadingsError as error:
            refusals.append(error)
            documents.append(Document(path, [], replace(reading.draft(), warnings=[f"Passed over: {error}"])))
    if len(refusals) == len(documents):
        empty = NoReadingsError(f"{source} is empty. Export it again, with the data.")
        raise refusals[0] if refusals else empty
    return documents


def _document(path: str, content: Grid | str, reading: ParseContext) -> Document:
    sheet = None
    if isinstance(content, str):
        channels = read_green_button(content, reading)
    elif not len(content.codes):
        raise NoReadingsError(f"{reading.source} is empty. Export it again, with the data.")
    elif is_nem(content):
        channels = read_nem12(content, reading)
    elif sheet := own_sheet(content, reading):
        channels = read_own_readings(sheet, reading)
    else:
        channels = read_table(content, reading)
    channels = [upright(each) for each in merged(channels, reading.source, reading.timezone)]
    if not channels:
        raise NoReadingsError(f"{reading.source}: every value is empty. Export it again, with the data.")
    if not sheet:  # which was validated cell by cell
        validate_channels(channels, reading.source, reading.timezone)
    return Document(path, channels, reading, sheet.header if sheet else "")


def merged(channels: list[Channel], source: str, zone: str) -> list[Channel]:
    """One for each meter, quantity and register."""
    pieces: dict[tuple[str, str, str], list[Channel]] = defaultdict(list)
    for channel in channels:
        if len(channel.values):
            pieces[channel.meter, channel.quantity, channel.register].append(channel)
    return [without_repeats(alike, source, zone) for alike in pieces.values()]
