"""What all tables of pool.toml have in common."""

from dataclasses import MISSING, fields
from datetime import date
from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any, TypeVar
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidateAs, create_model

from peakpool.calendar.periods import YEARS
from peakpool.errors import InputError


def _day(value: object) -> object:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError(f"{value!r} is not a date. Write it like 2025-07-01.") from None


Day = Annotated[date, BeforeValidator(_day)]  # with or without quotes


class Section(BaseModel):
    """A table of pool.toml. Unknown keys are errors, and no value is converted to another type."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    def given(self) -> dict[str, Any]:
        """The keys that the file sets, with their values."""
        return {key: getattr(self, key) for key in self.model_fields_set}


def doc(default: object, description: str) -> Any:
    """A key's default, or `...` if it is required, and its description for the manual."""
    return Field(default, description=description)


def table_of(dataclass: type, **keys: str | tuple[Any, str]) -> ValidateAs:
    """Read a table into a dataclass of the library, which gives the types and defaults, and checks values.

    Each key has its description, or (type, description) where TOML allows less than the library does.
    """
    declared = {field.name: field for field in fields(dataclass)}
    definitions: dict[str, Any] = {}
    for key, entry in keys.items():
        kind, description = (declared[key].type, entry) if isinstance(entry, str) else entry
        default = declared[key].default
        definitions[key] = (kind, doc(... if default is MISSING else default, description))
    model = create_model(dataclass.__name__, __base__=Section, **definitions)
    return ValidateAs(model, lambda table: dataclass(**table.given()))


S = TypeVar("S", bound=Section)


def in_order(section: S, first_key: str, last_key: str) -> S:
    """The section, if its first day is not after its last."""
    days = [day for key in (first_key, last_key) if (day := getattr(section, key))]
    if days != sorted(days) or any(day.year not in YEARS for day in days):
        raise InputError(
            f"These dates are impossible. Give its first day as {first_key}, and its last as {last_key}."
        )
    return section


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
