"""A backtest's yardstick: each billing period's cheapest schedule, with every load known ahead."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from peakpool.calendar.periods import Period
from peakpool.coalitions.engine.solve import best_flows, solve_coalitions
from peakpool.coalitions.game_data import GameData
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.dispatch.planner import PoolSpec
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.simulation.outcome import (
    BatteryFlows,
    Outcome,
    during,
    net_import_with,
    outcome_of,
    period_data,
)
from peakpool.storage.battery import soc_path
from peakpool.tariffs.billing import usage_of
from peakpool.tariffs.linear import dearer_tiers, linear_tariff

NOISE_KWH = 1e-9

StudyDifference = Literal["ratchet", "inexact_terms", "state_of_charge"]


@dataclass(frozen=True)
class Hindsight:
    """One billing period with hindsight, beside the total of a study of the same days."""

    outcome: Outcome
    study_total: float
    inexact_terms: tuple[str, ...]  # what the study simplifies
    differences: list[StudyDifference]  # why the two may differ


@dataclass(frozen=True, eq=False)
class Candidate:
    """A way to run the batteries for one billing period, billed with these ratchet floors."""

    flows: BatteryFlows
    outcome: Outcome
    floors_kw: list[float]
    off_target: bool = False  # a battery begins or ends the period away from its target


def with_hindsight(
    spec: PoolSpec, history: MeterHistory, days: Period, replays_kw: Sequence[pd.DataFrame] = ()
) -> list[Hindsight]:
    """Each billing period's least cost that is known: never above that of idling, or of these setpoints.

    Ratchets look back on hindsight's own import, unless another run's leaves them a cheaper floor.
    """
    own_kw = pd.DataFrame(0.0, during(days, history.net_kw).index, list(spec.batteries))
    runs = [(run_kw, net_import_with(history, run_kw)) for run_kw in (own_kw.copy(), *replays_kw)]
    results = []
    for billed in days.split_at(spec.tariff.billing_day):
        study = period_data(spec, history, billed, history.net_kw)
        own = period_data(spec, history, billed, net_import_with(history, own_kw))
        candidates = list(_optimised(spec, own, study))
        for run_kw, past_kw in runs:
            period = period_data(spec, history, billed, past_kw)
            if np.less(period.floors_kw, own.floors_kw).any():
                candidates += _optimised(spec, period, study)
            candidates.append(_as_run(spec, period, run_kw))
        best = min(candidates, key=lambda candidate: candidate.outcome.cost)
        own_kw.loc[own.times] = best.flows.output_kw
        results.append(_beside_study(best, study))
    return results


def _optimised(spec: PoolSpec, period: BillingPeriodData, study: BillingPeriodData) -> Iterator[Candidate]:
    """The best schedule under each linear form of the tariff, the study's first."""
    for game in {game.digest: game for game in (study.game, *_linear_forms(period))}.values():
        owners = [each.id for each in game.batteries]
        charge_kw, discharge_kw = (
            pd.DataFrame(kw, period.times, owners).reindex(columns=list(spec.batteries), fill_value=0.0)
            for kw in best_flows(game)
        )
        flows = BatteryFlows(discharge_kw - charge_kw, discharge_kw)
        yield Candidate(flows, outcome_of(spec, period, flows), period.floors_kw)


def _linear_forms(period: BillingPeriodData) -> Iterator[GameData]:
    """The pool's LP with its real ratchet floors, and its demand tiers priced from three levels upwards.

    From the lowest peak within reach, that is exact for tiers whose prices rise. The idle peak and the
    highest within reach serve those whose prices fall.
    """
    game, terms = period.game, period.terms
    load_kw, power_kw = game.load_kw.sum(axis=0), game.battery_arrays.power.sum()
    idle = usage_of(terms, load_kw, period.exact.before)
    for change_kw in (-power_kw, 0, power_kw):
        billed_kw = usage_of(terms, load_kw + change_kw, period.exact.before).billed_kw
        usage = replace(idle, billed_kw=billed_kw)
        rates = linear_tariff(terms, usage).above(period.floors_kw)
        rates = replace(rates, peaks=rates.peaks + dearer_tiers(terms, usage))
        # The engine adds up a floor from the members' parts, so the first member gets all of it.
        floors_kw = tuple(np.eye(len(game.members), 1) * peak.floor_kw for peak in rates.peaks)
        yield replace(game, rates=rates, ratchet_kw=floors_kw)


def _as_run(spec: PoolSpec, period: BillingPeriodData, run_kw: pd.DataFrame) -> Candidate:
    flows, off_target = BatteryFlows.of_setpoints(run_kw.loc[period.times]), False
    first, last = run_kw.index.get_indexer(period.times[[0, -1]])
    for member, unit in spec.batteries.items():
        soc_kwh = soc_path(unit, unit.target_kwh, np.append(0, run_kw[member]), period.terms.step_hours)
        off_target |= bool(np.abs(soc_kwh[[first, last + 1]] - unit.target_kwh).max() > NOISE_KWH)
    return Candidate(flows, outcome_of(spec, period, flows), period.floors_kw, off_target)


def _beside_study(best: Candidate, study: BillingPeriodData) -> Hindsight:
    applies: dict[StudyDifference, bool] = {
        "ratchet": not np.allclose(best.floors_kw, study.floors_kw, rtol=1e-12),
        "inexact_terms": bool(study.inexact_terms),
        "state_of_charge": best.off_target,
    }
    total = float(solve_coalitions(study.game, study.everyone[None]).costs[0])
    return Hindsight(best.outcome, total, study.inexact_terms, [each for each in applies if applies[each]])
