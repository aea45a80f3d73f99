"""What of pool.toml bears on a period. It is stored with a result, to say why a later revision differs."""

from collections.abc import Iterator

import pandas as pd

from peakpool.calendar.periods import Period
from peakpool.tariffs.demand import DemandTerm, demand_terms
from peakpool.tariffs.tariff import Tariff, thresholds, versions
from schemas.config.pool import PoolConfig
from schemas.results.settlement import AssetInputs, MainMeterInputs, MemberInputs
from tasks.readings.billing import RangeReadings

BATTERY = "capacity_kwh power_kw round_trip_efficiency min_soc max_soc target_soc wear_per_kwh"
EXPORT = ".export_kw"  # after the main meter's id, the column of its export register


def site_inputs(config: PoolConfig, readings: RangeReadings, site: str) -> MemberInputs:
    days, battery = config.membership.days_of(site, readings.priced), config.batteries.get(site)
    dates = pd.DatetimeIndex(days.dates())
    return MemberInputs(
        name=config.by_id[site].name or "",
        first_day=days.first,
        last_day=days.last,
        battery={key: getattr(battery, key) for key in BATTERY.split()} if battery else None,
        outages=list(dates[~battery.works_on(dates)].date) if battery else [],
        days_undone=readings.days_undone.get(site, []),
    )


def asset_inputs(config: PoolConfig, readings: RangeReadings) -> dict[str, AssetInputs]:
    return {
        asset: AssetInputs(**dict(site_inputs(config, readings, asset)), owners=dict(owners))
        for asset, owners in config.sharing.owners.items()
        if asset in readings.net_kw
    }


def main_meter_inputs(config: PoolConfig, members: list[str]) -> MainMeterInputs | None:
    """The main meter and its key. The weight of one who joins later does not bear on these days."""
    if not (meter := config.main_meter):
        return None
    key = meter.key
    if not isinstance(key, str):
        key = {member: key[member] for member in members if key.get(member)}
    return MainMeterInputs(id=meter.id, name=meter.name or "", key=key)


def billed_series(config: PoolConfig, readings: RangeReadings) -> pd.DataFrame:
    """Every series that was billed, as the columns of a revision's readings file."""
    columns = [readings.net_kw.add_suffix("_kw"), readings.battery_kw.add_suffix(".battery_kw")]
    if (export_kw := export_register(readings)) is not None:
        columns.append(export_kw.to_frame(f"{config.sharing.main_meter}{EXPORT}"))
    return pd.concat(columns, axis=1)


def export_register(readings: RangeReadings) -> pd.Series | None:
    parts = [each.export_kw for each in readings.periods if each.export_kw is not None]
    return pd.concat(parts) if parts else None


def stated_terms(tariff: Tariff, days: Period) -> dict[str, dict[str, str]]:
    """By key and name, the values on these days of those terms that a bill's lines do not show as stated."""
    values: dict[str, dict[str, dict[str, None]]] = {}
    for key, name, value in _terms(tariff, days):
        values.setdefault(key, {}).setdefault(name, {})[value] = None
    return {key: {name: " then ".join(own) for name, own in named.items()} for key, named in values.items()}


def _terms(tariff: Tariff, days: Period) -> Iterator[tuple[str, str, str]]:
    for version in versions(tariff):
        if version.days.overlap(days).days > 0:
            yield from (("levies", each.name, f"{each.price:.10g}") for each in version.tariff.levies)
            yield from (("taxes", each.name, f"{100 * each.rate:.10g}%") for each in version.tariff.taxes)
    for piece in days.split_at(tariff.billing_day):
        for term in demand_terms(tariff, Period.billing(piece.first, tariff.billing_day)):
            yield from ((key, term.charge.name, value) for key, value in demand_keys(term).items())


def demand_keys(term: DemandTerm) -> dict[str, str]:
    """A demand charge's agreed capacity and its terms for the year. One that has none of those gives none."""
    charge = term.charge
    numbers = {
        "minimum_kw": charge.minimum_kw,
        "peak_so_far": term.peak_so_far_kw,
        "price_per_kwh": charge.price_per_kwh,
    }
    keys = {key: f"{value:.10g}" for key, value in numbers.items() if value}
    if term.is_yearly:
        keys["per_year"] = f"{charge.price:.10g}"
    if term.is_yearly and charge.tiers:
        keys["tiers"] = "; ".join(
            f"{tier.price:.10g} per kW"
            + ("" if tier.price_per_kwh is None else f" and {tier.price_per_kwh:.10g} per kWh")
            + f" above {min(thresholds(tier).values()):.10g} {'hours' if charge.goes_by_hours else 'kW'}"
            for tier in charge.tiers
        )
    return keys
