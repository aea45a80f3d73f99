"""Generated loads that behave like commercial buildings in a European summer. For the demo and benchmarks."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from peakpool.arrays import Floats
from peakpool.calendar.periods import minute_of_day
from peakpool.calendar.windows import is_weekend


def generated_loads(times: pd.DatetimeIndex, seed: int) -> pd.DataFrame:
    """Six sites' loads, in kW at 15 minutes. They share the weather, and each keeps its own hours."""
    rng = np.random.default_rng(seed)
    hour = minute_of_day(times).to_numpy() / 60
    day = pd.factorize(times.date)[0]
    workday, sunday = ~is_weekend(times), np.asarray(times.day_of_week == 6)

    def drift(size: float, memory: float, steps: int = len(times)) -> Floats:
        """Noise with this standard deviation, which keeps this share of its last value."""
        return np.asarray(lfilter([size * np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=steps)))

    def by_day(size: float, memory: float = 0.0) -> Floats:
        return np.asarray(drift(size, memory, day.max() + 1)[day])

    def between(opens: float, closes: float, ramp_hours: float) -> Floats:
        """From 0 to 1 and back, a little earlier or later each day."""
        shifted = hour + by_day(0.15)
        opened, closed = np.tanh((shifted - opens) / ramp_hours), np.tanh((shifted - closes) / ramp_hours)
        return np.asarray((opened - closed) / 2)

    def running(share: float) -> Floats:
        """A machine that is on for about this share of the time, in runs of an hour or so."""
        wander = drift(1, 0.7)
        return np.asarray(wander > np.quantile(wander, 1 - share), dtype=float)

    weather_c = np.interp(day + hour / 24, np.arange(day.max() + 1) + 0.5, drift(3, 0.75, day.max() + 1))
    cooling = np.maximum(0, 19 + weather_c + 5 * np.cos((hour - 15.5) * np.pi / 12) - 17)
    sun = np.maximum(0, np.cos((hour - 13.3) * np.pi / 15.5)) ** 2 * between(5.5, 21, 0.3)
    sun *= np.clip(0.75 + by_day(0.25, 0.4) + drift(0.15, 0.7), 0.1, 1)

    uses_kw = {
        "bakery": 18 + ~sunday * (between(2.5, 9, 0.4) * (85 + 45 * running(0.5)) + 25 * between(7, 18, 0.5)),
        "coldstore": 70 + 3 * cooling + 35 * running(0.45) + 30 * workday * between(5.5, 9, 0.5),
        "hotel": 42
        + 2 * cooling
        + 40 * between(6.5, 10, 0.6)
        + 25 * between(10, 18, 1)
        + 75 * between(18, 22, 0.8),
        "office": 32 + workday * between(7.5, 18, 0.9) * (95 + 7 * cooling),
        "school": 11 + workday * (50 * between(7.5, 15, 0.5) + 45 * between(10.5, 13, 0.3)),
        "workshop": 9 + workday * (between(6, 12, 0.2) + between(12.7, 15.5, 0.2)) * (55 + 65 * running(0.3)),
    }
    load_kw = {site: use_kw * (1 + by_day(0.03) + drift(0.04, 0.8)) for site, use_kw in uses_kw.items()}
    load_kw["hotel"] -= 130 * sun
    return pd.DataFrame(load_kw, index=times)
