"""What a node may expect of any store."""

import asyncio

import pytest
from msgspec.structs import replace

from tests.node.scenarios import addresses
from tests.store.samples import IDS, entry, event, experience, observe, proof, vote
from trustd.store.interface import MAX_EVENTS, MAX_OLDER_EVENTS, Totals
from trustd.store.lvr import LvrEntry
from trustd.store.memory import MemoryStore
from trustd.store.rows import Friend, Observation
from trustd.trust.evidence import DAY

MAX_VOTES = 10


@pytest.fixture(params=["memory", "sqlite"])
async def store(request, open_store):
    return MemoryStore(MAX_VOTES) if request.param == "memory" else await open_store(max_tickets=MAX_VOTES)


async def test_a_new_store_is_empty(store):
    assert await store.read("user:a") == LvrEntry()
    assert await store.totals() == Totals(0, 0, 0)
    assert (store.revision, store.last_event) == (0, 0)


async def test_a_record_has_both_sides(store):
    held = vote("user:a", relay=IDS[1], proof=proof(), origin="192.0.2.0/24")
    assert await store.read("user:a") == LvrEntry()
    store.hold(held)
    await observe(store, "user:a")
    assert await store.read("user:a") == LvrEntry(experience("user:a", 1), {IDS[0]: held})
    assert await store.read("user:b") == LvrEntry()


async def test_many_records_are_read_in_order_from_memory_and_disk(store):
    await observe(store, "user:a")
    store.hold(vote("user:b"))
    await store.sync()
    store.hold(vote("user:b", value=0.9))
    if cache := getattr(store, "_cache", None):
        cache.invalidate("user:a")
        cache.invalidate("user:b")
    due = [LvrEntry(None, {IDS[0]: vote("user:b", value=0.9)}), LvrEntry(), LvrEntry(experience("user:a", 1))]
    together = store.read_all(["user:b", "user:c", "user:a"]), store.read_all(["user:a"])
    assert await asyncio.gather(*together) == [due, due[2:]]


async def test_an_author_has_one_vote_on_a_subject(store):
    store.hold(vote("user:a"))
    await store.sync()
    store.hold(vote("user:a", value=0.9))
    assert (await store.read("user:a")).unconfirmed == {IDS[0]: vote("user:a", value=0.9)}
    assert (await store.totals()).tickets == 1
    store.drop("user:a", IDS[0])
    store.drop("user:never", IDS[0])
    assert await store.read("user:a") == LvrEntry()
    assert (await store.totals()).tickets == 0


async def test_observations_of_a_subject_are_by_time_then_as_stored(store):
    late, first, second = (Observation("user:a", value, time) for value, time in [(0, 9), (1, 1), (0.5, 1)])
    await store.record([late, first, Observation("user:b", 1, 0), second], [])
    assert await store.observations_of("user:a") == [first, second, late]


async def test_forgetting_keeps_other_subjects_and_reuses_no_position(store):
    await observe(store, "user:a")
    await observe(store, "user:b")
    await store.forget(experience("user:b", 3, count=0))
    assert await store.totals() == Totals(1, 1, 0)
    await observe(store, "user:c")
    assert [(at, each.subject) for at, each in await store.observations(0, 9)] == [
        (1, "user:a"),
        (3, "user:c"),
    ]
    assert [each.revision for each in await store.experiences(1, 9)] == [3, 4]


