"""CPU for a one-hop query about one subject, both ends, against a signed request and reply in pyipv8.

The witness has its ticket signed already, as it has once it is published. To the asker the ticket is new:
it verifies the ticket, and stores it with the proof. pyipv8 reaches for outside addresses as it starts,
so the whole benchmark runs in a network namespace that has only loopback.
"""

import asyncio
import os
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from statistics import median

from benchmarks.harness import Figures, cpu_seconds, node_in, run, scratch, show
from trustd.store.rows import Observation

QUERIES = 500
ROUNDS = 9
PAYLOAD = bytes(400)
_INSIDE = "--inside"

Round = Callable[[], Awaitable[None]]


@asynccontextmanager
async def _ours(folder: Path) -> AsyncIterator[Callable[[int], Awaitable[Round]]]:
    async with AsyncExitStack() as stack:
        # Shared with the TNL only, the tickets stay out of the overlay and so reach the asker fresh.
        witness = await stack.enter_async_context(
            node_in(folder / "witness", share="tnl", detect_rings=False)
        )
        asker = await stack.enter_async_context(node_in(folder / "asker", detect_rings=False))
        await asker.peering.introduce(witness.peering.address)
        await witness.node.witnesses.tnl.add(asker.node.id)

        async def prepare(number: int) -> Round:
            subjects = [f"service:{number}-{each}" for each in range(QUERIES)]
            await witness.node.evidence.observations.add(
                [Observation(each, 1.0, time.time()) for each in subjects]
            )
            for subject in subjects:
                witness.node.disclosure.ticket_for(
                    asker.node.id, (await witness.store.read(subject)).confirmed
                )
            # Or the work that the observations leave behind would count as the queries'.
            await witness.node.verdicts.index.settle(verdicts=True)
            await witness.store.sync()

            async def ask_all() -> None:
                for subject in subjects:
                    (delivery,) = await asker.node.queries.travelling.ask([witness.node.id], [subject])
                    assert len(delivery.tickets) == 1
                await asker.store.sync()

            return ask_all

        yield prepare


@asynccontextmanager
async def _pyipv8() -> AsyncIterator[Round]:
    from ipv8.community import Community, CommunitySettings
    from ipv8.keyvault.crypto import default_eccrypto
    from ipv8.lazy_community import lazy_wrapper
    from ipv8.messaging.interfaces.udp.endpoint import UDPEndpoint, UDPv4Address
    from ipv8.messaging.lazy_payload import VariablePayload, vp_compile
    from ipv8.peer import Peer
    from ipv8.peerdiscovery.network import Network

    @vp_compile
    class Request(VariablePayload):
        msg_id, format_list, names = 1, ["varlenH"], ["data"]

    @vp_compile
    class Reply(VariablePayload):
        msg_id, format_list, names = 2, ["varlenH"], ["data"]

    class Echo(Community):
        community_id = bytes(20)
        replied: asyncio.Future[bytes]

        @lazy_wrapper(Request)
        def on_request(self, peer: Peer, request: Request) -> None:
            self.ez_send(peer, Reply(request.data))

        @lazy_wrapper(Reply)
        def on_reply(self, _: Peer, reply: Reply) -> None:
            self.replied.set_result(reply.data)

    ends = []
    for _ in range(2):
        endpoint = UDPEndpoint(0, "127.0.0.1")
        await endpoint.open()
        me = Peer(default_eccrypto.generate_key("curve25519"))
        ends.append(end := Echo(CommunitySettings(my_peer=me, endpoint=endpoint, network=Network())))
        end.add_message_handler(Request, end.on_request)
        end.add_message_handler(Reply, end.on_reply)
    asker, witness = ends
    peer = Peer(witness.my_peer.public_key, UDPv4Address(*witness.endpoint.get_address()))

    async def ask_all() -> None:
        for _ in range(QUERIES):
            asker.replied = asyncio.get_running_loop().create_future()
            asker.ez_send(peer, Request(PAYLOAD))
            assert await asker.replied == PAYLOAD

    try:
        yield ask_all
    finally:
        for end in ends:
            await end.unload()
            end.endpoint.close()


async def _measure() -> Figures:
    with scratch() as folder:
        async with _ours(folder) as prepare, _pyipv8() as baseline:
            pairs = [
                (await cpu_seconds(await prepare(number)), await cpu_seconds(baseline))
                for number in range(ROUNDS)
            ]
    ours, theirs = (median(column) / QUERIES * 1e6 for column in zip(*pairs, strict=True))
    return {"microseconds": ours, "baseline_microseconds": theirs, "ratio": ours / theirs}


if __name__ == "__main__":
    if _INSIDE in sys.argv:
        show(run(_measure()))
    else:
        script = f'ip link set lo up && exec "$0" -m benchmarks.query {_INSIDE}'
        os.execvp("unshare", ["unshare", "--map-root-user", "--net", "sh", "-c", script, sys.executable])
