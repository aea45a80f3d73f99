"""Dual shares: from one coalition's LP duals to a lower bound on the cost of every coalition."""

import numpy as np

from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.merged_lp import CoalitionData
from peakpool.coalitions.game_data import BatteryArrays, GameData


def idle_limit_prices(inputs: CoalitionData) -> Floats:
    """The duals of a coalition without batteries, but for those of its peaks: `dual_shares_of` adds them."""
    prices = np.zeros(inputs.demand.shape)
    prices[-1] = np.where(inputs.demand[-1] < 0, -inputs.segments.export_loss, 0.0)
    return prices


def dual_shares_of(data: GameData, coalition: Flags, inputs: CoalitionData, limit_prices: Floats) -> Floats:
    """What each member's load and battery cost at this coalition's dual prices.

    No coalition can cost less than its members' dual shares and the fixed charge. That holds for any prices
    that never charge more than the tariff does. They are forced into that range, so nothing rests on HiGHS.
    """
    segments = data.segments
    price = segments.price + np.clip(limit_prices[-1], -segments.export_loss, 0)
    values = np.zeros(len(data.members))
    for k, (peak, past_kw) in enumerate(zip(data.rates.peaks, data.ratchet_kw, strict=True)):
        on_intervals = np.maximum(limit_prices[k], 0)
        if on_intervals.sum() > peak.price_per_kw:
            on_intervals *= peak.price_per_kw / on_intervals.sum()
        price += on_intervals
        # The rest of the charge lies on whatever set the least peak: a demand, a past one, or zero.
        rest = peak.price_per_kw - on_intervals.sum()
        shaved_kw = (peak.averaging @ inputs.load - inputs.batteries.power.sum()) * inputs.unit_kw
        remembered_kw = past_kw[coalition].sum(axis=0)
        if shaved_kw.max(initial=0) > remembered_kw.max(initial=0):
            price += rest * peak.averaging[[shaved_kw.argmax()]].toarray()[0]
        elif remembered_kw.max(initial=0) > 0:
            values += rest * past_kw[:, remembered_kw.argmax()]
    values += (data.load_kw * price).sum(axis=1)
    trading = np.zeros(len(data.batteries))
    for available in {row.tobytes(): row for row in data.available}.values():
        alike = (data.available == available).all(axis=1)
        trading[alike] = least_trading_costs(data.battery_arrays.only(alike), price[available])
    values += (data.slices * trading[:, None]).sum(axis=0)
    return values


def least_trading_costs(batteries: BatteryArrays, price: Floats) -> Floats:
    """Each battery's least cost, wear included, if it buys and sells at `price` per kW and interval.

    Start from discharging all the time. Every run of one price then offers two lots of stored energy: not to
    discharge, and to charge. A battery that takes every lot up to some price still runs short by some amount.
    What it runs short less when that price rises by a step, the best schedule buys at that step.
    """
    power, low, high, target, efficiency, wear = (values[:, None] for values in batteries)
    starts = np.flatnonzero(np.diff(price, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(price))
    levels, level_of_run = np.unique(price[starts], return_inverse=True)
    # Where burning energy pays, the two lots are worth taking only together.
    together = (2 * levels - wear) / (efficiency + 1 / efficiency)
    keeping = np.minimum((levels - wear) * efficiency, together)
    charging = np.maximum(levels / efficiency, together)
    steps = np.sort(np.hstack([keeping, charging, np.full_like(power, -np.inf)]), axis=1)

    stored, short = target + np.zeros_like(steps), np.zeros_like(steps)
    for level, length in zip(level_of_run, lengths, strict=True):
        stored += (charging[:, [level]] <= steps) * (length * power * efficiency)
        stored -= (keeping[:, [level]] > steps) * (length * power / efficiency)
        short += np.maximum(low - stored, 0)
        stored = np.minimum(np.maximum(stored, low), high)
    short += np.maximum(target - stored, 0)
    bought = (steps[:, 1:] * -np.diff(short, axis=1)).sum(axis=1)
    costs: Floats = bought + batteries.power * (batteries.wear * len(price) - price.sum())
    return costs
