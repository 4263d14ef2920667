import asyncio
from contextlib import aclosing
from dataclasses import replace

import pytest

import trustd
from tests.daemons import FREE_PORT
from trustd.client import endpoints
from trustd.store import writer


async def test_an_embedded_node_observes_asks_and_keeps_its_home(tmp_path):
    async with trustd.embedded(tmp_path, listen=FREE_PORT) as trust:
        assert await trust.observe("user:a", "bad")
        with pytest.raises(trustd.TrustdError, match="in use"):
            async with trustd.embedded(tmp_path, listen=FREE_PORT):
                pass
    async with trustd.embedded(tmp_path, listen=FREE_PORT) as trust:
        assert [report.verdict for report in await trust.ask_many(["user:b", "user:a"])] == [
            "unknown",
            "distrust",
        ]
        assert [each.subject for each in await trust.rank(["user:a", "user:b"])] == ["user:b", "user:a"]


async def test_the_blocking_client_finds_the_daemon_by_its_home(daemon):
    client = trustd.Client(daemon.runtime.home.path, when_down="open")
    assert await asyncio.to_thread(client.observe, "user:a&b=c", 0.9, duration=2)
    report = await asyncio.to_thread(client.ask, "user:a&b=c", model="beta")
    assert (report.subject, report.verdict, report.model) == ("user:a&b=c", "trust", "beta")
    with pytest.raises(trustd.TrustdError, match="kind:value"):
        await asyncio.to_thread(client.ask, "nonsense")


@pytest.mark.parametrize(("when_down", "verdict"), [("open", "trust"), ("closed", "distrust")])
async def test_clients_fail_open_or_closed(tmp_path, when_down, verdict):
    blocking = trustd.Client(tmp_path, when_down=when_down)
    async with trustd.AsyncClient(tmp_path, when_down=when_down) as client:
        for report in (blocking.ask("user:a"), await client.ask("user:a")):
            assert (report.verdict, report.confidence, report.offline) == (verdict, 0, True)
        assert [blocking.observe("user:a", 1), await client.observe("user:a", 1)] == [False, False]
        assert blocking.rank(["user:a"])[0].verdict == verdict


def test_by_default_a_missing_daemon_raises(tmp_path):
    with pytest.raises(trustd.DaemonUnavailableError, match="no daemon is running"):
        trustd.Client(tmp_path).ask("user:a")


async def test_a_wrong_token_never_fails_open(daemon):
    async with trustd.AsyncClient(url=daemon.url, token="wrong", when_down="open") as client:
        with pytest.raises(trustd.TrustdError, match="token is wrong"):
            await client.ask("user:a")


async def test_the_verdict_stream_resumes_where_it_stopped(daemon):
    async with trustd.AsyncClient(url=daemon.url, token=daemon.token) as client:
        await client.observe("user:a", "good")
        async with aclosing(client.events(after=0)) as events:
            first = await anext(events)
        await client.observe("user:b", "bad")
        async with aclosing(client.events(after=first.id)) as events:
            second = await anext(events)
        async with aclosing(client.events(after=second.id + 100)) as events:
            assert (await anext(events)).kind == "gap"
    seen = [(event.subject, event.evidence["verdict"]) for event in (first, second)]
    assert seen == [("user:a", "trust"), ("user:b", "distrust")]
    blocking = trustd.Client(url=daemon.url, token=daemon.token).events(after=first.id)
    assert await asyncio.to_thread(next, blocking) == second
    blocking.close()


async def test_the_stream_tells_of_a_gap_after_an_older_event_that_was_kept(daemon, monkeypatch):
    monkeypatch.setattr(writer, "MAX_EVENTS", 1)
    context = daemon.runtime.node.context
    before = context.store.last_event
    for kind, subject in ("suspended", f"node:{context.id}"), ("verdict", "user:a"), ("verdict", "user:b"):
        context.events.emit(kind, subject, "")
    await context.store.sync()
    async with (
        trustd.AsyncClient(url=daemon.url, token=daemon.token) as client,
        aclosing(client.events("all", after=before)) as events,
    ):
        assert [(await anext(events)).kind for _ in range(3)] == ["suspended", "gap", "verdict"]


def test_every_public_name_loads():
    assert all(getattr(trustd, name).__name__ == name for name in trustd.__all__)


@pytest.mark.parametrize("lasts", [float("inf"), float("nan")])
async def test_a_ban_without_an_end_is_refused_and_not_given_the_usual_length(daemon, lasts):
    async with trustd.AsyncClient(url=daemon.url, token=daemon.token) as client:
        with pytest.raises(trustd.TrustdError, match="`lasts` is"):
            await client.observe("203.0.113.7", "bad", lasts=lasts)
        with pytest.raises(trustd.TrustdError, match="`expires` is nan"):
            await client.block("203.0.113.7", expires=float("nan"))
        assert not (await client.ask("203.0.113.7")).blocked


@pytest.mark.parametrize(
    ("method", "path", "status"), [("GET", "/v1/later", 404), ("PUT", "/v1/status", 405)]
)
async def test_a_daemon_that_lacks_a_route_or_method_is_called_older(daemon, method, path, status):
    later, older = (
        replace(endpoints.STATUS, method=method, path=path),
        f"^the running .* older .*{path}: restart",
    )
    with pytest.raises(trustd.TrustdError, match=older) as blocking:
        await asyncio.to_thread(trustd.Client(url=daemon.url, token=daemon.token).call, later)
    async with trustd.AsyncClient(url=daemon.url, token=daemon.token) as client:
        with pytest.raises(trustd.TrustdError, match=older) as awaited:
            await client.call(later)
    assert blocking.value.status == awaited.value.status == status


async def test_a_missing_entry_keeps_the_daemons_words_whatever_its_name(daemon):
    async with trustd.AsyncClient(url=daemon.url, token=daemon.token) as client:
        with pytest.raises(trustd.TrustdError, match=r"^no open invitation") as refusal:
            await client.revoke_invitation("no such route")
    assert refusal.value.status == 404


async def test_a_path_in_the_url_is_suspected_before_the_daemons_age(daemon):
    async with trustd.AsyncClient(url=f"{daemon.url}/v1", token=daemon.token) as client:
        for call in (client.status, lambda: anext(client.events())):
            with pytest.raises(trustd.TrustdError, match=r"^either the path in `url` is wrong.* /v1/v1/"):
                await call()
