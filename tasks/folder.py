"""A pool is a folder: where its parts are, and what its pool.toml says."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from peakpool import Tariff
from peakpool.errors import InputError, located
from peakpool.planner import Site
from peakpool.terms import check_whole_year
from schemas.config import PoolConfig
from schemas.config_errors import C, parse_config
from schemas.settings import read_settings
from tasks.files import as_unicode, decode, read_bytes
from tasks.inputs.tariff_file import load_tariff

CONFIG = "pool.toml"
INBOX = "inbox"
FORECASTS = "inbox/forecasts"


@dataclass(frozen=True, eq=False)
class PoolFolder:
    root: Path
    config: PoolConfig
    tariff: Tariff
    texts: dict[str, str]  # of pool.toml, and of the files that it names
    warnings: list[str]

    @property
    def store(self) -> Path:
        return self.root / "peakpool.duckdb"

    @property
    def out(self) -> Path:
        return self.root / "out"

    @property
    def cache(self) -> Path:
        return self.root / ".cache" / "coalitions"

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.config.timezone)

    @property
    def site(self) -> Site:
        limits = self.config.connection_limit_kw, read_settings().solver_time_limit_seconds
        return Site(self.tariff, self.config.batteries, *limits, self.config.membership)


def open_pool(root: Path) -> PoolFolder:
    path = root / CONFIG
    if not path.is_file():
        raise InputError(
            f"There is no {CONFIG} in {root.resolve()}. Name the pool's folder with --pool, "
            "or start one with: peakpool init DIR"
        )
    config, text, warnings = read_config(PoolConfig, path)
    loaded = load_tariff(config, path)
    with located(f"{path}, tariff"):
        check_whole_year(loaded.tariff, config.interval_minutes)
    return PoolFolder(
        root.resolve(), config, loaded.tariff, loaded.files | {CONFIG: text}, warnings + loaded.warnings
    )


def read_config(model: type[C], path: Path) -> tuple[C, str, list[str]]:
    """The file's content, its text, and warnings."""
    data = read_bytes(path, str(path))
    text, warnings = decode(data, str(path)), []
    if as_unicode(data) is None:
        warnings.append(
            f"{path.name} is not UTF-8, and was read as Windows-1252. "
            "If a name looks wrong, save it as UTF-8."
        )
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Look there for a missing quote, comma or bracket."
        ) from None
    return parse_config(model, document, str(path)), text, warnings
