"""The TARIFF argument of `bill` and `tariff`: a URDB rate, a pool.toml, or a pool's folder."""

from dataclasses import dataclass, field
from pathlib import Path

from peakpool import Tariff
from schemas.config.pool import MemberConfig, TariffOnlyConfig
from tasks.readers.tariff import load_tariff, read_urdb
from tasks.workspace.files import read_text
from tasks.workspace.folder import CONFIG, read_config


@dataclass(frozen=True, eq=False)
class TariffSource:
    """What is None, the file does not say."""

    path: Path
    tariff: Tariff
    warnings: list[str] = field(default_factory=list)
    timezone: str | None = None
    currency: str | None = None
    decimals: int = 2
    interval_minutes: int | None = None
    members: list[MemberConfig] = field(default_factory=list)


def open_tariff(path: Path) -> TariffSource:
    path = path / CONFIG if path.is_dir() else path
    text = read_text(path, str(path))
    if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
        rate = read_urdb(text, str(path))
        return TariffSource(path, rate.tariff, rate.warnings)
    config, _, warnings = read_config(TariffOnlyConfig, path)
    loaded = load_tariff(config, path)
    return TariffSource(
        path,
        loaded.tariff,
        warnings + loaded.warnings,
        config.timezone,
        config.currency,
        config.decimals,
        config.interval_minutes if config.members else None,
        config.members,
    )
