"""Nodes behind one home router, each in a namespace. With `-s`, a test prints what it measured."""

import socket
from contextlib import contextmanager

import pytest

from tests.net.worker import PORT, Worker, eventually
from tests.netns import Internet, Lan
from trustd.net.joining.lan_discovery import BEACON, GROUP, MAGIC

pytestmark = pytest.mark.integration

OUTER_PORT = 5000


@pytest.fixture
def internet():
    with Internet() as made:
        yield made


@pytest.fixture
def lan():
    with Lan() as made:
        yield made


def forwarded(lan, name, *through):
    host = lan.host()
    lan.forward(OUTER_PORT, host, PORT)
    return Worker(host, name, *through, advertise=f"{lan.router.address}:{OUTER_PORT}")


def is_linked(one, other):
    return other.id in one.call("neighbours")


def test_an_invitation_leads_from_the_same_lan_and_from_afar(internet):
    lan = internet.lan()
    server = forwarded(lan, "server")
    addresses, relays = server.call("whereabouts")
    assert addresses == [f"{lan.router.address}:{OUTER_PORT}", server.address]
    for host, address in zip((internet.host(), lan.host()), addresses, strict=True):
        assert Worker(host, address, edge=True).call("reach", server.id, addresses, relays) == address


def test_a_friend_is_followed_to_its_lan_address_and_a_stranger_is_not(internet):
    lan, first = internet.lan(), Worker(internet.host(), "first")
    server = forwarded(lan, "server", first)
    eventually(lambda: first.status()["contacts"] and server.call("whereabouts")[1], 30)
    friend = Worker(lan.host(), "friend", first, friends=["server"])
    member = Worker(lan.host(), "member", first, members=["first", "server"])
    stranger = Worker(lan.host(), "stranger", first)
    for node in (friend, member, stranger):
        eventually(lambda node=node: node.reaches(server), 30)
    for node in (friend, member):
        assert is_linked(node, server) and node.call("host", server.id) == server.host.address
    assert not is_linked(stranger, server), "it may come only through a relay"


def test_a_link_that_the_peer_dialled_serves_as_a_relay(internet):
    lan = internet.lan()
    server = forwarded(lan, "server")
    outer = [f"{lan.router.address}:{OUTER_PORT}"]
    far = Worker(internet.host(), "far", bootstrap=outer)
    eventually(lambda: server.call("whereabouts")[1] == [[far.id, far.address]], 30)
    near = Worker(lan.host(), "near", far)
    eventually(lambda: near.reaches(server), 30)
    assert not is_linked(near, server)


def test_devices_with_no_internet_find_each_other_if_asked_to(lan):
    first = Worker(lan.host(), "first", lan_discovery=True)
    unasked = Worker(lan.host(), "unasked")
    foreign = Worker(lan.host(), "foreign", lan_discovery=True, network="other")
    first.status(), unasked.status(), foreign.status()
    phone = Worker(lan.host(), "phone", lan_discovery=True, edge=True)
    beside = Worker(first.host, "beside", lan_discovery=True, listen="0.0.0.0:4001")
    phone.status()
    print("found after", eventually(lambda: is_linked(phone, first), 30))
    eventually(lambda: is_linked(beside, first) and phone.reaches(beside), 30)
    assert not unasked.call("peers") and not foreign.call("peers")


@contextmanager
def on_the_group(host):
    with host.entered(), socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        udp.bind(GROUP)
        udp.settimeout(30)
        membership = socket.inet_aton(GROUP[0]) + socket.inet_aton(host.address)
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        yield udp


def test_a_closed_network_shows_the_lan_only_that_a_node_is_there(lan):
    outsider = Worker(lan.host(), "outsider", lan_discovery=True, members=[])
    with on_the_group(lan.host()) as udp:
        outsider.status()
        first = Worker(lan.host(), "first", lan_discovery=True, members=[])
        while (heard := udp.recvfrom(2048))[1][0] != first.host.address:
            pass
        assert BEACON.unpack(heard[0])[:2] == (MAGIC, PORT)
        for junk in (b"", MAGIC, BEACON.pack(MAGIC, 0, b""), bytes(1400)):
            udp.sendto(junk, GROUP)
    second = Worker(lan.host(), "second", lan_discovery=True, members=["first"])
    eventually(lambda: second.reaches(first), 30)
    # This outsider's gate would have admitted anyone who showed it credentials.
    assert not outsider.call("peers")
