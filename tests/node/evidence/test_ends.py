"""A report about an address ends, and then costs nothing. A rating only fades."""

import pytest

from tests.node.scenarios import addresses, friends, heard_from, listed, local, overheard, simulated, tell
from trustd.protocol.messages import Ledger, Publish, Push
from trustd.protocol.notary import read_ticket
from trustd.trust.evidence import DAY, HOUR

ENDED, LIVE = addresses(2)
RATED = "service:mirror"


def subjects_in(messages):
    records = [each for _, _, sent in messages for each in (*sent.tickets, *getattr(sent, "hearsay", ()))]
    return {read_ticket(each).subject for each in records}


async def statement(node, subject):
    return (await node.context.store.read(subject)).confirmed.statement


async def report_all(sim, author):
    await tell(sim, author, [ENDED, RATED])
    await tell(sim, author, [LIVE], lasts=300 * DAY)


@pytest.mark.parametrize("share", ["everyone", "tnl"])
@simulated
async def test_live_reports_and_ratings_are_renewed_and_ended_reports_are_not(sim, share):
    friend, author = await friends(sim, upkeep_interval=DAY, share=share)
    await report_all(sim, author)
    await sim.sleep(8 * DAY)
    before, sent = await statement(author, ENDED), overheard(sim, Push | Ledger | Publish)
    await sim.sleep(40 * DAY)
    assert subjects_in(sent) == {LIVE, RATED}
    assert await statement(author, ENDED) == before
    assert await listed(friend) == {LIVE}
    assert (await friend.context.store.read(RATED)).unconfirmed[
        author.id
    ].ticket.issued > sim.now() - 12 * DAY


@simulated
async def test_an_ended_report_is_not_published_to_new_holders(sim):
    author = sim.add()
    await report_all(sim, author)
    await sim.sleep(60)
    await sim.stop(author)
    await sim.sleep(7 * DAY - HOUR)
    await sim.restart(author)
    await sim.sleep(HOUR)
    sent = overheard(sim, Publish)
    sim.add_many(3)
    await sim.sleep(60)
    assert subjects_in(sent) == {LIVE, RATED}


@pytest.mark.parametrize("whose", ["the author's", "its friend's"])
@simulated
async def test_a_new_friend_gets_no_ended_report(sim, whose):
    friend, author = await friends(sim, upkeep_interval=DAY, profile="edge")
    await sim.sleep(DAY / 2)  # So the report ends between two prunings of the log.
    await report_all(sim, author)
    await sim.sleep(7 * DAY + 60)
    newcomer, sent = sim.add(min_links=0, profile="edge"), overheard(sim, Push | Ledger)
    await sim.befriend(newcomer, author if whose == "the author's" else friend)
    await sim.sleep(5)
    assert subjects_in(sent) == {LIVE, RATED}


@pytest.mark.parametrize("share", ["everyone", "tnl"])
@simulated
async def test_an_ended_report_stays_with_its_author_who_answers_a_direct_question(sim, share):
    author = sim.add(min_links=0, upkeep_interval=DAY, share=share)
    await tell(sim, author, [ENDED])
    await sim.stop(author)
    await sim.sleep(60 * DAY)
    author, asker = await sim.restart(author), sim.add(min_links=0)
    await sim.befriend(author, asker)
    await sim.befriend(asker, author)
    await sim.sleep(60)
    assert len(await author.context.store.observations_of(ENDED)) == 1
    assert heard_from(await local(asker, ENDED)) == set()
    report = await sim.ask(asker, ENDED)
    assert (heard_from(report), report.blocked) == ({author.id}, False)


@simulated
async def test_an_offender_who_returns_after_its_ban_has_ended_is_banned_for_longer(sim):
    friend, author = await friends(sim, upkeep_interval=DAY)
    returning, new = addresses(2)
    await tell(sim, author, [returning])
    await sim.sleep(45 * DAY)
    author = await sim.restart(author)
    assert await listed(friend) == await listed(author) == set()
    await tell(sim, author, [returning, new])
    for days, banned in ((6, {returning, new}), (7, {returning}), (2, set())):
        await sim.sleep(days * DAY)
        assert await listed(friend) == await listed(author) == banned
