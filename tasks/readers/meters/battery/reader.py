"""Read a battery's table into the channels `battery_kw` and `soc_kwh`, and check them against each other."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from peakpool.readings.channels import KILO, Channel, is_energy
from peakpool.storage.battery import Battery
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import Grid
from tasks.readers.cells.intervals import usual_minutes
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.words import Meaning, meaning_of, unit_symbol
from tasks.readers.meters.battery.columns import (
    NAME_THEM,
    BatteryColumns,
    header_of,
    quoted,
    select_battery_columns,
)
from tasks.readers.meters.battery.headers import CHARGE, DISCHARGE, WORDS, battery_header
from tasks.readers.meters.battery.power import (
    added,
    channel_of,
    flows_of,
    held_until_the_next,
    how_measured,
    mark_counters,
    signed_by_rows,
    whole_flow,
)
from tasks.readers.meters.battery.state_of_charge import (
    AGREEMENT,
    at_interval_ends,
    check_size,
    in_kwh,
    movement_of,
    scale_of,
)
from tasks.readers.meters.combine import without_repeats
from tasks.readers.meters.table.multipliers import other_multipliers
from tasks.readers.meters.table.step3_series import MeterSeries
from tasks.readers.meters.table.step5_values import read_series_values
from tasks.readers.meters.table.step6_intervals import find_intervals

PERCENT_SIGN = re.compile(r"(?<=\d) ?%$")
FAR_BEYOND = 2  # times the battery's power. Less is flagged later, as any reading over the limit is.
SHARE_OF_SPIKES = 0.05  # of the intervals in which the battery works
SAY_THE_SIGN = "Name it with --column if a charge is above zero, or with --export-column if a discharge is."


def with_plain_numbers(grid: Grid) -> Grid:
    """The grid with 55 for 55%, and a blank for a logger's word for no value."""
    texts, words = grid.texts.copy(), np.flatnonzero(grid.type_by_code == Cell.TEXT)
    texts[words] = ["-" if text in WORDS["blank"] else PERCENT_SIGN.sub("", text) for text in texts[words]]
    return grid if (texts[words] == grid.texts[words]).all() else replace(grid, texts=texts)


def read_battery(series: list[MeterSeries], written: Grid, context: ParseContext) -> list[Channel]:
    """The battery's channels, from a table's series. `written` is the grid with its percent signs."""
    for each in series:
        is_number = each.table.grid.type_by_code[each.codes] == Cell.NUMBER
        last_number = written.texts[each.codes[is_number & (each.codes < len(written.texts))][-1:]]
        if any(map(PERCENT_SIGN.search, last_number)) and not header_of(each).has("percent"):
            each.name += " (%)"
    columns = _with_values(select_battery_columns(series, context), context)
    _find_intervals(columns, context)
    battery = context.battery
    power = _power_as_written(columns, context) if columns.flows else None
    state, stated = _state_of_charge(columns.soc, context)
    if state and not columns.soc[0].is_cumulative:
        state = at_interval_ends(state, power, context)
    movement = movement_of(state, power, battery) if state else None
    channels = []
    if power:
        sign = _sign(columns, power, movement.agreement if movement else 0, context)
        channels.append(replace(power, values=sign * power.values + 0.0))
        if battery:
            _check_power(channels[0], battery, context)
    if state and movement:
        scale = scale_of(state, stated, movement, battery)
        words = f"{'as' if ' ' in scale else 'in'} {unit_symbol(scale) if scale in KILO else scale}"
        context.explain(f"{state.label!r} is the state of charge, {words}.")
        if battery:
            check_size(movement, scale, battery, context)
            channels.append(in_kwh(state, scale, battery, context))
    if not channels:
        raise NoReadingsError(
            f"{context.source} has only a state of charge, which takes its battery in pool.toml."
        )
    return channels


def _with_values(columns: BatteryColumns, context: ParseContext) -> BatteryColumns:
    """The columns with their numbers and units, less those that are empty."""
    for each in columns.flows + columns.soc:
        meaning = meaning_of(each.label)
        each.meaning = Meaning(meaning.tags & {*KILO, "power", "energy", "scaled"})
    as_intervals = context.options.model_copy(update={"cumulative": False})
    flows, states = [], []
    if columns.flows:
        draft = replace(context, options=as_intervals)
        flows = read_series_values(columns.flows, draft)
        mark_counters(flows, context)
        if columns.signed and all(map(signed_by_rows, flows)):
            columns = replace(columns, discharge=columns.signed, signed=[])
        for factor in (text for each in flows for text in other_multipliers(each, 1)):
            context.warn(
                f"it names a multiplier of {factor:.20}, but none is applied to a battery's readings."
            )
    if filled := [
        each for each in columns.soc if (each.table.grid.type_by_code[each.codes] == Cell.NUMBER).any()
    ]:
        # It needs no unit, so the question for one is dropped.
        draft = replace(context.draft(), options=as_intervals.model_copy(update={"unit": None}))
        states = read_series_values(filled, draft)
    return BatteryColumns(
        *([each for each in own if each in flows + states] for own in vars(columns).values())
    )


def _find_intervals(columns: BatteryColumns, context: ParseContext) -> None:
    by_table = defaultdict(list)
    for each in columns.soc:  # beside counters, it is of the same moment as they are
        each.is_cumulative = bool(columns.flows) and all(flow.is_cumulative for flow in columns.flows)
    for each in columns.flows + columns.soc:
        by_table[each.table].append(each)
    for own in by_table.values():
        find_intervals(own, context)


