"""Attackers that sign nothing false, and hide what they should pass on."""

import asyncio

from trustd.crypto.identity import NodeId
from trustd.protocol.messages import Answer, Done, Feedback, Lookup, Message, Publish, Query
from trustd.protocol.records import Ticket
from trustd.testnet.attackers.attacker import Attacker
from trustd.trust.evidence import lean


class SilentRelay(Attacker):
    """Keeps each asker waiting until it gives up, and swallows what it is given to keep or to pass on."""

    async def handle(self, peer: NodeId, message: Message) -> Message:
        if isinstance(message, Query | Lookup):
            await asyncio.sleep(2 * self.context.settings.query_timeout)
            return Answer()
        return Done() if isinstance(message, Publish | Feedback) else await super().handle(peer, message)


class WithholdingHead(Attacker):
    """A cluster head, or any relay, that hands over only the good tickets."""

    async def testify(self, asker: NodeId, subject: str, tickets: list[Ticket]) -> list[Ticket]:
        return [each for each in tickets if each.summary is None or lean(each.summary.recent) != "distrust"]
