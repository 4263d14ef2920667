"""The blocklist is whole, or the daemon says that it is not ready."""

import asyncio
import re
from pathlib import Path

import pytest

from tests.node.scenarios import addresses
from trustd.client import calls, requests
from trustd.node.verdicts import index, listing
from trustd.store.rows import Observation

ROOT = Path(__file__).parents[2]
BANS = addresses(1200)[::2]
COUNTS = {
    "/v1/blocklist?format=cidr": lambda text: len(text.split()),
    "/v1/blocklist/changes": lambda text: text.count('"44.0.'),
    "/v1/blocklist/search": lambda text: int(re.search(r'"total":(\d+)', text)[1]),
    "/v1/bans?limit=1000": lambda text: text.count('"scope"'),
}


@pytest.fixture
def slow_index(monkeypatch):
    """The index moves only while a request waits for it, and then by one step."""
    monkeypatch.setattr(index.VerdictIndex, "keep_bans", lambda _: asyncio.sleep(0))
    monkeypatch.setattr(index, "LONGEST_WAIT", 0)
    monkeypatch.setattr(listing, "_PATIENCE", 0)


@pytest.mark.parametrize("route", COUNTS)
async def test_until_the_index_is_whole_the_answer_is_503_and_never_a_part(slow_index, daemon, http, route):
    node, refusals = daemon.runtime.node, 0
    await node.observe([Observation(each, 0.0, node.context.now()) for each in BANS])
    while (reply := await http.get(route)).status == 503:
        assert reply.headers["Retry-After"] == "1"
        assert "not ready" in (await reply.json())["detail"]
        assert (refusals := refusals + 1) < 50
    assert refusals > 1
    assert (reply.status, COUNTS[route](await reply.text())) == (200, len(BANS))


def seconds(file, name):
    return int(re.search(rf"\b{name} = ([\d_]+)", (ROOT / file).read_text())[1]) / 1000


def test_each_client_waits_longer_than_the_daemon_does():
    """Otherwise its user would be told of a time-out, and not that the bans are being worked out."""
    dashboard = "trustd/api/dashboard/static/session.js"
    assert requests.MAX_WAIT + 2 * index.LONGEST_WAIT <= calls.DEFAULT_TIMEOUT
    assert seconds("clients/js/index.js", "timeout") >= 2 * index.LONGEST_WAIT
    assert seconds(dashboard, "PATIENCE_MS") >= 2 * index.LONGEST_WAIT
    assert seconds(dashboard, "POLL_PATIENCE_MS") >= 2 * index.BRIEF_WAIT
