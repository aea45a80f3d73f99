"""A backtest's yardstick: the cheapest schedule, with every load known ahead.

It is found for each billing period, or under a charge on the year's peak for a year's months together.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from peakpool.calendar.periods import Period
from peakpool.coalitions.engine.solve import best_flows, solve_coalitions
from peakpool.coalitions.game_data import GameData
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.dispatch.planner import PoolSpec
from peakpool.dispatch.years_peak import priced_for
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.simulation.outcome import (
    BatteryFlows,
    Outcome,
    during,
    games_of,
    net_import_with,
    outcomes_of,
    period_data,
)
from peakpool.storage.battery import soc_path
from peakpool.tariffs.demand import earlier_months
from peakpool.tariffs.linear import LinearTariff, PeakRate, dearer_tiers
from peakpool.tariffs.span import SpanTariff
from peakpool.tariffs.tariff import has_a_yearly_charge
from peakpool.tariffs.usage import Usage

NOISE_KWH = 1e-9

StudyDifference = Literal["ratchet", "inexact_terms", "state_of_charge"]


@dataclass(frozen=True)
class Hindsight:
    """One billing period with hindsight, beside the total of a study of the same days.

    Under a charge on the year's peak, a month has no such total.
    """

    outcome: Outcome
    study_total: float = math.nan
    inexact_terms: tuple[str, ...] = ()  # what the study simplifies
    differences: Sequence[StudyDifference] = ()  # why the two may differ


@dataclass(frozen=True, eq=False)
class Candidate:
    """A way to run the batteries for one game, billed with these ratchet floors."""

    flows: BatteryFlows
    outcomes: list[Outcome]  # by billing period
    floors_kw: list[float]
    off_target: bool = False  # a battery begins or ends the game away from its target


def with_hindsight(
    spec: PoolSpec, history: MeterHistory, days: Period, replays_kw: Sequence[pd.DataFrame] = ()
) -> list[Hindsight]:
    """By billing period, each game's least cost that is known: never above idling's, or these setpoints'.

    Ratchets look back on hindsight's own import, unless another run's leaves them a cheaper floor.
    """
    own_kw = pd.DataFrame(0.0, during(days, history.net_kw).index, list(spec.batteries))
    runs = [(run_kw, net_import_with(history, run_kw)) for run_kw in (own_kw.copy(), *replays_kw)]
    results: list[Hindsight] = []
    for billed in games_of(spec.tariff, days):
        study = period_data(spec, history, billed, history.net_kw)
        own_past_kw = net_import_with(history, own_kw)
        own = period_data(spec, history, billed, own_past_kw)
        candidates = list(_optimised(spec, own, study, own_past_kw))
        for run_kw, past_kw in runs:
            period = period_data(spec, history, billed, past_kw)
            if np.less(period.floors_kw, own.floors_kw).any():
                candidates += _optimised(spec, period, study, past_kw)
            candidates.append(_as_run(spec, period, run_kw, past_kw))
        best = min(candidates, key=lambda candidate: sum(each.cost for each in candidate.outcomes))
        own_kw.loc[own.times] = best.flows.output_kw
        if has_a_yearly_charge(spec.tariff):
            results += map(Hindsight, best.outcomes)
        else:
            results.append(_beside_study(best, study))
    return results


def _optimised(
    spec: PoolSpec, period: BillingPeriodData, study: BillingPeriodData, past_kw: pd.DataFrame
) -> Iterator[Candidate]:
    """The best schedule under each linear form of the tariff, the study's first."""
    for game in {game.digest: game for game in (study.game, *_linear_forms(period))}.values():
        # A battery is in the game once for each set of its owners.
        whose = np.array(
            [[each.id == name for name in spec.batteries] for each in game.batteries], dtype=float
        )
        whose = whose.reshape(len(game.batteries), len(spec.batteries))
        charge_kw, discharge_kw = (
            pd.DataFrame(kw @ whose, period.times, list(spec.batteries)) for kw in best_flows(game)
        )
        flows = BatteryFlows(discharge_kw - charge_kw, discharge_kw)
        yield Candidate(flows, outcomes_of(spec, period, flows, past_kw), period.floors_kw)


def _linear_forms(period: BillingPeriodData) -> Iterator[GameData]:
    """The pool's LP with its real ratchet floors, and its demand tiers priced from three levels upwards.

    From the lowest peak within reach, that is exact for tiers whose prices rise. The idle peak and the
    highest within reach serve those whose prices fall.
    """
    game, span, exact = period.game, period.span, period.exact
    load_kw, power_kw = game.load_kw.sum(axis=0), game.battery_arrays.power.sum()
    idle = span.usages(load_kw, exact.before, exact.both_ways_kw)
    for change_kw in (-power_kw, 0, power_kw):
        changed = span.usages(load_kw + change_kw, exact.before, exact.both_ways_kw)
        usages = [replace(own, billed_kw=each.billed_kw) for own, each in zip(idle, changed, strict=True)]
        rates = _with_catch_up_and_tiers(span, usages, period.floors_kw)
        # The engine adds up a floor from the members' parts, so the first member gets all of it.
        floors_kw = tuple(np.eye(len(game.members), 1) * peak.floor_kw for peak in rates.peaks)
        yield replace(game, rates=rates, ratchet_kw=floors_kw)


def _with_catch_up_and_tiers(span: SpanTariff, usages: list[Usage], floors_kw: list[float]) -> LinearTariff:
    """The span's linear tariff, with the catch-up for the year's earlier months, and the dearer tiers."""
    first, priced = span.periods[0], copy(span)
    so_far = Period(earlier_months(first.billing).first, first.billing.last)
    priced.periods = [priced_for(so_far, first, usages[0]), *span.periods[1:]]
    steps: dict[tuple[int, float], float] = defaultdict(float)  # the price, by peak and floor
    for terms, usage, numbers in zip(priced.periods, usages, span.peak_numbers, strict=True):
        number_of = {id(averaging): n for averaging, n in zip(terms.averaging, numbers, strict=True)}
        for step in dearer_tiers(terms, usage):
            steps[number_of[id(step.averaging)], step.floor_kw] += step.price_per_kw
    rates = priced.linear(usages).above(floors_kw)
    tiers = (PeakRate(price, span.averaging[n], floor_kw) for (n, floor_kw), price in steps.items())
    return replace(rates, peaks=(*rates.peaks, *tiers))


def _as_run(
    spec: PoolSpec, period: BillingPeriodData, run_kw: pd.DataFrame, past_kw: pd.DataFrame
) -> Candidate:
    flows, off_target = BatteryFlows.of_setpoints(run_kw.loc[period.times]), False
    first, last = run_kw.index.get_indexer(period.times[[0, -1]])
    for member, unit in spec.batteries.items():
        soc_kwh = soc_path(unit, unit.target_kwh, np.append(0, run_kw[member]), period.terms.step_hours)
        off_target |= bool(np.abs(soc_kwh[[first, last + 1]] - unit.target_kwh).max() > NOISE_KWH)
    return Candidate(flows, outcomes_of(spec, period, flows, past_kw), period.floors_kw, off_target)


def _beside_study(best: Candidate, study: BillingPeriodData) -> Hindsight:
    applies: dict[StudyDifference, bool] = {
        "ratchet": not np.allclose(best.floors_kw, study.floors_kw, rtol=1e-12),
        "inexact_terms": bool(study.inexact_terms),
        "state_of_charge": best.off_target,
    }
    total = float(solve_coalitions(study.game, study.everyone[None]).costs[0])
    differences = [each for each in applies if applies[each]]
    return Hindsight(best.outcomes[0], total, study.inexact_terms, differences)
