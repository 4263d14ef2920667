"""A look-up with 30% of 50 nodes just killed, against kademlia as shipped.

Each network runs in this process, on loopback. The survivors start one look-up each, 20 ms apart, from the
moment of the killing. kademlia always seeks the 20 nearest, so ours is measured for 20 as well as for the
5 that trustd asks for. Our nodes link only to the bootstrap node: the TLS handshakes that mend a mesh would
all fall on this one thread, and closing links would tell the survivors early who has died.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from random import Random
from statistics import mean, median

from kademlia.network import Server

from benchmarks.harness import Figures, run, show
from tests.net.nodes import Nodes, until
from trustd.net.overlay.lookup import BUCKET_SIZE

NODES = 50
KILLED = 15
GAP_SECONDS = 0.02
SETTLING_SECONDS = 8
JOIN_SECONDS = 120


async def _median_seconds(look_ups: Sequence[Callable[[], Awaitable[object]]]) -> float:
    async def timed(turn: int, look_up: Callable[[], Awaitable[object]]) -> float:
        await asyncio.sleep(turn * GAP_SECONDS)
        started = time.perf_counter()
        await look_up()
        return time.perf_counter() - started

    return median(await asyncio.gather(*(timed(*each) for each in enumerate(look_ups))))


async def _ours(count: int, rng: Random) -> tuple[float, float]:
    """The median time, and the share of the truly nearest survivors that were found."""
    nodes, shares = Nodes(), []
    first = await nodes.start(min_links=0)
    members = [first, *[await nodes.start(first, min_links=0) for _ in range(NODES - 1)]]
    await until(lambda: all(node.status().contacts >= BUCKET_SIZE for node in members), JOIN_SECONDS)
    await asyncio.sleep(SETTLING_SECONDS)
    rng.shuffle(members)
    live = members[KILLED:]

    async def look_up(asker: int, key: bytes) -> None:
        found = await live[asker].closest(key, count)
        nearest = sorted((node.id for node in live), key=lambda peer: int(peer, 16) ^ int.from_bytes(key))
        shares.append(len(set(found) & set(nearest[:count])) / count)

    await asyncio.gather(*(node.close() for node in members[:KILLED]))
    seconds = await _median_seconds(
        [partial(look_up, asker, rng.randbytes(20)) for asker in range(len(live))]
    )
    await nodes.close()
    return seconds, mean(shares)


async def _shipped(rng: Random) -> float:
    for name in ("kademlia", "rpcudp"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    servers = [Server(node_id=rng.randbytes(20)) for _ in range(NODES)]
    for server in servers:
        await server.listen(0, "127.0.0.1")
        if server is not servers[0]:
            await server.bootstrap([servers[0].transport.get_extra_info("sockname")])
    rng.shuffle(servers)
    for server in servers[:KILLED]:
        server.stop()
    seconds = await _median_seconds([partial(server.get, rng.randbytes(20)) for server in servers[KILLED:]])
    for server in servers[KILLED:]:
        server.stop()
    return seconds


async def _measure() -> Figures:
    rng = Random(1)
    (five, found), (twenty, found_of_twenty) = await _ours(5, rng), await _ours(20, rng)
    baseline = await _shipped(rng)
    return {
        "seconds": five,
        "share_found": found,
        "seconds_for_twenty": twenty,
        "share_found_of_twenty": found_of_twenty,
        "baseline_seconds": baseline,
        "ratio": baseline / five,
    }


def measure() -> Figures:
    return run(_measure())


if __name__ == "__main__":
    show(measure())
