"""`split`, `init`, and what all commands share."""

import re
from pathlib import Path

import pandas as pd
import pytest

from tests.support.common import PAPER_COSTS, ZONE, days, load
from tests.support.pools import CONFIG, drop, write_config

TABLE = "coalition,cost\n" + "".join(f"{coalition},{cost}\n" for coalition, cost in PAPER_COSTS.items())


def table(text=TABLE):
    Path("game.csv").write_text(text)
    return "game.csv"


def test_split_gives_the_papers_result(ok, cli):
    assert ok("split", table()) == {
        "total": 66174,
        "rule": "fair-core",
        "shares": {"1": 24881.13, "2": 20323.00, "3": 20969.87},
        "alone": {"1": 25522, "2": 20399, "3": 21510},
        "shapley": {"1": 24994.33, "2": 20300.83, "3": 20878.83},
        "shapley_worst_excess": 22.17,
        "shapley_worst_coalition": ["1", "3"],
        "worst_excess": 0,
        "worst_coalition": ["1", "3"],
        "spread": 0.021385,
        "spread_lower_bound": 0.021385,
        "warnings": [],
    }
    assert "1 + 3 would save 22.17 by leaving" in cli("split", table()).out


def test_split_warns_where_no_split_is_stable(ok):
    report = ok(
        "split", table("coalition,cost\na,100\nb,100\nc,100\na+b,110\na+c,110\nc + b,110\na+b+c,210\n")
    )
    assert (report["rule"], report["worst_excess"]) == ("least-core", 30)
    assert "the core is empty" in report["warnings"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("1+3,45851\n", ""), "game.csv: The cost of the coalition 1+3 is missing"),
        (TABLE + "3+1,45852\n", "game.csv, rows 6 and 9: the coalition '3+1' has two different costs"),
        (TABLE.replace("45851", "lots"), "game.csv, row 6, column cost: 'lots' is not a number"),
        (TABLE.replace("45851", ""), "row 6, column cost"),
        (TABLE.replace("1+3,", "1+,"), "row 6, column coalition: '1+' is not a coalition"),
        (TABLE.replace("1+3,", "1+1,"), "names a member twice"),
        (TABLE.replace("cost", "price"), "no column is named cost"),
    ],
)
def test_a_bad_game_table_is_refused(refused, text, message):
    assert message in refused("split", table(text))


def test_a_name_cannot_steer_the_terminal(cli):
    assert r"[red]\x1b[2J" in cli("split", table("coalition,cost\n[red]\x1b[2J,5\n")).out


@pytest.mark.parametrize(
    ("tariff", "zone", "amount"),
    [
        ("paper", ZONE, 10 * (12 * 1 + 6 * 1.5 + 6 * 2) + 10 * 10),
        ("us-tou", ZONE, 10 * (19 * 0.12 + 5 * 0.24) + 10 * (18 + 22) + 12),
        ("eu-capacity", "Europe/Brussels", 10 * (9 * 0.15 + 15 * 0.20) + 10 * (4.5 + 3.5) + 60 / 31),
    ],
)
def test_the_pool_that_init_writes_settles_once_it_has_readings(ok, monkeypatch, tariff, zone, amount):
    monkeypatch.chdir(ok("init", "new/pool", "--tariff", tariff)["folder"])
    assert Path("inbox/forecasts").is_dir()
    drop("meters.csv", {"office_kw": load(days(zone=zone), 10), "workshop_kw": load(days(zone=zone), 0)})
    assert ok("settle")["bill"] == round(amount, 2)


@pytest.mark.parametrize("command", ["init", "demo"])
def test_an_existing_pool_is_never_overwritten(refused, command):
    write_config()
    assert "Choose" in refused(command, ".")
    assert (Path("pool.toml").read_text(), Path("inbox").exists()) == (CONFIG, False)


def test_the_pool_comes_from_the_flag_or_else_from_the_settings(ok, refused):
    ok("init", "elsewhere")
    assert "There is no pool.toml" in refused("ingest")
    assert ok("ingest", "--pool", "elsewhere")["files"] == 0
    Path(".env").write_text("PEAKPOOL_POOL=elsewhere\n")
    assert ok("ingest")["files"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ingest"], "Did you mean 'timezone'"),
        (["study"], "--period"),
        (["settle", "--perod", "2024-07"], "--period"),
        (["split", "absent.csv"], "absent.csv cannot be read"),
    ],
)
def test_with_json_an_error_is_one_object_too(cli, arguments, cause):
    write_config(CONFIG.replace("timezone", "timzone"))
    outcome = cli(*arguments, "--json")
    assert (outcome.status, list(outcome.json)) == (2, ["error"])
    assert cause in outcome.json["error"]
    assert cause in outcome.err


def test_the_demo_saves_money_on_data_that_is_labelled_as_generated(cli, api_url, charts):
    outcome = cli("demo")
    assert (outcome.status, outcome.err) == (0, "")
    closing = outcome.out[outcome.out.index("Demo done") :]
    assert "The data is generated" in closing
    assert all(Path(path).exists() for path in re.findall(r"demo-pool\S*", closing))
    assert "GENERATED DATA" in Path("demo-pool/pool.toml").read_text()
    shares = pd.read_csv("demo-pool/out/settlements/2025-06/shares.csv")
    assert (shares["share"] < shares["alone"]).all()
    assert f"saved {(shares['alone'] - shares['share']).sum():,.2f} EUR" in closing
    assert "for a common load of" in outcome.out
    assert "carport" in outcome.out
    assert "carport" not in set(shares["member"])
    inside_band = re.search(r"inside its 90% band (\d+)%", outcome.out)
    assert int(inside_band[1]) > 70  # the plans are scored against the main meter, and not the sum of all
