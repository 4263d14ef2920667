"""Whatever has happened to a group of nodes, each bans at rest what follows from the authors' observations.

Each seed plays one history. The expected bans are worked out here from the observations, the vouches and the
settings alone, with none of the nodes' tickets, lists or logs.
"""

import os
from itertools import pairwise, permutations
from math import sqrt
from random import Random

import pytest

from tests.node.scenarios import addresses, backup, listed, tell
from trustd.node.evidence.dealings import Dealings
from trustd.testnet.simulator import simulate
from trustd.trust import bans, web
from trustd.trust.evidence import DAY, HOUR
from trustd.trust.topics import topics_of

SEEDS = range(*map(int, os.environ.get("CONVERGENCE_SEEDS", "0 24").split()))
STEPS = 60
UPKEEP = 6 * HOUR
SHARES = ("everyone", "everyone", "tnl", "tnl", "none")


class History:
    def __init__(self, sim, rng):
        self.sim, self.rng = sim, rng
        share = rng.choice(("everyone", "tnl", None))
        self.nodes = [
            sim.add(
                min_links=0,
                upkeep_interval=UPKEEP,
                share=share or rng.choice(SHARES),
                profile=rng.choice(("standard", "edge")),
            )
            for _ in range(rng.randint(3, 6))
        ]
        for node in self.nodes:
            sim.link(node, *self.nodes)
        self.backups, self.has_restored = {}, False

    async def begin(self):
        chain = list(pairwise(self.nodes))
        both_ways = [*chain, *(pair[::-1] for pair in chain)]
        for one, other in self.rng.choice((chain, both_ways, both_ways, list(permutations(self.nodes, 2)))):
            await one.witnesses.tnl.add(other.id)

    def running(self):
        return [node for node in self.nodes if node.id in self.sim.nodes]

    def subjects(self, node):
        """Each node has addresses of its own, or those who differ would come to suspend each other."""
        return self.rng.sample(addresses(6, 8 * self.nodes.index(node)), self.rng.choice((1, 1, 3)))

    async def report(self, node):
        lasts, private = self.rng.choice((None, None, HOUR, 300 * DAY)), self.rng.random() < 0.1
        await tell(self.sim, node, self.subjects(node), lasts=lasts, private=private)

    async def praise(self, node):
        await tell(self.sim, node, self.subjects(node), 1.0, self.rng.choice((1, 3)))

    async def forget(self, node):
        for subject in self.subjects(node):
            await node.forget(subject)

    async def vouch(self, node):
        other = self.rng.choice([each for each in self.nodes if each is not node])
        if not await node.witnesses.tnl.remove(other.id):
            await node.witnesses.tnl.add(other.id)

    async def stop(self, node):
        if len(self.running()) > 1:
            await self.sim.stop(node)

    async def start(self, _):
        await self.restart(
            self.rng.choice([each for each in self.nodes if each not in self.running()] or self.nodes)
        )

    async def restart(self, node, **changes):
        self.nodes[self.nodes.index(node)] = await self.sim.restart(node, **changes)

    async def share(self, node):
        await self.restart(node, share=self.rng.choice(SHARES))

    async def restore(self, node):
        if (saved := self.backups.pop(node.id, None)) is None:
            self.backups[node.id] = backup(node.context.store)
        else:
            await self.restart(node, store=saved)
            self.has_restored = True

    async def partition(self, _):
        self.sim.heal()
        if self.rng.random() < 0.6:
            self.sim.partition(self.rng.sample(self.nodes, self.rng.randint(1, len(self.nodes) - 1)))

    async def wait(self, _):
        await self.sim.sleep(self.rng.choice((90, 2 * HOUR, 4 * DAY, 4 * DAY, 35 * DAY)))

    async def check(self):
        self.sim.heal()
        for node in [each for each in self.nodes if each not in self.running()]:
            await self.restart(node)
        # What a restored node has lost may be left only with the overlay's holders, for the daily comparison.
        await self.sim.sleep(2 * DAY if self.has_restored else 10)
        expected = [await self.expected(node) for node in self.nodes]
        assert [await listed(node) for node in self.nodes] == expected
        return any(expected)

    async def expected(self, me):
        def friends_of(node):
            return {other: 1.0 for other, each in node.context.tables.tnl.items() if each.by_hand}

        def is_heard(node):
            share, mutual = (
                node.context.settings.share,
                node.id in friends_of(me) and me.id in friends_of(node),
            )
            return node is me or share == "everyone" or (share == "tnl" and mutual)

        heard = [node for node in self.nodes if is_heard(node)]
        lists, undivided = {node.id: friends_of(node) for node in heard}, sqrt(len(friends_of(me)) or 1)
        paths = web.trace(me.id, lists.get, bans.LEAST_SHARE / undivided)
        banned = set()
        for author in [node for node in heard if node is me or node.id in paths.wanted]:
            for subject in addresses(6, 8 * self.nodes.index(author)):
                dealings = Dealings()
                for seen in await author.context.store.observations_of(subject):
                    dealings = dealings if seen.private and author is not me else dealings.after(seen, HOUR)
                if dealings.summary is None:
                    continue
                if author is me:
                    decided, _ = bans.decide("ip", *dealings, (), self.sim.now())
                else:
                    voice = paths.voice(author.id)
                    share = voice.share * undivided
                    claims = [
                        bans.Claim(author.id, each, share, voice.via) for each in topics_of("ip", *dealings)
                    ]
                    decided, _ = bans.decide("ip", None, (), claims, self.sim.now())
                if any(ban.confidence >= me.context.settings.block_confidence - 1e-9 for ban in decided):
                    banned.add(subject)
        return banned


@pytest.mark.parametrize("seed", SEEDS)
def test_at_rest_each_node_bans_what_follows_from_the_authors_observations(seed):
    async def scenario(sim):
        rng = Random(seed)
        history = History(sim, rng)
        await history.begin()
        moves = "praise stop start restart share partition wait" + 2 * " forget vouch" + 4 * " report"
        moves += 3 * " restore" * (seed % 2)
        found = []
        for _ in range(STEPS):
            await getattr(history, rng.choice(moves.split()))(rng.choice(history.running()))
            await sim.sleep(rng.choice((0, 0.1, 0.3, 10)))
            if rng.random() < 0.08:
                found.append(await history.check())
        await history.report(history.running()[0])
        assert any([*found, await history.check()]), "the history never banned anything"

    simulate(scenario, seed, encoded=True, longest=4000 * DAY)
