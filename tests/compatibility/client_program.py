"""An application of the first release, run by a release's Python: `client_program.py sync|async HOME URL`.

It makes the same calls through either client, and fails on the first wrong reply.
"""

import asyncio
import inspect
import sys
from contextlib import aclosing, closing
from pathlib import Path

import trustd

GOOD, BAD, NEW = "service:mirror", "ip:192.0.2.7", "service:never-met"
HEARD_OF = "ip:192.0.2.8"
"""The test has had a friend complain of it."""


async def result(value):
    return await value if inspect.isawaitable(value) else value


async def first(events, wanted):
    if inspect.isasyncgen(events):
        async with aclosing(events):
            return await anext(each async for each in events if wanted(each))
    with closing(events):
        return next(filter(wanted, events))


async def refusal(call):
    try:
        await result(call())
    except trustd.TrustdError as error:
        assert not isinstance(error, trustd.DaemonUnavailableError), error
        return error.status
    raise AssertionError("the daemon did not refuse")


async def observe(client):
    for _ in range(12):
        assert await result(client.observe(GOOD, "good")) is True
        assert await result(client.observe(BAD, 0.0, duration=2.0, cost=0.5, sensitivity=0.9)) is True
    assert await result(client.observe("file:a", accuracy=0.9, duration=1, expected_duration=2, private=True))


async def ask(client):
    report = await result(client.ask(GOOD))
    assert isinstance(report, trustd.Report)
    assert (report.subject, report.verdict, report.observations) == (GOOD, "trust", 12), report
    for model in ("default", "beta", "cfmbrf", "frep"):
        report = await result(client.ask(BAD, model=model, cost=0.2, criticality=0.9, urgency=0.1))
        assert (report.model, report.verdict) == (model, "distrust"), report
    for via in ("auto", "local", "flood", "tnl", "overlay"):
        (witness,) = (await result(client.ask(HEARD_OF, via=via, screen="none"))).witnesses
        assert isinstance(witness, trustd.Witness)
        assert (witness.name, witness.value, witness.used) == ("friend", 0, True), witness
    reports = await result(client.ask_many([BAD, NEW, GOOD], via="local"))
    assert [each.verdict for each in reports] == ["distrust", "unknown", "trust"], reports
    ranked = await result(client.rank([BAD, NEW, GOOD]))
    assert [each.subject for each in ranked] == [GOOD, NEW, BAD], ranked


async def follow(client):
    event = await first(client.events(after=0), lambda each: each.subject == BAD)
    assert (event.kind, event.evidence["verdict"]) == ("verdict", "distrust"), event
    resumed = await first(client.events("all", event.id - 1), lambda _: True)
    assert resumed == event, resumed


async def main(manner, home, url):
    kind = {"sync": trustd.Client, "async": trustd.AsyncClient}[manner]
    token = (Path(home) / "api.token").read_text()
    clients = by_home, by_url, unwelcome = (
        kind(home),
        kind(url=url, token=token),
        kind(url=url, token="wrong"),
    )
    await observe(by_home)
    await ask(by_url)
    await follow(by_home)
    assert await refusal(lambda: by_home.ask("no kind")) == 400
    assert await refusal(lambda: by_home.observe(GOOD, 2.0)) == 400
    assert await refusal(lambda: unwelcome.ask(GOOD)) == 401
    if manner == "async":
        await asyncio.gather(*(each.close() for each in clients))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
