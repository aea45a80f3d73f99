"""The journal: the service's record of a pool. No amount rests on it, so an unreadable one is begun anew."""

from datetime import date, datetime
from typing import Literal

from pydantic import AwareDatetime, BaseModel

from schemas.results.common import Rejection

Job = Literal["ingest", "dispatch", "settle"]
RunOutcome = Literal["running", "done", "refused", "failed", "crashed", "interrupted"]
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
    """A day's latest plan."""

    day: date
    as_of: AwareDatetime
    fallback: str | None  # why it is a fallback, if it is one
    outdated: bool  # it was made with no readings or stale ones, and files that may mend that have come since


class SettlementSummary(BaseModel):
    """A period's latest revision."""

    period: str
    revision: int
    provisional: bool
    approved: bool
    compared_with: int | None
    invoice_total: float | None
    late_readings: int


class StoreSummary(BaseModel):
    """What the store holds, as far as it bears on what is due."""

    as_of: AwareDatetime
    last_file_id: int = 0
    readings_since: AwareDatetime | None = None
    readings_until: dict[str, dict[str, AwareDatetime]] = {}  # by site and meter
    battery_until: dict[str, AwareDatetime] = {}  # by site
    plans: dict[date, PlanSummary] = {}
    settlements: dict[str, SettlementSummary] = {}


class Attempt(BaseModel):
    """The service's last run of a job for one day or period."""

    job: Job
    subject: str
    at: AwareDatetime  # when it began, and then when it ended
    outcome: RunOutcome = "running"
    message: str = ""
    failures: int = 0  # in a row
    failing_since: AwareDatetime | None = None
    file_id: int  # the store's last file when it began
    circumstances: str  # its `config_digest`. A refused run is retried only when one of these two changes

    @property
    def went_wrong(self) -> bool:
        return self.outcome in ("refused", "failed", "crashed")


class Alert(BaseModel):
    """A problem that the operator must hear of: what happened, and what to do."""

    kind: AlertKind
    key: str  # the same problem has the same key
    title: str
    fact: str
    remedy: str

    @property
    def in_words(self) -> str:
        return f"{self.fact} {self.remedy}"


class RaisedAlert(Alert):
    """An alert on record, with the keys of the channels that have had it."""

    raised_at: AwareDatetime
    sent_to: list[str] = []


class Delivery(BaseModel):
    """The last attempt to post a day's plan to the pool's webhook."""

    key: str
    outcome: Literal["done", "refused", "failed"]
    message: str = ""


class Serving(BaseModel):
    """A running service. This is recorded from its start until it stops cleanly."""

    since: AwareDatetime
    own_api_url: str | None


class Journal(BaseModel):
    """The content of .service/journal.json."""

    first_served: AwareDatetime | None = None
    serving: Serving | None = None
    worker_since: AwareDatetime | None = None  # where a worker of the user's own starts the runs instead
    standing: StoreSummary | None = None  # the last one read, for use while the store is busy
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

    def record(self, attempt: Attempt) -> None:
        self.attempts[f"{attempt.job} {attempt.subject}"] = attempt
