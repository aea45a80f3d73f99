"""Post a day's plan to the pool's webhook. Its address and token appear in no message."""

import csv
import hashlib
import json
import time
from datetime import date
from typing import Any, Literal

import httpx

from peakpool.calendar.periods import DAY
from schemas.journal import Delivery
from schemas.results.dispatch import DispatchReport
from schemas.settings import environment
from tasks.notify import alert_messages
from tasks.notify.channels import is_a_web_address
from tasks.step import step
from tasks.store.connection import open_store
from tasks.store.plans import PublishedPlan, last_published
from tasks.workspace.clock import now
from tasks.workspace.folder import Workspace
from tasks.workspace.journal import edit_journal, read_journal, try_lock

WAITS_SECONDS = (1, 3, 9)
TIMEOUT_SECONDS = 15
WORTH_A_RETRY = {408, 409, 425, 429, *range(500, 600)}


@step("deliver the plan")
def deliver_plan(workspace: Workspace, report: DispatchReport) -> DispatchReport:
    delivery = _deliver(workspace, report.date, again=True)
    if delivery and delivery.outcome != "done":
        warnings = [*report.warnings, alert_messages.undelivered(report.date, delivery).fact]
        return report.model_copy(update={"delivered": False, "warnings": warnings})
    return report.model_copy(update={"delivered": True})


@step("deliver what is left")
def deliver_pending(workspace: Workspace) -> None:
    """Deliver today's and tomorrow's plan, where a fault or a kill kept them back."""
    with try_lock(workspace.root, "dispatch") as is_free:
        for days in (0, 1) if is_free else ():
            _deliver(workspace, now(workspace.config).date() + days * DAY, again=False)


def unusable_variables(workspace: Workspace) -> str | None:
    """What is wrong with the webhook's environment variables, or None."""
    service, variables = workspace.config.service, environment()
    for name in (service.delivery_url_env, service.delivery_token_env):
        if name and not variables.get(name, "").strip():
            return f"pool.toml names the variable {name}, which is not set. Set it, perhaps in .env."
    if (name := service.delivery_url_env) and not is_a_web_address(variables[name].strip()):
        return f"The variable {name} holds no web address. Write it like https://host/plans."
    if (name := service.delivery_token_env) and not all(" " < c <= "~" for c in variables[name].strip()):
        return f"The variable {name} holds a space or a character outside ASCII. Give only the token."
    return None


def _deliver(workspace: Workspace, day: date, again: bool) -> Delivery | None:
    """Post the day's last plan, if there is one. One that was taken or refused is posted only `again`."""
    with open_store(workspace.store) as store:
        if not (plan := last_published(store, day)):
            return None
    identity = repr((workspace.config.name, day, plan.plan_id, plan.text))
    key = hashlib.sha256(identity.encode()).hexdigest()[:32]
    before = read_journal(workspace.root).deliveries.get(day)
    if not again and before and before.key == key and before.outcome != "failed":
        return before
    if fault := unusable_variables(workspace):
        delivery = Delivery(key=key, outcome="failed", message=fault)
    else:
        delivery = _post_with_retries(workspace, key, _document(workspace, day, plan, key))
    with edit_journal(workspace.root) as journal:
        today = now(workspace.config).date()
        current = {each: own for each, own in journal.deliveries.items() if each >= today}
        journal.deliveries = current | {day: delivery}
    return delivery


def _document(workspace: Workspace, day: date, plan: PublishedPlan, key: str) -> dict[str, Any]:
    return {
        "key": key,
        "pool": workspace.config.name,
        "date": str(day),
        "as_of": plan.as_of.astimezone(workspace.zone).isoformat(),
        "status": plan.status,
        "interval_minutes": plan.minutes,
        "rows": [
            {name: cell if name == "timestamp" else json.loads(cell or "null") for name, cell in row.items()}
            for row in csv.DictReader(plan.text.splitlines())
        ],
    }


def _post_with_retries(workspace: Workspace, key: str, document: dict[str, Any]) -> Delivery:
    for wait_seconds in WAITS_SECONDS:
        if (delivery := _post(workspace, key, document)).outcome != "failed":
            return delivery
        time.sleep(wait_seconds)
    return _post(workspace, key, document)


def _post(workspace: Workspace, key: str, document: dict[str, Any]) -> Delivery:
    service, variables = workspace.config.service, environment()
    headers = {"Idempotency-Key": key}
    if service.delivery_token_env:
        headers["Authorization"] = f"Bearer {variables[service.delivery_token_env].strip()}"
    url = variables[service.delivery_url_env or ""].strip()
    try:
        answer = httpx.post(url, json=document, headers=headers, timeout=TIMEOUT_SECONDS)
    except httpx.HTTPError as error:
        message = f"The webhook is out of reach ({type(error).__name__})."
        return Delivery(key=key, outcome="failed", message=message)
    if answer.is_success:
        return Delivery(key=key, outcome="done")
    outcome: Literal["failed", "refused"] = "failed" if answer.status_code in WORTH_A_RETRY else "refused"
    return Delivery(key=key, outcome=outcome, message=f"The webhook answered {answer.status_code}.")
