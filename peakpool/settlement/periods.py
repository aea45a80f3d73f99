"""One billing period's part of a study or a settlement, as it goes from the solvers to the reports."""

from dataclasses import dataclass
from decimal import Decimal

from peakpool import Pool, Settlement
from peakpool.allocation.split import SplitWithCosts
from peakpool.arrays import Floats
from peakpool.settlement.invoices import MeteredCosts
from peakpool.settlement.savings import OnItsOwn, Sources
from peakpool.tariffs.peaks import Peak


@dataclass(frozen=True, eq=False)
class PeriodResult:
    label: str
    pool: Pool
    shared: SplitWithCosts
    on_their_own: dict[str, OnItsOwn]
    sources: Sources
    pays: dict[str, Decimal]  # each share, with its part of what the game leaves out of the tariff


@dataclass(frozen=True, eq=False)
class SettlementResult(PeriodResult):
    metered: MeteredCosts
    hindsight: float
    settlement: Settlement
    peaks: list[Peak]


@dataclass(frozen=True, eq=False)
class StudyResult(PeriodResult):
    exact_total: float  # of the best schedule, under the exact tariff
    joint_kw: Floats  # the pool's import with its batteries run together
    separate_kw: Floats  # and with each run for its owner alone
    usual_splits: dict[str, dict[str, float]]
