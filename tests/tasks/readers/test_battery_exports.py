"""A battery vendor's export, read into `battery_kw` and `soc_kwh`."""

import numpy as np
import pandas as pd
import pytest

from peakpool import InputError
from peakpool.calendar.periods import seconds_of
from tasks.readers.meters.battery.headers import CHARGE, DISCHARGE, battery_header
from tasks.readers.meters.routing import Router
from tests.support.battery_files import PATH, cycles, vendor_export
from tests.support.common import days
from tests.support.meter_files import nem12, zipped
from tests.support.pools import CONFIG, config_of, export

B = cycles()
PAIR = {"Charge (kWh)": B.in_kwh, "Discharge (kWh)": B.out_kwh}
SITE = {"Solar (kW)": B.kw * 0 + 3, "Home (kW)": B.kw * 0 + 70, "Grid (kW)": 67 - B.kw}


def read(content, keys="", path=PATH, config=CONFIG):
    config = config_of(f"{config}{keys}\n")
    content = vendor_export(content) if isinstance(content, dict) else content
    data = content.encode() if isinstance(content, str) else content
    return Router(config.members, config.timezone, 15).read(path, data)


def series(routed, quantity):
    [channel] = [each for each in routed.by_member["west"] if each.quantity == quantity]
    return pd.Series(channel.power_kw, channel.start_s)


def assert_reads(routed, truth=B, has_soc=True):
    assert [each.quantity for each in routed.channels] == ["battery_kw", "soc_kwh"][: 1 + has_soc]
    start_s = seconds_of(truth.index)
    assert series(routed, "battery_kw").to_dict() == pytest.approx(dict(zip(start_s, truth.kw, strict=True)))
    if has_soc:  # a state at the last row's start leaves its end unknown
        assert series(routed, "soc_kwh")[start_s[:-1]].to_numpy() == pytest.approx(truth.soc[:-1], abs=0.51)
    assert routed.warnings == []


@pytest.mark.parametrize(
    "columns",
    [
        PAIR | {"SOC (%)": B.soc},
        PAIR | {"State of charge": B.soc / 100},
        PAIR | {"SoC (%)": B.soc / 100},
        PAIR | {"Battery": B.soc.map("{:g} %".format)},
        PAIR | {"Energy stored (Wh)": 1000 * B.soc},
        PAIR | {"So C (%)": B.soc, "Charging station (kWh)": B.soc},
        PAIR | {"SoC %": B.soc.shift(fill_value=20)},
        PAIR | SITE | {"Battery level": B.soc, "Self-sufficiency (%)": B.in_kw, "State of health (%)": 97},
        {"Charge power (W)": -1000 * B.in_kw, "Discharge power (MW)": B.out_kw / 1000, "SoC": B.soc},
        {"Battery in (kW)": B.in_kw, "Battery out (kW)": -B.out_kw, "Battery %": B.soc},
        {"Batterieladung in kW": B.in_kw, "Akku-Entnahme in kW": B.out_kw, "Ladezustand in %": B.soc},
        {"Stored in batteries (kWh)": B.in_kwh, "Discharged from batteries (kWh)": B.out_kwh, "soc": B.soc},
        {
            "Grid to battery kW": B.in_kw / 4,
            "PV to battery kW": B.in_kw * 0.75,
            "Battery to home kW": B.out_kw,
            "SoC": B.soc,
        },
        PAIR | {"Charge from grid (kWh)": B.in_kwh / 4, "Charge (kW)": B.in_kw * 1.2, "SoC": B.soc},
        {
            "Grid charge kW": B.in_kw / 2,
            "PV charge kWh": B.in_kwh / 2,
            "Discharge kW": B.out_kw,
            "SoC": B.soc,
        },
        {"Battery power (kW)": B.kw, "Battery voltage (V)": 400 + B.soc, "SoC": B.soc},
        {"Battery 1 (kW)": -B.kw / 4, "Battery 2 (kW)": -B.kw * 0.75, "SoC": B.soc},
        {"Power (W)": -1000 * B.kw, "State of charge (%)": B.soc},
        {"Battery (kW)": -B.kw, "Charge": B.soc},
        {
            "Mode": np.where(B.kw > 0, "Discharging", "Charging"),
            "Power (kW)": B.kw.abs(),
            "Percentage": B.soc,
        },
        {"Charge (kW)": B.in_kw.where(B.kw <= 0), "Discharge (kW)": B.out_kw.where(B.kw > 0), "SoC": B.soc},
    ],
    ids=lambda columns: "|".join(columns)[-60:],
)
def test_the_columns_are_read_as_the_batterys_power_and_state(columns):
    assert_reads(read(columns))


