"""The reports of `split`, `study`, `settle` and `approve`, and the inputs that are stored with them."""

from datetime import date
from decimal import Decimal

from pydantic import BaseModel

from peakpool.calendar.periods import Period
from peakpool.coalitions.game import Rule
from schemas.results.common import ByMember, Money, QualityFlag, Report, Stamp
from schemas.results.tariff import LineReport


class MemberInputs(BaseModel):
    name: str
    first_day: date
    last_day: date
    battery: dict[str, float] | None


class SettlementInputs(BaseModel):
    """A result's inputs apart from its readings. They are stored, so later versions must read them."""

    name: str
    timezone: str
    interval_minutes: int
    tariff: str  # a hash of its terms on these days
    members: dict[str, MemberInputs]
    limits: dict[str, int | None]
    history_days: int  # that a ratchet looks back on
    history: dict[str, str]  # by member, a hash of its readings of those days
    drops_invoice_total: bool = False  # on purpose, so that later revisions do not take it up again

    @property
    def names(self) -> dict[str, str]:
        return {member: own.name for member, own in self.members.items()}


class SplitReport(Report):
    total: Money
    rule: Rule
    shares: ByMember
    alone: ByMember
    shapley: ByMember | None
    shapley_worst_excess: Money | None
    shapley_worst_coalition: list[str]
    worst_excess: Money
    worst_coalition: list[str]
    spread: float
    spread_lower_bound: float
    warnings: list[str] = []


class Group(Report):
    members: list[str]
    cost: Money
    excess: Money


class WorseOff(Report):
    """A member who pays more than it would alone, and by how much."""

    member: str
    amount: Money
    causes: list[str]


class AccountPart(Report):
    kwh: float  # net import, so negative for a roof
    amount: Money


class AccountReport(AccountPart):
    """What an asset earned for the pool, or what the common load cost it, and each member's part of that."""

    members: dict[str, AccountPart]


class PeriodReport(SplitReport):
    """A split of some days. `last_day` is the last one priced, which is early in a period still running."""

    period: str
    first_day: date
    last_day: date
    currency: str
    provisional: bool
    coalitions_solved: int
    idle: Money
    inexact_terms: list[str]
    alone_idle: ByMember
    alone_exact: ByMember
    savings: ByMember
    saving_sources: dict[str, Money]
    closest_to_leaving: list[Group]
    stable: bool | None = None  # neither proven nor refuted, or stored without it
    worse_off: list[WorseOff] = []
    exact: SplitReport | None = None  # of the exact tariff's table, where the game leaves terms out
    kwh: dict[str, float] = {}
    assets: dict[str, AccountReport] = {}
    common_load: AccountReport | None = None
    marks: list[QualityFlag]
    version: str
    folder: str

    @property
    def days(self) -> Period:
        return Period(self.first_day, self.last_day)


class Piece(SplitReport):
    """One billing period's part of a range: one game."""

    period: str


class UsualSplit(Report):
    shares: ByMember
    worst_excess: Money
    worst_coalition: list[str]
    worse_off: list[str]


class StudyReport(PeriodReport):
    usual_splits: dict[str, UsualSplit]
    pieces: list[Piece]


class SettlePiece(Piece):
    bill: Money
    bill_lines: list[LineReport]
    realised: float
    invoices: ByMember


class SettleReport(PeriodReport):
    bill: Money
    invoice_total: Money | None
    invoice_total_from: int | None = None
    realised: float
    invoices: ByMember
    lines: dict[str, dict[str, Money]]
    fee: Money = Decimal()  # like the bill and the invoices, with taxes
    net: ByMember = {}  # empty in a report that was stored without them
    tax: ByMember = {}
    pieces: list[SettlePiece]
    revision: int = 0  # until it is recorded
    approved: bool = False
    compared_with: int | None = None
    differences: ByMember | None = None
    causes: list[str] = []
    overlaps: list[str] = []

    @property
    def due(self) -> ByMember:
        """What each member is asked to pay with this revision."""
        return self.differences or self.invoices


class ApproveReport(Report):
    period: str
    revision: int
    provisional: bool
    approved_at: Stamp
    folder: str
    warnings: list[str]
