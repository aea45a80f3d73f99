"""The template of a German business park."""

import re

import pytest

from tasks.commands.init import PARK, init_pool, starter_config
from tasks.readers.pool import load_workspace
from tasks.readers.tariff import open_tariff


@pytest.mark.parametrize("with_its_options", [False, True])
def test_it_loads_without_a_warning_also_with_the_keys_that_it_comments_out(tmp_path, with_its_options):
    text = starter_config(PARK)
    if with_its_options:
        text = re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", text)
    init_pool(tmp_path, text)
    config = load_workspace(tmp_path).config
    assert config.site_ids == ["office", "warehouse", "workshop", "roof", "storage", "main"]
    assert len(config.tariff.changes) == with_its_options
    assert open_tariff(tmp_path).warnings == []


def test_its_network_prices_meet_at_2500_hours_as_those_of_a_price_sheet_do(tmp_path):
    init_pool(tmp_path, starter_config(PARK))
    network = open_tariff(tmp_path).tariff.demand[0]
    low, high = (each.price + 2500 * each.price_per_kwh for each in (network, *network.tiers))
    assert low == pytest.approx(high)
