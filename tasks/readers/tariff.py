"""Put a tariff together from pool.toml and the files that it names: a URDB rate, or interval prices."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from peakpool import InputError, Tariff
from peakpool.calendar.windows import in_words
from peakpool.errors import located
from peakpool.tariffs.period_tariff import overridden_prices
from schemas.config.pool import MemberConfig, TariffOnlyConfig
from schemas.config.tariff import IN_A_URDB_RATE, DaysOff, TermsConfig
from schemas.urdb.tariff import urdb_tariff
from tasks.readers.cells.context import WRITE_IT_PLAINLY, ParseContext
from tasks.readers.prices import read_prices
from tasks.workspace.files import read_bytes, read_text, time_series_csv
from tasks.workspace.folder import CONFIG, read_config

BELOW_ONE_A_KWH = {"AUD", "CAD", "CHF", "EUR", "GBP", "NZD", "USD"}  # currencies in which a wrong unit shows
RARE_PRICE = 5  # a kWh in those. A market in a crisis can stay above it for days.
IMPOSSIBLE_PRICE = 25
IN_TWO_UNITS = ({"fixed_per_period", "fixed_per_day"}, {"minimum_per_period", "minimum_per_day"})


@dataclass(frozen=True, eq=False)
class TariffSource:
    """A tariff, with what else its file says. A URDB rate names no time zone, currency or members."""

    path: Path
    tariff: Tariff
    warnings: list[str]
    files: dict[str, str] = field(default_factory=dict)  # the text of each further file that it was read from
    timezone: str | None = None
    currency: str | None = None
    decimals: int = 2
    interval_minutes: int | None = None
    members: list[MemberConfig] = field(default_factory=list)


def open_tariff(path: Path) -> TariffSource:
    """Read a pool's folder, a pool.toml, or a URDB rate in JSON."""
    path = path / CONFIG if path.is_dir() else path
    text = read_text(path, str(path))
    if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
        return read_urdb(text, str(path))
    config, _, warnings = read_config(TariffOnlyConfig, path)
    loaded = load_tariff(config, path)
    return replace(
        loaded,
        warnings=warnings + loaded.warnings,
        timezone=config.timezone,
        currency=config.currency,
        decimals=config.decimals,
        interval_minutes=config.interval_minutes if config.members else None,
        members=config.members,
    )


def load_tariff(pool: TariffOnlyConfig, toml: Path) -> TariffSource:
    """Build the tariff of a pool.toml, with its dated changes, from the files that it names."""
    config = pool.tariff
    warnings: list[str] = []
    files: dict[str, str] = {}

    def prices_of(name: str) -> pd.DataFrame:
        context = ParseContext(name, pool.timezone or "", remedy=WRITE_IT_PLAINLY)
        prices = read_prices(read_bytes(toml.parent / name, name), context)
        warnings.extend(context.warnings)
        files[name] = time_series_csv(prices)  # as text, though it may have been a workbook
        return prices

    built = []
    in_force: dict[str, Any] = {}
    changes = [(f"tariff.changes[{change.starts}]", change) for change in config.changes]
    for place, section in [("tariff", config), *changes]:
        with located(f"{toml}, {place}"):
            in_force = _apply_change(in_force, section)
            keys = dict(in_force)
            if keys.get("prices") is not None:
                keys["prices"] = prices_of(keys["prices"])
                if pool.currency in BELOW_ONE_A_KWH:
                    warnings += _check_unit(keys["prices"]["price"].median(), in_force["prices"])
            if (name := keys.pop("urdb", None)) is not None:
                files[name] = read_text(toml.parent / name, name)
                rate = read_urdb(files[name], name, own_export_price="export_price" in keys)
                warnings += rate.warnings
                keys = _override_rate(rate.tariff, keys)
            built.append(Tariff(**keys))
    with located(f"{toml}, tariff"):
        tariff = replace(
            built[0],
            billing_day=config.billing_day,
            holidays=DaysOff(config.holidays),
            changes={change.starts: later for change, later in zip(config.changes, built[1:], strict=True)},
        )
    warnings += [
        f"{toml.name}, tariff.energy: the price for {in_words(rule)} never applies, as later ones cover it."
        for rule in overridden_prices(tariff)
    ]
    return TariffSource(toml, tariff, list(dict.fromkeys(warnings)), files)


def read_urdb(text: str, source: str, own_export_price: bool = False) -> TariffSource:
    try:
        document = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}. Download the rate again, as JSON.") from None
    with located(source, ", "):
        tariff, warnings = urdb_tariff(document, own_export_price)
    return TariffSource(Path(source), tariff, [f"{source}, {warning}" for warning in warnings])


def _check_unit(median: float, source: str) -> list[str]:
    """Refuse prices that cannot be per kWh. Returns a warning where that is only unlikely."""
    sentence = f"{source}: a typical price is {median:g}. Give them per kWh, not MWh, and not in cents."
    if median > IMPOSSIBLE_PRICE:
        raise InputError(sentence)
    return [sentence] if median > RARE_PRICE else []


def _apply_change(in_force: dict[str, Any], section: TermsConfig) -> dict[str, Any]:
    """The keys in force after a change. What it does not name stays, but new prices or units end the old."""
    named = {key: value for key, value in section.given().items() if key in TermsConfig.model_fields}
    kept = {key: value for key, value in in_force.items() if "urdb" not in named or key not in IN_A_URDB_RATE}
    for keys in IN_TWO_UNITS:
        if len(unnamed := keys - named.keys()) == 1:
            if all(kept.get(key) for key in keys):
                raise InputError(f"{min(unnamed)} could stay or end here. Name it too, with 0 if it ends.")
            kept.pop(min(unnamed), None)
    no_prices = {"energy": (), "prices": None} if named.keys() & {"energy", "prices"} else {}
    return kept | no_prices | named


def _override_rate(rate: Tariff, keys: dict[str, Any]) -> dict[str, Any]:
    """A URDB rate's keys, with those that pool.toml names in their place, in whichever unit."""
    if "energy" in keys and any(rule.export_price is not None for rule in rate.energy):
        raise InputError("New energy prices end the URDB rate's prices for exports too. Add export_price.")
    replaced = {key: 0.0 for both in IN_TWO_UNITS if both & keys.keys() for key in both}
    return vars(rate) | replaced | keys
