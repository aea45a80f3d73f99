"""What `status` says of a main meter, of assets, and of a year that is still to be settled."""

from pathlib import Path

import pandas as pd

from schemas.journal import Alert, Journal, SettlementSummary, StoreSummary
from tasks.service.status import Health
from tasks.workspace.folder import Workspace
from tests.support.common import ZONE
from tests.support.pools import CONFIG, config_of

NOW = pd.Timestamp("2025-01-10 12:00", tz=ZONE)
FRESH = {"": NOW - pd.Timedelta(hours=1)}
YEARLY = CONFIG.replace("price = 20.0", 'price = 20.0, per = "year"')
SITES = """
[main_meter]
id = "grid"
[[assets]]
id = "store"
owners = { east = 1 }
battery = { capacity_kwh = 10, power_kw = 5 }
"""


def findings(config, **stored):
    summary = StoreSummary(as_of=NOW, readings_since=pd.Timestamp("2024-12-01", tz=ZONE), **stored)
    return list(Health(Workspace(Path(), config_of(config), {}, []), summary, Journal(), NOW).findings())


def settlements(config, approved):
    stored = {
        period: SettlementSummary(
            period=period,
            revision=1,
            provisional=False,
            approved=is_approved,
            compared_with=None,
            invoice_total=None,
            late_readings=0,
        )
        for period, is_approved in approved.items()
    }
    found = findings(config, readings_until={"east": FRESH, "west": FRESH}, settlements=stored)
    return {each.subject: each.problem for each in found if getattr(each, "part", "") == "settlement"}


def test_a_silent_main_meter_comes_first_and_a_batterys_readings_do_for_its_asset():
    def silent(**stored):
        found = findings(CONFIG + SITES, readings_until={"west": FRESH}, **stored)
        return [each.fact for each in found if isinstance(each, Alert) and each.kind == "meter.silent"]

    assert silent() == [f"{who} has no readings." for who in ("The main meter grid", "east", "store")]
    assert silent(battery_until={"store": NOW}) == silent()[:2]


def test_the_year_is_due_once_december_is_approved():
    assert settlements(YEARLY, {"2024-12": False}) == {"2024-12": None}
    assert settlements(CONFIG, {"2024-12": True}) == {"2024-12": None}
    assert settlements(YEARLY, {"2024-12": True})["2024"].endswith("Run: peakpool settle --period 2024")
    assert settlements(YEARLY, {"2024-12": True, "2024": True}) == {"2024-12": None, "2024": None}
