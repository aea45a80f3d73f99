"""Random small pools, with losses, wear, exports, negative prices and several demand charges."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from peakpool import Battery, DemandCharge, EnergyPrice, Levy, Pool, Ratchet, Tariff
from tests.support.common import days

TIMES = days(minutes=60)

batteries = st.builds(
    Battery,
    capacity_kwh=st.integers(10, 400),
    power_kw=st.integers(5, 150),
    round_trip_efficiency=st.sampled_from([0.8, 0.9, 1.0]),
    min_soc=st.sampled_from([0.0, 0.2]),
    max_soc=st.sampled_from([0.9, 1.0]),
    target_soc=st.sampled_from([0.2, 0.5, 0.9]),
    wear_per_kwh=st.sampled_from([0.0, 0.03]),
)

tariffs = st.builds(
    Tariff,
    energy=st.tuples(
        st.builds(EnergyPrice, st.sampled_from([0.1, 0.0, -0.05])),
        st.builds(
            EnergyPrice, st.sampled_from([0.3, 0.12]), hours=st.sampled_from(["12:00-18:00", "21:00-02:00"])
        ),
    ),
    demand=st.lists(
        st.builds(DemandCharge, st.integers(1, 30), hours=st.sampled_from([None, "16:00-21:00"])),
        min_size=1,
        max_size=2,
    ),
    export_price=st.sampled_from(["net", 0.0, 0.05]),
    fixed_per_period=st.sampled_from([0, 310]),
)


# A Friday and a Saturday in two months, and the last days of the billing period before them.
SPAN, PAST = days("2024-05-31", "2024-06-01", minutes=30), days("2024-05-22", "2024-05-23", minutes=30)
windows = st.fixed_dictionaries(
    {},
    optional={
        "hours": st.sampled_from(["12:00-18:00", "21:00-02:00", "07:00-09:00,17:00-20:00"]),
        "days": st.sampled_from(["weekdays", "weekends"]),
        "months": st.sampled_from([[5], [6], [1]]),
    },
)
charges = st.builds(
    lambda window, **keys: DemandCharge(**keys, **window),
    windows,
    price=st.integers(0, 30),
    minutes=st.sampled_from([None, 60]),
    ratchet=st.none() | st.builds(Ratchet, share=st.sampled_from([0.5, 1.0]), months=st.integers(1, 2)),
    prorate=st.booleans(),
    per_day=st.booleans(),
)


@st.composite
def exact_tariffs(draw):
    """Any mix of the terms that an LP holds exactly."""
    lowest = draw(st.sampled_from([0.05, 0.0, -0.1]))
    above = st.floats(0, 0.4).map(lambda extra: lowest + round(extra, 3))
    if draw(st.booleans()):
        source = {"prices": pd.DataFrame({"price": [draw(above) for _ in range(6)] * 8}, SPAN[::2])}
    else:
        own_export = st.sampled_from([None, lowest])
        rules = [EnergyPrice(draw(above), export_price=draw(own_export), **draw(windows)) for _ in range(2)]
        source = {"energy": [EnergyPrice(draw(above)), *rules]}
    return Tariff(
        **source,
        demand=draw(st.lists(charges, max_size=3)),
        export_price=draw(st.sampled_from(["net", lowest, lowest - 0.03])),
        hourly_netting=draw(st.booleans()),
        fixed_per_period=draw(st.sampled_from([0, 310])),
        fixed_per_day=draw(st.sampled_from([0, 2])),
        levies=draw(st.sampled_from([[], [Levy("grid", 0.02)]])),
        billing_day=24,
        holidays=draw(st.sampled_from([[], [date(2024, 5, 31), date(2024, 5, 22)]])),
    )


@dataclass
class Case:
    load_kw: pd.DataFrame
    tariff: Tariff
    batteries: dict

    def pool(self):
        return Pool(self.load_kw, self.tariff, self.batteries)


@st.composite
def cases(draw, least=2, most=4):
    names = "abcde"[: draw(st.integers(least, most))]
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shapes = {
        "consumer": lambda: rng.uniform(0, 1, len(TIMES)) ** 3 * rng.uniform(20, 500),
        "steady": lambda: rng.uniform(80, 100, len(TIMES)),
        "exporter": lambda: rng.uniform(-150, 30, len(TIMES)),
        "empty": lambda: np.zeros(len(TIMES)),
    }
    kinds = st.sampled_from(["consumer"] * 4 + list(shapes))
    load_kw = pd.DataFrame({name: shapes[draw(kinds)]().round(1) for name in names}, index=TIMES)
    return Case(load_kw, draw(tariffs), {name: draw(batteries) for name in names if draw(st.booleans())})


@st.composite
def intricate_pools(draw, least=2, most=4):
    """Two days under any exact tariff: a past, one-day members and assets. Wandering loads need cuts."""
    prices, later = draw(exact_tariffs()), draw(st.none() | exact_tariffs())
    prices = replace(prices, changes={date(2024, 6, 1): later}) if later else prices
    names = list("abcdefghijkl"[: draw(st.integers(least, most))])
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    walk = rng.normal(0, 15, (len(SPAN), len(names))).cumsum(axis=0)
    spikes = rng.uniform(0, 1, walk.shape) ** 20 * 200
    load_kw = pd.DataFrame(walk + spikes + rng.uniform(-40, 200, len(names)), SPAN, names).round(1)
    history_kw = pd.DataFrame(rng.uniform(-50, 300, (len(PAST), len(names))), PAST, names)
    owned = {name: draw(batteries) for name in names if rng.uniform() < 0.6}
    stays = {name: draw(st.sampled_from([None, None, "joined", "left"])) for name in names}
    dates = {
        key: {name: day for name in stays if stays[name] == key}
        for key, day in (("joined", date(2024, 6, 1)), ("left", date(2024, 5, 31)))
    }
    owned = {name: unit.out_on(["2024-06-01"] * (rng.uniform() < 0.2)) for name, unit in owned.items()}
    shared = {}
    if rng.uniform() < 0.4:
        slices = rng.dirichlet(np.ones(len(names))) * (np.arange(len(names)) != rng.integers(len(names) + 1))
        shared["owners"] = {"roof": dict(zip(names, slices / slices.sum(), strict=True))}
        has_an_owner = any(part and not stays[name] for name, part in shared["owners"]["roof"].items())
        load_kw["roof"], owned["roof"] = -spikes[:, 0] * has_an_owner, draw(batteries)
    if rng.uniform() < 0.3:
        load_kw["main"], shared["main_meter"] = load_kw.sum(axis=1) + rng.uniform(0, 30, len(SPAN)), "main"
    return Pool(load_kw, prices, owned, history_kw=history_kw, **dates, **shared)
