"""Start a pool's folder from a template."""

from importlib.resources import files
from pathlib import Path

from peakpool.errors import InputError
from schemas.results.settlement import InitReport
from tasks.workspace.folder import CONFIG, FORECASTS
from tasks.workspace.writing import write_atomically


def template(name: str) -> str:
    return (files("tasks.commands") / "templates" / f"{name}.toml").read_text(encoding="utf-8")


def starter(tariff: str) -> str:
    """A commented pool.toml that starts from this tariff."""
    return f"{template(tariff)}\n{template('members')}"


def init_pool(folder: Path, config_text: str) -> InitReport:
    if (folder / CONFIG).exists():
        raise InputError(f"{folder / CONFIG} already exists, and was left as it is. Choose another folder.")
    try:
        for part in (FORECASTS, "out"):
            (folder / part).mkdir(parents=True, exist_ok=True)
    except (NotADirectoryError, FileExistsError):
        raise InputError(
            f"{folder} cannot hold a pool, as a file is in the way. Choose another folder."
        ) from None
    write_atomically(folder / CONFIG, config_text)
    return InitReport(folder=str(folder.resolve()))
