"""Quality flags: the spans of readings that are estimated, spread or suspect, and the warnings about them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import pandas as pd

from peakpool import Tariff
from peakpool.calendar.periods import Period
from peakpool.errors import listing
from peakpool.readings.checks import FlagMask
from peakpool.readings.gaps import spans_of
from peakpool.tariffs.billing import BillLine, itemise
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.usage import Earlier
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag, QualityFlagKind

AS_READ = "It is billed as read, and kept out of forecasts."
WORDS: dict[QualityFlagKind, tuple[str, str]] = {
    "estimated": (
        "Readings are missing, and were estimated",
        "Real ones replace the estimates when they come.",
    ),
    "utility_estimate": ("The utility marks readings as estimated", "They are billed as given."),
    "spread": (
        "Readings are longer than the pool's interval, and were spread evenly",
        "That hides short peaks.",
    ),
    "battery_gap": ("A battery's readings are missing", "It counts as idle then."),
    "dead": ("A meter reads about zero, as if it were dead or had changed its unit", AS_READ),
    "stuck": ("A meter is stuck at one value", AS_READ),
    "spike": ("A meter shows a spike far above its usual highs", AS_READ),
    "unit_jump": ("A meter's level jumps, as if its unit, its multiplier or its sign had changed", AS_READ),
    "battery_limit": ("A battery reads beyond its limits in pool.toml", "Check both, and the unit."),
}
SETS_A_PEAK = {
    "estimated": "An estimate",
    "utility_estimate": "The utility's estimate",
    "spread": "A longer reading that was spread",
    "spike": "A spike",
    "unit_jump": "A reading whose unit is in doubt",
    "stuck": "A stuck meter",
}


def flags_of_table(
    flagged: pd.DataFrame, minutes: int, kind: QualityFlagKind, meter: str = ""
) -> list[QualityFlag]:
    """A flag for each run of True in a table by interval and member."""
    return [
        QualityFlag(member=member, meter=meter, kind=kind, start=span.left, end=span.right)
        for member, spans in spans_of(flagged, minutes).items()
        for span in spans
    ]


def flags_of_masks(masks: Sequence[FlagMask], times: pd.DatetimeIndex, minutes: int) -> list[QualityFlag]:
    flags = []
    for mask in masks:
        table = pd.DataFrame({mask.member: mask.where}, times)
        flags += flags_of_table(table, minutes, mask.kind, mask.meter)
    return flags


def flag_warnings(flags: Sequence[QualityFlag]) -> list[str]:
    """A warning for each kind, which names each member with its first spans."""
    spans: dict[QualityFlagKind, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for flag in flags:
        who = f"{flag.member} (meter {flag.meter})" if flag.meter else flag.member
        spans[flag.kind][who].append(f"from {flag.start:%F %R} to {flag.end:%F %R}")
    warnings = []
    for kind, by_member in spans.items():
        named = "; ".join(f"{who} {listing(own, most=3)}" for who, own in by_member.items())
        warnings.append(f"{WORDS[kind][0]}: {named}. {WORDS[kind][1]}")
    return warnings


def peak_warnings(
    net_kw: pd.DataFrame,
    history_kw: pd.DataFrame,
    flags: list[QualityFlag],
    tariff: Tariff,
    config: PoolConfig,
) -> list[str]:
    """A warning for each flagged reading in a peak that the pool is billed for, or its member would be.

    Behind a main meter, only that meter's readings make the pool's peak.
    """
    flags = [flag for flag in flags if flag.kind in SETS_A_PEAK]
    versions, sharing = (tariff, *tariff.changes.values()), config.sharing
    longest = max([config.interval_minutes, *(each.minutes or 0 for own in versions for each in own.demand)])
    block = pd.Timedelta(minutes=longest)
    by_payer = {"": [flag for flag in flags if sharing.main_meter in (None, flag.member)]}
    for flag in flags:
        if flag.member in config.member_ids and flag.kind != "spread":  # that all are spread has been said
            by_payer.setdefault(flag.member, []).append(flag)
    warnings = []
    for payer, own in by_payer.items():
        kw, past_kw = (table[payer] if payer else sharing.grid_kw(table) for table in (net_kw, history_kw))
        for line in _peak_lines(kw, past_kw, tariff, config, alone=bool(payer)) if own else []:
            inside = [flag for flag in own if line.at and flag.start < line.at + block and line.at < flag.end]
            for kind in dict.fromkeys(flag.kind for flag in inside):
                members = listing(list(dict.fromkeys(flag.member for flag in inside if flag.kind == kind)))
                whose = f"the peak that {payer} would pay for alone" if payer else "the pool's billed peak"
                warnings.append(
                    f"{SETS_A_PEAK[kind]}, of {members}, is part of {whose}: {line.quantity:,.1f} kW at "
                    f"{line.at:%F %R} ({line.name})."
                )
    return warnings


def _peak_lines(
    kw: pd.Series, history_kw: pd.Series, tariff: Tariff, config: PoolConfig, alone: bool
) -> Iterator[BillLine]:
    """Each billing period's demand charges that are on a peak of its own, and not on a floor."""
    for period in Period(kw.index[0].date(), kw.index[-1].date()).split_at(config.billing_day):
        times = config.intervals(period)
        terms = PeriodTariff(tariff, times, config.interval_minutes)
        terms = terms.for_a_group() if alone else terms
        lines = itemise(terms, kw.loc[times].to_numpy(dtype=float), Earlier.of(terms, history_kw)).lines
        yield from (line for line in lines if line.at and line.amount and not line.ratcheted)
