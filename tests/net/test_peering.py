import asyncio
import socket
import time
from random import Random

import pytest

from tests.net.nodes import WAIT, Node, free_address, identity_of, is_connected, until
from trustd.net.addresses import parse_address
from trustd.net.interface import UnreachableError
from trustd.net.overlay.datagrams import RpcRequest
from trustd.net.peering import ListenError
from trustd.net.topology import peer_finder
from trustd.net.topology.overlay_upkeep import MAX_SAVED_PEERS
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.messages import Done, Publish, Refusal
from trustd.protocol.records import Signed


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6) as probe:
            probe.bind(("::1", 0))
    except OSError:
        return False
    return True


def large_message(records):
    return Publish((Signed(bytes(32), bytes(16_000), bytes(64)),) * records)


@pytest.mark.parametrize("size", [2, 3])
async def test_a_tiny_network_links_everyone(nodes, size):
    members = await nodes.network(size)
    await until(lambda: all(len(node.neighbours()) == size - 1 for node in members))
    for node in members:
        assert all([await node.reaches(other.id) for other in members])
        assert node.status().public_address == node.address


async def test_many_nodes_on_one_address_form_one_graph_and_agree_on_the_closest(nodes):
    members = await nodes.network(24)
    await members[0].close()
    members, rng = members[1:], Random(1)
    await until(lambda: all(len(node.neighbours()) >= 8 for node in members))
    assert is_connected({node.id: node.neighbours() for node in members})
    for _ in range(10):
        key, asker = rng.randbytes(20), rng.choice(members)
        nearest = sorted((node.id for node in members), key=lambda id: int(id, 16) ^ int.from_bytes(key))[:5]

        async def agrees(asker=asker, key=key, nearest=nearest):
            return await asker.closest(key, 5) == nearest

        await until(agrees)
    assert all([await members[-1].reaches(node.id) for node in members])
    assert len({members[-1].origin(node.id) for node in members}) == len(members)


async def test_a_node_is_reached_by_its_id_alone_even_with_room_for_few_links(nodes):
    members = await nodes.network(12, min_links=2)
    asker = await nodes.start(members[0], min_links=2, max_links=3)
    await until(lambda: asker.status().contacts)
    for node in members:
        assert await until(lambda node=node: asker.reaches(node.id))
        assert asker.status().links <= 3


async def test_networks_of_different_names_do_not_mix(nodes):
    ours = await nodes.start()
    theirs = await nodes.start(ours, network="other", saved={ours.id: ours.address})
    await until(lambda: theirs.status().bootstrap[0].state == "failed")
    assert "another network" in theirs.status().bootstrap[0].error
    await until(lambda: ours.status().refusals.get("another network"))
    assert not ours.peers()
    assert not theirs.peers()


async def test_a_bootstrap_node_that_is_down_is_tried_until_it_is_up(nodes):
    address = free_address()
    early = await nodes.start(bootstrap=[address])
    await until(lambda: early.status().bootstrap[0].error == "connection refused")
    late = await nodes.start(listen=address, bootstrap=[address])
    await until(lambda: early.status().bootstrap[0].state == "joined")
    assert early.neighbours() == [late.id]
    await until(lambda: late.status().bootstrap[0].state == "self")


async def test_a_restarted_node_rejoins_from_saved_peers_and_is_found_at_its_new_port(nodes):
    members = await nodes.network(4)
    old = await nodes.start(members[0], name="mover")
    await until(lambda: old.status().contacts == 4 and members[1].knows(old.id))
    await old.close()
    await members[0].close()
    assert old.saved == {node.id: node.address for node in members}
    new = await nodes.start(name="mover", saved=old.saved | {"junk": "junk"}, now=lambda: time.time() - 86400)
    await until(lambda: members[1].reaches(new.id))
    await until(lambda: (new.id, new.address) in [(peer.id, peer.address) for peer in members[1].peers()])


async def test_saved_peers_stay_bounded_and_make_way_for_live_ones(nodes):
    first, gone = await nodes.start(), free_address()
    node = await nodes.start(first, saved={identity_of(f"old{n}").id: gone for n in range(100)})
    await until(lambda: first.id in node.saved)
    assert len(node.saved) == MAX_SAVED_PEERS


@pytest.mark.skipif(not has_ipv6(), reason="this host has no IPv6")
async def test_ipv4_and_ipv6_nodes_meet_through_a_dual_stack_one(nodes):
    both = await nodes.start(listen="[::]:0")
    port = parse_address(both.address)[1]
    four = await nodes.start(bootstrap=[f"localhost:{port}"])
    six = await nodes.start(listen="[::1]:0", bootstrap=[f"[::1]:{port}"])
    await until(lambda: {peer.address for peer in both.peers()} == {four.address, six.address})
    await until(lambda: four.reaches(six.id))


