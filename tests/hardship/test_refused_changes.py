"""On a full disk a change is refused and leaves no trace, or else it is acknowledged and lasts."""

import asyncio
import errno
from contextlib import AsyncExitStack
from math import inf

import pytest
from msgspec.structs import replace

from tests.daemons import daemon_in_process, eventually
from trustd import AsyncClient, TrustdError
from trustd.client import endpoints, requests
from trustd.store import schema
from trustd.store.interface import Edit
from trustd.store.rows import Fate, Standing

KNOWN, SUSPENDED, DISPUTED, CLAIMANT, STRANGER = (digit * 40 for digit in "12345")
REPORTED = "ip:192.0.2.9"

CHANGES = [
    (endpoints.OBSERVE, requests.Outcome("user:a", "bad")),
    (endpoints.FORGET, requests.Forget(REPORTED)),
    (endpoints.RULE_ADD, requests.Decide("192.0.2.7", "block")),
    (endpoints.RULE_REMOVE, requests.AboutTarget("192.0.2.1")),
    (endpoints.TNL_ADD, requests.Befriend(STRANGER)),
    (endpoints.TNL_REMOVE, requests.AboutNode(KNOWN)),
    (endpoints.PARDON, requests.OneNode(SUSPENDED)),
    (endpoints.KEY_ACCEPT, requests.OneNode(CLAIMANT)),
    (endpoints.KEY_ROTATE, requests.RotateKey()),
    (endpoints.TOKEN_ADD, requests.NewToken("new")),
    (endpoints.TOKEN_REMOVE, requests.Named("old")),
    (endpoints.LIST_ADD, lambda world: requests.Subscribe("new", str(world.list))),
    (endpoints.LIST_UPDATE, requests.OneList("old")),
    (endpoints.LIST_REMOVE, requests.Named("old")),
    (endpoints.BRIDGE_FORGET, requests.AboutBridge("old")),
    (endpoints.CLUSTER_JOIN, requests.JoinCluster("new")),
    (endpoints.CLUSTER_LEAVE, None),
    (endpoints.INVITE, requests.Invite("new")),
    (endpoints.INVITATION_REVOKE, requests.AboutInvitation("old")),
    (endpoints.EXPEL, requests.AboutNode(KNOWN)),
    (endpoints.JOIN, lambda world: requests.Join(world.invitation)),
]
NEED_NO_DISK = {"trust_many", "rank", "introduce", "scan_rings", "heartbeat", "stop"}
SHOWN = ["observations", "probations", "tnl", "members", "invitations", "rules", "lists", "tokens"]


class Host:
    """A daemon whose disk has `room` for so many more transactions."""

    def __init__(self, home):
        self.home, self.room, self._running = home, inf, AsyncExitStack()

    async def start(self):
        daemon = await self._running.enter_async_context(daemon_in_process(self.home, closed=True))
        self.client = await self._running.enter_async_context(AsyncClient(url=daemon.url, token=daemon.token))
        self.runtime, self.store, self.call = daemon.runtime, daemon.runtime.store, self.client.call
        self.room, transaction = inf, self.store._writer._transaction

        def if_there_is_room():
            self.room -= 1
            if self.room < 0:
                raise OSError(errno.ENOSPC, "the disk is full")
            return transaction()

        self.store._writer._transaction = if_there_is_room

    async def stop(self):
        await self._running.aclose()

    async def restart(self):
        await self.stop()
        await self.start()

    async def shown(self):
        status, tables = await self.client.status(), self.store.tables
        found = {name: await self.call(endpoints.ALL[name]) for name in SHOWN}
        # Credibility fades by the microsecond, and the clock is read once for the disk and once for memory.
        found["tnl"] = [
            replace(each, credibility=0, effective_weight=0, added=0) for each in found["tnl"].entries
        ]
        return found | {
            "status": (status.id, status.cluster, status.disputes, status.bridges),
            "blocklist": await self.call(endpoints.BLOCKLIST, requests.BlocklistFormat("cidr")),
            "standings": {key: (each.barred, each.retired) for key, each in tables.standings.items()},
            "admissions": dict(tables.admissions),
        }

    async def events(self):
        """Verdicts are left out, since they follow at leisure."""
        return [each for each in await self.store.events(0, 1000) if each.kind != "verdict"]


