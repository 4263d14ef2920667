"""Closed networks, on real sockets."""

import asyncio

import pytest

from tests.net.nodes import Node, Roster, free_address, identity_of, until
from tests.net.strangers import UdpStranger, ends, exchange, pipes_to
from trustd.net.addresses import parse_address
from trustd.net.interface import UnreachableError
from trustd.net.links import frames, pool
from trustd.net.links.circuits import OPEN, encode_relayed
from trustd.net.links.link import MAX_GUEST_UNITS
from trustd.net.overlay.datagrams import Contact
from trustd.protocol.messages import Done, encode

GUEST = identity_of("guest").id


async def member(nodes, name, *through, known=(), **options):
    node = Node(name, bootstrap=[other.address for other in through], **options)
    node.roster = Roster(node.id, [identity_of(other).id for other in known])
    node.guard(node.roster)
    nodes.all.append(node)
    await node.start()
    return node


@pytest.fixture
async def circle(nodes):
    """Two members that can be dialled, and an edge node. Each has invited `GUEST` in the edge node's name."""
    names = "abc"
    first = await member(nodes, "a", known=names)
    second = await member(nodes, "b", first, known=names)
    edge = await member(nodes, "c", first, known=names, edge=True)
    for node in nodes.all:
        node.roster.guests[GUEST] = edge.id
    await until(lambda: all(len(node.neighbours()) == 2 for node in nodes.all) and second.id in first.saved)
    return first, second, edge


async def test_members_who_never_met_get_in_by_their_credentials(nodes):
    first, opened = await member(nodes, "a"), []
    first.on_link(opened.append)
    second = await member(nodes, "b", first)
    await until(lambda: second.id in opened and first.status().contacts and second.status().contacts)
    assert await first.reaches(second.id)


async def test_an_outsider_is_told_why_and_sees_no_credentials(nodes):
    first, outsider = await member(nodes, "a"), await nodes.start(name="outsider")
    with pytest.raises(UnreachableError, match="it is a closed network, and this node is no member"):
        await outsider.introduce(first.address)
    assert (first.roster.shown, first.peers(), first.status().refusals) == (0, [], {"outsider": 1})


async def test_a_member_drops_a_listener_that_is_no_member(nodes):
    first, outsider = await member(nodes, "a"), await nodes.start(name="outsider")
    with pytest.raises(UnreachableError, match="no member of this closed network"):
        await first.introduce(outsider.address)
    await until(lambda: not outsider.neighbours())
    assert not first.peers() and not await first.reaches(outsider.id)


@pytest.mark.parametrize("name", ["outsider", "guest"])
async def test_only_members_get_or_are_sent_datagrams(circle, name):
    first = circle[0]
    with UdpStranger(first, name) as outsider, UdpStranger(first, "b") as insider:
        outsider.post(outsider.question(port=outsider.port))
        outsider.post(outsider.question(target=bytes(20)))
        assert await first._overlay.ping(Contact(outsider.notary.id, "127.0.0.1", outsider.port)) is None
        await insider.ask()
        assert first.status().refusals["outsider"] == 2
        with pytest.raises(BlockingIOError):
            outsider.recv(2048)


async def test_a_guest_asks_directly_and_is_no_neighbour(nodes, circle):
    first, opened = circle[0], []
    first.on_link(opened.append)
    guest = await nodes.start(name="guest", edge=True)
    assert await guest.reach(first.id, [free_address(), first.address], []) == first.address
    assert await guest.reaches(first.id)
    assert GUEST not in [*first.neighbours(), *(peer.id for peer in first.peers()), *opened]
    assert not await first.reaches(GUEST)
    assert "outsider" not in first.status().refusals, "the guest sent a datagram"


