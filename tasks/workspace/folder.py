"""A pool's folder: where its parts are, and what its pool.toml says. This must stay quick to import."""

import hashlib
import re
import tomllib
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from peakpool.errors import InputError
from schemas.config.errors import C, parse_config
from schemas.config.pool import PoolConfig
from tasks.workspace.files import as_unicode, decode, read_bytes

CONFIG = "pool.toml"
INBOX = "inbox"
FORECASTS = "inbox/forecasts"


@dataclass(frozen=True, eq=False)
class Workspace:
    """A pool's folder with its parsed pool.toml. `LoadedWorkspace` adds the tariff."""

    root: Path
    config: PoolConfig
    texts: dict[str, str]  # of pool.toml and, once the tariff is loaded, of the files that it names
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
    def slug(self) -> str:
        """The pool's name in Prefect, which allows only small letters, digits and dashes in some places."""
        plain = unicodedata.normalize("NFKD", self.config.name.casefold()).encode("ascii", "ignore").decode()
        digest = hashlib.sha256(self.config.name.encode()).hexdigest()[:8]
        return "-".join(re.findall("[a-z0-9]+", plain)[:8])[:80] or f"pool-{digest}"

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.config.timezone)


def open_workspace(root: Path) -> Workspace:
    path = root / CONFIG
    if not path.is_file():
        raise InputError(
            f"There is no {CONFIG} in {root.resolve()}. Name the pool's folder with --pool, "
            "or start one with: peakpool init DIR"
        )
    config, text, warnings = read_config(PoolConfig, path)
    return Workspace(root.resolve(), config, {CONFIG: text}, warnings)


def read_config(model: type[C], path: Path) -> tuple[C, str, list[str]]:
    """A TOML file parsed as `model`, with its text and any warnings."""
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
        suspects = "a missing quote, comma or bracket"
        if any(each.isspace() and not each.isascii() for each in text):
            suspects += ", or for a no-break space, as text pasted from a web page has"
        raise InputError(f"{path} is not valid TOML: {error}. Look there for {suspects}.") from None
    return parse_config(model, document, str(path)), text, warnings
