"""Battery schedules and stable bill splits for sites that buy electricity together.

The names below are the library's public interface. Its modules serve the pipeline and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from peakpool.allocation.limits import SplitLimits
    from peakpool.allocation.split import Objection, Split, check_core, fair_split, shapley_value, split
    from peakpool.coalitions.game import Game
    from peakpool.control.guard import guard
    from peakpool.errors import InputError, PeakpoolError, SolveError
    from peakpool.pool import Pool, Schedule
    from peakpool.settlement.invoices import Settlement, settle
    from peakpool.storage.battery import Battery
    from peakpool.tariffs.billing import Bill, BillLine, bill
    from peakpool.tariffs.tariff import DemandCharge, EnergyPrice, Ratchet, Tariff
    from peakpool.tariffs.tiers import Tier

__all__ = [
    "Battery",
    "Bill",
    "BillLine",
    "DemandCharge",
    "EnergyPrice",
    "Game",
    "InputError",
    "Objection",
    "PeakpoolError",
    "Pool",
    "Ratchet",
    "Schedule",
    "Settlement",
    "SolveError",
    "Split",
    "SplitLimits",
    "Tariff",
    "Tier",
    "bill",
    "check_core",
    "fair_split",
    "guard",
    "settle",
    "shapley_value",
    "split",
]

# The solvers take a second to import, which `peakpool status` cannot spare. So they come last, if at all.
_MODULES = """errors storage.battery tariffs.tiers tariffs.tariff coalitions.game allocation.limits tariffs.billing
 control.guard allocation.split pool settlement.invoices"""


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # a type checker would take any name for granted

    def __getattr__(name: str) -> object:
        for module in _MODULES.split() if name in __all__ else []:
            if found := getattr(import_module(f"peakpool.{module}"), name, None):
                globals()[name] = found
                return found
        raise AttributeError(f"module 'peakpool' has no attribute {name!r}")
