"""Small meter files. Unless a test says otherwise: Vienna, 13 and 14 May 2024, and quarter-hours."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd

from schemas.config.meter import ReadOptions
from tasks.readers.cells.context import ParseContext
from tasks.readers.meters.formats import merge_channels, read_documents
from tests.support.common import days

ZONE = "Europe/Vienna"
TIMES = days("2024-05-13", "2024-05-14", ZONE)
SPRING, AUTUMN = days("2024-03-30", "2024-03-31", ZONE), days("2024-10-26", "2024-10-27", ZONE)
QUARTER = pd.Timedelta(minutes=15)


def kwh(times=TIMES, seed=0):
    """In steps of 0.125, so that no unit needs rounding."""
    return pd.Series(np.random.default_rng(seed).integers(1, 200, len(times)) / 8, times)


def table(header, row, times=TIMES, order=1):
    """`row` formats s and e (start and end), v (kWh), w (a second series), p (kW) and c (v with a comma)."""
    values = zip(times, kwh(times), kwh(times, 1), strict=True)
    rows = [
        row.format(s=s, e=s + QUARTER, v=v, w=w, p=4 * v, c=f"{v}".replace(".", ",")) for s, v, w in values
    ]
    return "\n".join([header, *rows[::order], ""])


def day_rows(header, lead, times=TIMES):
    rows = [
        ",".join([lead.format(d=day, total=values.sum()), *map(str, values)])
        for day, values in kwh(times).groupby(times.date)
    ]
    return "\n".join([header, *rows, ""])


def workbook(*sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def zipped(**files):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return saved.getvalue()


def nem12(*streams, day="20240513"):
    """Each stream is (NMI, suffix, unit, minutes, values)."""
    rows = ["100,NEM12,202405150000,SENDER,RECEIVER"]
    for nmi, suffix, unit, minutes, values in streams:
        configuration = "".join(each[1] for each in streams if each[0] == nmi)
        rows.append(f"200,{nmi},{configuration},1,{suffix},N{suffix[1]},SERIAL1,{unit},{minutes},")
        rows.append(f"300,{day},{','.join(map(str, values))},A,,,20240514010000,")
    return "\n".join([*rows, "900", ""])


def green_button(*series):
    """Each series is (usage point, flow direction, unit's code, power of ten, values by start)."""

    def entry(address, related, content):
        links = "".join(f'<link rel="related" href="{each}"/>' for each in related)
        return f'<entry><link rel="self" href="{address}"/>{links}<content>{content}</content></entry>'

    entries = {}
    for n, (point, flow, unit, power, values) in enumerate(series):
        home, kind = f"Customer/1/UsagePoint/{point}", f"ReadingType/{n}"
        readings = "".join(
            f"<e:IntervalReading><e:cost>7</e:cost><e:timePeriod><e:duration>900</e:duration><e:start>"
            f"{start.timestamp():.0f}</e:start></e:timePeriod><e:value>{value:.0f}</e:value></e:IntervalReading>"
            for start, value in values.items()
        )
        facts = f"<e:flowDirection>{flow}</e:flowDirection><e:uom>{unit}</e:uom>"
        facts += f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier>"
        entries[home] = entry(home, [], "<e:UsagePoint/>")
        entries[n] = (
            entry(f"{home}/MeterReading/{n}", [kind], "<e:MeterReading/>")
            + entry(kind, [], f"<e:ReadingType>{facts}</e:ReadingType>")
            + entry(
                f"{home}/MeterReading/{n}/IntervalBlock/1",
                [],
                f"<e:IntervalBlock>{readings}</e:IntervalBlock>",
            )
        )
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    body = "".join(['<link rel="self" href="Batch"/>', *entries.values()])
    return f'<?xml version="1.0"?>\n<feed {spaces}>{body}</feed>'


def documents(content, zone=ZONE, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_documents(data, "a.csv", lambda source: ParseContext(source, zone, ReadOptions(**options)))


def read(content, zone=ZONE, **options):
    """The kWh in each interval, by meter and quantity."""
    found = {}
    channels = [each for document in documents(content, zone, **options) for each in document.channels]
    for channel in merge_channels(channels, "a.csv", zone):
        values = found.setdefault((channel.meter, channel.quantity), {})
        for start_s, amount in zip(channel.start_s.tolist(), channel.energy_kwh.tolist(), strict=True):
            values[start_s] = round(values.get(start_s, 0) + amount, 9)
    return found


def by_start(values):
    return {int(start.timestamp()): round(value, 9) for start, value in values.items()}


def mscons_line(values, obis="1-1?:1.29.0", unit=":KWH", stamp="{:%Y%m%d%H%M%z}"):
    """The segments of one series. `stamp` formats a time, whose offset then loses its minutes."""

    def dtm(qualifier, time):
        text = re.sub(r"\+(\d\d)00$", r"?+\1", stamp.format(time))
        return f"DTM+{qualifier}:{text}:{303 if '+' in text else 203}"

    segments = ["LIN+1", f"PIA+5+{obis}:SRW"]
    for start, value in values.items():
        segments += [f"QTY+220:{value}{unit}", dtm(163, start), dtm(164, start + QUARTER)]
    return segments


def mscons(*messages):
    """Each message is (location, the segments of its lines). Each is dated a day after the one before."""
    segments = ["UNB+UNOC:3+SENDER:500+RECEIVER:500+240601:0000+REF"]
    for n, (location, lines) in enumerate(messages, start=1):
        own = [f"UNH+{n}+MSCONS:D:04B:UN:2.4c", f"BGM+7+IT?'S{n}??+9", f"DTM+137:202406{n:02}0000:203"]
        own += ["UNS+D", "NAD+DP", f"LOC+172+{location}", *lines]
        segments += [*own, f"UNT+{len(own) + 1}+{n}"]
    return "UNA:+.? '" + "'".join([*segments, f"UNZ+{len(messages)}+REF", ""])


def eiep13a(*registers, adjustment=""):
    """Each register is ("serial,flow,content code", half-hourly values by start)."""
    half_hour, second = 2 * QUARTER, pd.Timedelta(seconds=1)
    rows = [
        f"DET,,ICP1,000,{adjustment},{name},24,{start + second:%d/%m/%Y %T},{start + half_hour:%d/%m/%Y %T},"
        f"RD,{value},"
        for name, values in registers
        for start, value in values.items()
    ]
    return "\n".join(
        [f"HDR,ICPCONS,1.4,SEND,SEND,CUST,01/12/2024,1,{len(rows)},01/01/2024,30/11/2024", *rows, ""]
    )
