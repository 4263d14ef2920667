"""Comparing logs with nodes that may not read them, or that do not play by the rules."""

import pytest
from msgspec.structs import replace

from tests.node.hostile import new_notary, own_ticket, ticket
from tests.node.scenarios import addresses, friends, listed, overheard, simulated, tell
from trustd.node.node import Node
from trustd.protocol.limits import MAX_KEYS
from trustd.protocol.messages import Compare, Exchange, Fetch, Keys, Ledger, Recall, Refusal
from trustd.protocol.notary import Notary, decode_body
from trustd.protocol.records import TicketBody
from trustd.store.log import MAX_KEY
from trustd.trust.evidence import DAY

BANNED, FORGOTTEN = addresses(2)


async def keys_of(node, asker, author):
    return (await node.handle(asker.id, Compare(author.id, MAX_KEY))).keys


@pytest.mark.parametrize("who", ["stranger", "follower", "blocked friend"])
@simulated
async def test_an_outsider_learns_no_key_and_no_ticket_that_is_for_friends_only(sim, who):
    friend, author = await friends(sim, share="tnl")
    outsider = sim.add(min_links=0)
    if who != "stranger":
        await sim.befriend(outsider, author)
    if who == "blocked friend":
        await sim.befriend(author, outsider)
        await sim.sleep(5)
        await author.rules.put(f"node:{outsider.id}", "block", "", None)
    await tell(sim, author, [BANNED, FORGOTTEN])
    await sim.sleep(5)
    leaked = tuple([await own_ticket(author, each) for each in (BANNED, FORGOTTEN)])
    await author.forget(FORGOTTEN)
    await tell(sim, author, [BANNED])
    await sim.sleep(5)
    keys = await keys_of(author, friend, author)
    assert len((await author.handle(friend.id, Fetch(author.id, keys))).tickets) == 2
    for request in (Compare(author.id, MAX_KEY), Fetch(author.id, keys), Recall(leaked)):
        reply = await author.handle(outsider.id, request)
        assert isinstance(reply, Refusal) or reply in (Keys(), Ledger()), request
    reply = await author.handle(outsider.id, Exchange(0, {}, True, True, (), True))
    assert isinstance(reply, Refusal) or not any([*reply.tickets, *reply.checksums.values()])


@simulated
async def test_a_friend_who_shares_with_everyone_passes_on_no_key_that_is_for_friends_only(sim):
    relay, author = sim.add(min_links=0), sim.add(min_links=0, share="tnl")
    await sim.befriend(relay, author)
    await sim.befriend(author, relay)
    await tell(sim, author, [BANNED])
    await sim.sleep(5)
    assert await listed(relay) == {BANNED}
    stranger, keys = new_notary(sim), await keys_of(author, relay, author)
    assert await keys_of(relay, stranger, author) == ()
    assert await relay.handle(stranger.id, Fetch(author.id, keys)) == Ledger()


@pytest.mark.parametrize("kind", ["somebody else's", "forged", "of another network", "unreadable"])
@simulated
async def test_a_recall_of_tickets_that_we_never_signed_changes_nothing(sim, kind):
    author = sim.add(key=(key := sim.new_key()), min_links=0)
    await tell(sim, author, [BANNED])
    await sim.sleep(5)
    store, sender, real = author.context.store, new_notary(sim), await own_ticket(author, BANNED)
    said = decode_body(TicketBody, real.body)
    withdrawal = replace(said, sequence=said.sequence + 1, issued=sim.now(), summary=None, forgotten=None)
    shown = {
        "somebody else's": (sender.sign(withdrawal), ticket(sim, sender, FORGOTTEN, 0.0)),
        "forged": (replace(real, body=sender.sign(withdrawal).body),),
        "of another network": (Notary(key, "other").sign(withdrawal),),
        "unreadable": (author.context.notary.sign_bytes(TicketBody.KIND, b"\xc1"),),
    }[kind]
    before = store.commits, store.log.head
    assert await author.handle(sender.id, Recall(shown)) == Ledger()
    await sim.sleep(5)
    assert (store.commits, store.log.head) == before


@simulated
async def test_an_old_ticket_of_ours_that_is_recalled_again_and_again_costs_no_write(sim):
    author = sim.add(min_links=0)
    await tell(sim, author, [BANNED])
    old = await own_ticket(author, BANNED)
    await tell(sim, author, [BANNED])
    commits, present = author.context.store.commits, await own_ticket(author, BANNED)
    for _ in range(3):
        assert (await author.handle(new_notary(sim).id, Recall((old,)))).tickets == (present,)
    assert author.context.store.commits == commits


JUNK = {
    "the same page": lambda below: range(MAX_KEY - MAX_KEYS, MAX_KEY),
    "one key throughout": lambda below: [below - 1] * MAX_KEYS,
    "ever lower keys": lambda below: range(below - MAX_KEYS, below),
}


@pytest.mark.parametrize("junk", JUNK)
@simulated
async def test_a_teller_of_junk_keys_cannot_keep_us_comparing(sim, junk):
    class Babbler(Node):
        async def handle(self, peer, message):
            if isinstance(message, Compare):
                return Keys(tuple(JUNK[junk](message.below)) if len(asked) < 100 else ())
            reply = await super().handle(peer, message)
            is_asked = isinstance(reply, Ledger) and reply.checksums
            return replace(reply, checksums={self.id: 1}) if is_asked else reply

    me, babbler, asked = sim.add(min_links=0), sim.add(Babbler, min_links=0), overheard(sim, Compare)
    await sim.befriend(me, babbler)
    await sim.sleep(600)
    assert 0 < len(asked) < 100


@simulated
async def test_a_ticket_that_is_dropped_and_told_again_earns_no_second_credit(sim):
    me, author = await friends(sim, share="tnl", upkeep_interval=DAY)
    for node in (me, author):
        await tell(sim, node, [BANNED], times=3, topic="ssh")
    await sim.sleep(5)

    def credit():
        records = (
            me.witnesses.credibility.conduct(author.id),
            me.witnesses.credibility.track_record(author.id, "ssh"),
        )
        return [each.true_authored for each in records]

    earned, recalls = credit(), overheard(sim, Recall)
    assert all(earned)
    for _ in range(3):
        await author.witnesses.tnl.remove(me.id)
        await sim.sleep(5)
        assert author.id not in (await me.context.store.read(BANNED)).unconfirmed
        await author.witnesses.tnl.add(me.id)
        await sim.sleep(5)
        assert credit() == pytest.approx(earned, rel=0.01)
    assert recalls
