"""Replies that no daemon of today gives."""

import pytest

from trustd import DaemonUnavailableError, TrustdError
from trustd.client import calls, endpoints, requests

NESTED = b'{"later":' + b"[" * 200_000


@pytest.mark.parametrize("status", [200, 400])
def test_a_deeply_nested_reply_is_not_a_daemons(status):
    with pytest.raises(DaemonUnavailableError, match="not a trustd daemon's"):
        calls.decode_reply(endpoints.STATUS, status, NESTED)


@pytest.mark.parametrize(
    "text",
    [b"data: " + NESTED, b"event: gap\ndata: " + NESTED, b"event: gap\ndata: []", b"data: {", b"id: x"],
    ids=["nested", "nested gap", "gap without detail", "cut short", "id"],
)
def test_nor_is_an_event_that_cannot_be_read(text):
    reader = calls.EventReader(None)
    with pytest.raises(DaemonUnavailableError, match="not a trustd daemon's"):
        for line in [*text.split(b"\n"), b"\n"]:
            reader.feed(line)


def test_only_a_request_with_a_later_parameter_costs_a_probe():
    assert not calls.probes_for(endpoints.FORGET, requests.Forget("user:a"))
    assert not calls.probes_for(endpoints.OBSERVE, requests.Outcome("user:a", 1.0, topic="ssh"))
    assert calls.probes_for(endpoints.FORGET, requests.Forget("user:a", "ssh"))


def test_a_probe_that_a_proxy_turns_away_stops_a_change_but_no_question():
    calls.check_probe(endpoints.TRUST, "topic", 403, b"Forbidden")
    with pytest.raises(TrustdError, match="HTTP 403"):
        calls.check_probe(endpoints.FORGET, "topic", 403, b"Forbidden")
