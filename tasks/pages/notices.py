"""The sentence for each `Notice`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date

import pandas as pd

from peakpool.errors import listing
from peakpool.notices import Notice, NoticeCode, Spans
from peakpool.readings.gaps import gap_notices, spans_of

AT_REST = "The batteries rest, as far as the limits allow."
OVERLOAD = (
    "reach {import_kw:,.1f} kW at {at:%R}, above connection_limit_kw ({limit_kw:,g}). This plan does not "
    "prevent that: be ready to shed load."
)
CAUTIOUS = "The plan is more cautious, as "
SENTENCES: dict[NoticeCode, str] = {
    "load_unknown": "Nothing is known of the load: add earlier days' readings, or a forecast. " + AT_REST,
    "solve_failed": "{solver_error} If a time limit is set, raise it. " + AT_REST,
    "target_missed": "The battery of {members} cannot reach its target of {target_kwh:,.1f} kWh {causes}. "
    "It ends at {end_kwh:,.1f} kWh.",
    "overload_expected": "The import is expected to " + OVERLOAD,
    "readings_stale": "The plan may misjudge the load and the period's peak so far, as {last_days}. Put "
    "newer meter files in inbox/. If they always come this late, raise silent_hours under [service] in "
    "pool.toml.",
    "overload_possible": "The import could " + OVERLOAD,
    "no_guard_reserve": "A guard will follow the planned soc_kwh, and keep no reserve: {solver_error}",
    "battery_out": "{members}: the battery is out of service on {day}, by its outages in pool.toml. It "
    "rests, and keeps its charge.",
    "forecast_superseded": "{members}: the supplied forecast is not used, as the main meter has one for this "
    "day, which includes all sites.",
    "forecast_without_history": "{members}: the supplied forecast is not used, as it is not known what part "
    "of the main meter's load it stands for. That takes the main meter's readings and, for half of their "
    "last three weeks, this site's readings or past forecasts. Add those, or a forecast for the main meter.",
    "member_load_unknown": "{members}: there is neither a full forecast nor a recent reading, so the plan "
    "takes the unknown load as zero, or as the highest value that was forecast. Add readings or a forecast.",
    "exact_without_forecast": "{members}: no forecast covers the whole day, so --exact takes the mean of "
    "recent similar days as certain.",
    "few_past_forecasts": CAUTIOUS
    + "too few past forecasts show how far the supplied one may be off: {members}.",
    "no_readings": CAUTIOUS + "there are no readings: {members}.",
    "readings_end_early": CAUTIOUS + "the readings end on {day}: {members}.",
    "readings_begin_late": CAUTIOUS + "the readings begin only on {day}: {members}.",
    "readings_have_gaps": CAUTIOUS + "the last three weeks of readings have gaps: {members}.",
    "peak_so_far_gaps": "The peak so far may be too low: {intervals:,} intervals since {day} lack a reading "
    "from {members}.",
    "ratchet_gaps": "The ratchet takes missing history as zero, so its floor may be too low, or too high if "
    "an exporter's is missing: {gaps}.",
    "years_peak_gaps": "The year's peak so far may be too low, as readings are missing: {gaps}. Add them, or "
    "copy that peak from the utility's last invoice to peak_so_far in pool.toml.",
    "battery_gaps": "Batteries count as idle where their readings are missing: {gaps}.",
}
CAUSES = {
    "battery_power": "at full power",
    "connection_limit": "within connection_limit_kw",
    "new_peak": "without risking a new peak",
}


def sentence(notice: Notice) -> str:
    lists = {
        "members": listing(notice.members),
        "gaps": _spans_in_words(notice.gaps),
        "last_days": _last_days_in_words(notice.last_days),
        "causes": " and ".join(CAUSES[cause] for cause in notice.causes),
    }
    return SENTENCES[notice.code].format_map(vars(notice) | lists)


def sentences(notices: Iterable[Notice]) -> list[str]:
    return [sentence(notice) for notice in notices]


def gap_warnings(code: NoticeCode, table: pd.DataFrame, minutes: int) -> list[str]:
    """The code's sentence about the table's missing values, if it has any."""
    return sentences(gap_notices(code, table, minutes))


def gaps_in(table: pd.DataFrame, minutes: int) -> str:
    """The table's missing values in words, by column and span. Empty if it has none."""
    return _spans_in_words(spans_of(table.isna(), minutes))


def _last_days_in_words(last_days: Mapping[str, date | None]) -> str:
    members_by_words = defaultdict(list)
    for member, day in sorted(last_days.items(), key=lambda pair: pair[1] or date.min):
        words = f"the readings end on {day}" if day else "there are no recent readings"
        members_by_words[words].append(member)
    return "; ".join(f"{words}: {listing(ids, most=20)}" for words, ids in members_by_words.items())


def _spans_in_words(spans: Spans) -> str:
    columns_by_span = defaultdict(list)
    for column, own in spans.items():
        for span in own:
            columns_by_span[f"from {span.left:%F %R} to {span.right:%F %R}"].append(column)
    return listing([f"{listing(columns)} {span}" for span, columns in columns_by_span.items()], most=8)
