"""What earlier readings bring to a game: floors under its peaks, and the year's energy so far."""

from dataclasses import dataclass, replace

import pandas as pd

from peakpool.arrays import Floats
from peakpool.coalitions.game import flagged
from peakpool.coalitions.sharing import Sharing
from peakpool.tariffs.demand import at_the_peak, ratchet_floors_kw
from peakpool.tariffs.span import SpanTariff
from peakpool.tariffs.usage import Earlier, earlier_in_the_year


@dataclass(frozen=True, eq=False)
class Past:
    """The past of the pool and of its members. What is in kW has an entry for each of the game's peaks."""

    pool: Earlier  # as the utility knows it
    ratchet_kw: tuple[Floats, ...]  # by member, what is billed at least of each past demand
    parts_kw: list[Floats]  # by member, its part of the pool's floor
    carried_floors_kw: list[float]  # of all members together, with those who have left
    year_kwh: Floats  # by member, its import in the year's earlier months
    year_days: float  # of those months, on which the pool had members and readings

    @classmethod
    def of(
        cls, span: SpanTariff, sharing: Sharing, history_kw: pd.DataFrame, metered_kw: pd.DataFrame
    ) -> "Past":
        """From the history by meter, for the members of `metered_kw`, which is their import in the game."""
        first, members = span.periods[0], list(metered_kw.columns)
        known_kw = _without_unknown_common_load(history_kw, sharing)
        carried_kw = sharing.carried_kw(known_kw, known_kw, first.tariff.billing_day)
        grid_kw, past_kw = sharing.grid_kw(history_kw), span.past_demands_kw(carried_kw)
        pool_past_kw = span.past_demands_kw(grid_kw.to_frame()) if sharing.main_meter else past_kw
        # The utility remembers the peaks of those who have left, but they are no players.
        is_player = flagged(list(carried_kw.columns), members)
        ratchet_kw = tuple(kw[is_player] for kw in past_kw)
        parts_kw = [
            at_the_peak(own_kw, pool_kw.sum(axis=0))
            for own_kw, pool_kw in zip(ratchet_kw, pool_past_kw, strict=True)
        ]

        is_pooled = sharing.membership.inside(carried_kw).any(axis=1) & grid_kw.notna()
        read_kw = carried_kw[members].where(history_kw[members].notna())[is_pooled]
        year_kw = earlier_in_the_year(first, read_kw).clip(lower=0)
        # As zeros, a member's missing readings would lower its hours of use.
        year_kw = year_kw.fillna(metered_kw.clip(lower=0).mean())
        return cls(
            pool=replace(Earlier.of(first, grid_kw), floors_kw=ratchet_floors_kw(pool_past_kw)),
            ratchet_kw=ratchet_kw,
            parts_kw=parts_kw,
            carried_floors_kw=ratchet_floors_kw(past_kw),
            year_kwh=year_kw.sum().to_numpy(dtype=float) * first.step_hours,
            year_days=len(year_kw) * first.step_hours / 24,
        )


def _without_unknown_common_load(history_kw: pd.DataFrame, sharing: Sharing) -> pd.DataFrame:
    """The history without the main meter wherever another meter is unread, whose load is no common load."""
    if not (main := sharing.main_meter):
        return history_kw
    is_known = history_kw.drop(columns=main).notna().all(axis=1)
    return history_kw.assign(**{main: history_kw[main].where(is_known)})
