"""Friendships between today's daemon and a recent release's, each tested with the parts exchanged.

The upkeep keeps its usual ten minutes here, so it repairs nothing that a push or a reunion misses.
"""

import shutil
import time

import pytest

from tests.compatibility.versions import TODAY, Commands
from tests.daemons import wait_until

pytestmark = pytest.mark.compatibility

BAD, OTHER, KEPT, BRIEF = (f"ip:192.0.2.{host}" for host in (7, 9, 11, 13))
HOUR, DAY = 3600, 86_400


@pytest.fixture(params=["old-to-new", "new-to-old"])
def versions(request, recent):
    """That of the node who invites and tells, and that of the node who joins and hears."""
    return (recent, TODAY) if request.param == "old-to-new" else (TODAY, recent)


def start_hearer(network, versions):
    """An edge node holds nothing for the overlay, so it has only what it is told as a follower."""
    return network.start(versions[1], "hearer", profile="edge")


def friends(network, versions, **tellers_settings):
    teller, hearer = network.start(versions[0], "teller", **tellers_settings), start_hearer(network, versions)
    teller.befriend(hearer)
    teller.complain(KEPT)
    wait_until(lambda: hearer.bans(KEPT))
    return teller, hearer


def addresses(count, block):
    return [f"ip:2001:db8:{block}:{number + 1:x}::1" for number in range(count)]


@pytest.mark.parametrize("closed", [False, True], ids=["open", "closed"])
def test_an_invitation_makes_friends_once(network, versions, closed):
    host = network.start(versions[0], "host", network="circle", closed=closed)
    guest, third = network.start(versions[1], "guest"), network.start(versions[1], "third")
    host.complain(BAD)
    words = ["invite", "--friend", "ben", "--as", "ann", "--address", host.listen]
    invitation = Commands(host.version, host.home).text(*words).strip()

    joined = Commands(guest.version, guest.home).json("join", invitation)
    assert joined.items() >= {"state": "linked", "mutual": True, "network": "circle"}.items()
    assert (host.friends(), guest.friends()) == ({"ben": guest.id}, {"ann": host.id})
    assert guest.get("/v1/status")["closed"] == closed
    guest.complain(OTHER)
    wait_until(lambda: guest.bans(BAD) and host.bans(OTHER))
    wait_until(lambda: all(each.get("/v1/friends")["friends"][0]["mutual"] for each in (host, guest)))

    assert "used" in Commands(third.version, third.home).text("join", invitation, status=1)
    assert (host.friends(), third.friends()) == ({"ben": guest.id}, {})


def test_admissions_and_an_expulsion_pass_through_a_closed_network(network, versions):
    founder = network.start(versions[0], "founder", closed=True)
    member, guest = network.start(versions[1], "member"), network.start(versions[0], "guest")
    founder.befriend(member)
    member.befriend(guest)
    members = {founder.id: None, member.id: founder.id, guest.id: member.id}
    wait_until(lambda: all(each.members() == members for each in (founder, member, guest)))
    guest.complain(BAD)
    wait_until(lambda: member.bans(BAD) and founder.bans(BAD))

    founder.call("DELETE", "/v1/members", node=guest.id)
    wait_until(lambda: guest.id not in member.members() and not member.bans(BAD) and not founder.bans(BAD))


@pytest.mark.parametrize("share", ["everyone", "tnl"])
def test_pushes_carry_topics_reasons_lengths_and_ranges(network, versions, share):
    teller, hearer = friends(network, versions, share=share)
    when = int(time.time()) - 60
    teller.complain(BAD, topic="sshd", reason="guessed", lasts=HOUR, time=when)
    teller.complain(BAD, topic="smtp", reason="späm", lasts=30 * DAY, time=when)
    teller.complain("ip:198.51.100.0/24")
    sshd, smtp = ("sshd", teller.id, "guessed"), ("smtp", teller.id, "späm")
    wait_until(lambda: hearer.causes(BAD) == {sshd, smtp} and hearer.bans("ip:198.51.100.77"))
    ends = {ban["topic"]: ban["until"] - when for ban in hearer.ask(BAD)["bans"]}
    assert ends == pytest.approx({"sshd": HOUR, "smtp": 30 * DAY}, abs=1)

    teller.forget(BAD, topic="smtp")
    teller.forget("ip:198.51.100.0/24")
    wait_until(lambda: hearer.causes(BAD) == {sshd} and not hearer.bans("ip:198.51.100.77"))

    burst = addresses(600, block=1)  # More than one message holds.
    teller.complain(*burst)
    wait_until(lambda: {f"ip:{each}" for each in hearer.blocklist()} == {KEPT, BAD, *burst})


