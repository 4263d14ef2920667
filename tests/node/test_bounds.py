"""What one address block, with as many keys as it likes, can make a node do or keep."""

import asyncio

import pytest

from tests.node.hostile import answering, new_notary, own_ticket, padded, publish, query, ticket
from tests.node.scenarios import events, overheard, simulated
from trustd.net.links.request_server import MAX_UNITS_PER_SECOND
from trustd.node.node import Node
from trustd.protocol.limits import MAX_MESSAGE_BYTES
from trustd.protocol.messages import (
    Answer,
    Done,
    Exchange,
    Feedback,
    Lookup,
    Query,
    Refusal,
    Register,
    encode,
)
from trustd.protocol.records import Handover, Membership, VouchList
from trustd.protocol.reports import Question
from trustd.store.errors import DiskFullError
from trustd.store.memory import MemoryStore
from trustd.store.rows import Observation

SUBJECTS = [f"service:{number}" for number in range(64)]


class Silent(Node):
    async def handle(self, peer, message):
        await asyncio.sleep(1000)


@pytest.mark.parametrize(("blocks", "hops"), [(1, 1), (4, 0)])
@simulated
async def test_slow_queries_from_many_keys_keep_nobody_else_waiting(sim, blocks, hops):
    node, honest = sim.add_many(2, min_links=0)
    sim.link(node, sim.add(Silent, min_links=0))
    keys = [sim.add(min_links=0, origin=f"swarm {number % blocks}") for number in range(4)]
    slow = asyncio.gather(
        *(node.handle(key.id, query(sim, hops=1, budget=1, wait=30.0)) for key in keys * 48)
    )
    started = sim.now()
    await sim.sleep(0.1)
    assert await node.handle(honest.id, query(sim, hops=hops, budget=hops, wait=0.1)) == Answer()
    assert sim.now() - started < 1
    await slow
    assert sim.now() - started < 10


