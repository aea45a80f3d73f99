"""Fill a page's template. Everything that goes into one is escaped."""

import re
from datetime import date, datetime
from decimal import Decimal
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context

from peakpool.money import to_money
from schemas.config.pool import PoolConfig

MINUS = "\N{MINUS SIGN}"  # a hyphen is easily missed on paper


def render(template: str, config: PoolConfig, **values: object) -> str:
    """A page's HTML. `template` is a path inside the package `tasks`."""
    text = _environment().get_template(template).render(config=config, **values)
    return re.sub(r"\n\s*\n", "\n", text).strip() + "\n"


@cache
def _environment() -> Environment:
    pages = Environment(loader=PackageLoader("tasks", "."), autoescape=True, undefined=StrictUndefined)
    pages.filters |= {
        "money": _money,
        "number": _number,
        "plain": _plain,
        "percent": _percent,
        "day": _day,
        "moment": _moment,
        "period": _period,
    }
    return pages


@pass_context
def _money(context: Context, amount: Decimal | float, signed: bool = False) -> str:
    decimals = context["config"].decimals
    amount = amount if isinstance(amount, Decimal) else to_money(amount, decimals)
    return f"{amount:{'+' if signed and amount else ''}z,.{decimals}f}".replace("-", MINUS)


def _number(value: float, decimals: int = 0) -> str:
    return f"{value:z,.{decimals}f}".replace("-", MINUS)


def _plain(value: float, least_decimals: int = 0) -> str:
    """A number with all the digits that it has, so that a reader can multiply it out."""
    whole, _, fraction = _number(value, 8).partition(".")
    return f"{whole}.{fraction.rstrip('0').ljust(least_decimals, '0')}".rstrip(".")


def _percent(share: float | Decimal | None, decimals: int = 0) -> str:
    return "n/a" if share is None else f"{share:z.{decimals}%}".replace("-", MINUS)


def _day(day: date) -> str:
    return f"{day.day}\N{NO-BREAK SPACE}{day:%b}\N{NO-BREAK SPACE}{day.year}"


def _period(label: str) -> str:
    """A month's label as its name. Any other stays as it is."""
    return f"{date.fromisoformat(f'{label}-01'):%B %Y}" if re.fullmatch(r"\d{4}-\d\d", label) else label


def _moment(moment: datetime) -> str:
    return f"{_day(moment)}, {moment:%R}"
