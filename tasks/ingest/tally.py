"""What one run has taken in, and what there is to say about it."""

from collections import Counter
from dataclasses import dataclass, field

from schemas.results.common import Rejection
from schemas.results.ingest import IngestReport
from tasks.ingest.checks import Change
from tasks.pages.summary import Summary, forecast_sentences
from tasks.store.connection import Store
from tasks.store.corrections import undone_corrections
from tasks.store.files import StoredFile

A_DAY_OF_VALUES = 24  # at least. Fewer are plainly corrections.
TWO_METERS = " If they are of two meters, list both under meter in pool.toml, and give each its folder."


@dataclass
class Tally:
    warnings: list[str]
    rejected: list[Rejection] = field(default_factory=list)
    _file_ids: set[int] = field(default_factory=set)
    _counts: Counter[str] = field(default_factory=Counter)

    def count(self, file: StoredFile, change: Change, by_rank: dict[int, StoredFile]) -> list[str]:
        """Returns its warnings, to be stored: the run that settles may be another."""
        lasting = []
        self._file_ids.add(file.file_id)
        self._counts.update(
            {f"new_{file.kind}": change.new, f"revised_{file.kind}": change.revised_by_rank.total()}
        )
        is_other_data = change.revised_by_rank.total() > max(A_DAY_OF_VALUES, change.confirmed)
        is_other_data &= file.kind == "readings"
        for rank, count in sorted(change.revised_by_rank.items()):
            other = by_rank[rank]
            in_this_run = other.file_id in self._file_ids
            if other.path != file.path and rank < file.rank and (in_this_run or is_other_data):
                order = " by modification time, then by name" if in_this_run else ""
                lasting.append(
                    f"{file.path} and {other.path} disagree on {count:,} of their values. Those of "
                    f"{file.path} count, as it is the later{order}.{TWO_METERS if is_other_data else ''}"
                )
        if change.outranked:
            lasting.append(
                f"{file.path} has longer readings for {change.outranked:,} intervals that have their own. "
                "The finer ones still count: correct those at the pool's interval."
            )
        self.warnings += lasting
        return lasting

    def report(self, store: Store) -> IngestReport:
        if self._counts["revised_readings"]:
            self.warnings += undone_corrections(store, since_file_id=min(self._file_ids))
        return IngestReport(
            files=len(self._file_ids),
            new_readings=self._counts["new_readings"],
            revised_readings=self._counts["revised_readings"],
            new_forecasts=self._counts["new_forecasts"],
            revised_forecasts=self._counts["revised_forecasts"],
            rejected=self.rejected,
            warnings=list(dict.fromkeys(self.warnings)),
        )


def ingest_summary(report: IngestReport) -> Summary:
    sentences = [f"Readings: {report.new_readings:,} new, {report.revised_readings:,} revised."]
    if report.new_forecasts or report.revised_forecasts:
        sentences.append(
            f"Forecast values: {report.new_forecasts:,} new, {report.revised_forecasts:,} revised."
        )
    rejected = f", {len(report.rejected):,} rejected" if report.rejected else ""
    title = f"Files: {report.files:,} ingested{rejected}"
    if not report.files and not rejected:
        return Summary("Nothing new in the inbox", [], report.warnings)
    return Summary(title, sentences + forecast_sentences(report.forecast_errors), report.warnings)
