"""Post a day's plan to the pool's webhook. Its address and token appear in no message."""

import csv
import hashlib
import json
import time
from datetime import date
from typing import Any

import httpx

from peakpool.calendar.periods import DAY
from schemas.journal import Delivery
from schemas.results.dispatch import DispatchReport
from schemas.settings import environment
from tasks.notify import alert_messages as troubles
from tasks.notify.channels import is_a_web_address
from tasks.step import step
from tasks.store.connection import open_store
from tasks.store.plans import Published, last_published
from tasks.workspace.folder import PoolHome
from tasks.workspace.journal import editing, read_journal
from tasks.workspace.locks import if_free
from tasks.workspace.requests import now

WAITS_SECONDS = (1, 3, 9)
TIMEOUT_SECONDS = 15
WORTH_A_RETRY = {408, 409, 425, 429, *range(500, 600)}


@step("deliver the plan")
def deliver_plan(pool: PoolHome, report: DispatchReport) -> DispatchReport:
    delivery = _deliver(pool, report.date, again=True)
    if delivery and delivery.outcome != "done":
        warnings = [*report.warnings, troubles.undelivered(report.date, delivery).fact]
        return report.model_copy(update={"delivered": False, "warnings": warnings})
    return report.model_copy(update={"delivered": True})


@step("deliver what is left")
def deliver_the_rest(pool: PoolHome) -> None:
    """Today's and tomorrow's plan, where a fault or a kill kept them back."""
    with if_free(pool.root, "dispatch") as is_free:
        for days in (0, 1) if is_free else ():
            _deliver(pool, now(pool.config).date() + days * DAY, again=False)


def unusable_variables(pool: PoolHome) -> str | None:
    service, variables = pool.config.service, environment()
    for name in (service.delivery_url_env, service.delivery_token_env):
        if name and not variables.get(name, "").strip():
            return f"pool.toml names the variable {name}, which is not set. Set it, perhaps in .env."
    if (name := service.delivery_url_env) and not is_a_web_address(variables[name].strip()):
        return f"The variable {name} holds no web address. Write it like https://host/plans."
    if (name := service.delivery_token_env) and not all(" " < c <= "~" for c in variables[name].strip()):
        return f"The variable {name} holds a space or a character outside ASCII. Give only the token."
    return None


def _deliver(pool: PoolHome, day: date, again: bool) -> Delivery | None:
    with open_store(pool.store) as store:
        if not (plan := last_published(store, day)):
            return None
    key = hashlib.sha256(repr((pool.config.name, day, plan.plan_id, plan.text)).encode()).hexdigest()[:32]
    before = read_journal(pool.root).deliveries.get(day)
    if not again and before and before.key == key and before.outcome != "failed":
        return before
    if fault := unusable_variables(pool):
        delivery = Delivery(key=key, outcome="failed", message=fault)
    else:
        delivery = _post_patiently(pool, key, _document(pool, day, plan, key))
    with editing(pool.root) as journal:
        current = {each: own for each, own in journal.deliveries.items() if each >= now(pool.config).date()}
        journal.deliveries = current | {day: delivery}
    return delivery


def _document(pool: PoolHome, day: date, plan: Published, key: str) -> dict[str, Any]:
    return {
        "key": key,
        "pool": pool.config.name,
        "date": str(day),
        "as_of": plan.as_of.astimezone(pool.zone).isoformat(),
        "status": plan.status,
        "interval_minutes": plan.minutes,
        "rows": [
            {name: cell if name == "timestamp" else json.loads(cell or "null") for name, cell in row.items()}
            for row in csv.DictReader(plan.text.splitlines())
        ],
    }


def _post_patiently(pool: PoolHome, key: str, document: dict[str, Any]) -> Delivery:
    for wait_seconds in WAITS_SECONDS:
        if (delivery := _post(pool, key, document)).outcome != "failed":
            return delivery
        time.sleep(wait_seconds)
    return _post(pool, key, document)


def _post(pool: PoolHome, key: str, document: dict[str, Any]) -> Delivery:
    service, variables = pool.config.service, environment()
    headers = {"Idempotency-Key": key}
    if service.delivery_token_env:
        headers["Authorization"] = f"Bearer {variables[service.delivery_token_env].strip()}"
    url = variables[service.delivery_url_env or ""].strip()
    try:
        answer = httpx.post(url, json=document, headers=headers, timeout=TIMEOUT_SECONDS)
    except httpx.HTTPError as error:
        return Delivery(
            key=key, outcome="failed", message=f"The webhook is out of reach ({type(error).__name__})."
        )
    if answer.is_success:
        return Delivery(key=key, outcome="done")
    message = f"The webhook answered {answer.status_code}."
    return Delivery(
        key=key, outcome="failed" if answer.status_code in WORTH_A_RETRY else "refused", message=message
    )
