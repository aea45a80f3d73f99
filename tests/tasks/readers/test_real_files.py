"""Files that utilities really sent, against their known readings. They are not ours to publish."""

import csv
import shlex

import pytest
from click.testing import CliRunner

from flows.cli import cli
from schemas.results.ingest import InspectReport
from tests.flows.test_reference_data import REFERENCE
from tests.support.pools import routed

FOLDER = REFERENCE / "meters"
EXPECTED = list(csv.DictReader((FOLDER / "expected.csv").read_text().splitlines())) if FOLDER.is_dir() else []
NUMBERS = "interval_minutes", "intervals", "import_kwh", "export_kwh", "peak_kw"


@pytest.mark.parametrize("name", sorted({row["file"] for row in EXPECTED}))
def test_a_real_file_is_read_as_expected(name):
    rows = [row for row in EXPECTED if row["file"] == name]
    zone, flags = rows[0]["timezone"], shlex.split(rows[0]["options"])
    output = (
        CliRunner().invoke(cli, ["inspect", str(FOLDER / name), "--timezone", zone, *flags, "--json"]).stdout
    )
    meters = InspectReport.model_validate_json(output).model_dump(mode="json")["meters"]
    for meter, row in zip(meters, rows, strict=True):
        assert meter == row | {key: pytest.approx(float(row[key]), abs=1e-3) for key in NUMBERS} | {
            "note": meter["note"]
        }

    keys = "".join(f'{flag[2:]} = "{value}"\n' for flag, value in zip(flags[::2], flags[1::2], strict=True))
    config = f'name = "a"\ntimezone = "{zone}"\ncurrency = "EUR"\ntariff.energy = [{{ price = 1 }}]\n'
    channels = routed(
        (FOLDER / name).read_bytes(), f"inbox/a/{name}", f'{config}[[members]]\nid = "a"\n{keys}'
    )["a"]
    total_kwh = sum(float(row["import_kwh"]) + float(row["export_kwh"]) for row in rows)
    assert sum(abs(each.energy_kwh).sum() for each in channels) == pytest.approx(total_kwh, abs=1e-2)
