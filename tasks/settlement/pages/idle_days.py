"""The days on which a battery earned nothing, and why."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from peakpool.calendar.periods import Period, calendar_days, runs_of_days
from peakpool.settlement.periods import PeriodResult, SettlementResult
from schemas.config.pool import PoolConfig

OUTAGE, UNDONE, AT_REST = (
    "an outage in pool.toml",
    "it left the day's plan undone",
    "it never moved in the billing period",
)


@dataclass(frozen=True)
class IdleDays:
    battery: str
    reason: str
    spans: list[Period]

    @property
    def days(self) -> int:
        return sum(span.days for span in self.spans)


def idle_days(
    config: PoolConfig, results: Sequence[PeriodResult], undone: Mapping[str, Sequence[date]]
) -> list[IdleDays]:
    """The days without power in the game. A battery that has no readings at all is warned of instead."""
    found: dict[tuple[str, str], list[date]] = defaultdict(list)
    for result in results:
        period, days = result.period, calendar_days(result.period.times)
        working: dict[str, set[date]] = defaultdict(set)
        for each in period.game.batteries:
            working[each.id].update(days[each.available].unique().date)
        is_settled = isinstance(result, SettlementResult)
        read = (
            [*result.metered.wear, *result.metered.rested]
            if isinstance(result, SettlementResult)
            else config.batteries
        )
        for name in read:
            outages = set(days[~config.batteries[name].works_on(days)].unique().date)
            for day in period.sharing.membership.days_of(name, period.span.priced).dates():
                if day in outages:
                    found[name, OUTAGE].append(day)
                elif is_settled and day not in working[name]:
                    found[name, UNDONE if day in undone.get(name, ()) else AT_REST].append(day)
    return [IdleDays(name, reason, runs_of_days(days)) for (name, reason), days in sorted(found.items())]
