"""Forecasts that are supplied for sites behind a main meter.

The load to plan for is the main meter's. A site's forecast stands in for that site's part of it, so the part
is taken out of the main meter's past load, and only the rest is forecast from similar days.
"""

import pandas as pd

from peakpool.calendar.periods import DAY, minute_of_day
from peakpool.notices import Notice

COMPARED = 21 * DAY  # of the main meter's last readings
KNOWN_SHARE = 0.5  # of those, in which a site's part must be known


def split_main_load(
    main_kw: pd.Series, sites_kw: pd.DataFrame, forecast_kw: pd.DataFrame
) -> tuple[pd.DataFrame, list[Notice]]:
    """The main meter's load as columns that add up to it: each site's part, and under its own id the rest.

    A site's part is its load, or else what was forecast for it. A site of which too little is known stays in
    the rest, with a notice.
    """
    read = pd.DatetimeIndex(main_kw.dropna().index)
    parts_kw = sites_kw.fillna(forecast_kw.reindex(index=sites_kw.index, columns=sites_kw.columns))
    known = parts_kw.loc[read[read > read.max() - COMPARED]].notna().mean() >= KNOWN_SHARE
    parts_kw = parts_kw.loc[:, known]
    if known.any():
        usual_kw = parts_kw.groupby(minute_of_day(pd.DatetimeIndex(parts_kw.index))).transform("mean")
        parts_kw = parts_kw.fillna(usual_kw).fillna(0.0).where(main_kw.notna(), axis=0)
    notices = [] if known.all() else [Notice("forecast_without_history", list(known.index[~known]))]
    return parts_kw.assign(**{str(main_kw.name): main_kw - parts_kw.sum(axis=1)}), notices