def test_a_friends_friend_is_retold_and_pushed_its_bans_and_withdrawals(network, versions):
    """The version changes at each step, and the far end holds nothing for the overlay."""
    author, middle = friends(network, versions)
    far = network.start(versions[0], "far", profile="edge")
    middle.befriend(far)
    wait_until(lambda: far.bans(KEPT))

    author.complain(BAD, topic="sshd", reason="guessed")
    wait_until(lambda: far.bans(BAD))
    assert far.causes(BAD) == {("sshd", author.id, "guessed")}
    author.forget(KEPT)
    wait_until(lambda: not far.bans(KEPT))


@pytest.mark.parametrize("away", [False, True], ids=["online", "away"])
def test_a_report_that_has_ended_still_replaces_a_longer_one(network, versions, away):
    teller, hearer = friends(network, versions)
    teller.complain(BRIEF, lasts=DAY)
    wait_until(lambda: hearer.bans(BRIEF))
    if away:
        hearer.stop()
    teller.complain(BRIEF, lasts=1)
    wait_until(lambda: not teller.bans(BRIEF))
    if away:
        hearer = start_hearer(network, versions)
    wait_until(lambda: not hearer.bans(BRIEF))
    assert hearer.bans(KEPT)


def test_a_new_friend_gets_the_live_reports_among_those_that_have_ended(network, versions):
    """Whether the ended ones are sent is the teller's choice."""
    teller = network.start(versions[0], "teller")
    teller.complain(KEPT, time=time.time() - 60 * DAY, lasts=90 * DAY)
    teller.complain(*addresses(600, block=1), time=time.time() - DAY, lasts=HOUR)
    teller.complain(*(live := addresses(300, block=2)))
    hearer = start_hearer(network, versions)
    teller.befriend(hearer)
    wait_until(lambda: {f"ip:{each}" for each in hearer.blocklist()} == {KEPT, *live})


def test_a_teller_that_goes_back_to_a_backup_is_still_heard(network, versions):
    """The hearer has then read further than the teller has written."""
    teller, hearer = friends(network, versions)
    teller.stop()
    shutil.copytree(teller.home, network.folder / "restored")
    teller = network.start(versions[0], "teller", listen=teller.listen)
    teller.complain(*addresses(5, block=1), OTHER)
    wait_until(lambda: hearer.bans(OTHER))
    teller.stop()

    network.start(versions[0], "restored", listen=teller.listen).complain(BAD)
    wait_until(lambda: hearer.bans(BAD))
    assert hearer.bans(KEPT)


def test_a_new_key_is_followed_and_a_stolen_one_awaits_the_operator(network, versions):
    teller, hearer = friends(network, versions, closed=True)
    teller.replace_key()
    wait_until(lambda: hearer.friends() == {"teller": teller.id})
    wait_until(lambda: hearer.causes(KEPT) == {("ip", teller.id, "")})

    teller.replace_key(stolen=True)
    wait_until(lambda: hearer.get("/v1/status")["disputes"] and not hearer.bans(KEPT))
    hearer.call("POST", "/v1/successors", {"node": teller.id})
    wait_until(lambda: hearer.causes(KEPT) == {("ip", teller.id, "")})
    teller.forget(KEPT)
    wait_until(lambda: not hearer.bans(KEPT))
