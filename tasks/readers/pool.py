"""A pool's folder with its tariff loaded: all that a flow works on."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from peakpool import Tariff
from peakpool.dispatch.planner import PoolSpec
from peakpool.dispatch.stale_readings import USUAL_DELAY
from peakpool.errors import located
from peakpool.tariffs.period_tariff import check_whole_year
from schemas.settings import read_settings
from tasks.readers.tariff import load_tariff
from tasks.workspace.folder import CONFIG, Workspace, open_workspace


@dataclass(frozen=True, eq=False)
class LoadedWorkspace(Workspace):
    """A pool's folder, its pool.toml and its tariff."""

    tariff: Tariff

    @property
    def spec(self) -> PoolSpec:
        """What the planner needs to know of the pool."""
        limits = self.config.connection_limit_kw, read_settings().solver_time_limit_seconds
        longest_delay = max(USUAL_DELAY, timedelta(hours=self.config.service.silent_hours))
        return PoolSpec(self.tariff, self.config.batteries, *limits, self.config.membership, longest_delay)


def load_workspace(root: Path) -> LoadedWorkspace:
    """Open a pool's folder, and load and check its tariff."""
    workspace, path = open_workspace(root), root / CONFIG
    loaded = load_tariff(workspace.config, path)
    with located(f"{path}, tariff"):
        check_whole_year(loaded.tariff, workspace.config.interval_minutes)
    texts, warnings = loaded.files | workspace.texts, workspace.warnings + loaded.warnings
    return LoadedWorkspace(workspace.root, workspace.config, texts, warnings, loaded.tariff)
