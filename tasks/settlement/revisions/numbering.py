"""Where a settlement stands among its period's revisions."""

from dataclasses import dataclass

from peakpool.errors import PeakpoolError
from schemas.results.settlement import SettleReport
from tasks.readers.pool import PoolFolder, open_pool
from tasks.settlement.revisions.folder import highest_published, require_known_approvals
from tasks.store.results import MadeFrom, Revision, last_approved


@dataclass(frozen=True)
class Place:
    number: int
    stored: Revision | None  # where it is the latest revision over again
    previous: Revision | None
    approved: Revision | None  # the last of those before it


def place_of(pool: PoolFolder, report: SettleReport, inputs: MadeFrom, revisions: list[Revision]) -> Place:
    require_known_approvals(pool, report.period, revisions)
    if revisions and _repeats(revisions, inputs):
        return _after(revisions[:-1], revisions[-1].number, stored=revisions[-1])
    if open_pool(pool.root).texts != pool.texts:
        raise PeakpoolError(
            f"pool.toml or the tariff changed while {report.period} was being settled, so this result is "
            "out of date and was not published. Settle again."
        )
    # After a restore, out/ can be ahead of the store. Its files must not be taken for this revision's.
    return _after(
        revisions, 1 + max([highest_published(pool, report.period), *(r.number for r in revisions)])
    )


def _repeats(revisions: list[Revision], inputs: MadeFrom) -> bool:
    """If an earlier revision was approved after the last was made, the last bills the wrong difference."""
    *before, last = revisions
    return last.fingerprint in inputs.fingerprints and last.takes_off(last_approved(before))


def _after(before: list[Revision], number: int, stored: Revision | None = None) -> Place:
    return Place(number, stored, before[-1] if before else None, last_approved(before))
