"""Type checks of what a caller passes to the library."""

from collections.abc import Container, Iterable
from contextlib import suppress
from dataclasses import fields
from datetime import date, time
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from peakpool.errors import InputError


def require_numbers(instance: Any) -> None:
    """Refuse a dataclass that has no number in a field which is declared to hold one."""
    for field in fields(instance):
        value = getattr(instance, field.name)
        for declared, kind, wanted in ((float, Real, "an int or a float"), (int, Integral, "an int")):
            applies = field.type is declared or (field.type == declared | None and value is not None)
            if applies and not isinstance(value, kind):
                raise InputError(f"{field.name} = {value!r} does not fit here. Give {wanted}.")


def as_holidays(given: object) -> Container[date]:
    """The holidays as a container of dates. A calendar is kept, as it may fill its years on demand."""
    if isinstance(given, str) or not isinstance(given, Container | Iterable):
        raise InputError(
            f"holidays = {given!r} holds no dates. List them, or give a calendar such as "
            'holidays.country_holidays("US").'
        )
    entries = list(given) if isinstance(given, Iterable) else []
    if isinstance(given, Container) and all(type(entry) is date and entry in given for entry in entries):
        return given
    return frozenset(map(_holiday, entries))


def _holiday(entry: object) -> date:
    with suppress(ValueError):
        if isinstance(entry, str):
            return date.fromisoformat(entry)
        # At any other hour it may be another zone's midnight, and so another day.
        if isinstance(entry, date | np.datetime64) and pd.Timestamp(entry).time() == time.min:
            return pd.Timestamp(entry).date()
    raise InputError(f'holidays: {entry!r} is not a day. Give dates, or text such as "2025-12-25".')
