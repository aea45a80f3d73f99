"""What members would pay on top of a study's totals: the catch-up on the year's peak, the fee and taxes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from peakpool.money import added, by_id, to_money
from peakpool.settlement.fee import Fee
from peakpool.settlement.invoices import fees_of
from peakpool.settlement.periods import StudyResult


@dataclass(frozen=True)
class OnTop:
    """A study's total, and what comes on top of it."""

    charges: Decimal
    catch_up: Decimal
    fees: dict[str, Decimal]  # by member, before taxes
    taxes: dict[str, Decimal]  # by name, on all of the above

    @property
    def fee(self) -> Decimal:
        return sum(self.fees.values(), Decimal())

    @property
    def total(self) -> Decimal:
        return sum(self.taxes.values(), self.charges + self.catch_up + self.fee)


def on_top(results: Sequence[StudyResult], fee: Fee | None, decimals: int) -> OnTop:
    games = [_of_one_game(result, fee, decimals) for result in results]
    return OnTop(
        charges=sum((game.charges for game in games), Decimal()),
        catch_up=sum((game.catch_up for game in games), Decimal()),
        fees=by_id(game.fees for game in games),
        taxes=added(game.taxes for game in games),
    )


def _of_one_game(result: StudyResult, fee: Fee | None, decimals: int) -> OnTop:
    period, alone = result.period, {member: own.cost for member, own in result.standalone.items()}
    lines = {member: {"share": paid, "tariff_adjustment": Decimal()} for member, paid in result.pays.items()}
    fees = fees_of(fee, period, lines, alone, decimals) if fee else {}
    catch_up = sum(line.amount for line in period.exact.catch_up(result.grid_kw))
    net = OnTop(sum(result.pays.values(), Decimal()), to_money(catch_up, decimals), fees, {})
    rates = {line.name: line.price or 0.0 for line in period.bill.lines if line.kind == "tax"}
    return replace(net, taxes={name: to_money(float(net.total) * rates[name], decimals) for name in rates})
