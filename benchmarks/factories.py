"""Dispatch on generated factory loads with rare, sharp peaks: python -m benchmarks.factories [SEED...]

Each is a year at 15 minutes under the paper's tariff, with a two-hour battery of 15% of its peak. The last
ten months are replayed, and apart from those the first, which has no history.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.common import last_months, shares_captured
from peakpool import Battery, DemandCharge, EnergyPrice, Tariff
from peakpool.arrays import Floats
from peakpool.calendar.periods import Period
from peakpool.dispatch.planner import PoolSpec
from peakpool.forecasting.snapshot import MeterHistory

TIMES = Period.parse("2023-01-01..2023-12-31", 1).intervals("UTC", 15)
HOUR, WORKDAY = np.asarray(TIMES.hour), np.asarray(TIMES.day_of_week < 5)
TARIFF = Tariff(
    energy=[
        EnergyPrice(0.10),
        EnergyPrice(0.15, hours="09:00-21:00"),
        EnergyPrice(0.20, hours="12:00-18:00"),
    ],
    demand=[DemandCharge(20)],
)


class Factory:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def drift(self, size: float, memory: float) -> Floats:
        return lfilter([size * np.sqrt(1 - memory**2)], [1, -memory], self.rng.normal(size=len(TIMES)))

    def bursts(self, a_day: float, size_kw: float, longest: int, spread: float = 0.35) -> Floats:
        load_kw = np.zeros(len(TIMES))
        for start in self.rng.integers(len(TIMES), size=round(365 * a_day)):
            load_kw[start : start + self.rng.integers(longest) + 1] += size_kw * self.rng.lognormal(0, spread)
        return load_kw

    def press(self) -> Floats:
        """Two shifts, and every few days a spike of under an hour."""
        shifts_kw = 300 + 250 * WORKDAY * (HOUR >= 6) * (HOUR < 22)
        return shifts_kw * (1 + self.drift(0.06, 0.8)) + self.bursts(0.4, 450, longest=3)

    def furnace(self) -> Floats:
        """Off, or on and restless: on most workdays, some weekends and a few nights."""
        on = np.zeros(len(TIMES))
        for day in range(0, len(TIMES), 96):
            runs = [(0.85 if WORKDAY[day] else 0.2, (30, 36), (30, 52)), (0.1, (80, 100), (8, 30))]
            for chance, starts, lengths in runs:
                if self.rng.random() < chance:
                    start = day + self.rng.integers(*starts)
                    on[start : start + self.rng.integers(*lengths)] = self.rng.uniform(0.6, 1)
        return 15 + on * np.maximum(330 + self.drift(90, 0.55), 30)

    def batches(self) -> Floats:
        """Around the clock, with batches of up to two hours that sometimes coincide."""
        base_kw = 400 * (1 + self.drift(0.1, 0.995)) + 80 * WORKDAY * (HOUR >= 7) * (HOUR < 17)
        return base_kw + self.drift(30, 0.5) + self.bursts(3, 160, longest=8, spread=0.45)

    def nights(self) -> Floats:
        """As busy by night as by day, with a spike about once a week."""
        base_kw = 500 + 120 * ((HOUR < 8) | (HOUR >= 22)) + 150 * WORKDAY * (HOUR >= 8) * (HOUR < 18)
        return (
            base_kw * (1 + self.drift(0.08, 0.97)) + self.drift(40, 0.3) + self.bursts(0.12, 350, longest=2)
        )

    def test_bay(self) -> Floats:
        """Little but office load, and twice a month a test of up to an hour and a half."""
        office_kw = (120 + 90 * WORKDAY * (HOUR >= 7) * (HOUR < 17)) * (1 + self.drift(0.05, 0.9))
        return office_kw + self.bursts(0.07, 400, longest=6)


def measure(case: tuple[str, int]) -> list[float]:
    kind, seed = case
    load_kw = pd.DataFrame({"plant": getattr(Factory(seed), kind)()}, TIMES)
    power_kw = 0.15 * load_kw["plant"].max()
    spec, history = (
        PoolSpec(TARIFF, {"plant": Battery(2 * power_kw, power_kw)}),
        MeterHistory.of_load(load_kw),
    )
    first_month = Period.billing(TIMES[0].date(), 1)
    return shares_captured(spec, history, last_months(load_kw)) + shares_captured(spec, history, first_month)


if __name__ == "__main__":
    kinds = "press", "furnace", "batches", "nights", "test_bay"
    cases = list(product(kinds, [int(seed) for seed in sys.argv[1:]] or [201, 202, 203]))
    print(f"{'':14}{'schedule':>10}{'guarded':>10}   and in the first month")
    with ProcessPoolExecutor() as workers:
        for (kind, seed), shares in zip(cases, workers.map(measure, cases), strict=True):
            print(f"{kind:10}{seed:4}" + "".join(f"{share:10.0%}" for share in shares), flush=True)
