"""A result's inputs and fingerprints, by which a period that is settled again is known to be unchanged.

Fingerprints are stored, so they cover only the values listed here, and no name or field of a class. A new
value must be left out for pools that do not use it, or an upgrade alone would revise their settlements.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json

from peakpool import Ratchet, Tier
from peakpool.calendar.periods import Period, calendar_days, midnight
from peakpool.tariffs.period_tariff import PeriodTariff
from schemas.results.settlement import PeriodReport, SettlementInputs, SettleReport
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import RangeReadings
from tasks.settlement.revisions.inputs import (
    asset_inputs,
    demand_keys,
    export_register,
    main_meter_inputs,
    site_inputs,
    stated_terms,
)
from tasks.store.results import Provenance, Revision

VERSIONS = (2, 1)  # the first is stored, and all are recognised; version 1 has no prefix
METHOD = 2  # 1 shared inexact terms pro rata, and credited a battery for days on which it did not work

TIER = "price above_kw above_kwh above_kwh_per_day above_kwh_per_kw above_kwh_per_kw_day"
RATCHET = "share months in_months"
ADHERENCE = "days intervals on_plan tolerance_kw mean_error_kw"
SPLIT = """total rule shares alone shapley shapley_worst_excess shapley_worst_coalition worst_excess
    worst_coalition spread spread_lower_bound"""
PERIOD = f"""{SPLIT} period first_day last_day currency provisional coalitions_solved idle inexact_terms
    alone_idle alone_exact savings saving_sources closest_to_leaving marks"""
BILL_LINE = "kind name quantity unit price at ratcheted amount"
# Of a report, what no method bears on, and the invoices.
SAME_BY_ANY_METHOD = "period first_day last_day currency provisional marks bill invoice_total invoices"
# Version 1 had these in every settlement, always with these values.
UNNUMBERED: dict[str, object] = {
    "revision": 0,
    "approved": False,
    "compared_with": None,
    "differences": None,
    "causes": [],
}


def provenance_of(workspace: LoadedWorkspace, readings: RangeReadings, report: PeriodReport) -> Provenance:
    """The result's inputs and fingerprints. An edit that touches no day and no amount of it is ignored."""
    tariffs = {version: tariff_fingerprint(version, workspace, readings.priced) for version in VERSIONS}
    inputs = _inputs(workspace, readings, tariffs[VERSIONS[0]])
    fingerprints = [_fingerprint(version, tariffs[version], readings, inputs, report) for version in VERSIONS]
    return Provenance(fingerprints, readings.last_file_id, workspace.texts, inputs)


def repeats(
    workspace: LoadedWorkspace, readings: RangeReadings, report: SettleReport, new: Provenance, old: Revision
) -> bool:
    """Whether a settlement is this stored revision again.

    An earlier method gave other figures around the invoices, such as costs alone. Those make no revision.
    """
    if old.inputs.method == METHOD:
        return old.fingerprint in new.fingerprints
    as_then = old.report.model_copy(update=_pick(report, SAME_BY_ANY_METHOD))
    members = {name: own.model_copy(update={"days_undone": []}) for name, own in new.inputs.members.items()}
    inputs = new.inputs.model_copy(update={"members": members})
    return old.fingerprint in (
        _fingerprint(version, tariff_fingerprint(version, workspace, report.days), readings, inputs, as_then)
        for version in VERSIONS
    )


def tariff_fingerprint(version: int, workspace: LoadedWorkspace, days: Period) -> str:
    """The hash of what the tariff charges on these days."""
    config = workspace.config
    parts: list[object] = []
    for piece in days.split_at(config.billing_day):
        terms = PeriodTariff(workspace.tariff, config.intervals(piece), config.interval_minutes)
        parts += [np.array([terms.fixed, terms.minimum]), terms.netting.diagonal()]
        for term in terms.energy:
            parts += [term.name, _tiers(term.tiers)]
            parts += map(np.asarray, (term.intervals, term.price, term.export_price))
        for demand, averaging in zip(terms.demand, terms.averaging, strict=True):
            parts += [demand.name, _tiers(demand.charge.tiers), _ratchet(demand.charge.ratchet)]
            parts += [np.array([demand.weight, demand.charge.price]), averaging.sum(axis=0)]
            parts += filter(None, [demand_keys(demand)])
        parts += [part for levy in terms.levies.items() for part in levy]
        parts += filter(None, [terms.tax_rates])
    return _hash(version, *parts)


def _fingerprint(
    version: int, tariff: str, readings: RangeReadings, inputs: SettlementInputs, report: PeriodReport
) -> str:
    """The hash of a study's or a settlement's inputs and amounts. `tariff` is that version's own hash."""
    members = {
        member: _pick(own, "name first_day last_day battery") for member, own in inputs.members.items()
    }
    named = _pick(inputs, "name timezone interval_minutes") | {"tariff": tariff, "members": members}
    named |= _in_use(inputs, readings)
    adherence = {member: own and _pick(own, ADHERENCE) for member, own in readings.adherence.items()}
    billed = readings.net_kw.to_numpy(), readings.battery_kw.to_numpy(), readings.provisional_reasons
    if version > 1:
        return _hash(version, named, *billed, adherence, _amounts(report, "period"))
    amounts = _amounts(report, "warnings period") | (UNNUMBERED if isinstance(report, SettleReport) else {})
    records = {member: own and _Record("Adherence", own) for member, own in adherence.items()}
    return _hash(1, to_json(named).decode(), *billed, records, to_json(amounts).decode())


