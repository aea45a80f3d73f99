"""What all tables of pool.toml have in common."""

from datetime import date
from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any, Self, TypeVar
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from peakpool.calendar.periods import YEARS
from peakpool.errors import InputError


def _day(value: object) -> object:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError(f"{value!r} is not a date. Write it like 2025-07-01.") from None


Day = Annotated[date, BeforeValidator(_day)]  # with or without quotes


class Section(BaseModel):
    """A table of the file. A key that is left out takes the default of the class that it builds."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    def build(self) -> object:
        return self

    def given(self) -> dict[str, Any]:
        """The keys that the file sets, with their own tables built."""
        return {key: _built(getattr(self, key)) for key in self.model_fields_set}

    @model_validator(mode="after")
    def _builds(self) -> Self:
        self.build()
        return self


S = TypeVar("S", bound=Section)


def in_order(section: S, first_key: str, last_key: str) -> S:
    days = [day for key in (first_key, last_key) if (day := getattr(section, key))]
    if days != sorted(days) or any(day.year not in YEARS for day in days):
        raise InputError(
            f"These dates are impossible. Give its first day as {first_key}, and its last as {last_key}."
        )
    return section


def _built(value: object) -> object:
    if isinstance(value, list):
        return [_built(item) for item in value]
    return value.build() if isinstance(value, Section) else value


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
