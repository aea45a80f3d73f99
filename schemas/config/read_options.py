"""What a meter file may leave open. These are the flags of `inspect`, and keys of a member in pool.toml."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from peakpool.errors import InputError
from schemas.config.section import Section
from schemas.config.zones import Zone

Unit = Literal["w", "kw", "mw", "wh", "kwh", "mwh"]
Names = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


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
