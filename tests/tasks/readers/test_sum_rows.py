"""A day's sum in a row without a time of day."""

import pytest

from peakpool import InputError
from tests.support.meter_files import documents

HEADER = "Datum;Uhrzeit;Verbrauch kWh"
FIRST, SECOND = ([f"{day}.05.2024;{hour:02}:00;{hour % 4 + day},5" for hour in range(24)] for day in (13, 14))


def read(*rows):
    [document] = documents("\n".join([HEADER, *rows, ""]))
    return document.channels[0].energy_kwh.sum(), document.context.warnings


@pytest.mark.parametrize("row", ["{}.05.2024;;{}", "{}.05.2024;Tageswert;{}", ";;{1}"])
def test_a_sum_above_or_below_its_day_is_left_out(row):
    one, two = row.format(13, "360,0"), row.format(14, "384,0")
    assert read(*FIRST, one, *SECOND, two) == read(one, *FIRST, two, *SECOND) == (744, [])


def test_a_reading_that_has_lost_its_time_is_no_sum():
    with pytest.raises(InputError, match="row 26"):
        read(*FIRST, "14.05.2024;;14,5", *SECOND[1:])


def test_a_header_of_numbers_is_no_sum():
    header = ",".join(["Date", *map(str, range(1, 25))])
    days = [",".join([f"2024-05-{day}", *["1", "2"] * 12]) for day in range(13, 25)]  # 24 in the last column
    [document] = documents("\n".join([header, *days, ""]), unit="kwh")
    assert document.channels[0].energy_kwh.sum() == 12 * 36
