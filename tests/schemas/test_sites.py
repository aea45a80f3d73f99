"""The errors for what pool.toml says of assets and the main meter."""

import pytest

from peakpool import InputError
from tests.support.pools import CONFIG, config_of

ROOF = '[[assets]]\nid = "roof"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ROOF + "owners = { east = 0.6, west = 0.3 }", r"assets\[roof\].*add up to 0.9, not to 1"),
        (ROOF + "owners = { east = 0.6, wets = 0.4 }", "owners names 'wets', which is no member.*west"),
        (
            '[main_meter]\nid = "grid"\nkey = { north = 1 }',
            "main_meter.*key names 'north', which is no member",
        ),
        ('[main_meter]\nid = "East"', "The main meter has the id 'East', and so has a member"),
        (ROOF + 'owners = { east = 1 }\n[main_meter]\nid = "roof"', "id 'roof', and so has an asset"),
        ("battery_files = { units = 1 }", "battery_files.units: This key is unknown.*unit"),
    ],
)
def test_a_slip_is_named(text, words):
    with pytest.raises(InputError, match=words):
        config_of(CONFIG + text)
