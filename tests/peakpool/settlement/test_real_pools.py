"""A main meter, assets, levies, taxes, the fee and the agreed capacity.

Unless a test says otherwise: June, energy at 0.10, demand at 20, and a and b at a steady 100 kW and 50 kW. So
a steady kW costs 92.
"""

from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from peakpool import (
    Battery,
    DemandCharge,
    EnergyPrice,
    Fee,
    InputError,
    Levy,
    Pool,
    Tariff,
    Tax,
    Tier,
    bill,
    settle,
)
from tests.support.common import days

JUNE = days("2024-06-01", "2024-06-30", minutes=60)
TARIFF = Tariff(energy=[EnergyPrice(0.1)], demand=[DemandCharge(20)])
BATTERY = Battery(100, 50, round_trip_efficiency=1.0)
SPIKE = 1.0 * ((JUNE.day == 10) & (JUNE.hour == 18))
SHAVING_KW = pd.Series(50 * SPIKE - 50 / 6 * ((JUNE.day == 11) & (JUNE.hour < 6)), JUNE)


def meters(**more_kw):
    return pd.DataFrame({"a": 100.0, "b": 50.0} | more_kw, JUNE)


def floats(amounts):
    return {key: float(amount) for key, amount in amounts.items()}


@pytest.mark.parametrize(
    ("key", "expected"), [("kwh", [10_120, 5_060]), ("equal", [9_890, 5_290]), ({"b": 2}, [9_200, 5_980])]
)
def test_the_common_load_is_shared_by_the_key(key, expected):
    settled = settle(meters(main=165.0), TARIFF, main_meter="main", key=key)
    assert (settled.bill, list(settled.invoices.values())) == (15_180, expected)
    assert list(Pool(meters(main=165.0), TARIFF, main_meter="main", key=key).split().shares.values()) == (
        pytest.approx(expected)
    )


def test_only_those_who_are_there_carry_the_common_load():
    energy = Tariff(energy=[EnergyPrice(0.1)])
    net_kw = meters(main=np.where(JUNE.day > 15, 160.0, 110.0))
    settled = settle(net_kw, energy, main_meter="main", key="equal", joined={"b": date(2024, 6, 16)})
    assert floats(settled.invoices) == {"a": 36 * (110 + 105), "b": 36 * 55}


def test_the_main_meters_registers_are_priced_apart():
    tariff, export_kw = replace(TARIFF, export_price=0.0), pd.Series(10.0, JUNE)
    settled = settle(meters(main=150.0), tariff, main_meter="main", export_kw=export_kw)
    assert settled.bill == sum(settled.invoices.values()) == 160 * 92


def test_a_roof_goes_to_its_owners_and_gets_no_invoice():
    settled = settle(meters(roof=-50.0), TARIFF, owners={"roof": {"a": 0.6, "b": 0.4}})
    assert settled.invoices == {"a": 6_440, "b": 2_760}


def test_a_leavers_slice_goes_to_the_other_owners():
    energy, owners = Tariff(energy=[EnergyPrice(0.1)]), {"roof": {"a": 0.2, "b": 0.5, "c": 0.3}}
    settled = settle(meters(c=80.0, roof=-50.0), energy, owners=owners, left={"b": date(2024, 6, 15)})
    assert floats(settled.invoices) == {"a": 36 * (90 + 80), "b": 36 * 25, "c": 36 * (65 + 50)}


def test_a_battery_owned_in_halves_gives_like_members_the_same_invoice():
    load_kw = 100 + 50 * SPIKE
    net_kw, output_kw = meters(a=load_kw, b=load_kw, store=-SHAVING_KW), SHAVING_KW.to_frame("store")
    halves = settle(net_kw, TARIFF, {"store": BATTERY}, output_kw, owners={"store": {"a": 0.5, "b": 0.5}})
    whole = settle(net_kw, TARIFF, {"store": BATTERY}, output_kw, owners={"store": {"a": 1}})
    assert halves.invoices["a"] == halves.invoices["b"] == whole.bill / 2
    assert whole.invoices["a"] < halves.invoices["a"]
    assert (halves.realised, whole.realised) == pytest.approx((1, 1))


def test_a_member_can_have_several_batteries():
    pool = Pool(
        meters(a=100 + 200 * SPIKE, second=0.0),
        TARIFF,
        {"a": BATTERY, "second": BATTERY},
        owners={"second": {"a": 1}},
    )
    assert pool.schedule("a").grid_kw.max() == pytest.approx(200)
    assert list(pool.schedule("a").soc_kwh) == ["a", "second"]


def test_a_battery_has_no_power_in_an_outage():
    out = replace(BATTERY, outages=["2024-06-09..2024-06-10"])
    pools = [Pool(meters(a=100 + 50 * SPIKE), TARIFF, {"b": each}) for each in (BATTERY, out)]
    assert [pool.schedule().grid_kw.max() for pool in pools] == pytest.approx([150 + 50 / 720, 200])