@pytest.mark.parametrize(
    ("charge", "discharge", "state"),
    [
        ("Speicher Beladung [W]", "Speicher Entladung [W]", "Ladezustand [%]"),
        ("Energie in Batterie gespeichert", "Energie aus Batterie bezogen", "Batterieladezustand"),
        ("Ladeleistung (kW)", "Entladeleistung (kW)", "Speicherfüllstand"),
        ("Opgeladen (kWh)", "Ontladen (kWh)", "Batterijniveau"),
        ("Puissance de charge", "Puissance de décharge", "État de charge"),
        ("Carga", "Descarga", "Estado de carga"),
        ("Energia caricata", "Energia scaricata", "Stato di carica"),
        ("Laddning", "Urladdning", "Laddningsnivå"),
        ("Ładowanie", "Rozładowanie", "Stan naładowania"),
        ("batteryChargeW", "batteryDischargeW", "battery_state_of_charge"),
    ],
)
def test_headers_in_other_languages(charge, discharge, state):
    roles = [battery_header(name).role for name in (charge, discharge, state)]
    assert roles in (["charge", "discharge", "soc"], ["stored", "discharge", "soc"])


@pytest.mark.parametrize(
    ("name", "sign"),
    [
        ("Battery kW (+ = discharge)", DISCHARGE),
        ("Charge/Discharge (+/-)", CHARGE),
        ("Discharge(+)/Charge(-) [kW]", DISCHARGE),
        ("Power, negative when charging", DISCHARGE),
        ("Charge/discharge power", 0),
        ("Battery - Charge", 0),
    ],
)
def test_a_header_may_state_the_sign(name, sign):
    assert battery_header(name).stated_sign == sign


@pytest.mark.parametrize(("minutes", "ends"), [(1, False), (5, True)])
def test_finer_steps_with_whole_percentages(minutes, ends):
    fine = cycles(minutes)
    columns = {"Batterie [W]": -1000 * fine.kw, "Ladezustand [%]": fine.soc.round()}
    assert_reads(read(vendor_export(columns, ends, sep=";", decimal=",")), fine)


@pytest.mark.parametrize("daily", [False, True])
def test_counters_become_intervals_and_the_state_is_of_their_moment(daily):
    rows = B.reindex(B.index.union(B.index + pd.Timedelta(minutes=15))).shift(fill_value=0)
    day = (rows.index - pd.Timedelta(minutes=1)).date if daily else np.zeros(len(rows))
    totals = rows.groupby(day).cumsum() + 9000 * (not daily)
    columns = {
        "Charged kWh": totals.in_kwh,
        "Discharged kWh": totals.out_kwh,
        "SoC %": rows.soc.replace(0, 20),
    }
    assert_reads(read(columns))


def test_the_counters_of_an_idle_battery_are_no_power():
    routed = read({"Charged kWh": B.kw * 0 + 12, "Discharged kWh": 11})
    assert set(series(routed, "battery_kw")) == {0}


def test_counters_run_on_through_the_hour_that_comes_twice():
    times = days("2024-11-03")
    charged = pd.Series(np.arange(len(times)) / 2, times)
    routed = read({"Charged kWh": charged, "Discharged kWh": 0})
    assert series(routed, "battery_kw").to_dict() == dict.fromkeys(seconds_of(times[:-1]), -2)


