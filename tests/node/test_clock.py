"""A wrong clock reverses no history, and deletes no rule or ban."""

import pytest

from tests.node.scenarios import addresses, hear, listed, local, simulated, tell
from tests.node.verdicts.test_bans import ONE, pair
from trustd.testnet.simulator.simulation import START
from trustd.trust.evidence import DAY, HOUR

YEAR = 365 * DAY


@pytest.mark.parametrize("offset", [-START, -10 * YEAR, -DAY], ids=["1970", "ten years", "a day"])
@simulated
async def test_the_later_dealing_counts_as_the_later_one(sim, offset):
    board, steady = sim.add_many(2, min_links=0)
    for node in (board, steady):
        await tell(sim, node, ONE, 1.0, times=3)
    board = await sim.restart(board, clock_offset=offset)
    for node in (board, steady) * 10:
        await tell(sim, node, ONE)
        await sim.sleep(1)
    assert await listed(board) == set(ONE)
    board = await sim.restart(board, clock_offset=0)
    await sim.sleep(1)
    report = await local(board, ONE[0])
    assert report.blocked and report.score == pytest.approx((await local(steady, ONE[0])).score, abs=0.001)
    assert report.score < 0.06


@pytest.mark.parametrize("knew_the_date", [True, False])
@simulated
async def test_what_happened_before_the_clock_was_set_is_moved_up_to_the_present(sim, knew_the_date):
    friend, board = sim.add(min_links=0), sim.add(min_links=0, clock_offset=0 if knew_the_date else -START)
    await sim.sleep(1)
    await sim.stop(board)
    await sim.sleep(40 * DAY)
    board = await sim.restart(board, clock_offset=-sim.now())
    await sim.befriend(board, friend)
    await sim.befriend(friend, board)
    await tell(sim, board, ONE)
    await tell(sim, friend, addresses(1))
    await hear(board, friend)
    await board.rules.put("198.51.100.1", "block", "", board.context.now() + HOUR)
    board = await sim.restart(board, clock_offset=0)
    await sim.sleep(1)
    await hear(friend, board)
    assert await listed(board) == {*ONE, *addresses(1), "ip:198.51.100.1"}
    assert await listed(friend) == {*ONE, *addresses(1)}
    await sim.sleep(2 * HOUR)
    assert await listed(board) == {*ONE, *addresses(1)}


@pytest.mark.parametrize("offset", [-START, -30 * DAY, 30 * DAY, 20 * YEAR])
@simulated
async def test_a_jump_either_way_deletes_no_rule_or_ban(sim, offset):
    me, friend = await pair(sim)
    await tell(sim, me, ONE)
    await tell(sim, friend, addresses(1))
    await hear(me, friend)
    await me.rules.put("198.51.100.1", "block", "", sim.now() + DAY)
    before = await listed(me)
    me = await sim.restart(me, clock_offset=offset)
    await sim.rounds(3)
    assert len(before) == 3 and (offset > 0 or await listed(me) == before)
    assert await listed(await sim.restart(me, clock_offset=0)) == before


@simulated
async def test_a_ban_made_in_the_far_future_still_ends(sim):
    node = sim.add(clock_offset=20 * YEAR)
    await tell(sim, node, ONE)
    node = await sim.restart(node, clock_offset=0)
    await sim.sleep(1)
    assert (await local(node, ONE[0])).blocked_until == pytest.approx(sim.now() + 7 * DAY, abs=120)