def test_a_battery_that_never_moves_is_no_battery():
    net_kw = meters(a=100 + 80 * SPIKE - SHAVING_KW, b=50 + 60 * SPIKE)
    without = settle(net_kw, TARIFF, {"a": BATTERY}, SHAVING_KW.to_frame("a"))
    output_kw = pd.DataFrame({"a": SHAVING_KW, "b": 0.0})
    assert settle(net_kw, TARIFF, {"a": BATTERY, "b": BATTERY}, output_kw).invoices == without.invoices


TAXED = replace(TARIFF, levies=[Levy("grid", 0.02)], taxes=[Tax("VAT", 0.19)])


def test_a_levy_and_a_tax_have_their_own_lines():
    settled = settle(meters(), TAXED)
    lines = {name: amount for name, amount in floats(settled.lines["a"]).items() if amount}
    assert lines == {"share": 9_200, "levy: grid": 1_440, "tax: VAT": 2_021.6}
    assert (settled.invoices["a"], settled.bill) == (Decimal("12661.60"), Decimal("18992.40"))


def test_an_export_earns_no_levy_back():
    [found] = bill(pd.Series(np.where(JUNE.day > 15, -10.0, 10.0), JUNE), replace(TAXED, demand=[], taxes=[]))
    assert [(line.kind, line.amount) for line in found.lines] == [("energy", 0), ("levy", pytest.approx(72))]


def test_the_fee_is_on_the_saving_and_is_taxed():
    net_kw = meters(a=100 + 50 * SPIKE, b=100 + 50 * np.roll(SPIKE, 24))
    settled = settle(net_kw, TAXED, fee=Fee(per_period=10, share_of_saving=0.1))
    assert [lines["fee"] for lines in settled.lines.values()] == [60, 60]
    assert settled.fee == Decimal("142.80") == sum(settled.invoices.values()) - settled.bill


def test_each_line_adds_up_to_the_cent_whatever_the_numbers():
    rng, times = np.random.default_rng(0), JUNE[:48]
    for _ in range(15):
        levies = [Levy(name, rng.uniform(0, 0.03)) for name in "xy"]
        tariff = replace(TARIFF, levies=levies, taxes=[Tax("VAT", 0.19), Tax("city", rng.uniform(0, 0.05))])
        net_kw = pd.DataFrame(rng.normal([40, 9, -5], 9, (48, 3)), times, list("abc"))
        [found] = bill(net_kw.sum(axis=1), tariff)
        total = round(found.total + rng.normal(0, 9), 2) if rng.random() < 0.5 else None
        settled = settle(net_kw, tariff, fee=Fee(per_period=7, share_of_saving=0.13), invoice_total=total)
        lines = pd.DataFrame(settled.lines).T
        assert float(sum(settled.invoices.values()) - settled.fee) == (total or float(settled.bill))
        assert dict(lines.sum(axis=1)) == settled.invoices
        for line in (line for line in found.lines if line.kind == "levy"):
            assert float(lines[f"levy: {line.name}"].sum()) == round(line.amount, 2)
        net = lines.drop(columns=["tax: VAT", "tax: city"]).sum(axis=1).astype(float)
        assert lines["tax: VAT"].astype(float).to_numpy() == pytest.approx(0.19 * net, abs=0.02)


def test_an_agreed_capacity_binds_only_the_whole_pool():
    tariff = replace(TARIFF, demand=[DemandCharge(20, minimum_kw=200, tiers=[Tier(price=60, above_kw=200)])])
    settled = settle(meters(), tariff)
    assert (settled.bill, settled.alone) == (10_800 + 4_000, pytest.approx({"a": 9_200, "b": 4_600}))
    assert floats(settled.invoices) == {"a": 9_866.67, "b": 4_933.33}  # the loss, at the same rate
    over = settle(meters(a=210.0), tariff)
    assert over.bill == 260 * 72 + 4_000 + 60 * 60
    assert over.alone["a"] == pytest.approx(210 * 92)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Pool(meters(roof=0.0), TARIFF, owners={"roof": {"a": 0.6, "b": 0.6}}), "add up to 1.2"),
        (lambda: Pool(meters(roof=0.0), TARIFF, owners={"roof": {"c": 1}}), "names 'c', which is no member"),
        (lambda: Pool(meters(), TARIFF, owners={"roof": {"a": 1}}), "'roof' has no column"),
        (lambda: Pool(meters(m=1.0), TARIFF, main_meter="m", key={"z": 1}), "names 'z', which is no member"),
        (lambda: Pool(meters(m=1.0), TARIFF, main_meter="m", key="area"), "key = 'area' is unknown"),
        (lambda: Tax("VAT", 19), "0.19 for 19%"),
        (lambda: Fee(share_of_saving=10), "0.1 for 10%"),
        (lambda: Battery(1, 1, outages=["2024-06-09..2024-06-03"]), "earlier day first"),
        (lambda: replace(TARIFF, levies=[Levy("x", 0.1)] * 2), "a name of its own"),
    ],
)
def test_what_cannot_be_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
