"""A contract's terms on top of a price file, and the checks of units in files and in pool.toml."""

from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from iso4217 import Currency

from peakpool import InputError
from schemas.config.tariff import DaysOff
from tasks.commands.tariff import view_tariff
from tasks.readers.prices.units import PER_DOLLAR
from tasks.readers.tariff import open_tariff

FILE = 'prices = "p.csv"'


def load(*lines, currency="EUR", prices=(0.1,) * 24, header="timestamp,price"):
    times = pd.date_range("2025-06-03", periods=len(prices), freq="h", tz="Europe/Berlin")
    rows = [f"{at.isoformat()},{price}\n" for at, price in zip(times, prices, strict=True)]
    Path("p.csv").write_text(f"{header}\n{''.join(rows)}", encoding="utf-8")
    top = f'timezone = "Europe/Berlin"\ncurrency = "{currency}"\n[tariff]\n'
    Path("pool.toml").write_text(top + "\n".join(lines))
    return open_tariff(Path("pool.toml"))


def test_every_currency_has_a_rough_worth():
    assert {each.code for each in Currency if each.exponent is not None} <= PER_DOLLAR.keys()


def test_factor_and_surcharge_apply_to_imports_and_last_until_the_prices_end():
    changes = [
        "{ starts = 2025-07-01, price_plus = 0.05 }",
        '{ starts = 2025-08-01, price_column = "B" }',
        "{ starts = 2025-09-01, energy = [{ price = 0.3 }] }",
        f'{{ starts = 2025-10-01, {FILE}, price_column = "A" }}',
    ]
    terms = (
        'price_column = "A"',
        "price_factor = 1.1",
        "price_plus = 0.02",
        f"changes = [{', '.join(changes)}]",
    )
    source = load(
        FILE, *terms, prices=["100,200,40"] * 24, header="Time,A (EUR/MWh),B (EUR/MWh),Export (EUR/MWh)"
    )
    tables = [
        each.prices for each in (source.tariff, *source.tariff.changes.values()) if each.prices is not None
    ]
    assert [each["price"].iloc[0] for each in tables] == pytest.approx([0.13, 0.16, 0.27, 0.1])
    assert [each["export_price"].iloc[0] for each in tables] == [0.04] * 4
    assert (source.warnings, len(source.files)) == ([], 2)
    notes = " ".join(view_tariff(source, 2025).versions[0].notes)
    assert "The price is 'A (EUR/MWh)', in EUR per MWh, divided by 1,000." in notes
    assert "times 1.1, plus 0.02" in notes


@pytest.mark.parametrize("key", ["price_factor = 2", "price_plus = 0.1", 'price_column = "A"'])
def test_a_price_files_keys_need_a_price_file(key):
    with pytest.raises(InputError, match="applies to a price file, and there is none"):
        load("energy = [{ price = 0.1 }]", key)
    with pytest.raises(InputError, match=r"changes\[2025-07-01\]: price_\w+ applies to a price file"):
        load(FILE, f"changes = [{{ starts = 2025-07-01, energy = [{{ price = 0.1 }}], {key} }}]")


@pytest.mark.parametrize(
    ("currency", "prices", "header", "terms"),
    [
        ("JPY", [30] * 24, "timestamp,price", ""),
        ("IDR", [1500] * 24, "timestamp,price", ""),
        ("USD", [0.05] * 18 + [9] * 6, "timestamp,price", ""),
        ("AUD", [90] * 20 + [17500] * 4, "Time,$/MWh", ""),
        ("EUR", [0] * 16 + [-0.01, 0.1] * 4, "timestamp,price", ""),
        ("EUR", [1.5] * 24, "Time,EUR/MWh", ""),
        ("DKK", [600] * 24, "timestamp,price", "price_factor = 0.001"),
        ("EUR", ["€0.1"] * 24, "timestamp,price", ""),
    ],
)
def test_ordinary_and_scarcity_prices_pass_without_a_word(currency, prices, header, terms):
    assert load(FILE, terms, currency=currency, prices=prices, header=header).warnings == []


