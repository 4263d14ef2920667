"""The blocklist follows each kind of change."""

import pytest

from tests.node.hostile import publish
from tests.node.scenarios import addresses, backup, chain, events, hear, listed, local, simulated, tell
from trustd.node.verdicts import index, journal
from trustd.protocol.reports import Question
from trustd.protocol.spans import EVERYTHING
from trustd.store.memory import MemoryStore
from trustd.trust.evidence import DAY

WATCH = pytest.mark.parametrize("watch", [True, False])


@WATCH
@simulated
async def test_a_strangers_complaints_ban_once_it_is_a_friend_and_no_longer_once_it_counts_little(sim, watch):
    node, witness = sim.add(watch=watch, min_links=0), sim.add(min_links=0)
    await publish(sim, node, witness.context.notary, addresses(40), 0)
    assert await listed(node) == set()
    await node.witnesses.tnl.add(witness.id)
    await sim.sleep(1)
    assert sum(bool(row.bans) for row in node.context.store.index.values()) == 40, "without being read"
    assert await listed(node) == set(addresses(40))
    await node.witnesses.tnl.add(witness.id, 0.2)
    assert await listed(node) == set()
    assert not (await local(node, addresses(1)[0])).blocked


@pytest.mark.parametrize("restarts", [False, True])
@simulated
async def test_voices_are_followed_from_the_first_ticket_about_an_address(sim, restarts):
    node, friend, witness = sim.add_many(3)
    await sim.befriend(friend, witness)
    await sim.befriend(node, friend)
    await sim.rounds(1)
    await sim.observe(witness, "ip:198.51.100.1", 0)
    await sim.sleep(5)
    if restarts:
        node = await sim.restart(node)
    await sim.sleep(5)
    assert await listed(node) == {"ip:198.51.100.1"}
    await node.witnesses.tnl.remove(friend.id)
    await sim.sleep(1)
    assert await listed(node) == set()


@simulated
async def test_a_crash_loses_no_ban_that_was_still_waiting(sim):
    node = sim.add()
    await sim.sleep(1)
    await tell(sim, node, addresses(3000))
    at_the_crash = backup(node.context.store)
    assert len(at_the_crash.index) < 3000
    node = await sim.restart(node, store=at_the_crash)
    assert await listed(node) == set(addresses(3000))


def test_nor_does_a_full_queue(monkeypatch):
    monkeypatch.setattr(index, "MAX_URGENT", 10)

    @simulated
    async def scenario(sim):
        node = sim.add()
        await sim.sleep(1)
        await tell(sim, node, addresses(300))
        assert await listed(node) == set(addresses(300))

    scenario()


def test_an_enforcer_that_keeps_up_is_never_given_everything_again(monkeypatch):
    monkeypatch.setattr(journal, "MAX_JOURNAL", 20)

    @simulated
    async def scenario(sim):
        node, subjects = sim.add(), addresses(70)
        first = cursor = await node.verdicts.listing.cursor()
        for start in range(0, 70, 7):
            await tell(sim, node, subjects[start : start + 7])
            cursor, changed = await node.verdicts.listing.changes(Question(""), cursor)
            assert {f"ip:{scope.text}" for scope, _ in changed} == set(subjects[start : start + 7])
        _, changed = await node.verdicts.listing.changes(Question(""), first)
        assert tuple(scope for scope, _ in changed) == EVERYTHING

    scenario()


@simulated
async def test_blocking_a_voucher_makes_strangers_of_those_behind_it_at_once(sim):
    me, a, b, c = await chain(sim, 4)
    await sim.sleep(600)
    await publish(sim, me, c.context.notary, addresses(1), 0)
    assert await listed(me) == set(addresses(1))
    assert "3 steps away" in (await local(me, addresses(1)[0])).witnesses[0].reason
    await me.rules.put(f"node:{b.id}", "block", "", None)
    assert (await local(me, addresses(1)[0])).witnesses[0].reason == "a stranger"
    assert await listed(me) == set()
    await me.rules.remove(f"node:{b.id}")
    assert await listed(me) == set(addresses(1))
    assert me.witnesses.weights.web().voice(c.id).via == a.id


@simulated
async def test_a_ticket_that_the_store_gives_up_takes_its_ban_along(sim):
    node, friend = sim.add(store=MemoryStore(max_tickets=100), min_links=0), sim.add(min_links=0)
    await node.witnesses.tnl.add(friend.id)
    for start in (0, 100):
        await publish(sim, node, friend.context.notary, addresses(100, start), 0)
        assert len(await listed(node)) == (await node.context.store.totals()).tickets
        await sim.sleep(1)


@simulated
async def test_a_ban_that_ends_lets_in_what_it_hid(sim):
    """A praise cancels a complaint only while it counts."""
    me, fan, victim = sim.add_many(3, min_links=0, upkeep_interval=DAY)
    await sim.befriend(me, fan, victim)
    await tell(sim, fan, addresses(1), 1.0, ago=6 * DAY)
    await tell(sim, victim, addresses(1))
    await hear(me, fan, victim)
    assert await listed(me) == set()
    await sim.sleep(1.1 * DAY)
    assert me.context.store.index[addresses(1)[0]].bans
    assert await listed(me) == set(addresses(1))


@simulated
async def test_each_of_many_rules_that_expire_together_is_announced_once(sim):
    node, end = sim.add(), sim.now() + 60
    for number in range(2000):
        await node.rules.put(f"44.{number // 256}.{number % 256}.0/24", "block", "", end)
    await sim.sleep(61)
    node = await sim.restart(node)
    await sim.sleep(5)
    assert (len(await events(node, "rule-removed")), await listed(node)) == (2000, set())


@simulated
async def test_a_watched_verdict_follows_its_witnesss_weight(sim):
    node, witness = sim.add(watch=True, min_links=0), sim.add(min_links=0)
    await publish(sim, node, witness.context.notary, ["service:x"], 0)
    await local(node, "service:x")
    await sim.sleep(10)
    await node.rules.put(f"node:{witness.id}", "block", "", None)
    await sim.sleep(10)
    changes = [each.detail for each in await events(node, "verdict") if each.subject == "service:x"]
    assert changes == ["unknown -> distrust", "distrust -> unknown"]


@simulated
async def test_tickets_that_arrive_change_a_watched_verdict_and_start_none(sim):
    node, witness = sim.add(watch=True, min_links=0), sim.add(min_links=0)
    await local(node, "service:asked")
    await sim.sleep(10)
    await publish(sim, node, witness.context.notary, ["service:asked", "service:other"], 0)
    await sim.sleep(1)
    assert [(each.subject, each.detail) for each in await events(node, "verdict")] == [
        ("service:asked", "unknown -> distrust")
    ]
