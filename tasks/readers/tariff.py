"""Put a tariff together from pool.toml and the files that it names: a URDB rate, or interval prices."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from peakpool import InputError, Tariff
from peakpool.errors import located
from schemas.config.pool import TariffOnlyConfig
from schemas.config.sites import MemberConfig
from schemas.config.tariff import IN_A_URDB_RATE, OF_A_PRICE_FILE, DaysOff, TermsConfig
from schemas.urdb.tariff import urdb_tariff
from tasks.readers.cells.context import WRITE_IT_PLAINLY, ParseContext
from tasks.readers.prices.checks import check_price_file, unlikely_prices, unused_prices
from tasks.readers.prices.markup import EXPORTS_EARN
from tasks.readers.prices.reader import read_prices
from tasks.workspace.files import read_bytes, read_text, time_series_csv
from tasks.workspace.folder import CONFIG, read_config

WRITE_PRICES_PLAINLY = f"{WRITE_IT_PLAINLY} Give times their UTC offset."
IN_TWO_UNITS = ({"fixed_per_period", "fixed_per_day"}, {"minimum_per_period", "minimum_per_day"})


@dataclass(frozen=True, eq=False)
class TariffSource:
    """A tariff, with what else its file says. A URDB rate names no time zone, currency or members."""

    path: Path
    tariff: Tariff
    warnings: list[str]
    files: dict[str, str] = field(default_factory=dict)  # the text of each further file that it was read from
    price_notes: list[list[str]] = field(
        default_factory=list
    )  # for each version, how its price file was read
    timezone: str | None = None
    currency: str | None = None
    decimals: int = 2
    interval_minutes: int | None = None
    members: list[MemberConfig] = field(default_factory=list)  # with the assets and the main meter
    main_meter: str | None = None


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
        interval_minutes=config.interval_minutes if config.sites else None,
        members=config.sites,
        main_meter=config.main_meter.id if config.main_meter else None,
    )


def load_tariff(pool: TariffOnlyConfig, toml: Path) -> TariffSource:
    """Build the tariff of a pool.toml, with its dated changes, from the files that it names."""
    config = pool.tariff
    warnings: list[str] = []
    files: dict[str, str] = {}
    price_notes = []
    built = []
    in_force: dict[str, Any] = {}
    changes = [(f"tariff.changes[{change.starts}]", change) for change in config.changes]
    for place, section in [("tariff", config), *changes]:
        with located(f"{toml}, {place}"):
            in_force = _apply_change(in_force, section)
            doubts = [*unlikely_prices(section, pool.currency), *unused_prices(section.energy)]
            warnings += [f"{toml.name}, {place}.{doubt}" for doubt in doubts]
            keys = {key: value for key, value in in_force.items() if key not in OF_A_PRICE_FILE}
            notes: list[str] = []
            if keys.get("prices") is not None:
                keys["prices"], notes, of_the_file = _interval_prices(in_force, pool, toml.parent, files)
                warnings += of_the_file
            price_notes.append(notes)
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
    return TariffSource(toml, tariff, list(dict.fromkeys(warnings)), files, price_notes)


def read_urdb(text: str, source: str, own_export_price: bool = False) -> TariffSource:
    try:
        document = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}. Download the rate again, as JSON.") from None
    with located(source, ", "):
        tariff, warnings = urdb_tariff(document, own_export_price)
    return TariffSource(Path(source), tariff, [f"{source}, {warning}" for warning in warnings])


def _interval_prices(
    keys: dict[str, Any], pool: TariffOnlyConfig, folder: Path, files: dict[str, str]
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The contract's prices, sentences on how they were read, and warnings. The file's text joins `files`."""
    name, factor, plus = keys["prices"], keys.get("price_factor"), keys.get("price_plus", 0)
    context = ParseContext(name, pool.timezone or "", remedy=WRITE_PRICES_PLAINLY)
    data = read_bytes(folder / name, name)
    file = read_prices(data, context, pool.currency, keys.get("price_column"), "export_price" not in keys)
    text = time_series_csv(file.prices)  # as text, though it may have been a workbook
    if files.setdefault(name, text) != text and text not in files.values():  # another of its columns
        files[f"{name}-{len(files) + 1}.csv"] = text
    factor = None if factor == 1 else factor
    warnings = context.warnings + check_price_file(file, factor, pool.currency, pool.timezone or "UTC")
    prices, notes = file.prices, [f"{name}: {' '.join(context.how_read)}"]
    if factor or plus:
        prices = prices.assign(price=prices["price"] * (factor or 1) + plus)
        if plus > 0 and "export_price" not in prices and "export_price" not in keys:
            prices.attrs[EXPORTS_EARN] = plus
        is_net = "export_price" not in prices and keys.get("export_price", "net") == "net"
        notes.append(
            f"A kWh costs the file's price times {factor or 1:g}, plus {plus:g}. "
            + ("An exported kWh earns the same." if is_net else "Export prices are left as they are.")
        )
    return prices, notes, warnings


def _apply_change(in_force: dict[str, Any], section: TermsConfig) -> dict[str, Any]:
    """The keys in force after a change. What it does not name stays, but new prices or units end the old."""
    named = {key: value for key, value in section.given().items() if key in TermsConfig.model_fields}
    kept = {key: value for key, value in in_force.items() if "urdb" not in named or key not in IN_A_URDB_RATE}
    for both in IN_TWO_UNITS:
        if len(unnamed := both - named.keys()) == 1:
            if all(kept.get(key) for key in both):
                raise InputError(f"{min(unnamed)} could stay or end here. Name it too, with 0 if it ends.")
            kept.pop(min(unnamed), None)
    no_prices = {"energy": (), "prices": None} if named.keys() & {"energy", "prices"} else {}
    keys = kept | no_prices | named
    if keys.get("prices") is not None:
        return keys
    if stray := sorted(named.keys() & OF_A_PRICE_FILE):
        raise InputError(
            f"{stray[0]} applies to a price file, and there is none. Name one with prices, or remove it."
        )
    return {key: value for key, value in keys.items() if key not in OF_A_PRICE_FILE}


def _override_rate(rate: Tariff, keys: dict[str, Any]) -> dict[str, Any]:
    """A URDB rate's keys, with those that pool.toml names in their place, in whichever unit."""
    if "energy" in keys and any(rule.export_price is not None for rule in rate.energy):
        raise InputError("New energy prices end the URDB rate's prices for exports too. Add export_price.")
    replaced = {key: 0.0 for both in IN_TWO_UNITS if both & keys.keys() for key in both}
    return vars(rate) | replaced | keys
