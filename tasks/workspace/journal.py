"""Read and edit the service's journal. It is a JSON file, so it works while the store is busy or broken."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from pydantic import ValidationError

from schemas.journal import Journal
from tasks.workspace.files import write_atomically
from tasks.workspace.locks import SERVICE_FOLDER, locked

JOURNAL = f"{SERVICE_FOLDER}/journal.json"
JOURNAL_RETENTION = timedelta(days=400)


def read_journal(root: Path) -> Journal:
    """The journal, or an empty one if its file is missing or damaged."""
    try:
        return Journal.model_validate_json((root / JOURNAL).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValidationError):
        return Journal()


@contextmanager
def edit_journal(root: Path) -> Iterator[Journal]:
    """Yield the journal under its lock, and save it if it was changed."""
    with locked(root, "journal"):
        journal = read_journal(root)
        before = journal.model_dump_json(indent=1)
        yield journal
        if (after := journal.model_dump_json(indent=1)) != before:
            write_atomically(root / JOURNAL, after)
