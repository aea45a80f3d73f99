"""Warnings of a common load that is implausible, with its likely cause."""

from collections.abc import Iterator
from dataclasses import dataclass

from peakpool.calendar.periods import Period
from peakpool.errors import listing
from peakpool.readings.common_load import HIGHEST_SHARE, LOWEST_SHARE, Balance, Fault, Imbalance
from schemas.config.pool import PoolConfig
from tasks.readings.series import NetImport

LEAST_HOURS = 12  # in which all meters were read, to judge by
TOO_HIGH = (
    "Most likely a meter is missing from pool.toml, a member's multiplier is too low, or a tenant is not "
    "in the pool on these days."
)
TOO_LOW = (
    "Look for a wrong multiplier, a clock that is off, a meter that lies behind another, or a generator "
    "whose meter is missing from pool.toml."
)
TWICE = (
    "{site} lies behind another meter, so that its power counts twice. Take its readings out of that "
    "meter's, or, if it is a battery with no meter of its own, give {site}_kw as zeros."
)


@dataclass(frozen=True)
class CommonLoadWarning:
    """A warning, and whether a reading must be wrong."""

    words: str
    is_a_fault: bool


def common_load_warnings(config: PoolConfig, net: NetImport, days: Period) -> Iterator[CommonLoadWarning]:
    """A warning for each billing period in which the main meter and the others do not fit together."""
    if not config.main_meter:
        return
    for period in days.split_at(config.billing_day):
        times, label = config.intervals(period), period.label(config.billing_day)
        net_kw = config.membership.masked(net.kw.loc[times].mask(net.estimated.loc[times]))
        net_kw = net_kw.where(config.present(net_kw)[config.main_meter.id], axis=0)
        if net_kw.notna().all(axis=1).sum() * config.interval_minutes < 60 * LEAST_HOURS:
            continue
        spread = net.spread.loc[times].any(axis=1).to_numpy()
        balance = Balance(net_kw, config.main_meter.id, spread, config.interval_minutes)
        twice = [site for site in net.unmetered if balance.counts_twice(site)]
        for site in twice:
            words = f"In {label} the common load mirrors {site}. Most likely {TWICE.format(site=site)}"
            yield CommonLoadWarning(words, True)
        if not twice and (found := balance.imbalance()):
            yield CommonLoadWarning(f"In {label} {_finding(found)} {_cause(found, config)}", found.is_a_fault)


def _finding(found: Imbalance) -> str:
    what = "the common load, which is the main meter's reading less all others',"
    if LOWEST_SHARE <= found.share <= HIGHEST_SHARE:
        return f"{what} is often below zero, by {-found.negative_share:.1%} of the energy in all."
    return (
        f"{what} is {found.share:.1%} of the energy. From {LOWEST_SHARE:.0%} to {HIGHEST_SHARE:.0%} is usual."
    )


def _cause(found: Imbalance, config: PoolConfig) -> str:
    if not found.faults:
        return TOO_HIGH if found.share > HIGHEST_SHARE else TOO_LOW
    fault = found.faults[0]
    site = f"the main meter ({fault.site})" if fault.site == config.sharing.main_meter else fault.site
    match fault.kind:
        case "multiplier":
            alike = [each for each in found.faults if (each.site, each.kind) == (fault.site, fault.kind)]
            return f"Most likely the multiplier of {site} is wrong: {_factors(alike)}. Check it in pool.toml."
        case "sign":
            return f"Most likely {site} has the wrong sign. Import is positive, and export is negative."
        case "clock":
            way = "later" if fault.minutes > 0 else "earlier"
            return (
                f"Most likely the clock of {site} is off: its readings would fit {abs(fault.minutes)} "
                f"minutes {way}. Check its clock and stamps in pool.toml."
            )
    return f"Most likely {TWICE.format(site=site)}"


def _factors(faults: list[Fault]) -> str:
    first, *others = (f"{max(fault.factor, 1 / fault.factor):g}" for fault in faults[:4])
    way = "multiplied" if faults[0].factor > 1 else "divided"
    return f"its readings would fit if {way} by {first}" + f" (also by {listing(others)})" * bool(others)
