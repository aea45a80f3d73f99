"""What explains a member's amount: its bill on its own, and its part of the pool's peak."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.tariffs.billing import Bill
from peakpool.tariffs.demand import DemandTerm, peak_intervals
from peakpool.tariffs.peaks import Peak


@dataclass(frozen=True, eq=False)
class OwnUse:
    """A member's load with its slices of the assets, with batteries at rest, and the charges for it."""

    load_kw: pd.Series
    past_kw: list[Floats]  # for each of the game's peaks, what is billed at least of each past demand
    bill: Bill


@dataclass(frozen=True)
class PeakPart:
    """A member's part of one of the pool's peaks, beside its own peak under the same charge."""

    meter_kw: float
    added_kw: float  # with its slices of the assets and the common load
    battery_kw: float  # what its batteries took off that
    own_peak_kw: float  # of its own use
    own_peak_at: pd.Timestamp
    billed_alone_kw: float  # that, or an earlier one that it would be billed for
    outside_kw: float  # by how much its own use was below that at the pool's peak, or its higher earlier one
    earlier_kw: float | None  # its part of the earlier peak that is billed instead, if the readings show it


def own_uses(period: BillingPeriodData, history_kw: pd.DataFrame) -> dict[str, OwnUse]:
    """Each member's own use. The common load is left out, as it moves with every other member's readings."""
    if main_meter := period.sharing.main_meter:
        load_kw, history_kw, net_kw = (
            table_kw.drop(columns=main_meter, errors="ignore")
            for table_kw in (period.load_kw, history_kw, period.net_kw)
        )
        sharing = replace(period.sharing, main_meter=None)
        period = BillingPeriodData(load_kw, period.terms.tariff, {}, sharing, history_kw, net_kw)
    game = period.game
    return {
        member: OwnUse(
            pd.Series(game.load_kw[row], period.times),
            [past_kw[row] for past_kw in game.ratchet_kw],
            period.exact_bill(game.load_kw[row], member),
        )
        for row, member in enumerate(period.members)
    }


def charge_of(period: BillingPeriodData, peak: Peak) -> tuple[DemandTerm, int]:
    """The demand charge that bills this peak, and the peak's number in the game."""
    return next(
        (term, number)
        for terms, numbers in zip(period.span.periods, period.span.peak_numbers, strict=True)
        for term, number in zip(terms.demand, numbers, strict=True)
        if term.name == peak.name and terms.priced.first <= peak.at.date() <= terms.priced.last
    )


def peak_parts(
    period: BillingPeriodData, peak: Peak, uses: dict[str, OwnUse], history_kw: pd.DataFrame
) -> dict[str, PeakPart]:
    """Each member's part of one of `period.billed_peaks`."""
    number, parts = charge_of(period, peak)[1], {}
    past_kw, pool_past_kw = period.game.ratchet_kw[number], np.zeros(0)
    if peak.ratcheted and len(history_kw):  # not the members' sum, which lacks those who have left
        pool_past_kw = period.span.past_demands_kw(period.sharing.grid_kw(history_kw).to_frame())[number][0]
    earlier = int(pool_past_kw.argmax()) if pool_past_kw.max(initial=0) > max(peak.peak_kw, 0) else None
    is_billed = earlier is not None and np.isclose(pool_past_kw[earlier], peak.billed_kw)
    for row, member in enumerate(period.members):
        own, added_kw = uses[member], peak.part_kw(period.metered_kw[member])
        own_peak = own.load_kw.iloc[peak_intervals(period.span.averaging[number], own.load_kw.to_numpy())]
        billed_alone_kw = float(own.past_kw[number].max(initial=max(own_peak.mean(), 0.0)))
        coinciding_kw = peak.part_kw(own.load_kw) if earlier is None else float(own.past_kw[number][earlier])
        parts[member] = PeakPart(
            meter_kw=peak.part_kw(period.net_kw[member]),
            added_kw=added_kw,
            battery_kw=peak.part_kw(pd.Series(period.game.load_kw[row], period.times)) - added_kw,
            own_peak_kw=max(float(own_peak.mean()), 0.0),
            own_peak_at=own_peak.index[0],
            billed_alone_kw=billed_alone_kw,
            outside_kw=billed_alone_kw - max(coinciding_kw, 0.0),
            earlier_kw=float(past_kw[row, earlier]) if is_billed else None,
        )
    return parts
