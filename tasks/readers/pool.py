"""A pool's folder with its tariff loaded: all that a flow works on."""

from dataclasses import dataclass
from pathlib import Path

from peakpool import Tariff
from peakpool.dispatch.planner import Site
from peakpool.errors import located
from peakpool.tariffs.period_tariff import check_whole_year
from schemas.settings import read_settings
from tasks.readers.tariff import load_tariff
from tasks.workspace.folder import CONFIG, PoolHome, open_home


@dataclass(frozen=True, eq=False)
class PoolFolder(PoolHome):
    tariff: Tariff

    @property
    def site(self) -> Site:
        limits = self.config.connection_limit_kw, read_settings().solver_time_limit_seconds
        return Site(self.tariff, self.config.batteries, *limits, self.config.membership)


def open_pool(root: Path) -> PoolFolder:
    home, path = open_home(root), root / CONFIG
    loaded = load_tariff(home.config, path)
    with located(f"{path}, tariff"):
        check_whole_year(loaded.tariff, home.config.interval_minutes)
    texts, warnings = loaded.files | home.texts, home.warnings + loaded.warnings
    return PoolFolder(home.root, home.config, texts, warnings, loaded.tariff)
