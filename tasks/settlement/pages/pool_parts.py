"""What the operator's report and the study both show of a pool. pool_parts.html has their macros."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from peakpool.money import added, to_money
from peakpool.settlement.capacity import peak_statuses
from peakpool.settlement.periods import PeriodResult, sources_at_own_prices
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
        "sources": _sources(report, results, config.decimals),
        "saved_by_batteries": saved_by_batteries(report),
        "statuses": [each for result in results for each in peak_statuses(result.period, result.grid_kw)],
        "common_share": _common_share(report, results),
    }


def _sources(report: PeriodReport, results: Sequence[PeriodResult], decimals: int) -> dict[str, Decimal]:
    """The sources of the saving. Where prices differ, peaks and fixed charges are at the members' own."""
    sources = report.saving_sources
    if not report.inexact_terms:
        return sources
    own = added(
        {name: to_money(amount, decimals) for name, amount in sources_at_own_prices(result).items()}
        for result in results
    )
    return sources | own | {"tariff": sources["tariff"] + sum(sources[name] - own[name] for name in own)}


def _common_share(report: PeriodReport, results: Sequence[PeriodResult]) -> float | None:
    """The common load as a share of the energy that is used behind the main meter."""
    if not report.common_load:
        return None
    used_kwh = max(report.common_load.kwh, 0)
    for period in (result.period for result in results):
        behind_kw = period.net_kw.drop(columns=period.sharing.main_meter)
        used_kwh += behind_kw.clip(lower=0).to_numpy().sum() * period.terms.step_hours
    return report.common_load.kwh / used_kwh if used_kwh else None
