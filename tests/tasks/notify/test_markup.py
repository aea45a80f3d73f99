"""What chat services are really sent. Every request is led to a receiver on loopback."""

import html
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from prefect.blocks.notifications import DiscordWebhook
from requests.adapters import HTTPAdapter

from tasks.notify.channels import AlertChannel, url_channels
from tasks.notify.message import Message

POOL = "R&D <b> *north*"
FACT = (
    "Not ingested: inbox/a_b_c.csv, <i>1 < 2</i> &amp; `x` ||y|| [z](http://z) @everyone <!here> <at>e</at>"
)
REMEDY = "Write it like <id>_kw, and run: peakpool ingest"
SHORT = Message(POOL, "a file was rejected", [(FACT, REMEDY)], "/pools/north")
LONG = [
    Message(POOL * 50, "many", [(f"{n} {FACT}", REMEDY) for n in range(200)], "/pools/north"),
    Message(POOL, "one", [(f"inbox/a.csv: {'<_😀&' * 3000} Save it as CSV.", REMEDY)], "/pool" * 500),
]
TELEGRAM = "tgram://123456789:made-up/42"
DISCORD = "discord://1234567890/made-up"
SLACK = "https://hooks.slack.com/services/T0/B0/madeup"
TEAMS = "workflows://teams.invalid/madeup/madeup"
NTFY = "ntfy://127.0.0.1/alerts?mode=private"


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"ok")

    def log_message(self, *_):
        pass


@pytest.fixture
def sent(monkeypatch):
    """Sends a message to an address or a block, and returns the one request's JSON."""
    send = HTTPAdapter.send

    def to_loopback(adapter, request, **_):
        request.url = f"http://127.0.0.1:{server.server_port}/"
        return send(adapter, request, timeout=10)

    def run(to, message):
        server.posts = []
        threading.Thread(target=server.handle_request, daemon=True).start()
        if isinstance(to, str):
            monkeypatch.setenv("PEAKPOOL_ALERT_URLS", to)
        [channel] = url_channels() if isinstance(to, str) else [AlertChannel("", "", lambda: to)]
        channel.send(message)
        [post] = server.posts
        return post

    monkeypatch.setattr(HTTPAdapter, "send", to_loopback)
    monkeypatch.setattr("httpx.HTTPTransport.handle_request", lambda *_: pytest.fail("sent as plain JSON"))
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        yield run


def unescaped(markdown):
    """The text that Markdown shows, if it has no markup."""
    assert not re.search(r"[*_`|<>\[\]]", re.sub(r"\\.", "", markdown))
    return re.sub(r"\\(.)", r"\1", markdown).replace("\u200b", "")


def telegram(post):
    title, text = re.fullmatch(r"(?s)<b>([^<>]*)</b>([^<>]*)", post["text"]).groups()
    assert (post["parse_mode"], re.search("&(?!lt;|gt;|amp;|quot;)", title + text)) == ("HTML", None)
    assert len(post["text"].encode("utf-16-le")) <= 2 * 4096
    return html.unescape(title + text).replace("\r\n", "\n")


def discord(post):
    assert (len(post["content"]) <= 2000, re.search(r"@[\w&!]", post["content"])) == (True, None)
    return unescaped(post["content"])


def discord_embed(post):
    [embed] = post["embeds"]
    assert ("content" in post, len(embed["title"]) <= 256, len(embed["description"]) <= 4096) == (0, 1, 1)
    return unescaped(f"{embed['title']}\n{embed['description']}")


def slack(post):
    text = "{title}\n{text}".format(**post["attachments"][0])
    assert (post["mrkdwn"], re.search("[<>]", text)) == (False, None)
    return html.unescape(text)


def teams(post):
    card = post["attachments"][0]["content"]
    assert "entities" not in card["msteams"]
    return unescaped("\n".join(part["text"] for part in card["body"] if "text" in part))


def ntfy(post):
    assert len(post["message"].encode()) <= 4096
    return "{title}\n{message}".format(**post)


@pytest.mark.parametrize(
    ("to", "shown"),
    [
        (TELEGRAM, telegram),
        (f"{TELEGRAM}?overflow=truncate", telegram),
        (DISCORD, discord),
        ("https://discord.com/api/webhooks/1234567890/made-up", discord),
        (f"{DISCORD}?format=markdown", discord_embed),
        (SLACK, slack),
        (TEAMS, teams),
        (NTFY, ntfy),
    ],
)
def test_users_text_stays_text_and_a_long_alert_keeps_its_remedy(sent, to, shown):
    lines = list(filter(None, shown(sent(to, SHORT)).splitlines()))
    assert lines == [f"{POOL}: a file was rejected", FACT, REMEDY, "The pool's folder is /pools/north."]
    many, one = (shown(sent(to, message)) for message in LONG)
    listed, more = many.count(FACT), int(re.search(r"There are (\d+) more", many)[1])
    assert (listed > 1, listed + more, REMEDY in many) == (True, 200, True)
    assert ("inbox/a.csv" in one, f"Save it as CSV.\n{REMEDY}" in one) == (True, True)


def test_so_it_is_through_a_block_that_is_saved_in_prefect(sent):
    block = DiscordWebhook(webhook_id="1234567890", webhook_token="made-up")
    assert (FACT in (text := discord(sent(block, LONG[0]))), REMEDY in text) == (True, True)


def test_where_nothing_fits_the_remedy_is_still_whole():
    assert LONG[1].body(lambda _: False).endswith(f"Save it as CSV.\n{REMEDY}")
