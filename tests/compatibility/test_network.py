"""Old and new daemons in one network. Each test runs twice, with the versions' parts exchanged."""

import json

import pytest

from tests.compatibility.versions import AMPLE, BRISK, FIRST, TODAY
from tests.daemons import wait_until
from tests.net.nodes import WAIT, Nodes, until
from trustd.protocol.messages import Lookup

pytestmark = pytest.mark.compatibility

BAD, GOOD = "ip:192.0.2.7", "ip:192.0.2.9"


@pytest.fixture(params=["old-to-new", "new-to-old"])
def versions(request, release):
    """That of the node who tells, and that of the node who hears."""
    return (release, TODAY) if request.param == "old-to-new" else (TODAY, release)


def pair(network, versions, **tellers_settings):
    teller = network.start(versions[0], "teller", **BRISK | tellers_settings)
    return teller, network.start(versions[1], "hearer", through=teller, **BRISK)


@pytest.mark.parametrize("share", ["everyone", "tnl"])
def test_a_friends_complaint_bans_until_it_is_withdrawn(network, versions, share):
    teller, hearer = pair(network, versions, share=share)
    teller.vouch_for(hearer)
    hearer.vouch_for(teller)

    teller.observe(GOOD, "good")
    teller.observe(BAD, "bad")
    wait_until(lambda: hearer.bans(BAD) and hearer.ticket(teller, GOOD))
    assert hearer.ticket(teller, BAD).items() >= {"value": 0, "observations": AMPLE}.items()
    assert not hearer.bans(GOOD)
    assert hearer.request("GET", "/v1/auth", subject=BAD)[0] == 403

    teller.forget(BAD)
    wait_until(lambda: not hearer.ticket(teller, BAD) and not hearer.bans(BAD))
    assert hearer.request("GET", "/v1/auth", subject=BAD)[0] == 204


@pytest.mark.parametrize("share", ["everyone", "tnl"])
def test_a_friend_who_was_away_catches_up_although_the_teller_has_restarted(network, versions, share):
    """An edge node holds nothing for the overlay, and its upkeep is too rare to help."""
    teller = network.start(versions[0], "teller", share=share)
    hearer = network.start(versions[1], "hearer", through=teller, profile="edge")
    teller.vouch_for(hearer)
    kept, withdrawn, new = (f"ip:198.51.100.{host}" for host in (1, 3, 5))
    teller.observe(kept, "bad")
    teller.observe(withdrawn, "bad")
    hearer.vouch_for(teller)
    wait_until(lambda: hearer.bans(kept) and hearer.bans(withdrawn))
    hearer.stop()

    teller.forget(withdrawn)
    teller.observe(new, "bad")
    teller.stop()
    teller = network.start(versions[0], "teller", share=share)
    hearer = network.start(versions[1], "hearer", through=teller, profile="edge")
    wait_until(lambda: hearer.bans(new) and not hearer.bans(withdrawn))
    assert hearer.bans(kept)


def test_a_published_ticket_is_held_replaced_and_served(network, versions):
    teller, holder = pair(network, versions)
    teller.observe(BAD, "bad")
    wait_until(lambda: holder.ticket(teller, BAD))
    teller.observe(BAD, "bad")
    wait_until(lambda: holder.ticket(teller, BAD)["observations"] == 2 * AMPLE)

    teller.freeze()
    latecomer = network.start(versions[0], "latecomer", through=holder)
    wait_until(lambda: teller.id in latecomer.witnesses(BAD, "overlay"))


async def test_a_release_shows_the_way_and_its_answers_pass_for_a_copy_only_if_they_are_one(network, release):
    teller, holder = pair(network, (TODAY, release))
    teller.observe(BAD, "bad")
    wait_until(lambda: holder.ticket(teller, BAD))
    teller.stop()
    nodes = Nodes()
    try:
        asker = await nodes.start(network="trustd", bootstrap=[holder.listen])
        await until(lambda: asker.status().contacts)
        assert await asker.closest_unless_crowded(bytes.fromhex(holder.id), 1) == [holder.id]
        # The first release ignores both fields. The later ones refuse to mirror in so small a network.
        for field in ("whole", "mirror") if release is FIRST else ("whole",):
            answer = await asker.request(holder.id, Lookup(bytes(16), BAD, **{field: True}), WAIT)
            assert (len(answer.tickets), answer.whole) == (1, release is not FIRST)
    finally:
        await nodes.close()


