"""What `inspect` shows is what `bill` and `settle` bill, and a warning names the rest."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from peakpool import DemandCharge, EnergyPrice, InputError, Tariff, bill
from tests.support.common import days
from tests.support.pools import drop, write_config

ZONE = "Australia/Brisbane"
POOL = f"""\
timezone = "{ZONE}"
currency = "AUD"
interval_minutes = 30
max_missing_share = 0.3

[tariff]
energy = [{{ price = 0.25 }}]
export_price = 0.05

[[members]]
id = "east"
"""
TIMES = days("2024-05-01", "2024-05-04", ZONE, minutes=30)
PERIOD = "2024-05-01..2024-05-04"


def nem12(*streams):
    """Each stream is (configuration, suffix, days of May, kWh in each half-hour)."""
    rows = ["100,NEM12,202406010000,SENDER,RECEIVER"]
    for configuration, suffix, own_days, kwh in streams:
        rows.append(f"200,NMI1,{configuration},1,{suffix},,METER{configuration},kWh,30,")
        rows += [f"300,202405{day:02},{','.join([str(kwh)] * 48)},A,,,20240601000000," for day in own_days]
    return "\n".join([*rows, "900", ""])


def table(**columns):
    return pd.DataFrame(columns, TIMES).add_suffix(" (kWh)").to_csv(index_label="Start", date_format="%F %R")


OLD = [("E1E2B1", "E1", [1, 2], 1), ("E1E2B1", "E2", [1, 2], 0.5), ("E1E2B1", "B1", [1, 2], 0.25)]
NEW = [("E1B1", "E1", [3, 4], 2), ("E1B1", "B1", [3, 4], 0.25)]


def quantities(report):
    return {line["kind"]: line["quantity"] for line in report["periods"][0]["lines"]}


def test_bill_has_the_import_and_export_that_inspect_shows(ok):
    write_config(POOL)
    path = drop("east/may.csv", nem12(*OLD, *NEW))
    [shown] = ok("inspect", path, "--timezone", ZONE)["meters"]
    report = ok("bill", "pool.toml", path)
    assert (shown["import_kwh"], shown["export_kwh"]) == (336, 48)
    assert quantities(report) == {"energy": 336, "export": -48}
    assert report["periods"][0]["total"] == 81.6


@pytest.mark.parametrize("files", [[OLD + NEW], [OLD, NEW], [NEW, OLD]], ids=["one", "two", "out of order"])
def test_a_channel_that_ends_at_an_exchange_leaves_the_others_billed(ok, files):
    write_config(POOL)
    for n, streams in enumerate(files):
        drop(f"east/{n}.csv", nem12(*streams))
    report = ok("settle", "--period", PERIOD)
    assert (report["bill"], report["provisional"]) == (0.25 * (336 - 48), False)
    assert not [warning for warning in report["warnings"] if "has readings with" in warning]


def test_what_was_read_in_an_estimated_interval_or_before_joining_is_named(ok):
    write_config(POOL + 'joined = 2024-05-02\n[[members]]\nid = "west"\n')
    drop("east/may.csv", table(Import=3.0))
    drop("west/may.csv", nem12(("E1E2", "E1", [1, 2, 3, 4], 1), ("E1E2", "E2", [1, 2, 4], 2)))
    warnings = " ".join(ok("settle", "--period", PERIOD)["warnings"])
    first, third = (f"between 2024-05-0{day} 00:00 and 2024-05-0{day + 1} 00:00" for day in (1, 3))
    assert f"east has readings with 144.00 kWh of import {first}. They lie outside its days" in warnings
    assert f"west has readings with 48.00 kWh of import {third}. The rest of those intervals" in warnings


def test_an_export_file_that_displaces_a_net_import_is_named(ok):
    write_config(POOL)
    drop("a.csv", {"east_kw": pd.Series(10.0, TIMES)}, modified=1e9)
    drop("east/b.csv", table(Export=1.0))
    warnings = " ".join(ok("settle", "--period", PERIOD)["warnings"])
    assert "east has readings with 960.00 kWh of import and 192.00 kWh of export" in warnings


SUNNY = (TIMES.hour >= 10) & (TIMES.hour < 14)


@pytest.mark.parametrize("zero", [0.0, np.nan], ids=["written", "blank"])
def test_a_blank_import_beside_an_export_is_zero_only_in_a_file_that_writes_zeros_so(ok, refused, zero):
    write_config(POOL)
    import_kwh = np.where(SUNNY, zero, 2.0)
    import_kwh[SUNNY & (TIMES.day == 3)] = np.nan
    Path("a.csv").write_text(table(Import=import_kwh, Export=SUNNY * 1.0))
    if zero == 0:
        assert "from 2024-05-03 10:00 to 2024-05-03 14:00" in refused("bill", "pool.toml", "a.csv")
    else:
        assert quantities(ok("bill", "pool.toml", "a.csv")) == {"energy": 320, "export": -32}


def test_bill_names_what_it_leaves_out_at_the_end_of_a_file(ok):
    write_config(POOL)
    Path("a.csv").write_text(table(Import=np.where(TIMES.day < 4, 2.0, np.nan), Export=0.5))
    report = ok("bill", "pool.toml", "a.csv")
    assert quantities(report) == {"energy": 288, "export": -72}
    assert "24.00 kWh of export between 2024-05-04 00:00 and 2024-05-05 00:00" in " ".join(report["warnings"])


def test_the_interval_that_both_meters_of_an_exchange_have_counts_once(ok):
    write_config(POOL)
    rows = [("A1234567", TIMES[:61]), ("B7654321", TIMES[60:])]
    lines = [f"{meter},{start:%F %R},2" for meter, starts in rows for start in starts]
    Path("a.csv").write_text("\n".join(["Meter,Start,Usage (kWh)", *lines, ""]))
    shown = ok("inspect", "a.csv", "--timezone", ZONE)
    assert [meter["import_kwh"] for meter in shown["meters"]] == [120, 264]
    assert "they count once" in shown["warnings"][0]
    assert quantities(ok("bill", "pool.toml", "a.csv")) == {"energy": 384}


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"export_price": 0.1}, [96 * 3, -96 * 0.1, 30]),
        ({"export_price": "net"}, [96 * 2, 30]),
        ({"export_price": 0.1, "hourly_netting": True}, [96 * 2, 30]),
    ],
)
def test_the_library_prices_the_registers_apart_unless_the_tariff_nets_them(terms, expected):
    tariff = Tariff(energy=[EnergyPrice(1.0)], demand=[DemandCharge(10.0)], **terms)
    [found] = bill(pd.Series(2.0, TIMES), tariff, export_kw=pd.Series(1.0, TIMES))
    assert [line.amount for line in found.lines] == pytest.approx(expected)


@pytest.mark.parametrize(
    "export_kw", [pd.Series(1.0, TIMES), pd.Series(np.nan, TIMES), pd.Series(2.0, TIMES[1:])]
)
def test_an_export_that_does_not_fit_the_net_import_is_refused(export_kw):
    with pytest.raises(InputError, match="export_kw"):
        bill(pd.Series(-2.0, TIMES), Tariff(energy=[EnergyPrice(1.0)]), export_kw=export_kw)
