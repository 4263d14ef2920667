"""What a node has to tell outlasts restarts, absences and changes of its audience."""

import pytest

from tests.node.scenarios import (
    addresses,
    backup,
    chain,
    events,
    friends,
    heard_from,
    listed,
    simulated,
    tell,
)
from trustd.trust.evidence import DAY, HOUR

BANNED, OTHER = addresses(2)
LONG = 300 * DAY


@pytest.mark.parametrize("absence", [60, 40 * DAY])
@pytest.mark.parametrize("news", ["ban", "forget"])
@simulated
async def test_a_relay_that_restarts_still_passes_on_what_its_follower_missed(sim, news, absence):
    """Edge nodes hold nothing for the overlay, and the author is gone, so only the relay can tell."""
    follower, relay, author = await chain(sim, 3, profile="edge", upkeep_interval=DAY)
    await tell(sim, author, [OTHER], lasts=LONG)
    await sim.sleep(5)
    assert await listed(follower) == {OTHER}
    await sim.stop(follower)
    await (tell(sim, author, [BANNED], lasts=LONG) if news == "ban" else author.forget(OTHER))
    await sim.sleep(5)
    await sim.stop(author)
    await sim.stop(relay)
    await sim.sleep(absence)
    await sim.restart(relay)
    follower = await sim.restart(follower)
    await sim.sleep(5)
    assert await listed(follower) == ({BANNED, OTHER} if news == "ban" else set())


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("share", "parting"), [("tnl", "remove"), ("tnl", "block"), ("everyone", "block")])
@simulated
async def test_a_former_friend_loses_a_ban_that_was_forgotten_while_it_was_off(sim, share, parting, restarts):
    former, author = await friends(sim, share=share, profile="edge")
    await tell(sim, author, [BANNED], lasts=LONG)
    await sim.sleep(5)
    assert await listed(former) == {BANNED}
    await sim.stop(former)
    if parting == "remove":
        await author.witnesses.tnl.remove(former.id)
    else:
        await author.rules.put(f"node:{former.id}", "block", "", None)
    await author.forget(BANNED)
    await tell(sim, author, [BANNED], 1.0)
    await sim.sleep(HOUR)
    if restarts:
        await sim.restart(author)
    former = await sim.restart(former)
    await sim.sleep(5)
    assert await listed(former) == set()
    held = (await former.context.store.read(BANNED)).unconfirmed.values()
    assert share == "everyone" or not any(each.ticket.summary for each in held), "nor hears of the praise"


@pytest.mark.parametrize("share", ["everyone", "tnl"])
@simulated
async def test_a_blocked_follower_hears_of_a_withdrawal_at_once(sim, share):
    follower, author = await friends(sim, share=share, profile="edge")
    await tell(sim, author, [BANNED], lasts=LONG)
    await sim.sleep(5)
    await author.rules.put(f"node:{follower.id}", "block", "", None)
    await sim.sleep(HOUR)
    await author.forget(BANNED)
    await tell(sim, author, [OTHER])
    await sim.sleep(5)
    assert await listed(follower) == set()


@pytest.mark.parametrize("age", [60, 15 * DAY], ids=["fresh", "due for renewal"])
@pytest.mark.parametrize("share", ["everyone", "tnl"])
@simulated
async def test_a_restore_from_before_a_forget_does_not_revive_the_ban(sim, share, age):
    friend, author = await friends(sim, share=share, upkeep_interval=DAY)
    await tell(sim, author, [BANNED, OTHER], lasts=LONG)
    await sim.sleep(5)
    saved = backup(author.context.store)
    await author.forget(BANNED)
    await sim.sleep(age)
    author = await sim.restart(author, store=saved)
    for pause in (5, HOUR, 25 * DAY):
        await sim.sleep(pause)
        assert await listed(friend) == {OTHER}
    newcomer = sim.add(min_links=0)
    await sim.befriend(author, newcomer)
    await sim.befriend(newcomer, author)
    await sim.sleep(5)
    assert await listed(newcomer) == {OTHER}
    assert [each.subject for each in await events(author, "forgotten-since-backup")] == [BANNED]
    assert not friend.witnesses.credibility.is_guilty(author.id)


@pytest.mark.parametrize("share", ["tnl", "none"])
@simulated
async def test_narrowing_share_withdraws_the_public_tickets(sim, share):
    friend, author = await friends(sim)
    beyond, fan, stranger = sim.add(min_links=0), sim.add(min_links=0), sim.add()
    await sim.befriend(beyond, friend)
    await sim.befriend(fan, author)
    await tell(sim, author, [BANNED], lasts=LONG)
    await sim.sleep(60)
    assert [await listed(each) for each in (friend, beyond, fan)] == [{BANNED}] * 3
    assert heard_from(await sim.ask(stranger, BANNED, via="overlay")) == {author.id}
    await sim.restart(author, share=share)
    await sim.sleep(5)
    assert await listed(friend) == ({BANNED} if share == "tnl" else set())
    assert await listed(beyond) == await listed(fan) == set()
    assert heard_from(await sim.ask(sim.add(), BANNED, via="overlay")) == set()


@simulated
async def test_a_change_of_vouches_by_a_friends_friend_takes_effect_at_once(sim):
    me, _, friends_friend = await chain(sim, 3, profile="edge", upkeep_interval=DAY)
    author = sim.add(min_links=0, profile="edge")
    await tell(sim, author, [BANNED])
    await sim.sleep(HOUR)
    for _ in range(2):
        await sim.befriend(friends_friend, author)
        await sim.sleep(5)
        assert await listed(me) == {BANNED}
        await friends_friend.witnesses.tnl.remove(author.id)
        await sim.sleep(5)
        assert await listed(me) == set()
