"""Battery schedules and stable bill splits for sites that buy electricity together.

The names below are the library's public interface. Its modules serve the pipeline and may change.
"""

from peakpool.allocation import Objection, Split, check_core, fair_split, shapley_value, split
from peakpool.battery import Battery
from peakpool.billing import Bill, BillLine, bill
from peakpool.errors import InputError, PeakpoolError, SolveError
from peakpool.game import Game
from peakpool.guarding import guard
from peakpool.pool import Pool, Schedule
from peakpool.proof.limits import SplitLimits
from peakpool.settlement import Settlement, settle
from peakpool.tariff import DemandCharge, EnergyPrice, Ratchet, Tariff
from peakpool.tiers import Tier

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
