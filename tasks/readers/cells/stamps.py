"""Parse cells as dates and times of day, and find out whether the day or the month comes first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.calendar.periods import DAY_S, YEARS
from peakpool.errors import InputError
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.grid import Codes, Grid, Texts
from tasks.readers.cells.shapes import MONTHS, Cell, StampMatch, match_stamps
from tasks.readers.cells.zones import HOUR_S, offset_of_name_s

NOT_A_TIME = "is not a date and time. Write it like 2024-07-01T00:15:00-07:00."
FIELDS = ("year", "month", "day", "first", "second", "dotted", "time_s", "offset_s")
ORDERS = {
    "day first": ("year", "second", "first"),
    "month first": ("year", "first", "second"),
    "year first": ("first", "second", "year"),
}
# The first day of each month, counted from 1970.
MONTH_STARTS = np.arange(f"{YEARS[0]}-01", f"{YEARS[-1] + 1}-02", dtype="M8[M]").astype("M8[D]").astype(float)

Fields = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column's timestamps, in seconds. A part is NaN where a cell lacks it, and infinite if impossible."""

    day_s: Floats  # midnight, as if the clock were UTC
    time_s: Floats  # since midnight
    offset_s: Floats  # from UTC

    @property
    def wall_s(self) -> Floats:
        """The date and time as the clock on the wall shows them. A date alone is its midnight."""
        return self.day_s + np.where(np.isnan(self.time_s), 0, self.time_s)


def read_stamps(grid: Grid, columns: list[Codes], context: ParseContext) -> list[list[Stamps]]:
    """Each column's timestamps: one, or the two of a span. All columns have one order of day and month."""
    distinct = [pd.factorize(codes) for codes in columns]
    parsed = [_parse_fields(grid, codes, context) for _, codes in distinct]
    for spans in parsed:
        _refuse_half_converted(spans[0], grid.source)
    order = _date_order([fields for spans in parsed for fields in spans], context)
    return [
        [Stamps(_days(fields, order)[at], fields["time_s"][at], fields["offset_s"][at]) for fields in spans]
        for (at, _), spans in zip(distinct, parsed, strict=True)
    ]


def _refuse_half_converted(fields: Fields, source: str) -> None:
    """A spreadsheet that expects the other order swaps the dates that it can, and leaves the rest as text."""
    is_text, is_date = np.isfinite(fields["first"]), np.isfinite(fields["day"])
    beyond_months = np.maximum(fields["first"], fields["second"])[is_text] > 12
    if is_text.any() and is_date.any() and beyond_months.all() and (fields["day"][is_date] <= 12).all():
        raise InputError(
            f"{source}: its dates up to the 12th are spelled otherwise than the rest, so a spreadsheet may "
            "have swapped their day and month. Use the file as it was exported."
        )


def _parse_fields(grid: Grid, codes: Codes, context: ParseContext) -> list[Fields]:
    shape_by_code, shapes = grid.shapes
    spans = [{name: np.full(len(codes), np.nan) for name in FIELDS} for _ in range(2)]
    timed = np.isin(grid.type_by_code[codes], [Cell.DATE, Cell.TIME])
    for shape in np.unique(shape_by_code[codes[timed]]):
        at = np.flatnonzero(shape_by_code[codes] == shape)
        for fields, matches in zip(spans, match_stamps(shapes[shape]), strict=False):
            for name, values in _parse_shape(grid.texts[codes[at]], matches, context).items():
                fields[name][at] = values
    first, second = spans
    if len(np.unique(first["offset_s"][first["offset_s"] <= 0])) > 4:  # 2024-07-01 00:00-00:15 is a span
        second["time_s"], first["offset_s"] = -first["offset_s"], second["offset_s"]
    return spans if np.isfinite(second["time_s"]).any() or np.isfinite(second["year"]).any() else [first]


