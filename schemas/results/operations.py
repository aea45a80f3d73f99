"""The reports of `status`, `serve`, `backup`, `init` and `demo`."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime

from schemas.results.common import Money, Report
from schemas.results.dispatch import DispatchReport
from schemas.results.settlement import SettleReport


class Check(Report):
    """`problem` says what to do, where something needs attention."""

    part: Literal["readings", "inbox", "plan", "delivery", "settlement", "service", "alerts", "disk"]
    subject: str = ""
    state: Literal["fresh", "stale", "missing", "failed", "not due", "off"]
    detail: str = ""
    problem: str | None = None


class StatusReport(Report):
    as_of: AwareDatetime
    store_read_at: AwareDatetime | None
    last_plan: date | None
    first_unplanned: date
    readings_until: AwareDatetime | None
    checks: list[Check]
    problems: list[str]


class BackupReport(Report):
    file: str
    size_bytes: int


class ServedPool(Report):
    name: str
    folder: str
    schedule: str
    deployments: dict[str, str]


class ServeReport(Report):
    ui_url: str
    api_url: str
    pools: list[ServedPool]
    warnings: list[str]


class AlertTestReport(Report):
    sent_to: list[str]


class InitReport(Report):
    folder: str


class DemoReport(Report):
    folder: str
    data: Literal["generated"] = "generated"
    saved: Money
    dispatch: DispatchReport
    settlement: SettleReport
