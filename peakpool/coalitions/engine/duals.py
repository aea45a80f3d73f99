"""From one coalition's duals to a lower bound on the cost of every coalition."""

import numpy as np

from peakpool.arrays import Flags, Floats
from peakpool.coalitions.battery_arrays import least_trading_costs
from peakpool.coalitions.engine.coalition_data import CoalitionData
from peakpool.coalitions.game_data import GameData


def idle_limit_prices(case: CoalitionData) -> Floats:
    """The duals without batteries. `member_values` puts each demand charge on its highest demand."""
    prices = np.zeros(case.demand.shape)
    prices[-1] = np.where(case.demand[-1] < 0, -case.layout.export_loss, 0.0)
    return prices


def member_values(problem: GameData, coalition: Flags, case: CoalitionData, limit_prices: Floats) -> Floats:
    """What each member's load and battery come to at this coalition's prices.

    No coalition can cost less than its members' values and the fixed charge. That holds for any prices
    that never charge more than the tariff does. They are forced into that range, so nothing rests on HiGHS.
    """
    layout = problem.layout
    price = layout.price + np.clip(limit_prices[-1], -layout.export_loss, 0)
    values = np.zeros(len(problem.members))
    for k, (peak, past_kw) in enumerate(zip(problem.rates.peaks, problem.ratchet_kw, strict=True)):
        on_intervals = np.maximum(limit_prices[k], 0)
        if on_intervals.sum() > peak.price_per_kw:
            on_intervals *= peak.price_per_kw / on_intervals.sum()
        price += on_intervals
        # The rest of the charge lies on whatever set the least peak: a demand, a past one, or zero.
        rest = peak.price_per_kw - on_intervals.sum()
        shaved_kw = (peak.averaging @ case.load - case.bank.power.sum()) * case.unit_kw
        remembered_kw = past_kw[coalition].sum(axis=0)
        if shaved_kw.max(initial=0) > remembered_kw.max(initial=0):
            price += rest * peak.averaging[[shaved_kw.argmax()]].toarray()[0]
        elif remembered_kw.max(initial=0) > 0:
            values += rest * past_kw[:, remembered_kw.argmax()]
    values += (problem.load_kw * price).sum(axis=1)
    for first, end in np.unique(problem.spans, axis=0):
        alike = (problem.spans == (first, end)).all(axis=1)
        trading = least_trading_costs(problem.bank.only(alike), price[first:end])
        values[np.flatnonzero(problem.owners)[alike]] += trading
    return values