def _parse_shape(texts: Texts, matches: StampMatch, context: ParseContext) -> dict[str, Floats | float]:
    """The fields of texts that have one shape, so that a field lies at the same place in each."""
    digits = texts.astype(str).view(np.int32).reshape(len(texts), -1) - ord("0")
    words = {name: text for match in matches for name, text in match.groupdict().items() if text}
    spans = {name: match.span(name) for match in matches for name in match.groupdict()}

    def number(name: str) -> Floats:
        start, end = spans[name] if name in words else (0, 0)
        return np.asarray(digits[:, start:end] @ 10.0 ** np.arange(end - start)[::-1])

    fields: dict[str, Floats | float] = {name: number(name) for name in FIELDS if name in words}
    if "name" in words:
        fields["month"] = MONTHS[words["name"]]
    fields["dotted"] = words.get("mark") == "."
    if "hour" in words:
        hour, minute, second = number("hour"), number("minute"), number("seconds")
        if "half" in words:
            hour = np.where(hour <= 12, hour % 12 + 12 * (words["half"] == "p"), np.nan)
        time_s = hour * HOUR_S + minute * 60 + second
        fields["time_s"] = np.where((minute < 60) & (second < 60) & (time_s <= DAY_S), time_s, np.inf)
    if "sign" in words:
        offset_s = number("offset_hours") * HOUR_S + number("offset_minutes") * 60
        fields["offset_s"] = -offset_s if words["sign"] == "-" else offset_s
    elif "zone" in words:
        fields["offset_s"] = offset_of_name_s(words["zone"], context)
    return fields


def _days(fields: Fields, order: str) -> Floats:
    """Each date's midnight under this order. Infinite for a date that the calendar does not have."""
    is_unordered = np.isfinite(fields["first"])
    year, month, day = (
        np.where(is_unordered, fields[written], fields[fixed])
        for written, fixed in zip(ORDERS[order], ("year", "month", "day"), strict=True)
    )
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = np.nan_to_num((year - YEARS[0]) * 12 + month - 1).clip(0, len(MONTH_STARTS) - 2).astype(np.int64)
    first, after = MONTH_STARTS[months], MONTH_STARTS[months + 1]
    exists = (year >= YEARS[0]) & (year <= YEARS[-1]) & (month >= 1) & (month <= 12)
    exists &= (day >= 1) & (day <= after - first)
    return np.where(exists, (first + day - 1) * DAY_S, np.where(np.isnan(year), np.nan, np.inf))


def _date_order(spans: list[Fields], context: ParseContext) -> str:
    is_unordered = np.concatenate([np.isfinite(fields["first"]) for fields in spans])
    if not is_unordered.any():
        return "day first"
    fields = {name: np.concatenate([each[name] for each in spans])[is_unordered] for name in FIELDS}
    days = {order: _days(fields, order) for order in ORDERS}
    options = context.options
    if options.day_first or options.month_first:
        order, reason = "day first" if options.day_first else "month first", "as you said"
    else:
        order, reason = _infer_order(days, bool(fields["dotted"].all()))
    if reason:
        context.explain(f"Dates are {order}, {reason}.")
    else:
        _ask_for_order(days, context)
    return order


def _infer_order(days: dict[str, Floats], dotted: bool) -> tuple[str, str]:
    """The order of day and month, and the reason for it. No reason means that it is ambiguous."""
    impossible = {order: int(np.isinf(each).sum()) for order, each in days.items()}
    possible = [order for order in days if impossible[order] == min(impossible.values())]
    steps = {order: np.diff(np.unique(each[np.isfinite(each)])) for order, each in days.items()}
    running = [order for order in possible if 2 * (steps[order] == DAY_S).sum() > len(steps[order])]
    if len(possible) > 1 and len(running) == 1:
        return running[0], "as only then do the days follow each other"
    if len(possible) == 1 or min(impossible.values()):
        return possible[0], "as no other order fits them"
    if dotted:
        return possible[0], "as dates with dots are"
    if all(np.array_equal(days[possible[0]], days[order]) for order in possible):
        return possible[0], "and the other orders give the same days"
    return possible[0], ""


def _ask_for_order(days: dict[str, Floats], context: ParseContext) -> None:
    possible = {order: each[0] for order, each in days.items() if np.isfinite(each).all()}
    firsts = [pd.Timestamp(day_s, unit="s") for day_s in dict.fromkeys(possible.values())]
    spelled = " or ".join(f"{day.day} {day:%B %Y}" for day in firsts)
    context.ambiguous(
        f"its dates fit either order: the first is {spelled}.",
        "Say which: --day-first or --month-first."
        + " If the year is first, export it with four digits." * ("year first" in possible),
    )
