"""How far a forecast was off."""

from dataclasses import dataclass
from datetime import date

import pandas as pd


@dataclass(frozen=True)
class Accuracy:
    """A forecast's mean error and bias, and the share of intervals whose load lay inside its band."""

    first_day: date
    last_day: date
    mean_load_kw: float
    mean_error_kw: float  # without its sign
    bias_kw: float  # positive where the forecast was too high
    inside_band: float | None


def accuracy(load_kw: pd.Series, forecast: pd.DataFrame) -> Accuracy | None:
    """Compare a forecast with the load, where both have a value. It has `load_kw`, and perhaps a band."""
    both = forecast.assign(real_kw=load_kw.reindex(forecast.index)).dropna(subset=["load_kw", "real_kw"])
    if both.empty:
        return None
    error_kw, inside = both["load_kw"] - both["real_kw"], None
    if "load_low_kw" in both:
        inside = round(both["real_kw"].round(3).between(both["load_low_kw"], both["load_high_kw"]).mean(), 3)
    load, error, bias = (round(kw.mean(), 3) for kw in (both["real_kw"], error_kw.abs(), error_kw))
    return Accuracy(both.index.min().date(), both.index.max().date(), load, error, bias, inside)
