"""A URDB rate's fields, periods and tiers. Each field is used, changes no bill, is warned of, or refused."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from peakpool import InputError, Tier
from peakpool.arrays import Flags

# The API's versions and the database's own export spell these differently. Case never matters.
SPELLINGS = {
    "coincidentrateschedule": "coincidentschedule",
    "coincidentrateunits": "coincidentrateunit",
    "demandrateunits": "demandrateunit",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "demandunit": "demandunits",
    "flatdemandunits": "flatdemandunit",
}
ENDINGS = {"strux": "structure", "sched": "schedule"}

# What the rate is called, where it comes from, and who may take it.
DESCRIPTIVE = re.compile(
    r"_?id|label|uri|name|ratename|utility(name)?|eiaid|sector|servicetype|description|country|approved"
    r"|is_?default|revisions|super[cs]edes|source(parent|reference)?|(start|end|effective)date|latest_update"
    r"|phasewiring|voltage\w+|service(min|max)|peakkw\w+|(demand|energy)(min|max|hist\w*)|(min|max)(demand|energy)"
    r"|\w*comments|\w+labels"
)
ATTRIBUTES = re.compile(r"\w+(attrs|keyvals)")
SOUNDS_BILLED = re.compile(
    r"charge|rate|price|adj|tax|fee|credit|rider|structure|schedule|ratchet|lookback|min"
)

UNBOUNDED = 1e30  # "no limit" is written as 1e38, as 0, or not at all
PeriodsByHour = Annotated[
    list[Annotated[list[int], Field(min_length=24, max_length=24)]], Field(min_length=12, max_length=12)
]
BY_MONTH = Field(default=None, min_length=12, max_length=12)


class RateTier(BaseModel):
    """A tier of a period. `max` is the total at which it ends."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    rate: float | None = None
    adj: float | None = None
    max: float | None = Field(default=None, ge=0)
    unit: str | None = None
    sell: float | None = None

    @property
    def end(self) -> float | None:
        return self.max if self.max and self.max < UNBOUNDED else None

    @property
    def price(self) -> float:
        return round((self.rate or 0) + (self.adj or 0), 12)


class Rate(BaseModel):
    """The fields of a rate that change a bill, under the API's names. A new field goes here."""

    model_config = ConfigDict(allow_inf_nan=False)

    energyratestructure: list[list[RateTier]]
    energyweekdayschedule: PeriodsByHour
    energyweekendschedule: PeriodsByHour
    fueladjustmentsmonthly: list[float] | None = BY_MONTH
    dgrules: str | None = None
    usenetmetering: bool | None = None

    flatdemandstructure: list[list[RateTier]] | None = None
    flatdemandmonths: list[int] | None = BY_MONTH
    flatdemandunit: str | None = None
    demandratestructure: list[list[RateTier]] | None = None
    demandweekdayschedule: PeriodsByHour | None = None
    demandweekendschedule: PeriodsByHour | None = None
    demandrateunit: str | None = None
    coincidentratestructure: list[list[RateTier]] | None = None
    coincidentschedule: PeriodsByHour | None = None
    coincidentrateunit: str | None = None
    demandunits: str | None = None  # of the limits on who may take the rate, and not of any price
    demandwindow: int | None = None
    demandreactivepowercharge: float | None = None

    lookbackpercent: float | None = None
    lookbackrange: int | None = None
    lookbackmonths: list[bool] | None = BY_MONTH
    demandratchetpercentage: list[float] | float | None = None

    fixedchargefirstmeter: float | None = None
    fixedchargeunits: str = "$/month"
    fixedmonthlycharge: float | None = None
    fixedchargeeaaddl: float | None = None
    mincharge: float | None = None
    minchargeunits: str = "$/month"
    minmonthlycharge: float | None = None
    annualmincharge: float | None = None

    @cached_property
    def warnings(self) -> list[str]:
        """Where the bill may differ from the rate. Each begins with the field that it is about."""
        return []

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)


