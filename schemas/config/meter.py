"""A member's meters in pool.toml."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from peakpool.errors import InputError
from schemas.config.section import Day, Section, Zone, doc, in_order

Unit = Annotated[
    Literal["w", "kw", "mw", "wh", "kwh", "mwh"], BeforeValidator(lambda text: str(text).lower())
]
Names = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


def meter_key(name: str) -> str:
    """An identifier without case, spaces, dashes and leading zeros, in which exports differ."""
    return re.sub(r"[\W_]", "", name.casefold()).lstrip("0") or name.strip()


def _a_multiplier(factor: float) -> float:
    if not 0 < factor <= 1e6:
        raise InputError(f"{factor:g} is impossible. Give what the readings are multiplied by, like 40.")
    return factor


Multiplier = Annotated[float, AfterValidator(_a_multiplier)]


class MeterConfig(Section):
    """One of a member's meters, with the days on which it is in service."""

    id: str = doc(..., "Its identifier.")
    since: Day | None = doc(None, "Its first day in service.")
    until: Day | None = doc(None, "Its last day in service.")
    multiplier: Multiplier | None = doc(None, "Its own multiplier, in place of the member's.")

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
    """Options for reading a member's meter files. One is needed only where a file is ambiguous."""

    unit: Unit | None = doc(None, "The unit of the values.")
    stamps: Literal["start", "end"] | None = doc(None, "Which end of its interval a timestamp marks.")
    day_first: bool | None = doc(None, "03/04 is 3 April.")
    month_first: bool | None = doc(None, "03/04 is 4 March.")
    cumulative: bool | None = doc(None, "Whether the values are a register's running total.")
    column: Names | None = doc(None, 'The import column, by its name or as `"column 3"`. Several add up.')
    export_column: Names | None = doc(None, "The export column, named in the same way.")
    clock: Zone | None = doc(None, 'The time zone of the file, such as `"UTC"`, if it is not the local one.')
    decimal_mark: Literal["point", "comma"] | None = doc(None, "The decimal mark of the numbers.")

    @model_validator(mode="after")
    def _one_order(self) -> Self:
        if self.day_first and self.month_first:
            raise InputError("Dates cannot be both day first and month first. Keep one of the two.")
        return self

    def stated(self) -> dict[str, object]:
        """The options that are set."""
        return self.model_dump(include=set(ReadOptions.model_fields), exclude_none=True)
