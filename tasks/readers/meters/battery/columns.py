"""Select a battery's columns: to read them in its folder, and to keep them out of a meter elsewhere."""

import re
from dataclasses import dataclass

from peakpool.errors import listing
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.words import meaning_of, without_unit
from tasks.readers.meters.battery.headers import BatteryHeader, Role, battery_header, is_battery_export
from tasks.readers.meters.table.step3_series import MeterSeries

NAME_THEM = "Name what charges it with --column, and what discharges it with --export-column."
WHERE_A_METER_GOES = "A meter's file goes in its member's own folder, inbox/<id>/."


class MisplacedBatteryError(NoReadingsError):
    """A battery's export was given as a meter's."""


@dataclass(frozen=True)
class BatteryColumns:
    """The series of a battery's export, by what they hold. It has either `signed`, or the two directions."""

    charge: list[MeterSeries]
    discharge: list[MeterSeries]
    signed: list[MeterSeries]
    soc: list[MeterSeries]

    @property
    def flows(self) -> list[MeterSeries]:
        return [*self.charge, *self.discharge, *self.signed]


def header_of(series: MeterSeries) -> BatteryHeader:
    """By its name and its rows. A state of charge stays one in the rows that say Charging."""
    own = battery_header(series.name)
    return own if own.role == "soc" else battery_header(series.label)


def select_battery_columns(series: list[MeterSeries], context: ParseContext) -> BatteryColumns:
    """The series that the options name, or else those that their words do."""
    named_in, named_out = (
        _named(series, names, context) for names in (context.options.column, context.options.export_column)
    )

    def with_role(*roles: Role) -> list[MeterSeries]:
        return [each for each in series if header_of(each).role in roles and each not in named_in + named_out]

    charge, discharge = named_in or with_role("charge"), named_out or with_role("discharge")
    signed, soc, stored = with_role("signed"), with_role("soc"), with_role("stored")
    if discharge and not charge and stored:
        charge, stored = stored, []
    elif any(header_of(each).has("outward") for each in discharge) and not charge:  # "Battery in kW"
        charge = [each for each in signed if re.search(r"(?i)(?<![a-z])in(?![a-z])", each.label)]
    if signed and not discharge and not named_in:  # beside it, a bare Charge is the state of charge
        soc += [each for each in charge if not meaning_of(each.label).has("power") and _is_bare(each)]
        charge = []
    if named_in or named_out or (charge and discharge):
        signed = []
    elif signed := signed or ([] if charge or discharge else with_role("unnamed")):
        if discharge:
            context.ambiguous(
                f"{quoted(signed)} could be the charge alone, beside {quoted(discharge)}.", NAME_THEM
            )
        charge, discharge = [], []
        # An energy beside the power may be what the battery holds.
        signed = [each for each in signed if meaning_of(each.label).has("w", "kw", "mw", "power")] or signed
    columns = BatteryColumns(charge, discharge, signed, soc or stored)
    if not columns.flows and not soc:
        raise NoReadingsError(
            f"{context.source} is in a battery's folder, but none of {quoted(series)} is named as a "
            f"charge or a discharge. {NAME_THEM} {WHERE_A_METER_GOES}"
        )
    if left_out := [each for each in series if each not in columns.flows + columns.soc]:
        context.explain(
            f"Left out, as only the battery counts here: {quoted(left_out)}. {WHERE_A_METER_GOES}"
        )
    if left_out and not columns.flows:
        context.warn(
            f"it gives only a state of charge, as no column is named as the battery's flow. {NAME_THEM}"
        )
    return columns


def without_battery_columns(series: list[MeterSeries], context: ParseContext) -> list[MeterSeries]:
    """A meter file's series, less a battery's. A battery's export with no column for the grid is refused."""
    own = battery_series(series, context)
    headers = {name for table in {each.table for each in series} for name in table.header}
    states = [name for name in headers if battery_header(name).role == "soc"]  # 55% is no number
    names = [each.label for each in series if not context.is_known(without_unit(each.name))]
    if not is_battery_export([*names, *states]):
        return series
    options = [*(context.options.column or []), *(context.options.export_column or [])]
    if not all(name.casefold().startswith("column ") for name in options):  # numbers suit any file
        context.explain(f"It is read as a meter, as the options say. {where_a_battery_goes(context)}")
        return series
    rest = [each for each in series if each not in own]
    # Beside a state of charge alone, a bare Import and Export may be the battery's own.
    has_flows = any(header_of(each).role != "soc" for each in own)
    has_meter = any(
        context.is_known(without_unit(each.name))
        or (meaning_of(each.label).has("import", "net") and (has_flows or header_of(each).has("grid")))
        for each in rest
    )
    if options or not has_meter or any(header_of(each).has("grid") for each in own):
        raise MisplacedBatteryError(
            f"{context.source} is a battery's export, to judge by {quoted(own or series)}. Move it to "
            f"{context.battery_folder}. If it is a meter's, give the name of its import with --column."
        )
    context.warn(
        f"it was read as a meter, without the battery's {quoted(own or series)}. "
        f"{where_a_battery_goes(context)} If it is the meter to bill by, confirm its import with --column."
    )
    return rest


def battery_series(series: list[MeterSeries], context: ParseContext) -> list[MeterSeries]:
    """The series that are named as a battery's, and not after a member or a meter."""
    return [
        each
        for each in series
        if header_of(each).role not in ("other", "unnamed") and not context.is_known(without_unit(each.name))
    ]


def where_a_battery_goes(context: ParseContext) -> str:
    return f"A battery's export goes in {context.battery_folder}."


def quoted(series: list[MeterSeries]) -> str:
    return listing([repr(label) for label in dict.fromkeys(each.label for each in series)], most=8)


def _is_bare(series: MeterSeries) -> bool:
    return not meaning_of(series.label).units and header_of(series).tags <= {
        "charge",
        "battery",
        "known_sign",
    }


def _named(series: list[MeterSeries], names: list[str] | None, context: ParseContext) -> list[MeterSeries]:
    chosen: list[MeterSeries] = []
    for name in names or []:
        wanted = " ".join(name.casefold().split())
        if not (found := [each for each in series if wanted in _spellings(each)]):
            raise NoReadingsError(f"{context.source} has no column {name!r}. Name one of: {quoted(series)}.")
        chosen += [each for each in found if each not in chosen]
    return chosen


def _spellings(series: MeterSeries) -> set[str]:
    names = series.label, series.name, without_unit(series.name), f"column {series.column + 1}"
    return {name.casefold() for name in (*names, *series.described)}