def read_fields(document: Any) -> Rate:
    """The rate, with a warning for each field that is left out of the bill and might matter."""
    fields = _normalise_keys(_single_rate(document))
    warnings = []
    for key in sorted(fields.keys() - Rate.model_fields.keys()):
        if ATTRIBUTES.fullmatch(key):
            warnings.append(f"{key}: these notes are free text, and are not billed: {fields[key]!r:.200}")
        elif not DESCRIPTIVE.fullmatch(key) and fields[key]:
            is_words = isinstance(fields[key], str) and not re.match(r"\W*\d", fields[key])
            if SOUNDS_BILLED.search(key) and not is_words:
                raise InputError(
                    f"{key}: peakpool does not know this field, and it may change the bill. If it does not "
                    "apply to you, remove it from the file."
                )
            warnings.append(f"{key}: peakpool does not know this field, and leaves it out.")
    try:
        rate = Rate.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in fault["loc"])[1:]
        causes = {"missing": "This field is missing", "extra_forbidden": "peakpool cannot bill this field"}
        cause = causes.get(fault["type"], fault["msg"])
        raise InputError(f"{place}: {cause}. Correct it from the rate sheet.") from None
    rate.warnings.extend(warnings)
    return rate


def _single_rate(document: Any) -> dict[str, Any]:
    rates = document.get("items", document) if isinstance(document, dict) else document
    rates = rates if isinstance(rates, list) else [rates]
    if len(rates) != 1:
        raise InputError(
            f"items: the file holds {len(rates)} rates. Keep only the one that you are billed on."
        )
    if not isinstance(rates[0], dict):
        raise InputError("items: this is not a rate. Download one from the Utility Rate Database as JSON.")
    return rates[0]


def _normalise_keys(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields that have a value, under the names that `Rate` uses."""
    normalised: dict[str, Any] = {}
    for written, value in fields.items():
        if value is None or value in ("", [], {}) or value != value:  # the last is NaN
            continue
        key = re.sub(f"({'|'.join(ENDINGS)})$", lambda ending: ENDINGS[ending[0]], written.strip().lower())
        key = SPELLINGS.get(key, key)
        if key.endswith("structure") and isinstance(value, list):
            value = [_tiers(period) for period in value]
        if normalised.setdefault(key, value) != value:
            raise InputError(f"{written}: the rate has this field twice, with different values. Keep one.")
    return normalised


def _tiers(period: Any) -> Any:
    """A period's tiers. The database's export wraps them in an object, such as {"energyRateTiers": [...]}."""
    if isinstance(period, dict) and len(period) == 1 and next(iter(period)).lower().endswith("tiers"):
        period = next(iter(period.values()))
    if isinstance(period, list):
        return [_normalise_keys(tier) if isinstance(tier, dict) else tier for tier in period]
    return period


def used_periods(
    field: str, structure: list[list[RateTier]], schedule: NDArray[np.int64]
) -> Iterator[tuple[int, list[RateTier], Flags]]:
    """Each period that the schedule points at, with its tiers and its flags by [month, weekend, hour]."""
    for number in np.unique(schedule).tolist():
        if not (0 <= number < len(structure) and structure[number]):
            month, weekend, hour = np.argwhere(schedule == number)[0]
            raise InputError(
                f"{field}: the schedule points at period {number} (first in month {month + 1}, on a "
                f"{'weekend' if weekend else 'weekday'} at {hour:02}:00), but there is no such period with a "
                f"price among the {len(structure)} listed, which count from 0. Add it, or correct that."
            )
        yield number, structure[number], schedule == number


def to_tiers(place: str, priced: Sequence[tuple[float, dict[str, float]]]) -> tuple[float, list[Tier]]:
    """From prices with the thresholds at which they end, to prices with those at which they start."""
    if not all(end for _, end in priced[:-1]):
        raise InputError(
            f"{place}: a tier before the last has no max, so the next would never start. Give it one."
        )
    return priced[0][0], [Tier(price=price, **end) for (_, end), (price, _) in pairwise(priced)]


def tier_price(rate: Rate, place: str, step: RateTier) -> float:
    """A tier's price, with a warning if it has no rate."""
    if step.rate is None:
        rate.warn(f"{place}: a tier has no rate, and is billed as if that were 0.")
    return step.price
