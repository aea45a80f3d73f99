"""What several commands take."""

from datetime import datetime
from pathlib import Path

import click

FOLDER = click.Path(file_okay=False, path_type=Path)
DAY = click.DateTime(["%Y-%m-%d"])
PERIOD_HELP = "A billing period (2019-07), or days (2019-07-01..2019-07-15)."
pool_option = click.option("--pool", "folder", type=FOLDER, help="The pool's folder.  [default: .]")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")


def moment(_context: click.Context, _option: click.Parameter, text: str | None) -> datetime | None:
    if text == "now":
        from tasks.workspace.requests import present

        return present().to_pydatetime()
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a time. Write it like 2019-07-14T18:00, or now.") from None


def root_of(folder: Path | None) -> Path:
    from schemas.settings import read_settings

    return folder or read_settings().pool
