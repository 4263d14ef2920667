"""One view of all the nodes of a testnet. Only this process sees their tokens; the page gets figures."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from statistics import fmean

from aiohttp import web
from msgspec import Struct

from trustd.api.dashboard.sessions import sign_in_link
from trustd.api.dashboard.site import Site, json_response
from trustd.api.guard import Guard, new_token
from trustd.client import endpoints, replies, requests
from trustd.client.async_client import AsyncClient
from trustd.client.calls import TrustdError
from trustd.store.errors import StoreError
from trustd.store.rows import Event
from trustd.testnet.processes.folder import Folder, LaunchError, Member
from trustd.testnet.processes.plans import HONEST

MAX_SAMPLES = 300
MAX_EVENTS_SHOWN = 60
SAMPLE_PAUSE = 1.0
NODE_PATIENCE = 3.0
_REST_PER_SECOND_OF_WORK = 2
_HOST = "127.0.0.1"
_KINDS_SHOWN = frozenset(
    {"challenge-failed", "punished", "reinstated", "forgery", "equivocation", "withheld", "ring"}
)


class NodeView(Struct, frozen=True):
    name: str
    id: str
    role: str
    up: bool
    credibility: float | None
    """The mean among the honest nodes that know it."""
    history: Sequence[float | None]
    refused_by: Sequence[str]
    in_ring: bool
    heeds: Sequence[str]
    """Its TNL, less those that are suspended."""
    links: int
    observations: int
    tickets: int


class Sighting(Struct, frozen=True):
    by: str
    event: Event


class View(Struct, frozen=True):
    nodes: Sequence[NodeView]
    times: Sequence[float]
    events: Sequence[Sighting]
    """The newest first."""


class _Reading(Struct, frozen=True):
    status: replies.Status
    peers: Mapping[str, replies.Peer]


_VIEW = endpoints.Endpoint("GET", "/overview", requests.Nothing, View, "read", "All nodes")


class Timeline:
    """Samples from the first to the latest, ever further apart so that their number is bounded."""

    def __init__(self) -> None:
        self.samples: list[tuple[float, Mapping[str, float]]] = []
        self._spacing = 0.0

    def add(self, moment: float, values: Mapping[str, float]) -> None:
        samples = self.samples
        if len(samples) > 1 and samples[-1][0] - samples[-2][0] < self._spacing:
            samples.pop()
        if len(samples) >= MAX_SAMPLES:
            del samples[1::2]
            self._spacing = (moment - samples[0][0]) / len(samples)
        samples.append((moment, values))


class Overview:
    def __init__(self, folder: Folder, members: Sequence[Member]) -> None:
        self._folder = folder
        self._members = members
        self._timeline = Timeline()
        self._last_event: dict[str, int] = {}
        self._events: list[Sighting] = []
        self.view = View((), (), ())

    async def run(self) -> None:
        while True:
            started = time.monotonic()
            await self.sample()
            work = min(time.monotonic() - started, NODE_PATIENCE)
            await asyncio.sleep(max(SAMPLE_PAUSE, work * _REST_PER_SECOND_OF_WORK))

    async def sample(self) -> None:
        # Nodes are added, and a whitewasher changes its ID, while the testnet runs.
        with suppress(LaunchError, StoreError):
            self._members = await asyncio.to_thread(self._folder.members) or self._members
        found = list(zip(self._members, await asyncio.gather(*map(self._read, self._members)), strict=True))
        judges = {each.id: reading.peers for each, reading in found if reading and each.role == HONEST}
        views = {
            each.home: {judge: peers[each.id] for judge, peers in judges.items() if each.id in peers}
            for each in self._members
        }
        means = {
            home: round(fmean(peer.credibility for peer in held.values()), 3)
            for home, held in views.items()
            if held
        }
        self._timeline.add(time.time(), means)
        self._events = sorted(self._events, key=lambda each: -each.event.time)[:MAX_EVENTS_SHOWN]
        self.view = View(
            [self._node(each, reading, views[each.home]) for each, reading in found],
            [moment for moment, _ in self._timeline.samples],
            tuple(self._events),
        )

    async def _read(self, member: Member) -> _Reading | None:
        try:
            async with AsyncClient(member.home, timeout=NODE_PATIENCE) as client:
                status, listed = await client.call(endpoints.STATUS), await client.call(endpoints.PEERS)
                if member.role == HONEST:
                    page = requests.EventPage(self._last_event.get(member.id), requests.MAX_PAGE)
                    for event in (await client.call(endpoints.EVENTS, page)).events:
                        self._last_event[member.id] = event.id
                        if event.kind in _KINDS_SHOWN:
                            self._events.append(Sighting(member.id, event))
        except TrustdError:
            return None
        return _Reading(status, {peer.node: peer for peer in listed.peers})

    def _node(self, member: Member, reading: _Reading | None, views: Mapping[str, replies.Peer]) -> NodeView:
        history = [values.get(member.home) for _, values in self._timeline.samples]
        peers = reading.peers.values() if reading else ()
        return NodeView(
            name=member.name,
            id=member.id,
            role=member.role,
            up=reading is not None,
            credibility=history[-1],
            history=history,
            refused_by=[judge for judge, peer in views.items() if peer.refused],
            in_ring=any(peer.in_ring for peer in views.values()),
            heeds=[peer.node for peer in peers if peer.in_tnl and not peer.refused],
            links=reading.status.net.links if reading else 0,
            observations=reading.status.observations if reading else 0,
            tickets=reading.status.tickets if reading else 0,
        )


@asynccontextmanager
async def open_overview(folder: Folder) -> AsyncIterator[str]:
    """Serve the view on a free loopback port, and yield a link that signs in. Raises LaunchError."""
    members = await asyncio.to_thread(folder.members)
    if not members:
        raise LaunchError(f"there is no testnet in {folder.path}: start one with `trustd testnet up`")
    overview, app = Overview(folder, members), web.Application()
    await overview.sample()

    async def respond(_: web.Request) -> web.Response:
        return json_response(overview.view)

    site = Site(app, Guard(new_token(), {}, _HOST), "testnet.html")
    site.add(_VIEW, respond)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        await web.TCPSite(runner, _HOST, 0).start()
        async with asyncio.TaskGroup() as group:
            sampler = group.create_task(overview.run(), name="sample the testnet")
            yield sign_in_link(f"http://{_HOST}:{runner.addresses[0][1]}", site.codes.issue())
            sampler.cancel()
    finally:
        await runner.cleanup()