async def test_votes_page_by_place_and_by_arrival(store):
    held = [vote(f"user:{number % 3}", number // 3, seen=number) for number in range(9)]
    for each in held:
        store.hold(each)
        if each.seen == 4:
            await store.sync()
    paged, after = [], ("", "")
    while page := await store.tickets(after, 2):
        paged += page
        after = page[-1].ticket.subject, page[-1].ticket.author
    assert paged == sorted(held, key=lambda each: (each.ticket.subject, each.ticket.author))
    assert await store.newest_tickets(6) == held[:2:-1]


async def test_the_oldest_votes_make_room_and_those_of_friends_last(store):
    await observe(store, "user:1")
    store.tables.tnl[IDS[1]] = Friend(1.0, True, 0.0)
    store.hold(vote("user:0", author=1, seen=0))
    for number in range(1, 30):
        store.hold(vote(f"user:{number}", seen=number))
        await store.sync()
    assert [each.seen for each in await store.newest_tickets(99)] == [*range(29, 20, -1), 0]
    assert await store.read("user:1") == LvrEntry(experience("user:1", 1))
    assert await store.totals() == Totals(1, 1, MAX_VOTES)

    del store.tables.tnl[IDS[1]]
    store.hold(vote("user:30", seen=30))
    await store.sync()
    assert [each.seen for each in await store.newest_tickets(99)] == [*range(30, 20, -1)]


async def test_friends_cannot_pass_the_bound_and_a_stranger_still_goes_first(store):
    store.tables.tnl[IDS[1]] = Friend(1.0, True, 0.0)
    for number in range(15):
        store.hold(vote(f"user:{number}", author=1, seen=number))
    await store.sync()
    store.hold(vote("user:x", seen=7.5))
    await store.sync()
    assert [each.seen for each in await store.newest_tickets(99)] == [*range(14, 4, -1)]


async def test_ended_votes_make_room_before_any_live_one(store):
    """The ended ones are a friend's, and came later, so by every other rule they would stay."""
    store.tables.tnl[IDS[1]] = Friend(1.0, True, 0.0)
    live = [vote(f"user:{number}", seen=number) for number in range(MAX_VOTES)]
    ended = [vote(subject, author=1, seen=100 * DAY, value=0.0) for subject in addresses(8)]
    logged = entry(ended[0].ticket.subject, 1, 1)
    store.log.change({logged.slot: logged})
    for held in [*live[:5], *ended, *(replace(each, seen=100 * DAY + 1) for each in live[5:])]:
        store.hold(held)
        await store.sync()
    assert [each.ticket for each in await store.tickets(("", ""), 99)] == [each.ticket for each in live]
    assert await store.log.at([logged.slot]) == {}


async def test_the_log_keeps_its_last_events(store):
    for number in range(1, MAX_EVENTS + 4):
        store.add_event(event(number, f"user:{number % 2}"))
        if number == 10:
            await store.sync()
    await store.sync()
    assert store.last_event == MAX_EVENTS + 3
    assert await store.events(0, 1) == [event(4, "user:0")]
    assert [each.id for each in await store.events(10, 2, "user:1")] == [11, 13]


async def test_the_last_events_about_nodes_outlast_a_burst_of_others(store):
    about_nodes = MAX_OLDER_EVENTS + 2
    for number in range(1, about_nodes + MAX_EVENTS + 6):
        store.add_event(event(number, f"node:{IDS[0]}" if number <= about_nodes else "user:a"))
        if number % 4000 == 0:
            await store.sync()
    await store.sync()
    kept = [each.id for each in await store.events(0, MAX_OLDER_EVENTS + 1)]
    assert kept == [*range(3, about_nodes + 1), about_nodes + 6]


async def test_any_cursor_is_safe(store):
    await observe(store, "user:a")
    assert await store.experiences(2**70, 1) == await store.observations(2**70, 1) == []
    assert await store.events(2**70, 1) == []
    assert len(await store.experiences(-(2**70), 1)) == 1


async def test_text_stays_text(store):
    odd = "user:'); DROP TABLE votes; -- {} ? \N{SNOWMAN}"
    store.hold(vote(odd))
    store.add_event(replace(event(1), subject=odd))
    await observe(store, odd)
    await store.sync()
    assert await store.newest_tickets(1) == [vote(odd)]
    assert len(await store.events(0, 9, odd)) == len(await store.observations_of(odd)) == 1