class World:
    """A node with something of each kind to change, and a member of its network that it could befriend."""

    def __init__(self, folder):
        self.me, self.other, self.list = Host(folder / "me"), Host(folder / "other"), folder / "list"

    async def furnish(self):
        me, other = self.me, self.other
        node = me.runtime.node
        for member in (KNOWN, other.runtime.node.id):
            node.friends.members.announce(node.friends.members.edits_to_admit(member))
        other.runtime.node.friends.members.enter(
            node.id, node.friends.members.chain_of(other.runtime.node.id)
        )
        await other.runtime.peering.introduce(me.runtime.peering.address, node.id)
        self.invitation = (await other.client.invite("me", address=other.runtime.peering.address)).invitation
        for friend in (KNOWN, SUSPENDED, DISPUTED):
            await me.client.add_friend(friend)
        me.store.tables.standings[SUSPENDED] = Standing(suspended=("ssh",))
        me.store.tables.fates[DISPUTED] = Fate((CLAIMANT,), disputed=True)
        node.witnesses.credibility.retire(DISPUTED, "disputed")
        await me.client.block("192.0.2.1")
        await me.client.allow(f"node:{DISPUTED}")
        await me.client.observe(REPORTED, "bad")
        await me.client.invite("old")
        self.list.write_text("198.51.100.1\n")
        await me.call(endpoints.LIST_ADD, requests.Subscribe("old", str(self.list)))
        self.list.write_text("198.51.100.2\n")
        await me.call(endpoints.TOKEN_ADD, requests.NewToken("old"))
        await me.call(endpoints.HEARTBEAT, requests.Heartbeat("old", 3600))
        await node.queries.clusters.join("old")
        await eventually(lambda: dict(me.store.tables.admissions) == dict(other.store.tables.admissions))

    async def shown(self):
        return [(await host.shown(), await host.events()) for host in (self.me, self.other)]


@pytest.fixture
async def world(tmp_path, monkeypatch):
    # A write in the background would take the room that a test leaves for its change.
    monkeypatch.setattr("trustd.store.sqlite.FLUSH_DELAY", 3600)
    monkeypatch.setattr(
        schema, "_WRITER_PRAGMAS", (*schema._WRITER_PRAGMAS, "synchronous = OFF")
    )  # For speed.
    made = World(tmp_path)
    async with AsyncExitStack() as hosts:
        for host in (made.me, made.other):
            hosts.push_async_callback(host.stop)
            await host.start()
        await made.furnish()
        yield made


def test_no_changing_route_is_left_out():
    changing = {
        route for name, route in endpoints.ALL.items() if route.method != "GET" and name not in NEED_NO_DISK
    }
    assert {route for route, _ in CHANGES} == changing


@pytest.mark.parametrize(
    ("route", "wanted"), CHANGES, ids=[f"{each.method} {each.path}" for each, _ in CHANGES]
)
async def test_a_change_is_refused_whole_or_lasts(world, route, wanted):
    me, request = world.me, wanted(world) if callable(wanted) else wanted
    before = await world.shown()
    me.room = 0
    with pytest.raises(TrustdError, match="disk is full") as refusal:
        await me.call(route, request)
    assert refusal.value.status == 507
    assert await world.shown() == before
    me.room = inf
    await me.store.sync()
    assert await world.shown() == before
    await me.restart()
    assert await world.shown() == before

    me.room = 1  # The disk fills up right after the change's first write, and stays full.
    reply = await me.call(route, request)
    if route is endpoints.JOIN:  # The inviter has acted by then, so the rest waits for room.
        assert "not all of it is saved" in reply.error
        me.room = inf
        assert (await me.call(route, request)).error is None
    changed = await me.shown()
    assert changed != before[0][0]
    await me.restart()
    after = await me.shown()
    if route is endpoints.KEY_ROTATE:  # Each start signs the old key's admissions anew, until they are saved.
        del after["admissions"], changed["admissions"]
    assert after == changed


async def test_an_inviter_with_a_full_disk_keeps_the_invitation_open(world):
    before, world.other.room = await world.shown(), 0
    with pytest.raises(TrustdError, match="cannot use its database"):
        await world.me.client.join(world.invitation)
    assert await world.shown() == before
    world.other.room = inf
    assert (await world.me.client.join(world.invitation)).mutual


async def test_of_changes_that_exclude_each_other_only_one_is_made(daemon):
    async with AsyncClient(url=daemon.url, token=daemon.token) as client:
        tries = [client.call(endpoints.TOKEN_ADD, requests.NewToken("app")) for _ in range(4)]
        outcomes = await asyncio.gather(*tries, return_exceptions=True)
    assert sorted(getattr(each, "status", 201) for each in outcomes) == [201, 409, 409, 409]


async def test_a_change_that_is_cancelled_during_its_write_leaves_the_disk_again(tmp_path):
    async with daemon_in_process(tmp_path) as daemon:
        with pytest.raises(TimeoutError):
            async with daemon.runtime.store.changing() as write, asyncio.timeout(0):
                await write([Edit("state", "cluster", "new")])
    async with daemon_in_process(tmp_path) as daemon:
        assert daemon.runtime.node.queries.clusters.name is None
