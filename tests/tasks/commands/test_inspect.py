"""What `inspect` shows of a battery's export, and that a meter's totals are those of its bill."""

from pathlib import Path

import pytest

from schemas.config.meter import ReadOptions
from tasks.commands.inspect import inspect_file, inspection_summaries
from tests.support.battery_files import cycles, vendor_export
from tests.support.pools import CONFIG, drop, export, write_config

B = cycles()


def inspected(name, content, **options):
    return inspect_file(Path(drop(name, content)), "America/Los_Angeles", ReadOptions(**options))


@pytest.mark.parametrize(
    ("name", "columns", "options"),
    [
        ("a.csv", {"Charge (kWh)": B.in_kwh, "Discharge (kWh)": B.out_kwh, "SoC (%)": B.soc}, {}),
        ("west/battery/a.csv", {"Grid (kW)": B.soc, "Powerwall (kW)": B.kw}, {}),
        ("west/battery/a.csv", {"P": -B.kw}, {"unit": "kw", "column": ["P"]}),
    ],
)
@pytest.mark.parametrize("has_pool", [False, True])
def test_a_batterys_export_is_shown_as_one(name, columns, options, has_pool):
    if has_pool:
        write_config()
    report = inspected(name, vendor_export(columns), **options)
    [battery], [summary] = report.batteries, inspection_summaries(report)
    assert (battery.charge_kwh, battery.discharge_kwh, battery.peak_charge_kw) == (120, 120, 48)
    assert (report.meters, report.warnings) == ([], [])
    assert ["discharge kWh", "120.000"] in summary.table


def test_a_meter_that_is_called_battery_is_shown_as_a_meter():
    write_config(f'{CONFIG}meter = "battery"\n')
    report = inspected("west/battery/a.csv", export(10))
    assert ([each.import_kwh for each in report.meters], report.batteries) == ([240], [])


def test_energy_that_a_bill_would_not_count_is_named():
    columns = {"Import (kW)": B.in_kw.copy(), "Export (kW)": B.out_kw.copy()}
    assert inspected("a.csv", vendor_export(columns)).warnings == []
    # Without the import, a bill has a gap here. The totals count the export of -40 kW as drawn.
    columns["Import (kW)"].iloc[0], columns["Export (kW)"].iloc[0] = None, -40
    [warning] = inspected("a.csv", vendor_export(columns)).warnings
    assert "10.000 kWh of these totals would not be billed as shown, the first at 2024-07-01 00:00" in warning
