"""The sheets of an Excel workbook as grids, with dates and numbers spelled so that they leave no doubt."""

import io
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta

from peakpool.errors import InputError
from tasks.readers.cells.grid import Grid, grid_of

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
MOST_ROWS = 1_048_576  # Excel's own limit
DAY_ZERO = datetime(1899, 12, 31)  # noqa: DTZ001

Sheets = Iterator[tuple[str, Iterable[Iterable[object]]]]


def workbook_grids(data: bytes, source: str) -> list[Grid]:
    """Check an xlsx file as the zip archive that it is before calling this."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            sheets = _xls(data) if data.startswith(OLD_EXCEL) else _xlsx(data)
            grids = [replace(grid_of(source, _spelled(rows)), title=title) for title, rows in sheets]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can make these libraries raise anything
        raise InputError(
            f"{source} cannot be opened as a workbook ({str(error) or type(error).__name__:.100}). "
            "Copy it again, or save it as CSV."
        ) from None
    grids = [grid for grid in grids if len(grid.codes)]
    return [replace(grid, source=f"{source}, sheet {grid.title}") for grid in grids] if grids[1:] else grids


def _xlsx(data: bytes) -> Sheets:
    from openpyxl import load_workbook

    for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False).worksheets:
        sheet.reset_dimensions()  # exporters often state them wrongly
        yield sheet.title, sheet.iter_rows(values_only=True)


def _xls(data: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def content(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(float(cell.value), book.datemode)
        return "#ERROR" if cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN) else cell.value

    for sheet in book.sheets():
        yield sheet.name, (map(content, row) for row in sheet.get_rows())


def _spelled(rows: Iterable[Iterable[object]]) -> Iterator[tuple[int, list[str]]]:
    for line, row in enumerate(rows, start=1):
        if line > MOST_ROWS:
            raise ValueError("it has more rows than a sheet can hold")
        yield line, [_text(cell) for cell in row]


def _text(cell: object) -> str:
    match cell:
        case None:
            return ""
        case float():
            text = f"{cell:.15g}"
            return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be 1,234
        case datetime() if cell.year > 1904:
            return f"{cell + timedelta(seconds=0.5):%F %T}"
        case datetime():  # a time of day, or 24:00
            return _text(cell - DAY_ZERO if cell.year < 1904 else cell.time())
        case time():
            return _text(datetime.combine(DAY_ZERO, cell))
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell).replace("\0", "")
