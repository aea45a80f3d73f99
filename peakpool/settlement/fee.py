"""The operator's fee."""

from dataclasses import dataclass

from peakpool.arguments import require_numbers
from peakpool.errors import InputError
from peakpool.money import LARGEST_COST


@dataclass(frozen=True, kw_only=True)
class Fee:
    """What each member pays the operator, before taxes: a sum a billing period, and part of its saving."""

    per_period: float = 0.0
    share_of_saving: float = 0.0

    def __post_init__(self) -> None:
        require_numbers(self)
        if not 0 <= self.per_period < LARGEST_COST:
            raise InputError(f"per_period = {self.per_period:g} is impossible. Give zero or more.")
        if not 0 <= self.share_of_saving <= 1:
            raise InputError(
                f"share_of_saving = {self.share_of_saving:g} is impossible. Give a share: 0.1 for 10%."
            )

    def amount(self, periods: float, saving: float) -> float:
        """The fee for so many billing periods. A member who saves nothing pays only the fixed part."""
        return self.per_period * periods + self.share_of_saving * max(saving, 0.0)
