"""Changes to the tariff's stated terms, the fee and other settings, in words that name their keys."""

from collections.abc import Mapping
from datetime import date

from peakpool.calendar.periods import DAY
from peakpool.errors import listing

TERMS = {
    "levies": "the levy {!r} per kWh",
    "taxes": "the rate of the tax {!r}",
    "per_year": "the price of {!r} per kW of the year's peak",
    "tiers": "the tiers of {!r}",
    "price_per_kwh": "the price per kWh (price_per_kwh) of {!r}",
    "peak_so_far": "the year's stated peak in kW (peak_so_far) of {!r}",
    "minimum_kw": "the agreed capacity in kW (minimum_kw) of {!r}",
}
FEE = {
    "per_period": "the amount for each billing period (per_period)",
    "share_of_saving": "the share of a member's saving (share_of_saving)",
}

Terms = Mapping[str, Mapping[str, str]]


def term_changes(old: Terms, new: Terms) -> list[str]:
    changes = []
    for key, subject in TERMS.items():
        before, now = old.get(key, {}), new.get(key, {})
        changes += [
            f"{subject.format(name)} went from {before.get(name, 'none')} to {now.get(name, 'none')}"
            for name in {**before, **now}
            if before.get(name) != now.get(name)
        ]
    return changes


def fee_changes(old: Mapping[str, float], new: Mapping[str, float]) -> list[str]:
    return [
        f"{subject} went from {old.get(key, 0):.10g} to {new.get(key, 0):.10g}"
        for key, subject in FEE.items()
        if old.get(key) != new.get(key)
    ]


def in_words(setting: str | Mapping[str, float] | list[date]) -> str:
    """A key, weights by member, or days. Days in a row become a range."""
    if isinstance(setting, str):
        return f'"{setting}"'
    if isinstance(setting, Mapping):
        return listing([f"{member} {weight:.10g}" for member, weight in setting.items()], most=20) or "none"
    days = sorted(setting)
    firsts, lasts = ([day for day in days if day + step not in days] for step in (-DAY, DAY))
    runs = [
        str(first) if first == last else f"{first} to {last}"
        for first, last in zip(firsts, lasts, strict=True)
    ]
    return listing(runs, most=len(runs)) if runs else "none"
