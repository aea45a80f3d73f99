"""What the operator's report and the study both show of a pool. pool_parts.html has their macros."""

from collections.abc import Mapping, Sequence

import numpy as np

from peakpool.settlement.capacity import peak_statuses
from peakpool.settlement.periods import PeriodResult
from schemas.config.pool import PoolConfig
from schemas.results.settlement import PeriodReport
from tasks.settlement.final_split import (
    final_split,
    method_without_a_table,
    saved_by_batteries,
    saving_rates,
    spread_sentences,
)
from tasks.settlement.stability import page_words, stability_warnings
from tasks.settlement.warnings import ON_TOP, for_a_reader


def pool_values(
    config: PoolConfig, report: PeriodReport, results: Sequence[PeriodResult], names: Mapping[str, str]
) -> dict[str, object]:
    """The values that both templates get, by their names there."""
    shown = (*stability_warnings(report, results), ON_TOP)  # each in a place of its own
    return page_words(report, results, names) | {
        "report": report,
        "names": {site.id: site.name for site in config.sites} | dict(names),
        "other_warnings": [
            warning for warning in for_a_reader(report.warnings) if not warning.startswith(shown)
        ],
        "split": final_split(report),
        "method": method_without_a_table(report),
        "rates": saving_rates(report),
        "spread": spread_sentences(report),
        "saved_by_batteries": saved_by_batteries(report),
        "statuses": [each for result in results for each in peak_statuses(result.period, result.grid_kw)],
        "import_kwh": sum(
            np.maximum(each.grid_kw, 0).sum() * each.period.terms.step_hours for each in results
        ),
    }
