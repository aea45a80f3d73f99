"""For step 6: find out whether a time is the start or the end of its interval."""

import numpy as np
import pandas as pd

from peakpool.calendar.periods import DAY_S
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.intervals import interval_minutes
from tasks.readers.meters.table.edge_notes import EdgeNote, edge_notes
from tasks.readers.meters.table.step3_series import MeterSeries

SAY_WHICH = "Say which: --stamps start or --stamps end."


def find_edge(series: list[MeterSeries], minutes: int, context: ParseContext) -> str:
    """The edge, "start" or "end": by the header, the option, a note, or else by the first and last time."""
    timing, table, asked = series[0].timing, series[0].table, context.options.stamps
    if timing.edge and (timing.numbered or np.isfinite(timing.minutes).all()):
        context.explain(f"A time is the {timing.edge} of its interval, as the file says.")
        return timing.edge
    if timing.edge and asked not in (None, timing.edge):
        raise context.error(
            f"its header says that a time is an interval's {timing.edge}, but the stamps "
            f"were given as {asked}. Leave the option out, or correct the header."
        )
    notes = table.preamble.edge_notes + (() if timing.edge else edge_notes(table.header))
    plain = [note for note in notes if note.is_plain]
    edge: str
    if timing.edge:
        edge, reason = timing.edge, "as the file says"
        if (against := _against(edge, plain)) and not asked:
            context.ambiguous(
                f"its times are given as {edge}s, but it also says {against.text!r:.120}.",
                f"If they are {edge}s, say --stamps {edge}. If not, correct the header.",
            )
    elif plain:
        edge, reason = _edge_of_notes(plain, _shown_edge(series, minutes, context.clock), context)
    elif asked:
        edge, reason = asked, "as you said"
    else:
        edge, reason = (
            _shown_edge(series, minutes, context.clock),
            "as only then do the readings make up whole days",
        )
        _question_shown_edge(edge, list(notes), timing.likely_ends, context)
    context.explain(f"A time is the {edge} of its interval, {reason}.")
    return edge


def _against(edge: str, notes: list[EdgeNote]) -> EdgeNote | None:
    return next((note for note in notes if note.edge != edge), None)


def _edge_of_notes(notes: list[EdgeNote], shown: str, context: ParseContext) -> tuple[str, str]:
    """The edge that notes state, and the reason. Ends may look like starts, if they were cut by date."""
    note, asked, doubt = notes[0], context.options.stamps, ""
    if other := _against(note.edge, notes):
        doubt = f"but also {other.text!r:.120}"
    elif note.edge == "start" and shown == "end":
        doubt = "but its times make up whole days only as ends"
    if not doubt and asked not in (None, note.edge):
        raise context.error(
            f"it says {note.text!r:.120}, but the stamps were given as {asked}. "
            "Leave the option out, or take that note out of the file."
        )
    if doubt and not asked:
        context.ambiguous(f"it says {note.text!r:.120}, {doubt}.", SAY_WHICH)
    return (asked, "as you said") if asked else (note.edge, f"as it says {note.text!r:.120}")


def _question_shown_edge(edge: str, notes: list[EdgeNote], likely_ends: bool, context: ParseContext) -> None:
    if not edge:
        context.ambiguous(
            "a time could be the start or the end of its interval, as no header says which and the readings "
            "do not make up whole days.",
            SAY_WHICH,
        )
    elif against := _against(edge, notes):
        context.ambiguous(f"its times look like {edge}s, but it says {against.text!r:.120}.", SAY_WHICH)
    elif edge == "start" and likely_ends:
        context.ambiguous(
            "its times are named like the ends of intervals, but begin at midnight as starts do.",
            "Say which: --stamps end if rows were picked by their date, or else --stamps start.",
        )


def _shown_edge(series: list[MeterSeries], minutes: int, zone: str) -> str:
    """The edge that makes whole days, at the usual interval or at that of the first rows."""
    first = int(interval_minutes(series[0].stamps_s, False, minutes)[series[0].stamps_s.argmin()])
    return _whole_day_edge(series, minutes, zone) or _whole_day_edge(series, first, zone)


def _whole_day_edge(series: list[MeterSeries], minutes: int, zone: str) -> str:
    """The edge under which the timestamps make up whole days, on the file's clock or on the local one."""
    wall_s = np.concatenate([each.timing.wall_s for each in series])
    offset_s = np.concatenate([each.timing.offset_s for each in series])
    outer = [wall_s.argmin(), wall_s.argmax()]
    clocks = [wall_s[outer]]
    if np.isfinite(offset_s[outer]).all():
        local = pd.to_datetime(wall_s[outer] - offset_s[outer], unit="s", utc=True).tz_convert(zone)
        clocks.insert(0, local.tz_localize(None).as_unit("s").asi8)
    edges = {(0, DAY_S - 60 * minutes): "start", (60 * minutes, 0): "end"}
    shown = {edges.get((first % DAY_S, last % DAY_S), "") for first, last in clocks} - {""}
    return shown.pop() if len(shown) == 1 else ""
