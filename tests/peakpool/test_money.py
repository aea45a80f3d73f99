from decimal import Decimal

import pytest

from peakpool.money import apportion, to_money


@pytest.mark.parametrize(
    ("amount", "decimals", "text"),
    [(2.675, 2, "2.68"), (-2.675, 2, "-2.68"), (-1e-9, 2, "0.00"), (1234.5, 0, "1235"), (0.0005, 3, "0.001")],
)
def test_halves_round_away_from_zero_whatever_the_float_holds(amount, decimals, text):
    assert str(to_money(amount, decimals)) == text


def test_leftover_cents_go_to_the_largest_remainders():
    rounded = apportion({"a": 1.002, "b": 2.004, "c": -3.996}, Decimal("-0.99"))
    assert rounded == {"a": Decimal("1.00"), "b": Decimal("2.01"), "c": Decimal("-4.00")}


def test_a_tie_goes_by_id_and_not_by_order_or_noise():
    rounded = apportion({"c": 100 / 3 + 1e-9, "a": 100 / 3 - 1e-9, "b": 100 / 3}, Decimal(100))
    assert rounded == {"a": Decimal("33.34"), "b": Decimal("33.33"), "c": Decimal("33.33")}


def test_amounts_that_do_not_come_to_the_total_are_not_forced_to():
    with pytest.raises(ArithmeticError):
        apportion({"a": 1.0, "b": 2.0}, Decimal(4))
