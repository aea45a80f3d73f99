"""A charge of 120 on the year's peak, with free energy, so that only it shows."""

from dataclasses import replace
from datetime import date
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from peakpool import (
    Battery,
    DemandCharge,
    EnergyPrice,
    InputError,
    Pool,
    Ratchet,
    Tariff,
    Tax,
    Tier,
    bill,
    settle,
)
from tests.support.common import days

YEAR = days("2025-01-01", "2025-12-31", minutes=60)
CHARGE = DemandCharge(120, per="year")
TARIFF = Tariff(energy=[EnergyPrice(0.0)], demand=[CHARGE])


def peaks(base_kw=100.0, times=YEAR, **by_month):
    """A steady load, with an hour at so many kW on the 10th of some months."""
    load_kw = pd.Series(base_kw, times)
    for month, kw in by_month.items():
        load_kw[(times.strftime("%b %d %H") == f"{month.title()} 10 12") & (times.year == 2025)] = kw
    return load_kw


def totals(load_kw, tariff=TARIFF):
    return [each.total for each in bill(load_kw, tariff)]


def test_each_month_bills_its_part_of_the_peak_so_far_and_january_starts_anew():
    found = totals(peaks(times=days("2025-01-01", "2026-01-31", minutes=60), jan=300, feb=250, mar=400))
    assert found == pytest.approx([3_000, 3_000, 6_000, *[4_000] * 9, 1_000])


def test_a_pool_that_starts_in_mid_year_states_the_peak_so_far():
    tariff = replace(TARIFF, demand=[replace(CHARGE, peak_so_far={2025: 700})])
    assert totals(peaks(aug=800)["2025-07":"2025-09"], tariff) == pytest.approx([7_000, 8_000 + 7_000, 8_000])


def test_a_catch_up_is_at_the_earlier_months_own_prices():
    dearer = replace(TARIFF, demand=[replace(CHARGE, price=240)])
    found = totals(peaks(dec=200), replace(TARIFF, changes={date(2025, 7, 1): dearer}))
    assert sum(found) == pytest.approx(200 * 180)


@pytest.mark.parametrize(("peak_kw", "price", "per_kwh"), [(200, 120, 0.01), (900, 20, 0.05)])
def test_the_years_hours_of_use_choose_both_prices(peak_kw, price, per_kwh):
    tier = Tier(price=120, price_per_kwh=0.01, above_kwh_per_kw=2500)
    tariff = replace(TARIFF, demand=[DemandCharge(20, per="year", price_per_kwh=0.05, tiers=[tier])])
    load_kw = peaks(oct=peak_kw)
    expected = price * peak_kw + per_kwh * load_kw.sum()
    assert sum(totals(load_kw, tariff)) == pytest.approx(expected)
    assert settle(load_kw.to_frame("a"), tariff).exact.total == pytest.approx(expected)


def test_the_catch_up_goes_by_what_each_added_to_the_peak():
    net_kw = pd.DataFrame({"a": peaks(feb=150, oct=250), "b": peaks(feb=300, oct=325), "c": peaks()})
    lines = settle(net_kw.loc["2025-10"], TARIFF, history_kw=net_kw.loc[:"2025-09"]).lines
    assert [own["catch_up"] for own in lines.values()] == [9 * 10 * 100, 9 * 10 * 25, 0]


def test_of_equal_peaks_none_decides_the_catch_up_alone():
    net_kw = pd.DataFrame({"a": peaks(), "b": peaks()})
    net_kw.loc["2025-10-10 12:00"], net_kw.loc["2025-10-11 12:00"] = [200, 100], [100, 200.001]
    lines = settle(net_kw.loc["2025-10"], TARIFF, history_kw=net_kw.loc[:"2025-09"]).lines
    assert [float(own["catch_up"]) for own in lines.values()] == pytest.approx([4_500, 4_500], abs=0.1)


def test_the_year_is_one_game_whose_invoices_add_up_to_the_months_bills():
    rng = np.random.default_rng(0)
    net_kw = pd.DataFrame(rng.gamma(6, 10, (len(YEAR), 3)), YEAR, list("abc"))
    monthly = DemandCharge(3.3, name="monthly", ratchet=Ratchet(share=0.9, months=2))
    tariff = Tariff(
        energy=[EnergyPrice(0.1)], demand=[CHARGE, monthly], fixed_per_period=50, taxes=[Tax("VAT", 0.19)]
    )
    year = settle(net_kw, tariff)
    months = [
        settle(net_kw[YEAR.month == n], tariff, history_kw=net_kw[YEAR.month < n]) for n in range(1, 13)
    ]
    assert sum(year.invoices.values()) == year.bill == sum(month.bill for month in months)
    for group in (list(each) for size in (1, 2) for each in combinations("abc", size)):
        on_its_own = sum(totals(net_kw[group].sum(axis=1), tariff))
        assert float(sum(year.invoices[member] for member in group)) <= on_its_own + 0.1


def test_a_joiner_alone_would_have_no_fixed_charge_before_it_came():
    net_kw, tariff = pd.DataFrame({"a": peaks(), "b": peaks()}), replace(TARIFF, fixed_per_period=50)
    year = settle(net_kw, tariff, joined={"b": date(2025, 10, 1)})
    assert year.alone == pytest.approx({"a": 12_000 + 600, "b": 12_000 + 150})


def test_the_years_lp_equals_the_plain_model():
    times = YEAR[(YEAR >= "2025-01-29") & (YEAR < "2025-02-04")]
    load_kw = pd.DataFrame(np.random.default_rng(1).gamma(6, 10, (len(times), 2)), times, ["a", "b"])
    tariff = Tariff(
        energy=[EnergyPrice(0.1)], demand=[CHARGE, DemandCharge(5, name="monthly", hours="08:00-20:00")]
    )
    pool = Pool(load_kw, tariff, {"a": Battery(100, 40)})
    for group in (["a"], ["a", "b"]):
        assert pool.game().cost(group) == pytest.approx(pool.schedule(group).cost)
    assert pool.game().cost(["b"]) == pytest.approx(sum(totals(load_kw["b"], tariff)))


def test_a_yearly_charge_needs_calendar_months():
    with pytest.raises(InputError, match="billing_day"):
        replace(TARIFF, billing_day=15)
    with pytest.raises(InputError, match="only for a charge"):
        DemandCharge(1, peak_so_far={2025: 1})