@pytest.mark.parametrize("subjects", [SUBJECTS[:1], [each.ljust(256, "x") for each in SUBJECTS]])
@simulated
async def test_an_asker_cannot_make_a_relay_exceed_its_rate_at_the_next_node(sim, subjects):
    greedy, relay, behind = sim.add_many(3, min_links=0)
    sim.link(relay, behind)
    asked = overheard(sim, Query)
    for _ in range(30):
        await asyncio.gather(*(relay.handle(greedy.id, query(sim, subjects, 1, 1, 0.05)) for _ in range(48)))
    assert 0 < sum(1 + len(encode(each)) // 4096 for *_, each in asked) < 2 * MAX_UNITS_PER_SECOND


@simulated
async def test_queries_that_an_accomplice_answers_buy_few_signature_checks(sim):
    asker, relay = sim.add_many(2, min_links=0)
    fresh = answering(
        lambda _: [ticket(sim, key, each, 1) for key in [new_notary(sim)] * 4 for each in SUBJECTS]
    )
    sim.link(relay, sim.add(fresh, min_links=0))
    answers = await asyncio.gather(*(relay.handle(asker.id, query(sim, SUBJECTS, 1, 1)) for _ in range(40)))
    assert 8 < sum(bool(answer.tickets) for answer in answers) < 20


@pytest.mark.parametrize("kind", ["query", "look-up", "exchange"])
@simulated
async def test_dear_requests_are_refused_in_time_and_only_to_their_sender(sim, kind):
    node, greedy, honest = sim.add_many(3, min_links=0)
    await node.observe([Observation(f"service:own{number}", 1.0, sim.now()) for number in range(128)])
    for _ in range(256):
        await publish(sim, node, new_notary(sim), ["service:x"], 1)

    async def is_served(peer):
        requests = {"query": query(sim), "look-up": Lookup(bytes(16), "service:x"), "exchange": Exchange()}
        return not isinstance(await node.handle(peer.id, requests[kind]), Refusal)

    assert 100 < sum([await is_served(greedy) for _ in range(450)]) < 400
    assert await is_served(honest)
    await sim.sleep(1)
    assert await is_served(greedy)


@pytest.mark.parametrize("kind", ["queries", "publishes"])
@simulated
async def test_a_small_query_overtakes_large_requests(sim, kind):
    node, greedy, honest = sim.add_many(3, min_links=0)
    large = [
        asyncio.ensure_future(
            node.handle(greedy.id, query(sim, SUBJECTS))
            if kind == "queries"
            else publish(sim, node, greedy.context.notary, SUBJECTS, 1)
        )
        for _ in range(8)
    ]
    assert await asyncio.ensure_future(node.handle(honest.id, query(sim))) == Answer()
    assert not any(each.done() for each in large)
    assert not any(isinstance(reply, Refusal) for reply in await asyncio.gather(*large))


@simulated
async def test_a_padded_proof_is_not_kept(sim):
    asker, relay = sim.add_many(2, min_links=0)
    notary = relay.context.notary
    signed = ticket(sim, notary, "service:x", 1)
    for padding, taken in ((100, 1), (16_000, 0)):
        proof = padded(notary, Handover(asker.id, bytes(16), sim.now(), signed.digest()), padding)
        assert (
            len(
                asker.evidence.tickets.receive(
                    relay.id, bytes(16), ["service:x"], Answer((signed,), proof)
                ).tickets
            )
            == taken
        )


@simulated
async def test_padded_members_cannot_make_a_roster_too_long_to_send(sim):
    registrar = sim.add()
    for padding in (16_000, 400):
        for notary in (new_notary(sim) for _ in range(128)):
            await registrar.handle(
                notary.id, Register("c", padded(notary, Membership("c", 1, 60, 1, 1), padding))
            )
    roster = await registrar.handle(notary.id, Register("c"))
    assert roster.members
    assert len(encode(roster)) < MAX_MESSAGE_BYTES


@simulated
async def test_made_up_clusters_neither_push_out_a_real_one_nor_keep_out_the_next(sim):
    registrar, early, late, vandal = sim.add_many(4, min_links=0)

    async def register(node, name):
        await registrar.handle(
            node.id, Register(name, node.context.notary.sign(Membership(name, 1, 60, 1, 1)))
        )

    await register(early, "early")
    for number in range(40):
        await register(vandal, f"junk{number}")
    await register(late, "late")
    for name in ("early", "late"):
        assert (await registrar.handle(vandal.id, Register(name))).members


@simulated
async def test_long_vouch_lists_do_not_swell_the_memory_of_what_was_verified(sim):
    notary, friends = new_notary(sim), {sim.new_key().id: 1.0 for _ in range(256)}
    lists = [notary.sign(VouchList(sequence, friends)) for sequence in range(200)]
    opened = [notary.open_remembered(VouchList, each) for each in lists]
    assert notary.open_remembered(VouchList, lists[-1]) is opened[-1]
    assert notary.open_remembered(VouchList, lists[0]) is not opened[0]


@simulated
async def test_reports_on_stuffed_subjects_do_not_swell_the_cache(sim):
    node = sim.add(min_links=0)
    for _ in range(256):
        await publish(sim, node, new_notary(sim), SUBJECTS[:10], 1)
    questions = [
        Question(each, "frep", "local", None, cluster=name) for each in SUBJECTS[:10] for name in "abcd"
    ]
    await node.verdicts.asking.ask_all(questions)
    assert 0 < sum(node.verdicts.asking.cached(each) is not None for each in questions) < len(questions)


@simulated
async def test_copying_our_tickets_does_not_let_one_block_fill_the_tnl(sim):
    node, honest = sim.add_many(2, min_links=0)
    await node.observe([Observation(each, 1.0, sim.now()) for each in SUBJECTS[:4]])
    for copier in (*sim.add_many(12, min_links=0, origin="swarm"), honest):
        await publish(sim, node, copier.context.notary, SUBJECTS[:4], 1)
    await sim.rounds(2)
    assert honest.id in node.witnesses.weights.to_ask()
    assert len(node.witnesses.weights.to_ask()) == 4


@simulated
async def test_new_keys_cannot_wash_the_event_log_or_hide_a_friends_fall(sim):
    node, friend = sim.add(store=MemoryStore(max_events=300), min_links=0, model="frep"), sim.add(min_links=0)
    await sim.befriend(node, friend)
    await node.observe([Observation(each, 1.0, sim.now()) for each in SUBJECTS[:4]])
    for number, notary in enumerate([*(new_notary(sim) for _ in range(320)), friend.context.notary]):
        await publish(sim, node, notary, SUBJECTS[number % 2 : 4 : 2], 0)
    assert await events(node, "tnl-added")
    assert (await events(node, "punished"))[-1].subject == f"node:{friend.id}"
    assert node.context.events.counts["punished"] == 321


@simulated
async def test_feedback_is_no_way_round_the_quota_on_stored_tickets(sim):
    node, sender = sim.add_many(2, min_links=0)
    subjects = [f"service:{number}" for number in range(400)]
    await node.observe([Observation(each, 1.0, sim.now()) for each in subjects])
    for subject in subjects:
        proof = (await node.handle(sender.id, query(sim, [subject]))).proof
        observed = ticket(sim, sender.context.notary, subject, 0)
        await node.handle(sender.id, Feedback(await own_ticket(node, subject), proof, observed, 0))
        await node.rules.put(f"node:{sender.id}", "allow", "", None)
    assert 100 < (await node.context.store.totals()).tickets < 300


@simulated
async def test_a_holder_that_cannot_write_does_not_claim_to_keep_a_ticket(sim):
    class Full(MemoryStore):
        async def sync(self):
            raise DiskFullError("the disk is full")

    assert await publish(sim, sim.add(), new_notary(sim), ["service:x"], 1) == Done()
    assert (await publish(sim, sim.add(store=Full()), new_notary(sim), ["service:x"], 1)).reason == "busy"
