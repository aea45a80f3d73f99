"""A member's invoice as its statement explains it."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from peakpool.settlement.invoices import LEVY, TAX

# The lines besides a member's part of the tariff and its taxes, in the order of a statement.
EXTRA_LINES = ("catch_up", "battery_result", "own_wear", "invoice_adjustment", "fee", "rounding")


@dataclass(frozen=True)
class StatementAmounts:
    """`alone` less `saving` is `share` plus `levies`. The `extras` make that `net`, and `taxes` `total`."""

    alone: Decimal
    saving: Decimal  # before the fee
    levies: dict[str, Decimal]  # by name, as are the taxes
    extras: dict[str, Decimal]
    taxes: dict[str, Decimal]
    total: Decimal

    @classmethod
    def of(cls, alone: Decimal, saving: Decimal, lines: Mapping[str, Decimal], is_exact: bool) -> Self:
        """`is_exact`: the game holds the whole tariff, so that only rounding can make a saving negative."""
        extras = {name: lines.get(name, Decimal()) for name in EXTRA_LINES}
        if saving < 0 and is_exact:
            saving, extras["rounding"] = Decimal(), extras["rounding"] - saving
        levies, taxes = (
            {name.removeprefix(kind): amount for name, amount in lines.items() if name.startswith(kind)}
            for kind in (LEVY, TAX)
        )
        return cls(alone, saving, levies, extras, taxes, sum(lines.values(), Decimal()))

    @property
    def share(self) -> Decimal:
        """Its part of the pool's charges, without levies."""
        return self.alone - self.saving - sum(self.levies.values())

    @property
    def net(self) -> Decimal:
        return self.total - sum(self.taxes.values())

    @property
    def saving_after_fee(self) -> Decimal:
        return self.saving - self.extras["fee"]
