"""A node dials its inviter at the addresses and relays that the invitation names, without the overlay."""

import asyncio
from collections.abc import Sequence

from trustd.crypto.identity import NodeId
from trustd.net.addresses import parse_address
from trustd.net.interface import UnreachableError
from trustd.net.joining.bootstrap import resolve
from trustd.net.links.connector import Connector
from trustd.net.links.link import Link
from trustd.net.links.pool import Pool
from trustd.protocol.errors import InvalidInputError

HEAD_START_SECONDS = 0.25
MAX_WAYS = 8
"""At most this many addresses are tried, and as many relays."""


async def dial_inviter(
    pool: Pool,
    connector: Connector,
    peer: NodeId,
    addresses: Sequence[str],
    relays: Sequence[tuple[NodeId, str]],
) -> str:
    """Returns the address that worked. Raises UnreachableError, with the reason of each that did not."""
    ways = [(peer, address) for address in addresses[:MAX_WAYS]] + list(relays[:MAX_WAYS])
    reasons: list[str] = []

    async def attempt(node: NodeId, address: str) -> str | None:
        try:
            if node == peer:
                await _dial(connector, peer, address)
            else:
                relay = pool.links.get(node)
                if relay is None or relay.pipe.relayed:
                    relay = await _dial(connector, node, address)
                await connector.dial_through(relay, peer)
        except (UnreachableError, InvalidInputError) as error:
            reasons.append(f"{'at' if node == peer else 'through'} {address}, {error}")
            return None
        return address

    running: set[asyncio.Task[str | None]] = set()
    try:
        while ways or running:
            if ways:
                running.add(asyncio.create_task(attempt(*ways.pop(0)), name="reach"))
            patience = HEAD_START_SECONDS if ways else None
            ended, running = await asyncio.wait(running, timeout=patience, return_when="FIRST_COMPLETED")
            if worked := next(filter(None, (task.result() for task in ended)), None):
                return worked
    finally:
        for task in running:
            task.cancel()
        await asyncio.gather(*running, return_exceptions=True)
    raise UnreachableError("; ".join(reasons) or "it has neither an address nor a relay")


async def _dial(connector: Connector, node: NodeId, address: str) -> Link:
    return await connector.dial_any(await resolve(*parse_address(address)), node)
