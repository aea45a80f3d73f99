"""The sites of pool.toml: all that have a meter. Those are members, assets and the main meter."""

import re
from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Self

from pydantic import AfterValidator, model_validator

from peakpool import Battery, InputError
from peakpool.readings.metering import WHOLE
from schemas.config.meter import MeterConfig, Meters, Multiplier, ReadOptions
from schemas.config.section import Day, doc, in_order, table_of

BATTERY = table_of(
    Battery,
    capacity_kwh="The energy that it holds when full.",
    power_kw="The limit on charging and on discharging, measured at the meter.",
    round_trip_efficiency="Energy out divided by energy in. Its square root applies each way.",
    min_soc="The lowest state of charge, as a share of the capacity.",
    max_soc="The highest state of charge, as a share of the capacity.",
    target_soc="The state of charge at which a day's plan ends, and a coalition's period starts and ends.",
    wear_per_kwh="What each discharged kWh costs the owner.",
    outages=(list[str | date], 'Days on which it has no power, such as `["2025-06-03..2025-06-09"]`.'),
)


def _usable_id(text: str) -> str:
    """An id goes into column names, file names and spreadsheet cells, so it must be harmless in each."""
    if not re.fullmatch(r"[^\W_][\w.-]{0,63}", text) or text.lower().endswith(".battery"):
        raise InputError(
            f"{text!r} cannot be an id. Use up to 64 letters, digits and - _ . that begin with a letter or "
            "digit and do not end in .battery. Free text goes in name."
        )
    return text


MemberId = Annotated[str, AfterValidator(_usable_id)]


class MemberConfig(ReadOptions):
    """One `[[members]]` table: a site, its meters and its battery."""

    id: MemberId = doc(..., "Its name in files and results: up to 64 letters, digits, `-`, `_` and `.`.")
    name: str | None = doc(None, "Free text, shown on its statement, in reports and in `invoices.csv`.")
    meter: Meters = doc([], "Its meter's identifier as the files give it, or a list of several.")
    multiplier: Multiplier = doc(1.0, "What its readings are multiplied by, such as a transformer's ratio.")
    joined: Day | None = doc(None, "Its first day in the pool.")
    left: Day | None = doc(None, "Its last day in the pool.")
    battery: Annotated[Battery, BATTERY] | None = doc(None, "Its battery, if it has one.")
    battery_files: ReadOptions = doc(ReadOptions(), "Options for the files in `inbox/<id>/battery/`.")
    outages: list[str | date] = doc(
        [], "Days on which its battery has no power, like the battery's own `outages`."
    )

    @model_validator(mode="after")
    def _outages_of_the_battery(self) -> Self:
        if self.outages and not self.battery:
            raise InputError("outages are those of a battery, and there is none. Add it, or remove them.")
        if self.battery and self.outages:
            merged = replace(self.battery, outages=(*self.battery.outages, *self.outages))
            return self.model_copy(update={"battery": merged, "outages": []})
        return self

    @model_validator(mode="after")
    def _dates_in_order(self) -> Self:
        return in_order(self, "joined", "left")

    def listed(self, key: str) -> list[MeterConfig]:
        """The listed meter with this key, or all of them for readings of the member as a whole."""
        return [each for each in self.meter if key in (each.key, WHOLE)]

    def multiplier_of(self, key: str) -> float:
        multipliers = {each.multiplier or self.multiplier for each in self.listed(key)}
        if len(multipliers) > 1:
            raise InputError(
                f"There are readings of {self.id} as a whole, but its meters differ in multiplier. Name the "
                f"column after the meter that it is of, such as {self.meter[0].id}_kw."
            )
        return max(multipliers, default=self.multiplier)


class AssetConfig(MemberConfig):
    """One `[[assets]]` table: a roof, a battery or a load that members own. It gets no invoice."""

    owners: dict[str, float] = doc(..., "Each owner's slice by its id, such as `{ a = 0.6, b = 0.4 }`.")


class MainMeterConfig(MemberConfig):
    """`[main_meter]`: the utility's meter, behind which all the others lie."""

    key: Any = doc("kwh", 'How the common load is shared: `"kwh"`, `"equal"`, or weights by member id.')

    @model_validator(mode="after")
    def _only_a_meter(self) -> Self:
        if keys := sorted(self.model_fields_set & {"battery", "battery_files", "outages", "joined", "left"}):
            raise InputError(
                f"The main meter has no {keys[0]}. Enter a battery under [[assets]], and a meter's days as "
                "its since and until."
            )
        return self
