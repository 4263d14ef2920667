import asyncio
import heapq
from bisect import bisect_left
from random import Random
from statistics import mean

from trustd.net.overlay.lookup import BUCKET_SIZE, CONTACTS_PER_REPLY, MAX_ASKS, look_up

BITS = 160


class Tables:
    """Full routing tables of a network in memory, each made when first needed."""

    def __init__(self, size, dead_share=0.0):
        self.rng = Random(1)
        self.ids = sorted(self.rng.getrandbits(BITS) for _ in range(size))
        self.dead = set(self.rng.sample(self.ids, int(size * dead_share)))
        self.live = [node for node in self.ids if node not in self.dead]
        self.asks = 0

    def table(self, node):
        contacts = []
        for bit in range(BITS - 24, BITS):
            low = (node >> bit ^ 1) << bit
            bucket = self.ids[bisect_left(self.ids, low) : bisect_left(self.ids, low + (1 << bit))]
            contacts += Random(node + bit).sample(bucket, min(BUCKET_SIZE, len(bucket)))
        return contacts

    async def find(self, key, patience=60.0):
        async def ask(node):
            self.asks += 1
            if node in self.dead:
                await asyncio.Event().wait()
            return heapq.nsmallest(CONTACTS_PER_REPLY, self.table(node), key=key.__xor__)

        start = heapq.nsmallest(BUCKET_SIZE, self.table(self.rng.choice(self.live)), key=key.__xor__)
        return await look_up(start, key.__xor__, ask, 5, patience)


async def test_finds_the_five_closest_of_5000_in_few_questions():
    tables = Tables(5000)
    for _ in range(50):
        key = tables.rng.getrandbits(BITS)
        assert await tables.find(key) == heapq.nsmallest(5, tables.ids, key=key.__xor__)
    assert tables.asks / 50 <= 12


async def test_contacts_that_never_reply_are_passed_over():
    tables = Tables(500, dead_share=0.3)
    keys = [tables.rng.getrandbits(BITS) for _ in range(20)]
    found = [await tables.find(key, patience=0.01) for key in keys]
    assert not tables.dead & {node for nodes in found for node in nodes}
    best = [heapq.nsmallest(5, tables.live, key=key.__xor__) for key in keys]
    assert mean(len(set(ours) & set(true)) for ours, true in zip(found, best, strict=True)) >= 4


async def test_endless_invented_contacts_cost_a_bounded_number_of_questions():
    asked = []

    async def ask(node):
        asked.append(node)
        return range(node - CONTACTS_PER_REPLY, node)

    await look_up([10**9], int, ask, 5, 60.0)
    assert len(asked) == MAX_ASKS


async def test_a_false_address_does_not_hide_the_true_one():
    replies = {(9, "a"): [(1, "false")], (8, "b"): [(1, "true")], (1, "true"): []}

    async def ask(contact):
        return replies.get(contact)

    found = await look_up([(9, "a"), (8, "b")], lambda contact: contact[0], ask, 3, 60.0)
    assert found == [(1, "true"), (8, "b"), (9, "a")]


async def test_a_slow_reply_is_awaited_when_there_is_no_other():
    async def ask(_):
        await asyncio.sleep(0.02)
        return []

    assert await look_up([7], int, ask, 5, 0.001) == [7]
    assert await look_up([], int, ask, 5, 0.001) == []
