"""June 2024 at a steady 10 kW is 7,200 kWh, over 20 weekdays and 10 weekend days."""

import json

import pytest

from peakpool import InputError, bill
from tasks.readers.tariff import read_urdb
from tests.support.common import days, load

JUNE = days("2024-06-01", "2024-06-30", minutes=30)


def schedule(afternoon=0):
    return [[0] * 12 + [afternoon] * 6 + [0] * 6 for _ in range(12)]


RATE = {
    "name": "Made-up rate",
    "energyratestructure": [[{"rate": 0.12, "adj": -0.02, "unit": "kWh"}]],
    "energyweekdayschedule": schedule(),
    "energyweekendschedule": schedule(),
}
FLAT = {
    "flatdemandstructure": [[{"rate": 1}], [{"rate": 3, "adj": 2}]],
    "flatdemandmonths": [0] * 5 + [1] * 7,
}
BY_TIME = {
    "demandratestructure": [[{"rate": 2}], [{"rate": 7}]],
    "demandweekdayschedule": schedule(1.0),
    "demandweekendschedule": schedule(),
}


def energy(*tiers):
    return {"energyratestructure": [list(tiers)]}


def billed(fields, load_kw=None):
    rate = read_urdb(json.dumps({"items": [RATE | fields]}), "rate.json")
    return bill(load(JUNE, 10) if load_kw is None else load_kw, rate.tariff)[-1].total, rate.warnings


@pytest.mark.parametrize(
    ("fields", "total"),
    [
        ({}, 720),
        (
            {"energyratestructure": [[{"rate": 0}], [], [{"rate": 1}]], "energyweekdayschedule": schedule(2)},
            1200,
        ),
        ({"fueladjustmentsmonthly": [9] * 5 + [0.01] + [9] * 6}, 792),
        (energy({"rate": 1, "max": 1000}, {"rate": 0.1, "max": 1e38}), 1620),
        (energy({"rate": 1, "max": 1000}, {"rate": 0.1, "max": 0}), 1620),
        (energy({"rate": 1, "max": 10, "unit": "kWh daily"}, {"rate": 0}), 300),
        (energy({"rate": 1, "max": 200, "unit": "kWh/kW"}, {"rate": 0}), 2000),
        (energy({"rate": 1, "max": 2, "unit": "kWh/kW daily"}, {"rate": 0}), 600),
        (
            energy(
                {"max": 200, "unit": "kWh/kW"},
                {"rate": 1, "max": 500, "unit": "kWh"},
                {"rate": 0.5, "max": 3000, "unit": "kWh"},
                {"rate": 99, "unit": "kWh"},
                {"rate": 0.1, "max": 400, "unit": "kWh/kW"},
                {"rate": 0.01, "unit": "kWh/kW"},
            ),
            500 + 750 + 200 + 32,
        ),
        (FLAT, 770),
        (BY_TIME, 810),
        (FLAT | {"flatdemandunit": "kW daily"}, 720 + 1500),
        (FLAT | {"flatDemandUnits": "hp"}, 720 + 50 / 0.746),
        (FLAT | {"flatdemandunit": "hp daily", "demandunits": "kW"}, 720 + 1500 / 0.746),
        (FLAT | {"flatdemandunit": "kW", "demandunits": "hp daily"}, 770),
        (FLAT | {"flatdemandstructure": [[{"rate": 5, "unit": "kW daily"}]] * 2}, 720 + 1500),
        (BY_TIME | {"demandRateUnits": "kW daily"}, 720 + 90 * 30),
        (FLAT | {"demandwindow": 60.0, "lookbackpercent": 0, "demandratchetpercentage": [0] * 12}, 770),
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": "$/day"}, 780),
        ({"fixedchargefirstmeter": 120, "fixedchargeunits": "$/year"}, 730),
        ({"fixedmonthlycharge": 15}, 735),
        ({"minmonthlycharge": 900}, 900),
        ({"mincharge": 50, "minchargeunits": "$/day"}, 1500),
        ({"description": None, "mincharge": "", "enddate": float("nan"), "peakkwcapacitymin": 5000}, 720),
    ],
)
def test_a_field_is_billed_as_the_database_defines_it(fields, total):
    assert billed(fields) == (pytest.approx(total), [])


def test_the_databases_own_export_reads_the_same():
    exported = {
        "_id": {"$oid": "0"},
        "rateName": "Made-up rate",
        "energyRateStrux": [{"energyRateTiers": [{"Rate": 0.1}]}],
        "energyWeekdaySched": schedule(),
        "energyWeekendSched": schedule(),
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 5}]}],
        "flatDemandMonths": [0] * 12,
        "flatDemandUnits": "kW",
        "fixedChargeFirstMeter": 30,
    }
    rate = read_urdb(json.dumps([exported]), "rate.json")
    assert (bill(load(JUNE, 10), rate.tariff)[0].total, rate.warnings) == (pytest.approx(800), [])


@pytest.mark.parametrize(
    ("lookback", "billed_kw"),
    [
        ({"lookbackrange": 1}, 40),
        ({"lookbackrange": 2, "lookbackmonths": [False] * 12}, 80),
        ({"lookbackMonths": [month == 4 for month in range(1, 13)]}, 80),
        ({"lookbackmonths": [month == 1 for month in range(1, 13)]}, 10),
    ],
)
def test_the_ratchet_looks_back_across_seasons(lookback, billed_kw):
    load_kw = load(days("2024-04-30", "2024-06-30", minutes=30), 10)
    load_kw.iloc[[0, 100]] = 100, 50  # in April and in May
    assert billed(FLAT | {"lookbackpercent": 0.8} | lookback, load_kw) == (
        pytest.approx(720 + 5 * billed_kw),
        [],
    )