@pytest.mark.parametrize(
    ("currency", "prices", "header", "terms", "warning"),
    [
        ("USD", [9] * 24, "timestamp,price", "", "a typical price is 9 USD"),
        ("EUR", [0.1] * 48 + [85] * 24, "timestamp,price", "", "on 2025-06-05"),
        ("EUR", [0.1] * 47 + [0] * 24, "timestamp,price", "price_plus = 0.1", "zero from 2025-06-04 23:00"),
        ("EUR", [0.0012] * 24, "timestamp,price", "", "very low"),
        ("EUR", [0.085] * 24, "Time,EUR/MWh", "", "very low"),
        ("EUR", [85] * 24, "Time,EUR/MWh", "price_factor = 0.001\nprice_plus = 0.1", "and the factor"),
        ("EUR", ["0.1,8"] * 24, "timestamp,price,export_price", "", "a typical export price is 8"),
        ("EUR", ["$0.1"] * 24, "timestamp,price", "", "its prices are in $"),
        ("SEK", [0.08] * 24, "Prices in EUR\ntimestamp,price", "", "it is headed 'Prices in EUR'"),
        ("SEK", [85] * 24, "Time,EUR/MWh", "price_factor = 11.2", "include the rate of exchange"),
    ],
)
def test_an_unlikely_file_is_warned_of(currency, prices, header, terms, warning):
    (found,) = load(FILE, terms, currency=currency, prices=prices, header=header).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("currency", "price", "header", "terms", "cause"),
    [
        ("DKK", 2200, "timestamp,price", "", "a typical price is 2200 DKK"),
        ("HUF", 40000, "timestamp,price", "", "a typical price is 40000 HUF"),
        ("EUR", 1.8, "Time,Price (EUR)", "", "put their unit in the column's name"),
        ("SEK", "€0.06", "timestamp,price", "", "its prices are in €, but the pool's currency is SEK"),
        ("SEK", 85, "Time,EUR/MWh", "price_factor = 1.25", "its prices are in EUR"),
        ("SEK", 8, "Time,ct/kWh", "", "its prices are in ct"),
        ("GBP", 85, "Time,EUR/MWh", "", "its prices are in EUR"),
        ("EUR", "85,40", "timestamp,price,export_price", "price_factor = 0.001", "but not its export prices"),
        ("EUR", 0.1, "timestamp,price", "price_factor = 0", "Give a factor above zero"),
    ],
)
def test_an_impossible_file_is_refused(currency, price, header, terms, cause):
    with pytest.raises(InputError) as error:
        load(FILE, terms, currency=currency, prices=[price] * 24, header=header)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("currency", "terms", "warning"),
    [
        ("GBP", "energy = [{ price = 28.5 }]", "tariff.energy: price = 28.5 is very high for a kWh in GBP"),
        ("SEK", "energy = [{ price = 95 }]", "price = 95 is very high"),
        ("EUR", "energy = [{ price = 0.00285 }]", "price = 0.00285 is very low"),
        ("JPY", "energy = [{ price = 0.3 }]", "price = 0.3 is very low"),
        ("USD", 'energy = [{ price = 0.2 }, { price = 9.5, hours = "22:00-06:00" }]', "price = 9.5"),
        ("USD", "energy = [{ price = 0.2, tiers = [{ above_kwh = 9, price = 18 }] }]", "price = 18"),
        ("USD", "energy = [{ price = 0.2, export_price = 4 }]", "export_price = 4"),
        ("EUR", f"{FILE}\nexport_price = 8.2", "tariff.export_price = 8.2"),
        ("EUR", f"{FILE}\nprice_plus = 1.5", "tariff.price_plus = 1.5"),
        ("EUR", f"{FILE}\ndemand = [{{ price = 12000 }}]", "per kW, not MW"),
        (
            "EUR",
            f"{FILE}\nchanges = [{{ starts = 2026-01-01, energy = [{{ price = 31 }}] }}]",
            "[2026-01-01].energy",
        ),
        (
            "EUR",
            'energy = [{ name = "supply", price = 0.1 }, { price = 0.08 }]',
            "never applies (supply, 0.1)",
        ),
        (
            "EUR",
            f"{FILE}\n[[tariff.changes]]\nstarts = 2026-01-01\n"
            'energy = [{ price = 0.1 }, { price = 0.2, days = "weekdays" }, '
            '{ price = 0.3, days = "weekends" }]',
            "replace each other and do not add up",
        ),
    ],
)
def test_an_unlikely_price_in_pool_toml_is_warned_of(currency, terms, warning):
    (found,) = load(terms, currency=currency).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("currency", "terms"),
    [
        ("HUF", "energy = [{ price = 70 }]"),
        ("KRW", "energy = [{ price = 150 }]\ndemand = [{ price = 8320 }]"),
        ("KWD", "energy = [{ price = 0.005 }]"),
        ("USD", 'energy = [{ price = 0 }, { price = 3, hours = "16:00-21:00", months = [7, 8] }]'),
    ],
)
def test_an_ordinary_pool_toml_passes_without_a_word(currency, terms):
    assert load(terms, currency=currency).warnings == []


@pytest.mark.parametrize(
    ("region", "day"),
    [
        ("DE-Augsburg", date(2025, 8, 8)),
        ("de-AUGSBURG", date(2025, 8, 8)),
        ("DE-baden-wurttemberg", date(2025, 1, 6)),
        ("de-by", date(2025, 1, 6)),
        ("NZ-south canterbury", date(2025, 9, 22)),
    ],
)
def test_a_region_is_known_by_its_code_or_name_in_any_case(region, day):
    assert day in DaysOff(region)
    assert day not in DaysOff(region[:2])


def test_a_misspelt_region_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'DE-Augsburg'"):
        DaysOff("DE-Augsberg")
