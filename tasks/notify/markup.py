"""Write a message as its service needs it: within its length, and with users' text kept as text."""

import json
import re

from apprise import NotifyBase, NotifyFormat, OverflowMode
from apprise.conversion import convert_between
from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.notifications import AbstractAppriseNotificationBlock

from tasks.notify.message import Message

CHAT_LENGTH = 4000  # no chat service is sent more, and no webhook, as one may be behind it
SPARE_LENGTH = 100  # for what Apprise adds: a title's tags, and the pings that an address asks for
# By Apprise's names. These show Markdown and ping for an @, but Apprise passes text on to them as it is.
MARKDOWN_CHATS = ("Discord", "Guilded", "Mattermost")
MARKDOWN = re.compile(r"[\\*_~`|<>\[\]]|^[ \t]*[#-]", re.MULTILINE)
ZERO_WIDTH_SPACE = "\u200b"


def notify(block: NotificationBlock, message: Message) -> None:
    """Send the message through the block. Raises whatever the block raises."""
    subject, body = _written_for(block, message)
    with block.raise_on_failure():
        block.notify(body, subject, _sync=True)  # type: ignore[call-arg, unused-coroutine]


def _written_for(block: NotificationBlock, message: Message) -> tuple[str, str]:
    """The subject and the body. An Apprise block is also set up to convert them."""
    subject = message.subject
    if not isinstance(block, AbstractAppriseNotificationBlock):
        return subject, message.body(lambda body: _length(f"{subject}\n{body}") <= CHAT_LENGTH)
    # Prefect has no way to state a body's format, and without one Apprise takes it for the service's markup.
    client = block._apprise_client
    service = client[0]

    def fits(body: str) -> bool:
        return _fits(service, f"{subject}\n{body}")

    body = message.body(fits)
    if fits(body):
        service.overflow_mode = OverflowMode.UPSTREAM  # Apprise counts otherwise, and would cut the remedy
    if str(service.service_name) in MARKDOWN_CHATS:
        return _escape_markdown(subject), _escape_markdown(body)
    client.asset.body_format = NotifyFormat.TEXT  # type: ignore[assignment]
    if "MSTeams" in str(
        service.service_name
    ):  # its title is Markdown too, but Apprise converts only the body
        subject = convert_between(NotifyFormat.TEXT, NotifyFormat.MARKDOWN, subject)
    return subject, body


def _fits(service: NotifyBase, text: str) -> bool:
    name = str(service.service_name)
    if name in MARKDOWN_CHATS:
        sent = _escape_markdown(text)
    elif name == "ntfy":  # it counts bytes, and Apprise the JSON. A longer message becomes an attachment
        sent = json.dumps(text)
    else:
        markup = service.resolve_format(NotifyFormat.TEXT)
        sent = service.dialect_convert(convert_between(NotifyFormat.TEXT, markup, text), markup)
    limit = service.body_maxlen if name == "E-Mail" else min(service.body_maxlen, CHAT_LENGTH)
    return _length(sent) + SPARE_LENGTH <= limit


def _escape_markdown(text: str) -> str:
    escaped = MARKDOWN.sub(lambda found: f"{found[0][:-1]}\\{found[0][-1]}", text)
    return escaped.replace("@", f"@{ZERO_WIDTH_SPACE}")  # a backslash does not stop a ping


def _length(text: str) -> int:
    """In UTF-16 units, as Telegram counts. An emoji is two."""
    return len(text.encode("utf-16-le", errors="replace")) // 2