def _power_as_written(columns: BatteryColumns, context: ParseContext) -> Channel:
    """Discharge less charge. A lone column keeps the file's sign, which `_sign` then settles."""
    are_named = bool(context.options.column), bool(context.options.export_column), False
    ways = {"the charge": CHARGE, "the discharge": DISCHARGE, "the charge and the discharge": 0}
    is_a_pair, parts = columns.charge and columns.discharge, []
    for own, is_named, (words, way) in zip(
        (columns.charge, columns.discharge, columns.signed), are_named, ways.items(), strict=True
    ):
        chosen = whole_flow(flows_of(own, context), is_named, context) if own else []
        for channel in chosen:
            turn = way * (-1 if channel.values.sum() < 0 else 1) if is_a_pair else 1
            parts.append(replace(channel, values=turn * channel.values))
        for each in own:
            role = words if is_a_pair else "the charge and the discharge"
            is_chosen = any(each.label == channel.label for channel in chosen)
            counted = f"is {'part of ' * (len(chosen) > 1)}{role}, as {how_measured(each)}"
            context.explain(f"{each.label!r} {counted if is_chosen else 'adds nothing, and is left out'}.")
    return added(parts, context)


def _sign(columns: BatteryColumns, power: Channel, agreement: float, context: ParseContext) -> int:
    """The factor that makes a discharge positive. `agreement` is that of the power as written."""
    shown = int(np.sign(agreement)) if abs(agreement) >= AGREEMENT else 0
    is_a_pair = bool(columns.charge and columns.discharge)
    said = 1 if is_a_pair else _stated_sign(columns, power, context)
    if said and shown == -said:
        raise context.error(
            f"the state of charge falls where {quoted(columns.flows)} would charge the battery, and rises "
            f"where it would be discharged. {NAME_THEM if is_a_pair else SAY_THE_SIGN}"
        )
    by_maker = DISCHARGE * all(header_of(each).has("known_sign") for each in columns.flows)
    if not (sign := said or shown or by_maker) and power.values.any():
        context.ambiguous(
            f"nothing shows whether {quoted(columns.flows)} is above zero in a charge or in a discharge.",
            SAY_THE_SIGN,
        )
    if sign and not is_a_pair:
        reason = "as its name or an option says" if said else "as its maker writes it"
        reason = "as the state of charge shows" if shown else reason
        context.explain(
            f"A value above zero is a {'discharge' if sign == DISCHARGE else 'charge'}, {reason}."
        )
    return sign or 1


def _stated_sign(columns: BatteryColumns, power: Channel, context: ParseContext) -> int:
    """What a lone column's positive values are, by an option or by its name, or else 0."""
    way = CHARGE if columns.charge else DISCHARGE if columns.discharge else 0
    if context.options.column or context.options.export_column:
        return way
    if stated := header_of(columns.flows[0]).stated_sign:
        return stated
    if way and not power.values.min() < 0 < power.values.max():
        lacking = "discharge" if way == CHARGE else "charge"
        context.ambiguous(
            f"it has {quoted(columns.flows)}, but no {lacking}.",
            f"Export both in one file. If that column holds both, say so: {SAY_THE_SIGN}",
        )
    return way


def _state_of_charge(series: list[MeterSeries], context: ParseContext) -> tuple[Channel | None, str]:
    """The states as written, each at its interval's end; and "percent" or the unit, if the file says it."""
    if not series:
        return None, ""
    scales = [_stated_scale(each) for each in series]
    stated = min(scales, key=lambda scale: (scale != "percent", not scale))
    pieces = defaultdict(list)
    for each in (each for each, scale in zip(series, scales, strict=True) if scale == stated):
        channel = channel_of(each)
        if each.is_cumulative:
            minutes = usual_minutes(channel.start_s)
            channel = replace(
                channel, start_s=channel.start_s - 60 * minutes, minutes=channel.minutes + minutes
            )
        channel = held_until_the_next(channel)
        label = each.name if header_of(each) is battery_header(each.name) else each.label
        pieces[label, each.column, each.identifiers[:1], each.table.preamble.identifiers[:1]].append(
            replace(channel, label=label, unit="kw")
        )
    states = [without_repeats(own, context.source, context.timezone) for own in pieces.values()]
    if any(not np.array_equal(each.values, states[0].values) for each in states):
        context.warn(
            f"it has several states of charge, so all were left out: {quoted(series)}. "
            "Export that of the whole battery."
        )
        return None, ""
    return states[0], stated


def _stated_scale(series: MeterSeries) -> str:
    if header_of(series).has("percent"):
        return "percent"
    last_cell = series.table.grid.texts[series.codes[series.codes != 0][-1]]
    return next(filter(is_energy, series.meaning.units or meaning_of(last_cell).units), "")


def _check_power(power: Channel, battery: Battery, context: ParseContext) -> None:
    """Refuse a power that the battery cannot have, and warn of more energy than it can have held."""
    size_kw = np.abs(power.values)
    if (size_kw > FAR_BEYOND * battery.power_kw).sum() > SHARE_OF_SPIKES * np.count_nonzero(size_kw):
        raise context.error(
            f"its power reaches {size_kw.max():,.0f} kW, but the battery has power_kw = {battery.power_kw:g} "
            "in pool.toml. Correct that, or the unit in the file's header. If its values are a running "
            "total, say --cumulative."
        )
    given_kwh, taken_kwh = ((way * power.energy_kwh).clip(0).sum() for way in (DISCHARGE, CHARGE))
    margin_kwh = FAR_BEYOND * battery.capacity_kwh
    if given_kwh > taken_kwh + margin_kwh or taken_kwh > FAR_BEYOND * given_kwh + margin_kwh:
        context.warn(
            f"it charges {taken_kwh:,.0f} kWh and discharges {given_kwh:,.0f} kWh, which a battery of "
            f"{battery.capacity_kwh:g} kWh cannot. A column may be missing, or the two may be swapped."
        )
