"""The first release, a recent one and today's code in one network."""

from itertools import permutations

import pytest

from tests.compatibility.versions import BRISK, TODAY
from tests.daemons import wait_until

pytestmark = pytest.mark.compatibility

ADDRESSES = [f"ip:192.0.2.{host}" for host in (7, 9, 11)]
EDGE = {"profile": "edge", "tnl_size": 0, **BRISK}
"""It holds nothing for the overlay, and befriends nobody by merit, so only its friend can tell it."""


def banned(node):
    return {f"ip:{each}" for each in node.blocklist()}


def test_bans_and_withdrawals_pass_around_a_circle(network, first, recent):
    """They share with friends only, so the overlay brings nothing."""
    nodes = [network.start(TODAY, "today", share="tnl", **BRISK)]
    nodes += [
        network.start(each, each.name, through=nodes[0], share="tnl", **BRISK) for each in (first, recent)
    ]
    for one, other in permutations(nodes, 2):
        one.vouch_for(other)

    for node, address in zip(nodes, ADDRESSES, strict=True):
        node.observe(address, "bad")
    left = set(ADDRESSES)
    wait_until(lambda: all(banned(each) == left for each in nodes))
    for node, address in zip(nodes, ADDRESSES, strict=True):
        node.forget(address)
        left.remove(address)
        wait_until(lambda: all(banned(each) == left for each in nodes))


@pytest.mark.parametrize("between", ["first", "recent", "today"])
def test_bans_and_withdrawals_pass_both_ways_along_a_chain(network, first, recent, between):
    versions = {"first": first, "recent": recent, "today": TODAY}
    middle = network.start(versions.pop(between), between, **BRISK)
    ends = [network.start(each, name, through=middle, **EDGE) for name, each in versions.items()]
    for end in ends:
        middle.vouch_for(end)
    for end in ends:
        end.vouch_for(middle)
    wait_until(lambda: ends[0].voice(ends[1]) and ends[1].voice(ends[0]))

    for (teller, hearer), address in zip(permutations(ends), ADDRESSES, strict=False):
        passes(teller, hearer, address)


def passes(teller, hearer, address):
    teller.observe(address, "bad")
    wait_until(lambda: hearer.bans(address))
    teller.forget(address)
    wait_until(lambda: not hearer.ticket(teller, address) and not hearer.bans(address))


def test_an_upgraded_node_retells_what_it_heard_before(network, first, recent):
    """The author is gone by the time that the follower comes."""
    middle = network.start(recent, "middle")
    author = network.start(first, "author", through=middle)
    author.observe(ADDRESSES[0], "bad")
    middle.vouch_for(author)
    wait_until(lambda: middle.bans(ADDRESSES[0]))
    author.stop()
    middle.stop()

    middle = network.start(TODAY, "middle")
    follower = network.start(recent, "follower", through=middle, profile="edge")
    follower.vouch_for(middle)
    wait_until(lambda: follower.bans(ADDRESSES[0]))
