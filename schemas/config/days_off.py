"""The `holidays` of a tariff: dates, and the public holidays of regions."""

from collections.abc import Container
from datetime import date

import holidays

from peakpool.errors import InputError

REMEDY = 'List dates such as 2025-12-25, or give a region by its ISO 3166 code, such as "US-CA" or "DE".'


class DaysOff:
    def __init__(self, entries: object) -> None:
        listed = [] if entries is None else entries if isinstance(entries, list) else [entries]
        self._calendars = [_calendar(entry) for entry in listed]

    def __contains__(self, day: object) -> bool:
        return any(day in calendar for calendar in self._calendars)


def _calendar(entry: object) -> Container[object]:
    try:
        if type(entry) is date:
            return {entry}
        if isinstance(entry, str) and entry[:1].isdigit():
            return {date.fromisoformat(entry)}
        if isinstance(entry, str):
            country, _, region = entry.upper().partition("-")
            if country in holidays.list_supported_countries():
                return holidays.country_holidays(country, subdiv=region or None)
    except (ValueError, NotImplementedError):
        pass
    raise InputError(f"{entry!r} is neither a date nor a known region. {REMEDY}")
