from pathlib import Path

import pytest

from peakpool import Battery, InputError
from schemas.settings import read_settings
from tasks.readers.pool import load_workspace
from tests.support.pools import CONFIG, config_of, write_config


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("timezone", "timezon", "pool.toml, timezon: This key is unknown. Did you mean 'timezone'?"),
        (
            "capacity_kwh",
            "capacity_kw",
            "members[west].battery.capacity_kw: This key is unknown. Did you mean 'capacity_kwh'?",
        ),
        (
            "price = 0.10",
            "prize = 0.10",
            "tariff.energy[1].prize: This key is unknown. Did you mean 'price'?",
        ),
        ('id = "east"', 'id = "east"\npower_kw = 5', "It belongs in battery"),
        ('id = "east"', 'id = "east"\nmeter = { id = "x", multipler = 3 }', "[east].meter.multipler: This"),
        (
            'id = "east"',
            'id = "east"\njoined = 2024-01-02\nleft = 2024-01-01',
            "members[east]: These dates are impossible. Give its first day as joined",
        ),
        ('currency = "USD"', "", "currency: This key is missing"),
        (
            "Los_Angeles",
            "Los_Angelos",
            "timezone: 'America/Los_Angelos' is not a known time zone. Did you mean 'America/Los_Angeles'?",
        ),
        ("America/Los_Angeles", "berlin", "Did you mean 'Europe/Berlin'?"),
        ("America/Los_Angeles", "../../etc", "not a known time zone"),
        ('"USD"', '"$"', "currency: '$' is not a known currency"),
        ("= 15", "= 7", "interval_minutes: 7 does not divide an hour"),
        (
            "power_kw = 50",
            "power_kw = -50",
            "members[west].battery: power_kw = -50 is impossible. Give a number above zero",
        ),
        ("efficiency = 1.0", "efficiency = 90", "round_trip_efficiency = 90 is impossible. Give a share"),
        (
            "= 1.0 }",
            "= 1.0, min_soc = 0.9, max_soc = 0.2 }",
            "min_soc = 0.9 is impossible. Set it below max_soc",
        ),
        ("= 1.0 }", "= 1.0, min_soc = 0.6 }", "target_soc = 0.5 is impossible. Set it between"),
        ("= 1.0 }", "= 1.0, wear_per_kwh = -1 }", "wear_per_kwh = -1 is impossible"),
        (
            "price = 0.10",
            'price = "0,10"',
            "tariff.energy[1].price: '0,10' does not fit here. Write a number",
        ),
        ("price = 0.10", "price = true", "does not fit here"),
        ("price = 0.10", "price = nan", "a finite number"),
        ("price = 20.0", "price = -20.0", "tariff.demand[1]: price = -20 is impossible"),
        ("price = 0.10", 'price = 0.1, hours = "09:00-17:00"', "No energy price covers 00:00"),
        ("price = 0.10", 'price = 0.1, days = "sundays"', "Write 'weekdays' or 'weekends'"),
        ("price = 0.10", "price = 0.1, months = [13]", "List months from 1 to 12"),
        ("[tariff]", '[tariff]\nexport_price = "nett"', 'Give a number, or "net"'),
        ("[tariff]", "[tariff]\nexport_price = [1]", "tariff.export_price: [1] does not fit"),
        ("[tariff]", "[tariff]\nbilling_day = 32", "Give 1 to 31"),
        ('"east"', '"WEST"', "Two members have the id"),
        ('"east"', '"../x"', "cannot be an id"),
        ('"east"', '"=1+1"', "cannot be an id"),
        ('"east"', '"west.battery"', "cannot be an id"),
        ('"east"', "7", "members[7].id: 7 does not fit here. Write text in quotes"),
        ('"Test pool"', '"Test pool', "is not valid TOML"),
        (' "Test pool"', '\xa0"Test pool"', "a no-break space"),
    ],
)
def test_a_fault_in_pool_toml_is_named_with_its_key_and_remedy(right, wrong, message):
    write_config(CONFIG.replace(right, wrong))
    with pytest.raises(InputError) as error:
        load_workspace(Path())
    assert str(error.value).startswith("pool.toml")
    assert message in str(error.value)


def test_what_is_left_out_of_a_battery_takes_its_default():
    config = config_of(CONFIG.replace(", round_trip_efficiency = 1.0", ""))
    assert config.batteries == {
        "west": Battery(
            100, 50, round_trip_efficiency=0.9, min_soc=0, max_soc=1, target_soc=0.5, wear_per_kwh=0
        )
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_pool_toml_saved_on_windows_reads_the_same(encoding):
    text = CONFIG.replace("Test pool", "Gewerbehof Süd")
    Path("pool.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    workspace = load_workspace(Path())
    assert (workspace.config, bool(workspace.warnings)) == (config_of(text), encoding == "cp1252")


@pytest.mark.parametrize(("currency", "decimals"), [("USD", 2), ("JPY", 0), ("KWD", 3)])
def test_the_minor_unit_follows_the_currency(currency, decimals):
    assert config_of(CONFIG.replace("USD", currency)).decimals == decimals


def test_the_environment_outranks_the_env_file(monkeypatch):
    Path(".env").write_text("PEAKPOOL_WORKERS=3\nPEAKPOOL_POOL=somewhere\nPREFECT_OTHER=1\n")
    monkeypatch.setenv("PEAKPOOL_WORKERS", "5")
    assert (read_settings().workers, read_settings().pool) == (5, Path("somewhere"))


def test_a_bad_setting_is_named(monkeypatch):
    monkeypatch.setenv("PEAKPOOL_WORKERS", "many")
    with pytest.raises(InputError, match="PEAKPOOL_WORKERS = 'many'"):
        read_settings()
