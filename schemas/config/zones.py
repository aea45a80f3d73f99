"""Names of time zones."""

from difflib import get_close_matches
from functools import cache
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator

from peakpool.errors import InputError


@cache
def _zones() -> set[str]:
    return available_timezones() - {"localtime"}  # that one changes with the machine


def known_zone(zone: str) -> str:
    zones = _zones()
    if zone not in zones:
        by_city = [known for known in sorted(zones) if known.lower().endswith(f"/{zone.lower()}")]
        nearest = by_city or get_close_matches(zone, sorted(zones), n=1)
        remedy = f"Did you mean {nearest[0]!r}?" if nearest else "Use an IANA name, like 'Europe/Berlin'."
        raise InputError(f"{zone!r} is not a known time zone. {remedy}")
    return zone


Zone = Annotated[str, AfterValidator(known_zone)]
