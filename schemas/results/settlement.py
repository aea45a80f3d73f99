"""The reports of `split`, `study`, `settle` and `approve`, and the inputs that are stored with them."""

from datetime import date
from decimal import Decimal
from typing import Any

from pydantic import BaseModel, computed_field, model_validator

from peakpool.calendar.periods import Period
from peakpool.coalitions.game import Rule
from schemas.results.common import ByMember, Money, QualityFlag, Report, Stamp
from schemas.results.tariff import LineReport


class MemberInputs(BaseModel):
    name: str
    first_day: date
    last_day: date
    battery: dict[str, float] | None
    outages: list[date] = []
    days_undone: list[date] = []


class AssetInputs(MemberInputs):
    owners: dict[str, float]


class MainMeterInputs(BaseModel):
    id: str
    name: str
    key: str | dict[str, float]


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
    method: int = 1  # of the split: it goes up when a correction to the method can change invoices
    assets: dict[str, AssetInputs] = {}
    main_meter: MainMeterInputs | None = None
    fee: dict[str, float] = {}
    stated_terms: dict[str, dict[str, str]] = {}  # of the tariff, by key and name
    substitutes_final: bool = False

    @property
    def names(self) -> dict[str, str]:
        return {site: own.name for site, own in (self.members | self.assets).items()}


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


class Amount(Report):
    """An amount before taxes, and the taxes on it."""

    net: Money = Decimal()
    tax: Money = Decimal()

    @property
    def total(self) -> Decimal:
        return self.net + self.tax

    def __add__(self, other: "Amount") -> "Amount":
        return Amount(net=self.net + other.net, tax=self.tax + other.tax)

    def __sub__(self, other: "Amount") -> "Amount":
        return Amount(net=self.net - other.net, tax=self.tax - other.tax)

    def __bool__(self) -> bool:
        return bool(self.net or self.tax)


class Correction(Amount):
    """A member's difference in an approved revision, for a later invoice. Its tax is that period's."""

    period: str
    revision: int


class SettleReport(PeriodReport):
    """A settlement. `invoices`, `lines`, `net` and `tax` are the whole cost of its own days, and no more.

    What members are asked to pay is `due`: that cost, less what was invoiced for those days before, plus the
    corrections that are `carried` here.
    """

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
    differences_tax: ByMember = {}  # the taxes within `differences`
    # Only a year's settlement has these three. Its `differences` are those of its `true_up`.
    months: dict[str, int] = {}  # the approved periods within it, each with its last approved revision
    on_account: dict[str, Amount] = {}  # by member, what those revisions come to
    true_up: ByMember | None = None  # `invoices` less `on_account`, leavers included
    carried: dict[str, list[Correction]] = {}  # by member, the corrections that are invoiced with this one
    carried_forward: list[str] = []  # who gets no document, as its difference goes on its next invoice

    @model_validator(mode="before")
    @classmethod
    def _without_computed(cls, values: Any) -> Any:
        """So that a report can be read back from its own JSON."""
        if not isinstance(values, dict):
            return values
        return {key: value for key, value in values.items() if key not in cls.model_computed_fields}

    @property
    def amounts(self) -> dict[str, Amount]:
        """`invoices`, with their taxes apart."""
        return _with_tax(self.invoices, self.tax)

    @property
    def after_months(self) -> dict[str, Amount]:
        """`true_up` with its taxes apart, or `amounts` if this is no year."""
        amounts, none = self.amounts, Amount()
        members = amounts if self.true_up is None else self.true_up
        return {member: amounts.get(member, none) - self.on_account.get(member, none) for member in members}

    @property
    def balances(self) -> dict[str, Amount]:
        """What is left to invoice for these days, whether with this revision or with a later invoice."""
        return _with_tax(self.differences, self.differences_tax) if self.differences else self.after_months

    @property
    def due_amounts(self) -> dict[str, Amount]:
        """`due`, with its taxes apart."""
        balances = self.balances
        return {
            member: sum(self.carried.get(member, []), balances.get(member, Amount()))
            for member in balances | self.carried
            if member not in self.carried_forward
        }

    @computed_field  # type: ignore[prop-decorator]
    @property
    def due(self) -> ByMember:
        """What each member is asked to pay with this revision. Just these members get a document."""
        return {member: amount.total for member, amount in self.due_amounts.items()}

    @computed_field  # type: ignore[prop-decorator]
    @property
    def due_tax(self) -> ByMember:
        """The taxes within `due`."""
        return {member: amount.tax for member, amount in self.due_amounts.items()}


def _with_tax(totals: ByMember, taxes: ByMember) -> dict[str, Amount]:
    taxes = {member: taxes.get(member, total - total) for member, total in totals.items()}
    return {member: Amount(net=totals[member] - tax, tax=tax) for member, tax in taxes.items()}


class ApproveReport(Report):
    period: str
    revision: int
    provisional: bool
    approved_at: Stamp
    folder: str
    warnings: list[str]