async def test_introduce_joins_and_checks_who_is_there(nodes):
    host, guest = await nodes.start(), await nodes.start()
    with pytest.raises(UnreachableError, match="another node listens there"):
        await guest.introduce(host.address, identity_of("else").id)
    with pytest.raises(UnreachableError, match="connection refused"):
        await guest.introduce(free_address())
    assert await guest.introduce(host.address, host.id) == host.id
    assert guest.saved == {host.id: host.address}
    assert await host.reaches(guest.id)


async def test_both_ends_dialling_at_once_leaves_one_working_link(nodes):
    one, two = await nodes.start(), await nodes.start()
    await asyncio.gather(one.introduce(two.address), two.introduce(one.address))
    assert await one.reaches(two.id)
    assert await two.reaches(one.id)
    assert one.status().links == two.status().links == 1


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM])
async def test_a_port_in_use_is_named(kind):
    with socket.socket(type=kind) as taken:
        taken.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(ListenError, match=f"cannot listen on {address}: address already in use"):
            await Node(0, listen=address).start()


@pytest.mark.parametrize("options", [{"listen": "x"}, {"bootstrap": ["a:0"]}, {"advertise": "a:b"}])
def test_bad_options_are_named(options):
    with pytest.raises(InvalidInputError):
        Node(0, **options)


async def test_a_dead_peer_is_no_neighbour_and_fails_without_waiting(nodes):
    one, two = await nodes.network(2)
    await two.close()
    await until(lambda: not one.neighbours())
    async with asyncio.timeout(WAIT):
        assert not await one.reaches(two.id, timeout=3600)
        with pytest.raises(UnreachableError, match="a moment ago"):
            await one.request(two.id, Done(), 3600)


async def test_a_slow_request_holds_up_no_other_and_times_out(nodes):
    one, two = await nodes.network(2)
    release = asyncio.Event()

    async def handler(peer, message):
        if isinstance(message, Refusal):
            await release.wait()
        return message

    two.serve(handler)
    slow = asyncio.create_task(one.request(two.id, Refusal("slow"), WAIT))
    with pytest.raises(UnreachableError, match="no reply in time"):
        await one.request(two.id, Refusal("late"), 0.01)
    assert await one.request(two.id, large_message(16), WAIT) == large_message(16)
    release.set()
    assert await slow == Refusal("slow")
    with pytest.raises(UnreachableError, match="longer than"):
        await one.request(two.id, large_message(17), WAIT)


async def test_a_failing_handler_is_a_refusal(nodes):
    one, two = await nodes.network(2)

    async def handler(peer, message):
        raise KeyError("secret")

    two.serve(handler)
    assert await one.request(two.id, Done(), WAIT) == Refusal("busy", "internal error")


async def test_edge_nodes_stay_out_of_tables_and_reach_each_other_through_a_relay(nodes):
    members = await nodes.network(6)
    one = await nodes.start(members[0], edge=True, now=lambda: time.time() + 36000)
    two = await nodes.start(members[1], edge=True, now=lambda: time.time() - 36000)
    await until(lambda: len(one.neighbours()) >= 3 and len(two.neighbours()) >= 3)
    await until(lambda: one.reaches(two.id))
    assert await two.reaches(one.id)
    assert two.id not in one.neighbours()
    for node in members:
        await until(lambda node=node: node.reaches(one.id))
        assert not node.knows(one.id)
        assert one.id not in await node.closest(bytes.fromhex(one.id), 5)
    assert one.id not in await one.closest(bytes.fromhex(one.id), 5)

    async def mirror(peer, message):
        return message

    two.serve(mirror)
    assert await one.request(two.id, large_message(16), WAIT) == large_message(16)


async def test_a_link_to_a_contact_just_looked_up_needs_no_second_look_up(nodes, monkeypatch):
    monkeypatch.setattr(peer_finder, "HEAD_START_SECONDS", WAIT)
    members = await nodes.network(4, min_links=0)
    asker = await nodes.start(members[0], min_links=0)
    await until(lambda: asker.status().contacts)
    key, sought = bytes(20), []
    found = await asker.closest(key, 5)
    sign = asker.notary.sign

    def note(body):
        if isinstance(body, RpcRequest) and body.target:
            sought.append(body.target.hex())
        return sign(body)

    asker.notary.sign = note
    others = [peer for peer in found if peer != asker.id]
    assert others
    assert all([await asker.reaches(peer) for peer in others])
    assert not set(sought) & set(others)
