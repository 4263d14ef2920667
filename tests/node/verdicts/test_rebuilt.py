"""Whatever has happened to a node, its blocklist at rest is what a node rebuilt from its evidence answers.
And an enforcer that follows the changes holds the same, as does the search.

Each seed plays one history, and replays it exactly.
"""

from collections import Counter
from random import Random

import msgspec
import pytest

from tests.node.scenarios import backup, blocklist, hear, local, subscribe, tell
from trustd.api.blocklist_formats import render_changes
from trustd.client.replies import BlocklistChanges
from trustd.integrations.blocklist import Blocklist
from trustd.protocol.reports import Question
from trustd.protocol.spans import span_of
from trustd.store.rows import Observation
from trustd.testnet.simulator import simulate
from trustd.trust.evidence import DAY, HOUR

STEPS = 70
ADDRESSES = [
    *(f"ip:44.0.{number // 4}.{number}" for number in range(8)),
    *(f"ip:2001:db8:0:{number // 6 + 1}::{number + 1}" for number in range(7)),
    "ip:10.0.0.1",
]
RANGES = ["ip:44.0.0.0/24", "ip:44.0.0.0/30", "ip:44.0.0.0/16", "ip:2001:db8:0:1::/64", "ip:2001:db8::/48"]
TOPICS = ["", "ssh", "bittorrent"]


class Enforcer:
    def __init__(self):
        self.cursor, self.spans, self.blocklist = "", set(), Blocklist(self)

    def call(self, *_):
        return self.reply

    def take(self, reply):
        self.reply = msgspec.json.decode(reply, type=BlocklistChanges)
        self.cursor, (removed, added) = self.reply.cursor, self.blocklist.refresh()
        assert removed <= self.spans
        self.spans = self.spans - removed | added
        assert list(self.blocklist) == sorted(self.spans)
        return self.spans


