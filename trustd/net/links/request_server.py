"""Decides which of the peers' requests are served, and serves them.

Work is counted in units: one for a frame, and one more for each 4 KiB of it.
"""

from collections import Counter

import structlog

from trustd.crypto.identity import NodeId
from trustd.net.interface import Handler
from trustd.net.links.frames import decode_payload
from trustd.net.rates import Rates
from trustd.net.traffic import Traffic
from trustd.protocol.errors import MalformedError, UnsupportedError
from trustd.protocol.limits import MAX_MESSAGE_BYTES
from trustd.protocol.messages import Message, Refusal, encode

UNIT_BYTES = 4096
MAX_UNITS_PER_SECOND = 500
"""For one peer, after a burst of two seconds' worth. An address block has twice as much."""
MAX_OPEN_PER_PEER = 256
MAX_OPEN_PER_ORIGIN = 512
MAX_OPEN = 2048
RESERVED_PER_PEER = 8
"""What a peer may have open even when others have used up `MAX_OPEN`."""

log = structlog.get_logger()


def units(payload: bytes) -> int:
    return 1 + len(payload) // UNIT_BYTES


async def _not_serving(_peer: NodeId, _message: Message) -> Message:
    return Refusal("busy", "the node is starting")


class RequestServer:
    def __init__(self, traffic: Traffic) -> None:
        self.handler: Handler = _not_serving
        self._traffic = traffic
        self._peer_rates = Rates(MAX_UNITS_PER_SECOND, 2 * MAX_UNITS_PER_SECOND)
        self._origin_rates = Rates(2 * MAX_UNITS_PER_SECOND, 4 * MAX_UNITS_PER_SECOND)
        self._open: Counter[str] = Counter()
        """Units being served, by peer and by origin."""
        self._total = 0

    def within_rate(self, peer: NodeId, origin: str, cost: int, now: float) -> bool:
        return self._peer_rates.allows(peer, now, cost) and self._origin_rates.allows(origin, now, cost)

    def has_room(self, peer: NodeId, origin: str, cost: int) -> bool:
        of_peer = self._open.get(peer, 0) + cost
        if self._total + cost > (2 * MAX_OPEN if of_peer <= RESERVED_PER_PEER else MAX_OPEN):
            return False
        return of_peer <= MAX_OPEN_PER_PEER and self._open.get(origin, 0) + cost <= MAX_OPEN_PER_ORIGIN

    def refuse(self, reason: str, detail: str = "") -> bytes:
        self._traffic.refusals[reason] += 1
        return encode(Refusal(reason, detail[:200]))

    async def serve(self, peer: NodeId, origin: str, payload: bytes) -> bytes:
        """The encoded reply. Raises MalformedError if the payload is no message."""
        try:
            message = decode_payload(payload)
        except UnsupportedError:
            return self.refuse("unsupported")
        cost = units(payload)
        self._count(peer, origin, cost)
        try:
            reply = encode(await self.handler(peer, message))
        except MalformedError as error:
            return self.refuse("invalid", str(error))
        except Exception:
            log.exception("request failed", peer=peer, type=type(message).__name__)
            return self.refuse("busy", "internal error")
        finally:
            self._count(peer, origin, -cost)
        return reply if len(reply) <= MAX_MESSAGE_BYTES else self.refuse("invalid", "the reply is too long")

    def _count(self, peer: NodeId, origin: str, change: int) -> None:
        self._total += change
        for key in (peer, origin):
            if count := self._open.pop(key, 0) + change:
                self._open[key] = count