def test_samples_at_uneven_times_hold_until_the_next():
    times = B.index[0] + pd.to_timedelta(np.cumsum([0, *[5] * 9, 4, 6, 5, 30, 5]), unit="min")
    columns = {"Battery kW (+ discharge)": pd.Series(range(len(times)), times), "SoC %": 50}
    power, _ = read(columns, 'battery_files = { stamps = "start" }').channels
    assert (power.minutes.tolist(), power.values.tolist()) == ([5] * 9 + [4, 6, 5, 5, 5, 5], list(range(15)))


def test_sensors_in_rows():
    sensors = {"sensor.battery_power": 1000 * B.kw, "sensor.battery_soc": B.soc, "sensor.pv_power": B.in_kw}
    rows = [
        f"{name},{value},{time.isoformat()}" for name, own in sensors.items() for time, value in own.items()
    ]
    text = "\n".join(["entity_id,state,last_changed", *rows, ""])
    assert_reads(read(text, 'battery_files = { unit = "w" }'))


def test_a_percentage_follows_the_capacity_and_kwh_do_not():
    larger = CONFIG.replace("capacity_kwh = 100", "capacity_kwh = 200")
    for name, values in {"SoC (%)": B.soc / 2, "SoC (kWh)": B.soc, "SoC": B.soc}.items():
        assert_reads(read(PAIR | {name: values}, config=larger))


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"Battery kW (+ charge)": -B.kw}, ""),
        ({"Charging power (kW)": -B.kw}, ""),
        (SITE | {"Powerwall (kW)": B.kw}, ""),
        ({"P (kW)": -B.kw}, 'battery_files = { column = "P" }'),
        ({"P": B.kw}, 'battery_files = { export_column = "P", unit = "kw" }'),
        ({"A": B.in_kw, "B": B.out_kw}, 'battery_files = { column = "A", export_column = "B", unit = "kw" }'),
        (PAIR, 'unit = "w"\nstamps = "end"\nclock = "UTC"\ncolumn = "Import"\nmultiplier = 40\nmeter = "M1"'),
    ],
    ids=range(7),
)
def test_without_a_state_the_sign_comes_from_the_header_or_the_batterys_own_options(columns, keys):
    assert_reads(read(columns, keys), has_soc=False)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Battery (kW)": B.kw}, "nothing shows whether.*--export-column.*battery_files"),
        ({"Battery (kW)": B.kw.abs(), "SoC": B.soc}, "nothing shows whether"),
        ({"Charge": B.in_kw, "Discharge": B.out_kw}, "has no unit.*battery_files"),
        ({"Charge (kW)": B.in_kw}, "but no discharge"),
        ({"Battery (kW)": B.in_kw, "Discharge (kW)": B.out_kw, "SoC": B.soc}, "could be the charge alone"),
        ({"Charge (kW)": B.out_kw, "Discharge (kW)": B.in_kw, "SoC": B.soc}, "state of charge falls where"),
        ({"Charge (kWh)": B.in_kw, "Discharge (kWh)": B.out_kw}, "reaches 192 kW.*power_kw = 50"),
        ({"Charge (W)": B.in_kw, "Discharge (W)": B.out_kw, "SoC %": B.soc}, "0.001 times what its state"),
        (PAIR | {"Charged energy (kWh)": B.in_kwh / 2}, "may add up"),
        ({"Import (kW)": B.in_kw, "Export (kW)": B.out_kw}, "in a battery's folder.*inbox/<id>/"),
        ("timestamp,west_kw\n2024-07-01T00:00,1\n2024-07-01T00:15,2\n", "in a battery's folder"),
        (nem12(("N1", "E1", "kWh", 30, [1] * 48)), "meter's format.*Move it to inbox/west/"),
    ],
    ids=range(12),
)
def test_doubt_and_contradiction_are_refused(columns, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(columns)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (PAIR | {"SoC (%)": B.soc / 2}, "2 times what its state of charge shows"),
        (PAIR | {"SoC (%)": B.soc.mask(B.index == B.index[3], 255)}, "such as 255, are impossible"),
        (PAIR | {"SoC 1": B.soc, "SoC 2": B.soc - 5}, "several states of charge"),
        ({"Charge kW": B.in_kw * 0, "Discharge kW": B.out_kw * 2}, "charges 0 kWh and discharges 240 kWh"),
        (PAIR | {"Charge (kWh)": B.in_kwh.drop(B.index[9])}, "1 intervals have a value in only some"),
    ],
    ids=range(5),
)
def test_what_does_not_suit_the_battery_is_warned_of(columns, message):
    [warning] = read(columns).warnings
    assert message in warning


