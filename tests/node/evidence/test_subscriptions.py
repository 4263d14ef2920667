"""Lists whose sources are slow, or whose reading is given up."""

import asyncio
import io
import threading

import pytest

from tests.daemons import PATIENCE, eventually
from tests.node.scenarios import listed, simulated
from trustd.node.context import BusyError
from trustd.node.evidence.lists import subscriptions
from trustd.node.evidence.lists.formats import parse_list
from trustd.node.evidence.lists.subscriptions import Download, Subscriptions
from trustd.protocol.errors import InvalidInputError
from trustd.store.rows import Subscription
from trustd.trust.evidence import DAY, HOUR


class Sources:
    """Each source is the address that it lists. A slow one answers once it is let go."""

    def __init__(self, node):
        self.slow, self.asked, self.let_go = set(), [], asyncio.Event()
        self.lists = Subscriptions(node.context, node.evidence.lists, self._fetch)

    def add(self, name, source):
        return self.lists.add(name, Subscription(source, HOUR))

    async def _fetch(self, known):
        self.asked.append(known.source)
        if known.source in self.slow:
            await self.let_go.wait()
        return Download(io.BytesIO(known.source.encode()))


@simulated
async def test_a_slow_source_delays_no_other_list_nor_one_that_takes_its_name(sim):
    sources = Sources(node := sim.add(min_links=0, upkeep_interval=DAY))
    node.keep_running(sources.lists.run)
    await sources.add("slow", "192.0.2.1")
    await sources.add("quick", "192.0.2.3")
    sources.slow.add("192.0.2.1")
    await sim.sleep(3.5 * HOUR)
    assert (sources.asked.count("192.0.2.1"), sources.asked.count("192.0.2.3")) == (2, 4)
    assert await sources.lists.remove("slow")
    await sources.add("slow", "192.0.2.5")
    assert (await sources.lists.update("slow")).error is None
    sources.let_go.set()
    await sim.sleep(1)
    assert await listed(node) == {"ip:192.0.2.3", "ip:192.0.2.5"}


@simulated
async def test_slow_additions_are_bounded_and_the_first_to_arrive_gets_the_name(sim):
    sources = Sources(node := sim.add(min_links=0))
    sources.slow.add("192.0.2.1")
    slow = [asyncio.create_task(sources.add("drop", "192.0.2.1"))]
    await sim.sleep(1)
    await sources.add("drop", "192.0.2.3")
    slow += [asyncio.create_task(sources.add("more", "192.0.2.1")) for _ in range(subscriptions.MAX_REQUESTS)]
    await sim.sleep(1)
    sources.let_go.set()
    first, second, *others, last = await asyncio.gather(*slow, return_exceptions=True)
    assert (second.entries, type(last)) == (1, BusyError)
    assert all("already" in str(each) for each in (first, *others))
    assert await listed(node) == {"ip:192.0.2.1", "ip:192.0.2.3"}


async def test_the_parsing_thread_ends_when_nobody_waits_for_it(daemon, monkeypatch):
    began, cancelled, errors = threading.Event(), threading.Event(), []

    def parse_late(*arguments):
        began.set()
        cancelled.wait(PATIENCE)
        with pytest.raises(InvalidInputError) as raised:
            parse_list(*arguments)
        errors.append(str(raised.value))

    monkeypatch.setattr(subscriptions, "parse_list", parse_late)
    adding = asyncio.create_task(Sources(daemon.runtime.node).add("drop", "192.0.2.1"))
    await eventually(began.is_set)
    adding.cancel()
    await asyncio.wait([adding])
    cancelled.set()
    assert await eventually(lambda: errors) == ["it is no longer wanted"]
