"""A ticket that cannot be read costs only itself, and what a peer writes in one stays bounded text."""

import pytest
from msgspec import msgpack

from tests.node.hostile import answering, new_notary, ticket
from tests.node.scenarios import hear, heard_from, listed, local, simulated, tell
from tests.node.verdicts.test_bans import ONE, pair
from trustd.protocol.messages import Ledger, Publish
from trustd.protocol.records import TicketBody
from trustd.trust.evidence import DAY
from trustd.trust.summary import extend


def unreadable(sim, notary):
    return [
        notary.sign_bytes(TicketBody.KIND, msgpack.encode({"from": "a later version"})),
        ticket(sim, notary, "ip:192.0.2.0/24", 0),
        ticket(sim, notary, "IP:not-canonical", 0),
    ]


def with_topics(sim, notary, topics):
    body = [ONE[0], 1, sim.now(), extend(None, 0.0, sim.now()), True, topics]
    return notary.sign_bytes(TicketBody.KIND, msgpack.encode(body))


@pytest.mark.parametrize("path", ["answer", "publish", "exchange", "gossip"])
@simulated
async def test_an_unreadable_ticket_costs_only_itself(sim, path):
    node, author = sim.add(min_links=0), sim.add(min_links=0)
    notary = author.context.notary
    records = (*unreadable(sim, notary), ticket(sim, notary, ONE[0], 0))
    if path == "publish":
        assert (await node.handle(author.id, Publish(records))).reason == "invalid"
    elif path == "answer":
        await node.queries.travelling.ask([sim.add(answering(lambda _: records)).id], ONE)
    else:

        async def serve(*_):
            return Ledger(1, records) if path == "exchange" else Ledger(hearsay=records)

        author.context.network.serve(serve)
        await hear(node, author)
    assert heard_from(await local(node, ONE[0])) == {author.id}
    assert (await node.context.store.totals()).tickets == 1


@pytest.mark.parametrize("topics", [7, b"junk", [["NOT A NAME", 1, 1.0, 0.0, 0.0]], [[]]])
@simulated
async def test_topics_that_cannot_be_read_leave_the_plain_report(sim, topics):
    me, friend = await pair(sim)
    await me.handle(friend.id, Publish((with_topics(sim, friend.context.notary, topics),)))
    assert await listed(me) == set(ONE)


@simulated
async def test_a_peers_reason_length_and_date_are_bounded(sim):
    me, notary, now = sim.add(), new_notary(sim), sim.now()
    await me.witnesses.tnl.add(notary.id)
    topic = ["ssh", 1, now + 9999 * DAY, 0.0, 0.0, now + 9999 * DAY, 1e300, "a\x1b[2J\nb\u202e" + "c" * 280]
    await me.handle(notary.id, Publish((with_topics(sim, notary, [topic]),)))
    report = await local(me, ONE[0])
    assert report.bans[0].causes[0].reason == "a [2J b " + "c" * 192
    assert report.blocked_until == now + 364 * DAY


@simulated
async def test_a_ticket_with_much_to_say_still_fits(sim):
    me, friend = await pair(sim)
    subject = "service:" + "x" * 248
    for number in range(12):
        await tell(sim, friend, [subject, *ONE], topic=f"topic-{number}", reason="é" * 200)
    await hear(me, friend)
    assert (await local(me, subject)).blocked
    assert (await local(me, ONE[0], topics=frozenset({"topic-11"}))).blocked


@pytest.mark.parametrize("via", ["flood", "overlay"])
@simulated
async def test_a_range_can_be_asked_about(sim, via):
    asker, witness, *_ = sim.add_many(12)
    await tell(sim, witness, ["ip:192.0.2.0/24"])
    await sim.sleep(10)
    assert heard_from(await sim.ask(asker, "ip:192.0.2.0/24", via=via)) == {witness.id}