def _in_use(inputs: SettlementInputs, readings: RangeReadings) -> dict[str, Any]:
    """The inputs that only some pools have, each left out if this one does not."""
    shown, export_kw = inputs.model_dump(mode="json"), export_register(readings)
    sites = shown["members"] | shown["assets"]
    values = {
        "assets": {
            asset: _pick(own, "name first_day last_day battery owners")
            for asset, own in shown["assets"].items()
        },
        "main_meter": shown["main_meter"] and _pick(shown["main_meter"], "id name key"),
        "export_kw": export_kw is not None and _hash(1, export_kw.to_numpy()),
        "fee": shown["fee"],
        **{
            key: {site: own[key] for site, own in sites.items() if own[key]}
            for key in ("outages", "days_undone")
        },
    }
    return {key: value for key, value in values.items() if value}


def _pick(source: object, keys: str) -> dict[str, Any]:
    """The named values of a mapping or an object, in the order of `keys`."""
    return {key: source[key] if isinstance(source, Mapping) else getattr(source, key) for key in keys.split()}


def _amounts(report: PeriodReport, piece_keys: str) -> dict[str, Any]:
    shown = report.model_dump(mode="json")
    values, piece_keys = _pick(shown, PERIOD), f"{SPLIT} {piece_keys}"
    values["closest_to_leaving"] = [
        _pick(each, "members cost excess") for each in shown["closest_to_leaving"]
    ]
    values["marks"] = [_pick(each, "member meter kind start end") for each in shown["marks"]]
    if isinstance(report, SettleReport):
        values |= _pick(shown, "bill invoice_total realised invoices lines")
        piece_keys += " bill bill_lines realised invoices"
        for piece in shown["pieces"]:
            piece["bill_lines"] = [_pick(line, BILL_LINE) for line in piece["bill_lines"]]
    else:
        values["usual_splits"] = {
            rule: _pick(split, "shares worst_excess worst_coalition worse_off")
            for rule, split in shown["usual_splits"].items()
        }
    return values | {"pieces": [_pick(piece, piece_keys) for piece in shown["pieces"]]}


class _Record(dict[str, Any]):
    """Values that version 1 spelled as `Name(key=value, ...)`."""

    def __init__(self, name: str, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self._name = name

    def __repr__(self) -> str:
        return f"{self._name}({', '.join(f'{key}={value!r}' for key, value in self.items())})"


def _tiers(tiers: Sequence[Tier]) -> Sequence[_Record]:
    records = [_Record("Tier", _pick(tier, TIER)) for tier in tiers]
    return tuple(records) if isinstance(tiers, tuple) else records  # version 1 told the two apart


def _ratchet(ratchet: Ratchet | None) -> _Record | None:
    return _Record("Ratchet", _pick(ratchet, RATCHET)) if ratchet else None


def _hash(version: int, *parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            # NaN and zero have several byte patterns, and the last digits depend on a file's unit.
            digest.update((np.nan_to_num(part.astype(float), nan=np.inf).round(9) + 0.0).tobytes())
        elif version == 1:
            digest.update(repr(part).encode())
        else:
            digest.update(json.dumps(part, sort_keys=True, default=str).encode())
    return digest.hexdigest() if version == 1 else f"{version}:{digest.hexdigest()}"


def _inputs(workspace: LoadedWorkspace, readings: RangeReadings, tariff: str) -> SettlementInputs:
    config = workspace.config
    members = config.sharing.members_of(readings.net_kw.columns)
    fee = _pick(config.fee, "per_period share_of_saving") if config.fee else {}
    history_kw = readings.periods[0].history_kw
    history_kw = history_kw[history_kw.index < midnight(readings.priced.first, config.timezone)].fillna(0.0)
    return SettlementInputs(
        name=config.name,
        timezone=config.timezone,
        interval_minutes=config.interval_minutes,
        tariff=tariff,
        members={member: site_inputs(config, readings, member) for member in members},
        limits=_pick(config.split, "shapley_max_members rounds nodes"),
        history_days=calendar_days(pd.DatetimeIndex(history_kw.index)).nunique(),
        # These hashes are the same in every version.
        history={str(member): _hash(1, kw.to_numpy()) for member, kw in history_kw.items() if kw.any()},
        method=METHOD,
        assets=asset_inputs(config, readings),
        main_meter=main_meter_inputs(config, members),
        fee={key: value for key, value in fee.items() if value},
        stated_terms=stated_terms(workspace.tariff, readings.priced),
        substitutes_final=config.tariff.substitutes_final,
    )
