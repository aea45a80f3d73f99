"""Results as artifacts of the run, for the Prefect UI."""

import re
from dataclasses import replace

import pandas as pd
from prefect.artifacts import create_markdown_artifact, create_table_artifact

from schemas.results.settlement import (
    BacktestReport,
    DispatchReport,
    ForecastError,
    IngestReport,
    Mark,
    PeriodReport,
    SettleReport,
)
from tasks.backtest.report import of_backtest
from tasks.pages import summary
from tasks.pages.charts import data_uri
from tasks.readers.pool import PoolFolder
from tasks.readings.flags import in_words
from tasks.step import in_a_run


def show_ingest(pool: PoolFolder, report: IngestReport) -> None:
    if report.files or report.rejected:
        _show(pool, "ingest", replace(summary.of_ingest(report), warnings=report.cautions))


def show_marks(pool: PoolFolder, marks: list[Mark]) -> None:
    if marks:
        _show(pool, "suspect-readings", summary.Summary("Readings that look wrong", [], in_words(marks)))


def show_plan(pool: PoolFolder, report: DispatchReport, table: pd.DataFrame, picture: str) -> None:
    if not in_a_run():
        return
    _show(pool, "plan", summary.of_plan(report), f"\n\n![The plan]({data_uri(picture)})")
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    create_table_artifact(
        [
            {"timestamp": start.isoformat()} | {str(column): value for column, value in row.items()}
            for start, row in zip(table.index, rows, strict=True)
        ],
        key=_key(pool, "setpoints"),
        description=f"Setpoints for {report.date}",
    )


def show_forecast_errors(pool: PoolFolder, errors: list[ForecastError]) -> None:
    if errors:
        _show(
            pool, "forecast-error", summary.Summary("Forecast error", summary.forecast_sentences(errors), [])
        )


def show_backtest(pool: PoolFolder, report: BacktestReport) -> None:
    _show(pool, "backtest", of_backtest(report))


def show_split(pool: PoolFolder, report: PeriodReport) -> None:
    topic = "settlement" if isinstance(report, SettleReport) else "study"
    groups = f"\n\n{markdown(summary.of_stability(report))}" if report.closest_to_leaving else ""
    _show(pool, topic, summary.of_split(report), groups)


def show_peaks(pool: PoolFolder, content: summary.Summary, picture: str) -> None:
    _show(pool, "peak", content, f"\n\n![Each day's peak]({data_uri(picture)})")


def show_data(pool: PoolFolder, content: summary.Summary) -> None:
    _show(pool, "data-quality", content)


def markdown(content: summary.Summary) -> str:
    blocks = [f"### {_text(content.title)}"]
    if content.table:
        header, *rows = [[_text(cell) for cell in row] for row in content.table]
        if content.has_total:
            rows[-1] = [f"**{cell}**" for cell in rows[-1]]
        alignment = [":--" if n < content.text_columns else "--:" for n in range(len(header))]
        blocks.append("\n".join(f"| {' | '.join(line)} |" for line in [header, alignment, *rows]))
    blocks += [_text(sentence) for sentence in content.sentences]
    blocks += [f"**Warning:** {_text(warning)}" for warning in content.warnings]
    return "\n\n".join(blocks)


def _show(pool: PoolFolder, topic: str, content: summary.Summary, closing: str = "") -> None:
    content = replace(content, title=f"{pool.config.name}: {content.title}")
    if in_a_run():
        create_markdown_artifact(
            markdown(content) + closing, key=_key(pool, topic), description=_text(content.title)
        )


def _key(pool: PoolFolder, topic: str) -> str:
    """Prefect keeps the history of each key."""
    return f"{pool.slug}-{topic}"


def _text(text: str) -> str:
    """As character references, which Markdown shows but never acts on."""
    return re.sub(
        r"[\\`*_\[\]<>|&#~@]|:(?=//)|(?<=www)\.", lambda mark: f"&#{ord(mark[0])};", " ".join(text.split())
    )