async def test_a_guest_is_relayed_to_its_host_alone(nodes, circle):
    first, second, edge = circle
    guest, relays = await nodes.start(name="guest", edge=True), [(first.id, first.address)]
    with pytest.raises(UnreachableError, match=f"through {first.address}"):
        await guest.reach(second.id, [], relays)
    assert await guest.reach(edge.id, [free_address()], relays) == first.address
    assert await guest.reaches(edge.id)
    assert GUEST not in [peer.id for peer in edge.peers()]
    with pytest.raises(UnreachableError):
        await second.reach(GUEST, [], relays)


async def test_an_outsider_is_not_relayed(nodes, circle):
    first, _, edge = circle
    outsider = await nodes.start(name="outsider", edge=True)
    with pytest.raises(UnreachableError, match="closed network"):
        await outsider.reach(edge.id, *edge.whereabouts())
    assert not outsider.peers() and first.status().refusals["outsider"]


async def test_a_guest_gets_no_dial_back_and_cannot_pose_as_a_relay(circle):
    first, second, _ = circle
    async with pipes_to(first.address) as open_pipe:
        pipe = await open_pipe("guest")
        await pipe.send(frames.encode_frame(frames.DIAL_BACK, parse_address(second.address)[1]))
        await pipe.send(frames.encode_frame(frames.RELAYED, 1, encode_relayed(second.id, OPEN)))
        await exchange(pipe, encode(Done()))
    assert first.status().refusals["unsupported"] == 2


async def test_the_reply_that_uses_up_an_invitation_arrives(nodes, circle):
    first = circle[0]

    async def use_up(peer, message):
        first.roster.guests.clear()
        first.guard(first.roster)
        return await first.echo(peer, message)

    first.serve(use_up)
    guest = await nodes.start(name="guest", edge=True)
    await guest.reach(first.id, *first.whereabouts())
    assert await guest.reaches(first.id)


async def test_guest_links_are_bounded_in_number_work_and_time(circle, monkeypatch):
    async with pipes_to(circle[0].address) as open_pipe:
        oldest, talker, idler, *_ = [await open_pipe("guest") for _ in range(pool.MAX_GUEST_LINKS + 1)]
        await asyncio.wait_for(ends(oldest), 5)
        for _ in range(MAX_GUEST_UNITS + 1):
            await talker.send(frames.encode_frame(frames.PING))
        await asyncio.wait_for(ends(talker), 5)
        await exchange(idler, encode(Done()))
        monkeypatch.setattr(pool, "GUEST_SECONDS", 0)
        await asyncio.wait_for(ends(idler), 5)


async def test_an_expelled_member_is_dropped_everywhere(circle):
    first, second, edge = circle
    await until(lambda: first._overlay.storage.get(second.id))
    for node in (first, edge):
        node.roster.expelled.add(second.id)
        node.guard(node.roster)
        assert second.id not in [*(peer.id for peer in node.peers()), *node.saved]
    with UdpStranger(first, "c") as insider:
        reply = await insider.ask(target=bytes.fromhex(second.id))
    assert (reply.contacts, reply.record) == ((), None)
    with pytest.raises(UnreachableError, match="closed network"):
        await second.introduce(first.address)
    assert not await second.reaches(edge.id, 1)
    assert await first.reaches(edge.id)


async def test_a_gate_set_before_the_start_drops_saved_outsiders(nodes):
    saved = {identity_of(name).id: free_address() for name in "bx"}
    await member(nodes, "a", known="b", saved=saved)
    assert list(saved) == [identity_of("b").id]


async def test_a_network_can_be_opened_again(nodes):
    first, outsider = await member(nodes, "a"), await nodes.start(name="outsider")
    first.guard(None)
    assert await outsider.introduce(first.address) == first.id


async def test_reach_gives_every_reason(nodes):
    node, other, closed = await nodes.start(edge=True), await nodes.start(), free_address()
    with pytest.raises(UnreachableError, match=r"refused.*another node listens there.*not an address"):
        await node.reach(GUEST, [closed, other.address, "nonsense"], [])
    with pytest.raises(UnreachableError, match="neither"):
        await node.reach(GUEST, [], [])
