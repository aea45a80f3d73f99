from .allocation.algorithm import split
from .allocation.limits import SplitLimits
from .allocation.split import Objection, Split, check_core, fair_split, shapley_value
from .coalitions.game import Game
from .coalitions.model import Schedule
from .control.guard import guard
from .errors import InputError, PeakpoolError, SolveError
from .pool import Pool
from .settlement.fee import Fee
from .settlement.from_meters import settle
from .settlement.invoices import Settlement
from .storage.battery import Battery
from .tariffs.billing import Bill, BillLine, bill
from .tariffs.tariff import DemandCharge, EnergyPrice, Levy, Ratchet, Tariff, Tax, Tier

__all__ = [
    "Battery",
    "Bill",
    "BillLine",
    "DemandCharge",
    "EnergyPrice",
    "Fee",
    "Game",
    "InputError",
    "Levy",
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
    "Tax",
    "Tier",
    "bill",
    "check_core",
    "fair_split",
    "guard",
    "settle",
    "shapley_value",
    "split",
]