def test_a_member_without_a_battery_has_no_such_folder():
    with pytest.raises(InputError, match=r"inbox/east/battery/ is for a battery's files, but east has none"):
        read(PAIR, path="inbox/east/battery/a.csv")


@pytest.mark.parametrize(
    "columns",
    [
        PAIR,
        {"Beladung (kWh)": B.in_kwh, "Entladung (kWh)": B.out_kwh},
        {"Power (kW)": B.kw, "SoC": B.soc.map("{:g}%".format)},
        {"Battery (kW)": B.kw},
        PAIR | {"Load (kWh)": B.soc},
        {"Import (kWh)": B.in_kwh, "Export (kWh)": B.out_kwh, "SoC (%)": B.soc},
        "timestamp,charge_kw,discharge_kw\n2024-07-01T00:00,1,0\n2024-07-01T00:15,0,2\n",
    ],
    ids=range(7),
)
def test_a_batterys_export_is_no_meter(columns):
    with pytest.raises(InputError, match="inbox/west/battery/"):
        read(columns, path="inbox/west/a.csv")


def test_an_export_with_the_grid_too_may_serve_as_the_meter():
    columns = PAIR | {"Import (kW)": 70 - B.kw, "Export (kW)": 0}
    guessed, confirmed = (read(columns, keys, "inbox/west/a.csv") for keys in ("", 'column = "Import"'))
    assert series(guessed, "import").tolist() == series(confirmed, "import").tolist() == list(70 - B.kw)
    assert (["inbox/west/battery/" in each for each in guessed.warnings], confirmed.warnings) == ([True], [])


@pytest.mark.parametrize("other", ["Charge ($)", "Battery (%)"])
def test_a_cost_or_a_loggers_own_battery_makes_no_batterys_export(other):
    routed = read({"Usage (kWh)": B.soc, other: B.soc / 2}, path="inbox/west/a.csv")
    assert (series(routed, "import").tolist(), routed.warnings) == (list(4 * B.soc), [])


def test_a_meter_or_a_member_may_be_called_battery():
    def found(content, keys, path):
        channels = read(content, keys, f"inbox/{path}/a.csv").by_member
        return [(member, each.meter, each.quantity) for member, own in channels.items() for each in own]

    meters, member = 'meter = ["main", "Battery"]', '[[members]]\nid = "battery"'
    assert found(export(8), meters, "west/battery") == [("west", "battery", "import")]
    assert found(PAIR, meters, "west/battery/battery") == [("west", "", "battery_kw")]
    assert found(export(8), member, "battery") == [("battery", "", "import")]
    assert found(export(8, column="battery (kWh)"), member, "x") == [("battery", "", "import")]
    assert found(PAIR, member, "west/battery") == [("west", "", "battery_kw")]
    with pytest.raises(InputError, match="Move it to inbox/west/battery/battery/"):
        found(PAIR, meters, "west/battery")


def test_the_folder_may_be_in_a_zip_and_may_hold_the_own_layout():
    assert_reads(
        read(zipped(**{"west/Battery/2024/a.csv": vendor_export(PAIR)}), path="inbox/a.zip"), has_soc=False
    )
    own = pd.DataFrame({"west.battery_kw": B.kw, "west.soc_kwh": B.soc}).to_csv(index_label="timestamp")
    assert_reads(read(own))
