"""`peakpool init`: start a pool's folder from a template."""

from importlib.resources import files
from pathlib import Path

from peakpool.errors import InputError
from schemas.results.operations import InitReport
from tasks.pages.summary import Summary
from tasks.workspace.files import write_atomically
from tasks.workspace.folder import CONFIG, FORECASTS

PARK = "de-park"
STEPS = [
    "1. Describe the tariff and the members in pool.toml.",
    "2. Put each member's meter files in inbox/<id>/. To see how one is read, use: peakpool inspect",
    "3. In that folder, check the tariff against an invoice: peakpool bill pool.toml FILE",
    "4. Then try: peakpool study --period YYYY-MM",
]
STEPS_FOR_A_PARK = [
    "1. In pool.toml, replace the example prices, members and assets.",
    "   If your readings begin after January, set peak_so_far.",
    "2. Put each meter's files in inbox/<id>/, those of the main meter in inbox/main/.",
    "   A battery's export goes in inbox/<id>/battery/. To see how a file is read, use: peakpool inspect",
    "3. In that folder, check the tariff against an invoice: peakpool bill pool.toml inbox/main",
    "4. Each month: peakpool settle --period YYYY-MM. Once it is invoiced, run approve with that period.",
    "5. After December, for the year's true-up: peakpool settle --period YYYY",
]


def template(name: str) -> str:
    return (files("tasks.commands") / "templates" / f"{name}.toml").read_text(encoding="utf-8")


def starter_config(tariff: str) -> str:
    """A commented pool.toml: the named tariff's template, and example members."""
    if tariff == PARK:  # it has members of its own, as its assets name them
        return template(tariff)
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


def init_summary(folder: str, tariff: str = "") -> Summary:
    return Summary(f"A new pool is in {folder}", STEPS_FOR_A_PARK if tariff == PARK else STEPS, [])
