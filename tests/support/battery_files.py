"""Exports of west's battery of 100 kWh and 50 kW, for 1 and 2 July 2024."""

import numpy as np
import pandas as pd

from tests.support.common import days

PATH = "inbox/west/battery/a.csv"


def cycles(minutes=15):
    """Each day it charges 60 kWh in the night and discharges them in the evening, both unevenly."""
    quarters = days("2024-07-01", "2024-07-02")
    day_kw = np.zeros(96)
    day_kw[8:16], day_kw[72:80] = [-40, -48, -20, -36, -24, -32, -28, -12], [8, 44, 16, 48, 28, 40, 20, 36]
    times = pd.date_range(quarters[0], periods=2 * 1440 // minutes, freq=f"{minutes}min")
    kw = pd.Series(np.tile(day_kw, 2), quarters).reindex(times, method="ffill")
    kwh = kw * minutes / 60
    table = pd.DataFrame({"kw": kw, "soc": 20 - kwh.cumsum()})  # at the interval's end
    table["in_kw"], table["out_kw"] = (-kw).clip(lower=0), kw.clip(lower=0)
    table["in_kwh"], table["out_kwh"] = (-kwh).clip(lower=0), kwh.clip(lower=0)
    return table.round(9) + 0.0


def vendor_export(columns, ends=False, **style):
    table = pd.DataFrame(columns)
    table.index += int(ends) * (table.index[1] - table.index[0])
    return table.to_csv(index_label="Time", date_format="%F %R", **style)
