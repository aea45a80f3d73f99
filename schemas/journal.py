"""What the service remembers of a pool. No amount rests on it, so one that cannot be read is begun anew."""

from datetime import date, datetime
from typing import Literal

from pydantic import AwareDatetime, BaseModel

from schemas.results.common import Rejection

Job = Literal["ingest", "dispatch", "settle"]
Outcome = Literal["running", "done", "refused", "failed", "crashed", "interrupted"]
AlertKind = Literal[
    "run.failed",
    "plan.fallback",
    "plan.missing",
    "plan.undelivered",
    "meter.silent",
    "peak.above-cap",
    "file.rejected",
    "settlement.revised",
    "service.fault",
]


class PlanSummary(BaseModel):
    day: date
    as_of: AwareDatetime
    fallback: str | None  # the reason
    outdated: bool  # it was made with nothing known of the load, and files have come since


class SettlementSummary(BaseModel):
    """Of a period's latest revision."""

    period: str
    revision: int
    provisional: bool
    approved: bool
    compared_with: int | None
    invoice_total: float | None
    late_readings: int


class StoreSummary(BaseModel):
    """The store in brief."""

    as_of: AwareDatetime
    last_file_id: int = 0
    readings_since: AwareDatetime | None = None
    readings_until: dict[str, dict[str, AwareDatetime]] = {}  # by member and meter
    plans: dict[date, PlanSummary] = {}
    settlements: dict[str, SettlementSummary] = {}


class Attempt(BaseModel):
    """The service's last run of a job for one day or period."""

    job: Job
    subject: str
    at: AwareDatetime  # when it began, and then when it ended
    outcome: Outcome = "running"
    message: str = ""
    failures: int = 0  # in a row
    failing_since: AwareDatetime | None = None
    file_id: int  # with `circumstances`, its input: bad input is tried again only when that has changed
    circumstances: str

    @property
    def went_wrong(self) -> bool:
        return self.outcome in ("refused", "failed", "crashed")


class Alert(BaseModel):
    kind: AlertKind
    key: str  # the same trouble has the same key
    title: str
    fact: str
    remedy: str

    @property
    def in_words(self) -> str:
        return f"{self.fact} {self.remedy}"


class RaisedAlert(Alert):
    raised_at: AwareDatetime
    sent_to: list[str] = []


class Delivery(BaseModel):
    key: str
    outcome: Literal["done", "refused", "failed"]
    message: str = ""


class Serving(BaseModel):
    """From the service's start until it stops cleanly."""

    since: AwareDatetime
    own_api_url: str | None


class Journal(BaseModel):
    first_served: AwareDatetime | None = None
    serving: Serving | None = None
    worker_since: AwareDatetime | None = None  # where a worker of the user's own starts the runs instead
    standing: StoreSummary | None = None  # for while a run has the store
    rejected: list[Rejection] = []
    reviewed_file_id: int = 0  # the last that the dashboard has shown
    attempts: dict[str, Attempt] = {}
    deliveries: dict[date, Delivery] = {}
    alerts: dict[str, RaisedAlert] = {}
    alert_faults: dict[str, str] = {}  # by channel

    @property
    def unattended_since(self) -> datetime | None:
        return self.serving.since if self.serving else self.worker_since

    def attempt(self, job: Job, subject: object) -> Attempt | None:
        return self.attempts.get(f"{job} {subject}")

    def note(self, attempt: Attempt) -> None:
        self.attempts[f"{attempt.job} {attempt.subject}"] = attempt
