"""Turn pydantic's findings on pool.toml into sentences that name the key, the cause and the remedy."""

from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from peakpool.errors import InputError, suggestion
from schemas.config.meter import MeterConfig, ReadOptions
from schemas.config.pool import FEE, SPLIT, InvoiceConfig, PoolConfig, TariffOnlyConfig
from schemas.config.service import ServiceConfig
from schemas.config.sites import BATTERY, AssetConfig, MainMeterConfig, MemberConfig
from schemas.config.tariff import DEMAND, ENERGY, LEVY, RATCHET, TAX, TIER, ChangeConfig, TariffConfig

# The model of each table, by the key that holds it.
SECTIONS: dict[str, Any] = {
    "": PoolConfig,
    "tariff": TariffConfig,
    "changes": ChangeConfig,
    "energy": ENERGY.from_type,
    "demand": DEMAND.from_type,
    "tiers": TIER.from_type,
    "ratchet": RATCHET.from_type,
    "split": SPLIT.from_type,
    "service": ServiceConfig,
    "members": MemberConfig,
    "assets": AssetConfig,
    "main_meter": MainMeterConfig,
    "fee": FEE.from_type,
    "invoice": InvoiceConfig,
    "levies": LEVY.from_type,
    "taxes": TAX.from_type,
    "meter": MeterConfig,
    "battery": BATTERY.from_type,
    "battery_files": ReadOptions,
}

EXPECTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "string_type": "text in quotes",
    "list_type": "a list, in [ ] or as [[ ]] tables",
    "model_type": "a table, in { } or under a [ ] heading",
    "dict_type": "a table, in { }",
    "bool_type": "true or false",
    "date_type": "a date, like 2025-07-01",
    "too_short": "at least one entry",
}

C = TypeVar("C", bound=TariffOnlyConfig)


def parse_config(model: type[C], document: dict[str, Any], source: str) -> C:
    """The validated pool.toml, or an `InputError` that lists its first ten faults."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        # Unknown keys come first: a mistyped key is also the reason why the right one is missing.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        lines: dict[str, str] = {}
        for fault in faults:
            lines.setdefault(_place(fault, document), _cause(fault))
        message = "\n".join(f"{source}{place}: {cause}" for place, cause in list(lines.items())[:10])
        raise InputError(message) from None


def _place(fault: ErrorDetails, document: Any) -> str:
    """The key at fault, such as `, members[library].battery`. An entry without an id has its position."""
    place, node = "", document
    for step in fault["loc"]:
        if isinstance(node, list) and isinstance(step, int):
            node = node[step]
            place += f"[{node.get('id', step + 1) if isinstance(node, dict) else step + 1}]"
        elif isinstance(node, dict) and isinstance(step, str):  # a lone table can stand for a list of one
            node = node.get(step)
            place += f".{step}"
    return f", {place[1:]}" if place else ""


def _cause(fault: ErrorDetails) -> str:
    keys = [step for step in fault["loc"] if isinstance(step, str)]
    match fault["type"]:
        case "value_error":
            return str(fault["ctx"]["error"])
        case "missing":
            return "This key is missing. Add it."
        case "extra_forbidden":
            return f"This key is unknown. {_home_of(keys)}"
        case "literal_error":
            return f"{fault['input']!r} is unknown. Write {fault['ctx']['expected']}."
        case kind if kind in EXPECTED:
            return f"{fault['input']!r:.60} does not fit here. Write {EXPECTED[kind]}."
    return f"{fault['msg']}."


def own_keys(section: str) -> list[str]:
    """A table's keys, without those that an asset or the main meter shares with a member."""
    shared = MemberConfig.model_fields if section in ("assets", "main_meter", "battery_files") else {}
    return [key for key in SECTIONS[section].model_fields if key not in shared]


def _home_of(keys: list[str]) -> str:
    """A hint for an unknown key: the table that it belongs in, or the nearest spelling."""
    known = SECTIONS["".join(keys[-2:-1])].model_fields
    homes = [name for name in SECTIONS if keys[-1] in own_keys(name)]
    if not homes:
        return suggestion(keys[-1].lower(), known)
    if not homes[0]:
        return "It belongs at the top, above any [ ] heading."
    return f"It belongs in {' or '.join(homes[:2])}."