@pytest.mark.parametrize("via", ["flood", "tnl"])
def test_a_query_is_answered_under_proof(network, versions, via):
    """The teller does not publish and the hearer does not exchange, so only the query can bring it."""
    teller = network.start(versions[0], "teller", share="tnl")
    hearer = network.start(versions[1], "hearer", through=teller, learn=False)
    teller.vouch_for(hearer)
    hearer.vouch_for(teller)
    teller.observe(BAD, "bad")

    wait_until(lambda: hearer.witnesses(BAD, via).get(teller.id, {}).get("relay") == teller.id)
    assert hearer.ask(BAD)["verdict"] == "distrust"


def test_vouches_pass_along_a_chain_of_both_versions_and_are_withdrawn(network, versions):
    """Vouches run me -> friend -> second -> third, and the version changes at each step."""
    friend, me = pair(network, versions)
    second = network.start(versions[1], "second", through=friend, **BRISK)
    third = network.start(versions[0], "third", through=friend, **BRISK)
    second.vouch_for(third)
    friend.vouch_for(second, weight=0.75)
    me.vouch_for(friend)

    wait_until(lambda: me.voice(second) and me.voice(third))
    vouches = {(each["by"], each["node"]): each["weight"] for each in me.get("/v1/web")["vouches"]}
    assert vouches.items() >= {(friend.id, second.id): 0.75, (second.id, third.id): 1}.items()
    second.observe(BAD, "bad")
    wait_until(lambda: me.bans(BAD, min_confidence=0))

    second.call("DELETE", "/v1/tnl", node=third.id)
    wait_until(lambda: not me.voice(third))
    assert me.voice(second)


def test_a_contradicted_ticket_is_counted_and_sent_back_as_feedback(network, versions):
    teller, hearer = pair(network, versions)
    teller.observe(BAD, "good")
    wait_until(lambda: hearer.witnesses(BAD, "flood").get(teller.id, {}).get("relay"))

    hearer.observe(BAD, "bad")
    wait_until(lambda: hearer.peer(teller)["false_authored"])
    wait_until(lambda: teller.event_kinds() & {"feedback", "false-feedback"})


def test_an_invitation_leads_into_a_cluster(network, versions):
    host, guest = network.start(versions[0], "host"), network.start(versions[1], "guest", cluster_beat=0.5)
    invitation = host.version.trustd(host.home, "invite", "--address", host.listen).strip()
    assert json.loads(guest.version.trustd(guest.home, "join", invitation, "--json"))["state"] == "linked"

    for member in (host, guest):
        member.call("PUT", "/v1/cluster", {"name": "lab"})
    wait_until(lambda: all(len(each.get("/v1/cluster")["members"]) == 2 for each in (host, guest)))
    host.observe(BAD, "bad")
    wait_until(lambda: guest.witnesses(BAD, "cluster").get(host.id, {}).get("relay"))


@pytest.mark.parametrize("share", ["everyone", "tnl"])
def test_topics_reasons_and_ranges_cost_a_release_none_of_the_plain_reports(network, release, share):
    teller, hearer = pair(network, (TODAY, release), share=share)
    teller.vouch_for(hearer)
    outcomes = [{"subject": subject, "value": "bad"} for subject in ("ip:198.51.100.0/24", GOOD)]
    wordy = {"subject": BAD, "value": "bad", "reason": "é" * 200, "lasts": 600}
    outcomes += [wordy | {"topic": f"t{number}"} for number in range(9)]
    teller.call("POST", "/v1/observations", outcomes)
    hearer.vouch_for(teller)
    wait_until(lambda: hearer.bans(BAD) and hearer.bans(GOOD))
    assert hearer.ticket(teller, BAD)["observations"] == 9

    hearer.stop()
    upgraded = network.start(TODAY, "hearer")
    assert upgraded.bans("ip:198.51.100.77")
    assert "t8" in {ban["topic"] for ban in upgraded.ask(BAD)["bans"]}
