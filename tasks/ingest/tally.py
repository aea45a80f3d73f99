"""An ingest's report in words."""

from schemas.results.ingest import IngestReport
from tasks.pages.summary import Summary, forecast_sentences


def ingest_summary(report: IngestReport) -> Summary:
    """An ingest's report in words."""
    if not report.files and not report.rejected:
        return Summary("Nothing new in the inbox", [], report.warnings)
    sentences = [f"Readings: {report.new_readings:,} new, {report.revised_readings:,} revised."]
    if report.new_forecasts or report.revised_forecasts:
        sentences.append(
            f"Forecast values: {report.new_forecasts:,} new, {report.revised_forecasts:,} revised."
        )
    rejected = f", {len(report.rejected):,} rejected" if report.rejected else ""
    title = f"Files: {report.files:,} ingested{rejected}"
    return Summary(title, sentences + forecast_sentences(report.forecast_errors), report.warnings)
