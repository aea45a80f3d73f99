"""The channels that carry alerts, as Prefect's notification blocks. No message shows a secret address."""

import hashlib
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import httpx
from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block
from prefect.blocks.notifications import AppriseNotificationBlock, CustomWebhookNotificationBlock
from prefect.settings import get_current_settings
from pydantic import SecretStr

from peakpool.errors import InputError, PeakpoolError
from schemas.settings import read_settings
from tasks.notify.markup import notify
from tasks.notify.message import Message
from tasks.workspace.folder import Workspace

# Webhooks that need their service's own JSON or escaping, which Apprise knows.
CHAT_WEBHOOK = re.compile(
    r"https://(?:(?:\w+\.)?discord(?:app)?\.com/api(?:/v\d+)?/webhooks/(?P<discord>\d+/[\w-]+/?(?:\?.*)?)"
    r"|hooks\.slack\.com/services/\w+/\w+/\w+/?)"
)

for _library in ("apprise", "httpx", "httpcore"):  # they log addresses
    logging.getLogger(_library).setLevel(logging.CRITICAL + 1)


@dataclass(frozen=True)
class AlertChannel:
    """One destination of alerts: a URL, or a block that is saved in Prefect."""

    name: str
    key: str  # what the journal knows it by
    load_block: Callable[[], NotificationBlock]

    def send(self, message: Message) -> None:
        try:
            notify(self.load_block(), message)
        except PeakpoolError:
            raise
        except Exception as error:
            cause = f"It failed ({type(error).__name__})"
            if isinstance(error, httpx.HTTPStatusError):
                cause = f"It answered {error.response.status_code}"
            raise PeakpoolError(f"{cause}. Check the address, and the receiver.") from None


def alert_channels(workspace: Workspace) -> list[AlertChannel]:
    blocks = workspace.config.service.alert_blocks
    return url_channels() + [AlertChannel(name, name, partial(_saved_block, name)) for name in blocks]


def url_channels() -> list[AlertChannel]:
    return [
        AlertChannel(f"PEAKPOOL_ALERT_URLS, address {n}", _digest(url), partial(_url_block, url))
        for n, url in enumerate(read_settings().alert_urls.get_secret_value().split(), start=1)
    ]


def is_a_web_address(url: str) -> bool:
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        return False
    return parsed.scheme in ("http", "https") and bool(parsed.host)


def _url_block(url: str) -> NotificationBlock:
    if chat := CHAT_WEBHOOK.fullmatch(url):
        url = f"discord://{chat['discord'].replace('thread_id=', 'thread=')}" if chat["discord"] else url
    elif is_a_web_address(url):
        message = {"subject": "{{subject}}", "body": "{{body}}", "text": "{{subject}}\n{{body}}"}
        return CustomWebhookNotificationBlock(
            name="peakpool", url=url, json_data=message, headers=None, cookies=None
        )
    from apprise import Apprise

    if not Apprise().add(url):
        raise InputError("That is no address. Write https://... for a webhook, or a URL that Apprise knows.")
    return AppriseNotificationBlock(url=SecretStr(url), notify_type="warning")


def _saved_block(name: str) -> NotificationBlock:
    if not get_current_settings().api.url:
        raise PeakpoolError("It is kept in Prefect, which is not running. Start the service.")
    try:
        block = Block.load(name, _sync=True)  # type: ignore[call-arg]
    except (KeyError, ValueError):
        raise InputError("Prefect has no such block. Add it on the UI's page Blocks.") from None
    if not isinstance(block, NotificationBlock):
        raise InputError("That block sends no notifications. Name one that does, such as a slack-webhook.")
    return block


def _digest(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()[:8]