@pytest.mark.parametrize(
    ("rules", "total"),
    [
        ({"dgrules": "Net Metering"}, -720),
        ({"dgrules": "Net Billing Instantaneous"}, 360 - 432),
        ({"usenetmetering": False}, 360 - 432),
        ({"dgRules": "Net Billing Hourly"}, -288),
    ],
)
def test_exports_follow_the_rates_rules(rules, total):
    load_kw = load(JUNE, 10)
    load_kw.iloc[::2] = -30
    assert billed(energy({"rate": 0.1, "sell": 0.04}) | rules, load_kw)[0] == pytest.approx(total)


@pytest.mark.parametrize(
    ("fields", "total", "named"),
    [
        ({"demandReactPwrCharge": 0.25}, 720, "demandreactivepowercharge"),
        (FLAT | {"flatdemandunit": "kVA"}, 770, "flatdemandunit"),
        (BY_TIME | {"demandrateunit": "kVA daily"}, 720 + 90 * 30, "demandrateunit"),
        (FLAT | {"demandUnits": "hp"}, 770, "flatdemandunit"),
        (FLAT | {"demandunits": "kW daily"}, 770, "flatdemandunit"),
        (FLAT | BY_TIME | {"flatdemandunit": "kW daily"}, 720 + 1500 + 90, "demandrateunit"),
        (
            {"coincidentratestructure": [[{"rate": 3}]], "coincidentrateschedule": schedule()},
            750,
            "coincidentratestructure",
        ),
        ({"energyattrs": [{"Discount": "-0.01"}]}, 720, "energyattrs"),
        ({"fixedchargeeaaddl": 5}, 720, "fixedchargeeaaddl"),
        (energy({"rate": 0.1, "sell": 0.04}) | {"dgrules": "Buy All Sell All"}, 720, "dgrules"),
        (energy({"rate": 0.1, "sell": 0.04}), 720, "sell"),
        (energy({"rate": None, "adj": 0.01}), 72, "energyratestructure[0]"),
        (FLAT | BY_TIME | {"lookbackpercent": 0.8, "lookbackrange": 3}, 860, "lookbackpercent"),
        ({"annualmincharge": 12, "fixedmonthlycharge": 1}, 721, "annualmincharge"),
        ({"mincharge": 12, "minchargeunits": "$/year", "fixedmonthlycharge": 1}, 721, "mincharge"),
        ({"usenetmetering": False}, 720, "sell"),
        (energy({"rate": 1, "max": 200, "unit": "kWh/kVA"}, {"rate": 0}), 2000, "energyratestructure[0]"),
        ({"colour": "green"}, 720, "colour"),
    ],
)
def test_what_is_not_billed_as_stated_is_warned_of_by_name(fields, total, named):
    amount, (warning,) = billed(fields)
    assert (amount, warning.partition(":")[0]) == (pytest.approx(total), f"rate.json, {named}")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"energyweekendschedule": schedule(3)},
            "energyratestructure: the schedule points at period 3 (first in month 1, on a weekend at 12:00)",
        ),
        ({"energyweekdayschedule": schedule(-1)}, "points at period -1"),
        ({"energyweekdayschedule": schedule(0.5)}, "energyweekdayschedule[0][12]"),
        ({"energyweekdayschedule": schedule()[:11]}, "energyweekdayschedule"),
        ({"energyratestructure": None}, "energyratestructure: This field is missing"),
        (FLAT | {"flatdemandmonths": [2] * 12}, "flatdemandstructure: the schedule points at period 2"),
        (FLAT | {"flatdemandmonths": None}, "flatdemandmonths: this field is missing"),
        (BY_TIME | {"demandratestructure": None}, "demandratestructure: this field is missing"),
        (FLAT | {"flatdemandstructure": [[{"rate": -1}]] * 2}, "flatdemandstructure[0]: price = -1"),
        (FLAT | {"flatdemandunit": "MW"}, "flatdemandunit"),
        (FLAT | {"demandwindow": 120}, "demandwindow"),
        (FLAT | {"demandratchetpercentage": [50.0] * 12}, "demandratchetpercentage"),
        (FLAT | {"lookbackpercent": 0.8}, "lookbackpercent: it does not say how far"),
        (FLAT | {"lookbackpercent": 80, "lookbackrange": 11}, "lookbackpercent"),
        (energy({"rate": 1}, {"rate": 2}), "a tier before the last has no max"),
        (energy({"rate": 1, "max": 5, "unit": "kWh/hp"}, {"rate": 2}), "'kWh/hp'"),
        (
            energy({"rate": 1, "max": 10, "unit": "kWh daily"}, {"rate": 2, "max": 40}, {"rate": 4}),
            "energyratestructure[0][1]: this tier has a max but no unit",
        ),
        (energy({"rate": 1, "surcharge": 2}), "energyratestructure[0][0].surcharge"),
        ({"annualmincharge": 5000}, "annualmincharge"),
        ({"mincharge": 5000, "minchargeunits": "$/year"}, "mincharge"),
        ({"fixedchargefirstmeter": 5, "fixedchargeunits": "$/fortnight"}, "fixedchargeunits"),
        ({"taxrate": "0.08"}, "taxrate"),
        ({"dgrules": "Barter"}, "dgrules"),
        ({"stormRiderCharge": 12.5}, "stormridercharge"),
    ],
)
def test_what_would_change_the_bill_and_cannot_be_billed_is_refused_by_name(fields, message):
    with pytest.raises(InputError, match=r"^rate\.json, ") as error:
        billed(fields)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not valid JSON"),
        ('{"items": []}', "0 rates"),
        (json.dumps([RATE, RATE]), "2 rates"),
        ("7", "not a rate"),
    ],
)
def test_a_file_that_is_not_one_rate_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read_urdb(text, "rate.json")
