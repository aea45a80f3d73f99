"""Files are read again when a multiplier or a battery changes in pool.toml."""

from pathlib import Path

from tasks.ingest.loader import load_inbox
from tasks.readers.pool import load_workspace
from tests.support.battery_files import cycles, vendor_export
from tests.support.pools import CONFIG, drop, export, query, with_east, write_config


def ingest():
    return load_inbox(load_workspace(Path()))


def test_a_stored_warning_follows_the_multiplier_in_pool_toml():
    drop("east/a.csv", "Multiplier,40\n" + export(10))
    counts = []
    for keys in ("", "multiplier = 40", "multiplier = 60", "multiplier = 80"):
        with_east(keys)
        counts.append((len(ingest().warnings), len(query("FROM file_warnings"))))
    assert counts == [(1, 1), (0, 0), (1, 1), (0, 1)]


def test_a_percentage_is_converted_again_when_the_capacity_changes():
    truth = cycles()
    drop("west/battery/a.csv", vendor_export({"Battery (kW)": truth.kw, "SoC (%)": truth.soc}))
    highest_kwh = []
    for capacity_kwh in (100, 110):
        write_config(CONFIG.replace("capacity_kwh = 100", f"capacity_kwh = {capacity_kwh}"))
        assert ingest().rejected == []
        highest_kwh += query("SELECT max(value) FROM raw_readings WHERE quantity = 'soc_kwh'")
    assert highest_kwh == [(80,), (88,)]
