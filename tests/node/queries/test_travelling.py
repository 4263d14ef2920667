import pytest
from msgspec.structs import replace

from tests.node.hostile import own_ticket
from tests.node.scenarios import chain, heard_from, overheard, simulated
from trustd.node.node import Node
from trustd.protocol.limits import MAX_BUDGET
from trustd.protocol.messages import Answer, Query
from trustd.protocol.notary import read_ticket
from trustd.protocol.reports import Question


@pytest.mark.parametrize("via", ["flood", "tnl"])
@simulated
async def test_a_query_reaches_its_hop_limit_and_no_further(sim, via):
    nodes = await chain(sim, 6, learn=False, flood_depth=3, tnl_depth=3)
    await sim.observe(nodes[3], "service:near", 0)
    await sim.observe(nodes[4], "service:far", 0)
    asked = overheard(sim, Query)
    assert nodes[3].id in heard_from(await sim.ask(nodes[0], "service:near", "beta", via))
    await sim.ask(nodes[0], "service:far", "beta", via)
    assert {receiver for _, receiver, _ in asked} == {node.id for node in nodes[1:4]}


@simulated
async def test_in_a_mesh_an_author_counts_once_and_duplicates_are_dropped(sim):
    nodes = sim.add_many(8, min_links=0, learn=False)
    for node in nodes:
        sim.link(node, *(other for other in nodes if other is not node))
    await sim.observe(nodes[7], "service:x", 1)
    asked = overheard(sim, Query)
    report = await sim.ask(nodes[0], "service:x", "beta", "flood")
    assert [witness.node for witness in report.witnesses] == [nodes[7].id]
    assert len(asked) < 2 * 7 * 7  # Unsuppressed, it would use its whole budget of 512.


@simulated
async def test_a_query_visits_no_more_nodes_than_its_budget(sim):
    nodes = sim.add_many(120, flood_budget=50, learn=False)
    asked = overheard(sim, Query)
    await sim.ask(nodes[0], "service:x", "beta", "flood")
    assert 25 < len(asked) <= 50


@simulated
async def test_one_peer_cannot_buy_endless_work_with_fresh_queries(sim):
    greedy, relay, behind = await chain(sim, 3, learn=False)
    asked = overheard(sim, Query)
    for _ in range(40):
        query = Query(greedy.queries.travelling.new_id(), ("service:x",), "tnl", 2, MAX_BUDGET, 1.0)
        await relay.handle(greedy.id, query)
    assert sum(1 + query.budget for _, receiver, query in asked if receiver == behind.id) < 12 * MAX_BUDGET


@simulated
async def test_a_silent_peer_costs_the_deadline_and_not_the_answer(sim):
    class Silent(Node):
        async def handle(self, peer, message):
            await sim.sleep(1000)

    asker, relay, witness = await chain(sim, 3, learn=False)
    await sim.befriend(relay, sim.add(Silent, min_links=0))
    await sim.observe(witness, "service:x", 0)
    started = sim.now()
    assert witness.id in heard_from(await sim.ask(asker, "service:x", "frep", "tnl"))
    assert sim.now() - started < sim.settings.query_timeout


@simulated
async def test_a_batch_travels_as_one_query_and_only_what_is_open_goes_on(sim):
    asker, relay, witness = await chain(sim, 3, learn=False)
    await sim.observe(relay, "service:a", 1)
    await sim.observe(witness, "service:b", 0)
    asked = overheard(sim, Query)
    reports = await asker.verdicts.asking.ask_all(
        [Question(f"service:{name}", "frep", "tnl") for name in "ab"]
    )
    assert [report.verdict for report in reports] == ["trust", "distrust"]
    assert [query.subjects for *_, query in asked] == [("service:a", "service:b"), ("service:b",)]


@pytest.mark.parametrize(
    "fault", ["none", "no proof", "another query", "another asker", "other tickets", "another signer"]
)
@simulated
async def test_tickets_count_only_under_a_proof_that_fits(sim, fault):
    asker, relay, other = sim.add_many(3)
    await sim.observe(relay, "service:x", 1)
    ticket = read_ticket(await own_ticket(relay, "service:x"))
    query = bytes(16)
    proof = (other if fault == "another signer" else relay).context.notary.prove(
        other.id if fault == "another asker" else asker.id,
        b"q" * 16 if fault == "another query" else query,
        sim.now(),
        [bytes(16) if fault == "other tickets" else ticket.digest],
    )
    answer = Answer((ticket.signed,), None if fault == "no proof" else proof)
    assert list(asker.evidence.tickets.receive(relay.id, query, ["service:x"], answer).tickets) == [
        ticket
    ] * (fault == "none")


@simulated
async def test_a_newer_ticket_replaces_an_older_and_never_the_reverse(sim):
    asker, witness = await chain(sim, 2)
    await sim.observe(witness, "service:x", 1)
    old = read_ticket(await own_ticket(witness, "service:x"))
    await sim.ask(asker, "service:x", "frep", "tnl")
    await sim.observe(witness, "service:x", 0)
    await sim.ask(asker, "service:x", "frep", "tnl")
    await asker.evidence.tickets.keep([old])
    (heard,) = (await sim.ask(asker, "service:x", "frep", "local")).witnesses
    assert heard.observations == 2


@pytest.mark.parametrize("hours", [-9, 9])
@simulated
async def test_a_wrong_clock_neither_isolates_a_node_nor_dates_its_tickets_ahead(sim, hours):
    asker, *_ = sim.add_many(8)
    odd = sim.add(clock_offset=hours * 3600)
    await sim.observe(odd, "service:x", 0)
    await sim.observe(asker, "service:y", 0)
    await sim.sleep(30)
    (heard,) = (await sim.ask(asker, "service:x", via="overlay")).witnesses
    assert heard.time <= sim.now()
    assert (await sim.ask(odd, "service:y", via="overlay")).verdict == "distrust"


@simulated
async def test_auto_stops_at_the_cheapest_confident_answer(sim):
    asker, *others = sim.add_many(30, learn=False)
    await sim.befriend(asker, *others[:3])
    for _ in range(6):
        await sim.observe(asker, "service:own", 1)
        for friend in others[:3]:
            await sim.observe(friend, "service:friends", 0)
    await sim.observe(others[-1], "service:rare", 0)
    await sim.sleep(30)
    reports = [await sim.ask(asker, f"service:{name}") for name in ("own", "friends", "rare")]
    assert [list(report.via) for report in reports] == [["local"], ["friends"], ["friends", "overlay"]]
    assert [report.verdict for report in reports] == ["trust", "distrust", "distrust"]
    assert await sim.ask(asker, "service:rare") == replace(reports[2], via=("local",), asked=0)


@simulated
async def test_an_offline_answer_is_cached_only_until_the_node_is_back(sim):
    asker, witness = await chain(sim, 2, learn=False)
    await sim.observe(witness, "service:x", 0)
    sim.partition([asker])
    offline = await sim.ask(asker, "service:x")
    assert await sim.ask(asker, "service:x") is offline
    sim.heal()
    assert (offline.verdict, (await sim.ask(asker, "service:x")).verdict) == ("unknown", "distrust")
