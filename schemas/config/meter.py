"""A member's meters in pool.toml."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from peakpool.errors import InputError
from schemas.config.section import Day, Section, Zone, in_order

Unit = Literal["w", "kw", "mw", "wh", "kwh", "mwh"]
Names = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


def meter_key(name: str) -> str:
    """Exports write one identifier with or without spaces, dashes and leading zeros."""
    return re.sub(r"[\W_]", "", name.casefold()).lstrip("0") or name.strip()


def _a_multiplier(factor: float) -> float:
    if not 0 < factor <= 1e6:
        raise InputError(f"{factor:g} is impossible. Give what the readings are multiplied by, like 40.")
    return factor


Multiplier = Annotated[float, AfterValidator(_a_multiplier)]


class MeterConfig(Section):
    id: str
    since: Day | None = None
    until: Day | None = None
    multiplier: Multiplier | None = None

    @property
    def key(self) -> str:
        return meter_key(self.id)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        return in_order(self, "since", "until")


def _as_tables(given: object) -> list[object]:
    entries = given if isinstance(given, list) else [given]
    return [entry if isinstance(entry, dict) else {"id": entry} for entry in entries]


Meters = Annotated[list[MeterConfig], BeforeValidator(_as_tables)]


class ReadOptions(Section):
    unit: Annotated[Unit, BeforeValidator(lambda unit: str(unit).lower())] | None = None
    stamps: Literal["start", "end"] | None = None
    day_first: bool | None = None
    month_first: bool | None = None
    cumulative: bool | None = None
    column: Names | None = None
    export_column: Names | None = None
    clock: Zone | None = None
    decimal_mark: Literal["point", "comma"] | None = None

    @model_validator(mode="after")
    def _one_order(self) -> Self:
        if self.day_first and self.month_first:
            raise InputError("Dates cannot be both day first and month first. Keep one of the two.")
        return self

    def stated(self) -> dict[str, object]:
        return self.model_dump(include=set(ReadOptions.model_fields), exclude_none=True)