class History:
    def __init__(self, sim, rng):
        self.sim, self.rng = sim, rng
        slow = {"upkeep_interval": 6 * HOUR, "min_links": 0}
        self.me = sim.add(watch=rng.random() < 0.5, **slow)
        self.others = [sim.add(origin=f"44.0.{number}.{number}", **slow) for number in range(4)]
        sim.link(self.me, *self.others)
        self.enforcers = {}

    def subjects(self):
        return self.rng.sample(ADDRESSES + RANGES, self.rng.choice((1, 1, 3, 12)))

    async def observe(self, node=None):
        rng = self.rng
        details = {
            "topic": rng.choice(TOPICS),
            "lasts": rng.choice((None, None, HOUR)),
            "private": rng.random() < 0.1,
        }
        value, ago = rng.choice((0.0, 0.0, 1.0)), rng.choice((0, 0, 0, 5 * DAY))
        await tell(self.sim, node or self.me, self.subjects(), value, rng.choice((1, 1, 6)), ago, **details)

    async def ticket(self):
        await self.observe(witness := self.rng.choice(self.others))
        await hear(self.me, witness)

    async def withdraw(self):
        witness = self.rng.choice(self.others)
        for subject in self.subjects():
            await witness.forget(subject)
        await hear(self.me, witness)

    async def forget(self):
        for subject in self.subjects():
            await self.me.forget(subject)

    async def vouch(self):
        voucher, friend = self.rng.sample([self.me, self.me, *self.others], 2)
        if voucher is not friend:
            if self.rng.random() < 0.75:
                await voucher.witnesses.tnl.add(friend.id, self.rng.choice((1.0, 1.0, 0.3, 0.05)))
            else:
                await voucher.witnesses.tnl.remove(friend.id)
        await hear(self.me, *self.others)

    async def rule(self):
        target = self.rng.choice([*self.subjects(), f"node:{self.rng.choice(self.others).id}"])
        if self.rng.random() < 0.3:
            await self.me.rules.remove(target)
        else:
            expires = self.me.context.now() + self.rng.choice((60, DAY, 30 * DAY))
            await self.me.rules.put(target, self.rng.choice(("allow", "block")), "", expires)

    async def quarrel(self):
        """Enough to get a witness suspended on a topic."""
        witness, topic = self.rng.choice(self.others), self.rng.choice(TOPICS[1:])
        songs = [f"song:{self.rng.random()}" for _ in range(8)]
        await tell(self.sim, witness, songs, 0.0, topic=topic)
        await hear(self.me, witness)
        await self.me.observe([Observation(each, 1.0, self.me.context.now(), topic=topic) for each in songs])

    async def pardon(self):
        self.me.witnesses.credibility.pardon(self.rng.choice(self.others).id)

    async def restart(self):
        self.me = await self.sim.restart(self.me, clock_offset=self.rng.choice((0, 0, 0, -3 * DAY, 9 * DAY)))

    async def wait(self):
        await self.sim.sleep(self.rng.choice((0.01, 90, 2 * HOUR, 4 * DAY)))

    async def ask(self):
        await local(self.me, self.subjects()[0])

    async def publish(self):
        name, rng = self.rng.choice("ab"), self.rng
        if not self.me.evidence.lists.remove(name):
            text = "\n".join([*(each[3:] for each in self.subjects()), "44.0.0.2-44.0.1.5"])
            details = rng.choice(({}, {"topic": "bittorrent"}, {"allow": True}))
            await subscribe(self.me, name, text, **details)

    async def followed(self, topics):
        """As an enforcer holds it that has only ever been told the changes."""
        enforcer = self.enforcers.setdefault(topics, Enforcer())
        changes = await self.me.verdicts.listing.changes(Question("", topics=topics), enforcer.cursor)
        return enforcer.take(render_changes(*changes))

    async def check(self):
        """The twin has the same key and evidence, and no index. Neither it nor the node is given time."""
        me, topics = self.me, self.rng.choice((None, None, frozenset({"ssh"})))
        await self.sim.sleep(2)
        kept = await blocklist(me, topics=topics)
        assert covered(await self.followed(topics)) == covered(kept)
        store = backup(me.context.store)
        for derived in (store.index, store._bare, store._sorted):
            derived.clear()
        store.tables.state.pop("index-whole", None)
        context = me.context
        twin = type(me)(
            type(context)(
                context.settings,
                context.notary,
                store,
                context.network,
                context.now,
                Random(0),
                context.offload,
            )
        )
        rebuilt = await blocklist(twin, topics=topics)
        assert covered(kept) == covered(rebuilt)
        found, afresh = [await each.verdicts.search.find("", "", 100) for each in (me, twin)]
        assert found == afresh and len(found.entries) == found.total
        for subject in [*ADDRESSES, "ip:44.0.0.200", "ip:2001:db8:0:1::ffff", "ip:2001:db8:0:9::1"]:
            held = any(each.holds(span_of(subject)) for each in kept)
            assert (await local(twin, subject, topics=topics)).blocked == held, subject
            assert await twin.blocks(Question(subject, topics=topics)) == held, subject
        return bool(kept)


def covered(spans):
    """Where one run ends and the next begins depends on the labels, which hold scores that fade."""
    edges = Counter((each.bits, edge) for each in spans for edge in (each.first, each.last + 1))
    return sorted(edge for edge, count in edges.items() if count == 1)


@pytest.mark.parametrize("seed", range(24))
def test_the_blocklist_is_what_a_rebuilt_node_answers(seed):
    async def scenario(sim):
        rng = Random(seed)
        history = History(sim, rng)
        moves = "observe withdraw forget rule quarrel pardon restart wait ask publish" + 3 * " ticket vouch"
        found = []
        for _ in range(STEPS):
            await getattr(history, rng.choice(moves.split()))()
            await history.followed(None)
            await history.me.verdicts.search.find("", "", 1)
            if rng.random() < 0.2:
                found.append(await history.check())
        assert any([*found, await history.check()]), "the history never banned anything"

    simulate(scenario, seed, encoded=True)
