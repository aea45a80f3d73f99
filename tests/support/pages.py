"""Read a published page as its reader would."""

import html
import re
from decimal import Decimal
from pathlib import Path


def source(report, name):
    return Path(report["folder"], name).read_text()


def statement(report, member):
    return source(report, f"statements/{member}.html")


def text_of(markup):
    body = markup.partition("<body>")[2] or markup
    return " ".join(html.unescape(re.sub("<[^>]*>", "", re.sub("<(td|dd|small)", r" <\1", body))).split())


def amounts(markup, table):
    """The amount in the last cell of each row, without subtotals. The last is the total."""
    rows = re.findall(
        "<tr>(.*?)</tr>", re.search(f'id="{table}".*?</thead>(.*?)</table>', markup, re.S)[1], re.S
    )
    return [Decimal(text_of(row).split()[-1].replace(",", "").replace("\N{MINUS SIGN}", "-")) for row in rows]


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
