"""The `[service]` table of pool.toml: when things are due, and who is told."""

import re
from datetime import time
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from peakpool.errors import InputError
from schemas.config.section import Section, doc

HOURS_TO_DEADLINE = 3


def _time_of_day(value: object) -> time:
    text = value.isoformat() if isinstance(value, time) else str(value)
    if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", text)):
        raise InputError(f'{text!r:.60} is not a time of day. Write it like "18:00".')
    return time(int(found[1]), int(found[2]))


def _between(least: int, most: int) -> AfterValidator:
    def check(value: float) -> float:
        if not least <= value <= most:
            raise InputError(f"{value:g} is out of range. Give {least} to {most:,}.")
        return value

    return AfterValidator(check)


def _variable(text: str) -> str:
    if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", text):
        # It is not repeated, as it may be the secret itself.
        raise InputError(
            "Give the name of an environment variable, like HARBOUR_PLAN_URL, and put the value in that. "
            "pool.toml is copied into every settlement, so it must hold no secret."
        )
    return text


def _block(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9-]+/[a-z0-9-]+", text):
        raise InputError(
            'Give a Prefect block as its type and name, like "slack-webhook/ops". An address goes in the '
            "environment variable PEAKPOOL_ALERT_URLS."
        )
    return text


TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]
BlockSlug = Annotated[str, AfterValidator(_block)]
Variable = Annotated[str, AfterValidator(_variable)]


class ServiceConfig(Section):
    """The service's timetable, and where alerts and plans are sent."""

    ingest_minutes: Annotated[int, _between(1, 1440)] = doc(5, "The minutes between two looks at the inbox.")
    dispatch_time: TimeOfDay = doc(time(18), "When tomorrow is planned.")
    plan_deadline: TimeOfDay | None = doc(None, "From when on tomorrow's plan counts as missing.")
    settle_after_days: Annotated[int, _between(0, 27)] = doc(3, "Days from a period's end until settling.")
    settle_time: TimeOfDay = doc(time(6), "The time of day of the settlement.")
    silent_hours: Annotated[float, _between(1, 10_000)] = doc(48, "How old a meter's last reading may be.")
    alert_blocks: list[BlockSlug] = doc(
        [], 'Prefect blocks that get the alerts, like `["slack-webhook/ops"]`.'
    )
    delivery_url_env: Variable | None = doc(None, "The environment variable with the plan webhook's address.")
    delivery_token_env: Variable | None = doc(None, "The environment variable with that webhook's token.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.plan_deadline and self.plan_deadline <= self.dispatch_time:
            raise InputError(
                f"plan_deadline is not after dispatch_time, {self.dispatch_time:%R}. Both are on the day "
                "before the plan's: give a later one, up to 23:59."
            )
        if self.delivery_token_env and not self.delivery_url_env:
            raise InputError("delivery_token_env has no address to go with. Add delivery_url_env.")
        return self

    @property
    def deadline(self) -> time:
        hour = self.dispatch_time.hour + HOURS_TO_DEADLINE
        return self.plan_deadline or (self.dispatch_time.replace(hour) if hour < 24 else time(23, 59))
