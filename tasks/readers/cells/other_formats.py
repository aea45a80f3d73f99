"""The formats that peakpool knows and does not read: how each begins, its name, and what to ask for."""

import re
from collections.abc import Iterable

from tasks.readers.cells.context import NoReadingsError

BEGINNING = 4000  # bytes or characters, in which a format shows itself
AS_CSV = "Ask for the interval readings as CSV or Excel."
SAVE = "Save it as CSV or .xlsx."
UNPACK = "Unpack it yourself."
GREEN_BUTTON = "Ask for Green Button XML or CSV."
EIEP13A = "Ask the retailer for EIEP13A."

Format = tuple[str, str, str]  # a pattern, the name and the remedy

# By the first bytes.
BINARY: tuple[Format, ...] = (
    (r"%PDF-", "a PDF", AS_CSV),
    (r"\x89PNG|\xff\xd8\xff", "a picture", AS_CSV),
    (r"PAR1\x15", "a Parquet file", SAVE),
    (r"ARROW1\0", "an Arrow file", SAVE),
    (r"\x89HDF", "an HDF5 file", SAVE),
    (r"SQLite format 3\0", "an SQLite database", SAVE),
    (r"7z\xbc\xaf", "a 7z archive", UNPACK),
    (r"Rar!\x1a", "a RAR archive", UNPACK),
    (r"BZh\d1AY", "a bzip2 archive", UNPACK),
    (r"\xfd7zXZ", "an xz archive", UNPACK),
    (r"\x28\xb5\x2f\xfd", "a Zstandard archive", UNPACK),
    (r"(?s:.{257})ustar[\0 ]", "a tar archive", UNPACK),
    (r"\xd8\0\x01\0", "an MV-90 MDEF file", AS_CSV),
)
# By the name of a file in a zip.
ZIPPED: tuple[Format, ...] = (
    (r"META-INF/manifest\.xml$", "an OpenDocument file", SAVE),
    (r"Index/Document\.iwa$", "an Apple Numbers file", SAVE),
    (r"xl/workbook\.bin$", "an Excel binary workbook (.xlsb)", SAVE),
    (r"word/document\.xml$", "a Word document", AS_CSV),
)
_HDR = r'(?:.*\n){0,3}?"?HDR"?[,;\t]"?'
# By the first lines.
TEXT: tuple[Format, ...] = (
    (r'\{\s*"|\[\s*(?:\{\s*"|\[\s*["\d])', "JSON", SAVE),
    (r"ISA\W\d\d\W(?s:.*)\bST\W867\W", "an ANSI X12 867 usage report", GREEN_BUTTON),
    (r"ISA\W\d\d\W", "an ANSI X12 message", GREEN_BUTTON),
    (r'"?ME(?:PMD|PAD|PEC)0\d"?,', "a CMEP file", GREEN_BUTTON),
    (r"00000001,.*\n00000002,", "a Lodestar (LSE) file", GREEN_BUTTON),
    (r"ZHV\|[^|]*\|D0036", "a British D0036 data flow", AS_CSV),
    (r"ZHV\|[^|]*\|D0275", "a British D0275 data flow", AS_CSV),
    (r"ZHV\|[^|]*\|D\d{4}", "a British industry data flow", AS_CSV),
    (_HDR + "ICPSUMM", "an EIEP13B summary", EIEP13A),
    (_HDR + "REQCONS", "an EIEP13C request", EIEP13A),
    (_HDR + r"ICPHH\b", "an EIEP3 file", EIEP13A),
    (_HDR + "ICP(?:MM|HH)[A-Z]", "an EIEP1 billing file", EIEP13A),
    (r"/[A-Za-z]{3}\d.*\n+\d-\d:\d+\.\d+\.\d+\(", "a log of a meter's P1 port", AS_CSV),
    (r"-----BEGIN PGP MESSAGE", "an encrypted message", "Decrypt it first."),
)
# By what an XML document has near its top.
XML: tuple[Format, ...] = (
    (r"ValidatedMeteredData|www\.strom\.ch", "Swiss SDAT-CH (ebIX) XML", AS_CSV),
    (r"ebutilities\.at", "Austrian ebUtilities XML", AS_CSV),
    (r"(?i)urn:[^\"]*ebix|ebix\.org", "ebIX XML", AS_CSV),
    (r"urn:aseXML", "an aseXML message", "Ask for the NEM12 file itself."),
    (r"_MarketDocument|iec62325|iec\.ch/TC57", "CIM (IEC or ENTSO-E) XML", AS_CSV),
    (r"schemas-microsoft-com:office:spreadsheet", "an Excel 2003 XML workbook", SAVE),
    (r"(?i)<html|<table", "a web page", f"If it shows the readings, open it in a spreadsheet. {SAVE}"),
)
EDIFACT = re.compile(r"\s*(?:UNA[^\w\s]{3}|UNB\+|UNH\+)")


def is_no_table(text: str) -> bool:
    """Whether a text is XML, EDIFACT or one of the other formats."""
    start = text[:BEGINNING].lstrip()
    return start.startswith("<") or bool(EDIFACT.match(start)) or any(re.match(f[0], start) for f in TEXT)


def refuse_binary(data: bytes, source: str) -> None:
    _refuse((each for each in BINARY if re.match(each[0], data[:BEGINNING].decode("latin-1"))), source)


def refuse_zipped(names: list[str], source: str) -> None:
    _refuse((each for each in ZIPPED if any(re.match(each[0], name) for name in names)), source)


def refuse_text(text: str, source: str) -> None:
    """Green Button passes, whatever else its top mentions."""
    start = text[:BEGINNING].lstrip()
    _refuse((each for each in TEXT if re.match(each[0], start)), source)
    if "IntervalBlock" not in text or "naesb.org" not in text:
        _refuse((each for each in XML if re.search(each[0], start)), source)


def _refuse(found: Iterable[Format], source: str) -> None:
    for _, name, remedy in found:
        raise NoReadingsError(f"{source} is {name}, which peakpool does not read. {remedy}")
