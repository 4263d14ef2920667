"""Records every byte that a busy node sends, and to whom, under each `share`."""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import pytest

import trustd
from tests.node.scenarios import hear, simulated, tell
from trustd.protocol.messages import Answer, Exchange, Ledger, Lookup, Query, encode
from trustd.protocol.reports import Question
from trustd.testnet.attackers import make_attacker

DEALT = [f"service:dealt-{number}" for number in range(6)]
PRIVATE = [f"service:private-{number}" for number in range(6)]


def wiretap(sim, node):
    sent = defaultdict(list)
    sim.tap(lambda sender, receiver, message: sender == node.id and sent[receiver].append(message))
    return sent


def unprompted(messages):
    """Less the answers, which may repeat the asker's own subjects in other nodes' tickets."""
    return b"".join(encode(each) for each in messages if not isinstance(each, Answer))


@pytest.mark.parametrize("share", ["everyone", "tnl", "none"])
@simulated
async def test_nothing_is_disclosed_beyond_share(sim, share):
    node, friend, stranger, copier = sim.add(share=share), *sim.add_many(3)
    liar = sim.add(partial(make_attacker, "liar", oracle=lambda _: 1.0))
    sent = wiretap(sim, node)
    await sim.befriend(node, friend)
    await sim.befriend(friend, node, stranger)
    for other in (stranger, copier, liar):
        await sim.befriend(other, node)
    await tell(sim, node, DEALT, 1.0)
    await tell(sim, node, ["service:bad"], topic="secret-topic", reason="shared-words")
    await tell(
        sim, node, [*PRIVATE, DEALT[0]], 0.0, private=True, topic="private-topic", reason="private-words"
    )
    await tell(sim, copier, DEALT[1:], 1.0)
    await hear(node, copier)
    assert not node.context.tables.tnl[copier.id].by_hand, "it has a place by merit"
    for _ in range(6):
        for via in ("auto", "tnl", "flood", "overlay"):
            await node.ask(Question("service:asked", via=via))
            await stranger.verdicts.asking.ask_all([Question(each, via=via) for each in (*DEALT, *PRIVATE)])
        for other in (friend, stranger, copier, liar):
            await node.liars.challenges.challenge(other.id, "a test")
        await sim.rounds(1)

    assert {Query, Lookup, Answer, Exchange, Ledger} <= {
        type(each) for all_ in sent.values() for each in all_
    }
    for other in (friend, stranger, copier, liar):
        messages, key = sent[other.id], node.context.notary.public_key
        everything = b"".join(map(encode, messages))
        own = [
            record.body
            for each in messages
            for record in (*getattr(each, "tickets", ()), *getattr(each, "vouch_lists", ()))
            if record.key == key
        ]
        assert not re.search(b"private-words|private-topic", everything)
        assert not any(b"private" in body for body in own)
        if share == "everyone" or (share == "tnl" and other is friend):
            assert b"shared-words" in everything
            continue
        assert own == [] and not re.search(b"shared-words|secret-topic", everything)
        assert not any(each.recommendations or each.hearsay for each in messages if isinstance(each, Ledger))
        assert not any(each.preferred for each in messages if isinstance(each, Lookup))


@pytest.mark.parametrize("share", ["everyone", "tnl", "none"])
@simulated
async def test_a_challenge_names_our_subjects_only_to_our_audience_and_travels_no_further(sim, share):
    node, friend, stranger, copier = sim.add(share=share, min_links=0), *sim.add_many(3, min_links=0)
    await sim.befriend(node, friend)
    await sim.befriend(friend, stranger)
    await tell(sim, node, DEALT, 1.0)
    await tell(sim, node, PRIVATE, 1.0, private=True)
    await tell(sim, copier, DEALT[:4], 1.0)
    await hear(node, copier)
    told = defaultdict(set)
    sim.tap(lambda _, to, sent: isinstance(sent, Query) and told[to].update(sent.subjects))
    await node.ask(Question("service:asked", via="tnl"))
    for other in (friend, stranger, copier) * 4:
        await node.liars.challenges.challenge(other.id, "a test")
    await sim.rounds(6)
    audience = {"everyone": [friend, stranger, copier], "tnl": [friend], "none": []}[share]
    assert {to for to, subjects in told.items() if subjects & {*DEALT} and to != node.id} == {
        each.id for each in audience
    }
    assert not any(subjects & {*PRIVATE} for subjects in told.values())


@pytest.mark.parametrize("share", ["everyone", "tnl"])
@simulated
async def test_a_ticket_is_withdrawn_from_those_who_got_it_and_from_nobody_else(sim, share):
    node, friend, late_friend, *others = sim.add(share=share), *sim.add_many(8)
    await sim.befriend(node, friend)
    await sim.befriend(friend, node)
    await tell(sim, node, DEALT[:1])
    await sim.rounds(2)

    async def holders():
        entries = {
            each.id: await each.context.store.read(DEALT[0]) for each in (friend, late_friend, *others)
        }
        held = {at: entry.unconfirmed.get(node.id) for at, entry in entries.items()}
        return {at for at, each in held.items() if each and each.ticket.summary}

    got = await holders()
    assert friend.id in got and (len(got) > 1) == (share == "everyone")
    node = await sim.restart(node, share="none")
    sent = wiretap(sim, node)
    await sim.befriend(node, late_friend)
    await sim.befriend(late_friend, node)
    await tell(sim, node, DEALT[1:2])
    await sim.sleep(5)
    for subject in DEALT[:2]:
        await node.forget(subject)
    await sim.rounds(3)
    assert await holders() == set()
    assert not any(b"dealt-1" in unprompted(messages) for messages in sent.values())
    if share == "tnl":
        assert {to for to, messages in sent.items() if b"dealt-0" in unprompted(messages)} <= {friend.id}


def test_one_module_reads_the_setting():
    sources = (Path(trustd.__file__).parent / "node").rglob("*.py")
    assert [
        path.name
        for path in sources
        if "settings.share\n" in path.read_text() or "settings.share " in path.read_text()
    ] == ["disclosure.py"]
