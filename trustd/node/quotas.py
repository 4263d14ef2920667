"""How much work the requests of one address block may cause. Keys cost nothing, so none has its own."""

import asyncio
from collections.abc import Sequence

from trustd.crypto.identity import NodeId
from trustd.net.interface import Network
from trustd.net.links.request_server import UNIT_BYTES
from trustd.net.rates import Rates
from trustd.node.timing import elapsed
from trustd.protocol.limits import MAX_BUDGET

STEPS_PER_SECOND, STEPS_BURST = 20_000, 100_000
"""A step is about the work of reading one ticket from the disk."""
STEPS_PER_SUBJECT = 2
STEPS_PER_SIGNATURE = 4
VISITS_PER_SECOND, VISITS_BURST = 512, 8 * MAX_BUDGET
RELAYED_UNITS_PER_SECOND, RELAYED_UNITS_BURST = 100, 500
"""Well below what our peers take from us, or an asker could have them refuse us."""
CHECKS_PER_SECOND, CHECKS_BURST = 1000, 4096
FEEDBACK_PER_SECOND, FEEDBACK_BURST = 0.1, 256
SMALL_REQUEST = 4
ITEMS_PER_TURN = 16
"""Subjects or tickets, each of which may cost a signature."""


class BusyError(Exception):
    """The node has too much work waiting; nothing was done."""


class Allowance:
    """A token bucket for each account."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._rates = Rates(per_second, burst)
        self._ever_in_debt = False

    def take(self, account: str, wanted: int = 1) -> int:
        """As much of `wanted` as the account has left."""
        rate = self._rates.of(account, now := elapsed())
        granted = max(0, min(wanted, int(rate.left(now))))
        rate.spend(granted)
        return granted

    def take_all(self, account: str, wanted: int) -> bool:
        """Take nothing unless the account has it all."""
        rate = self._rates.of(account, now := elapsed())
        rate.spend(wanted * (covered := rate.left(now) >= wanted))
        return covered

    def charge(self, account: str, amount: int) -> bool:
        """Take it all, on credit if need be. False if the account is then in debt."""
        if not amount and not self._ever_in_debt:  # Every request asks this.
            return True
        rate = self._rates.of(account, now := elapsed())
        covered = rate.left(now) >= amount
        rate.spend(amount)
        self._ever_in_debt |= not covered
        return covered


class Quotas:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._turn = asyncio.Lock()
        self._steps = Allowance(STEPS_PER_SECOND, STEPS_BURST)
        self._visits = Allowance(VISITS_PER_SECOND, VISITS_BURST)
        self._relayed = Allowance(RELAYED_UNITS_PER_SECOND, RELAYED_UNITS_BURST)
        self._checks = Allowance(CHECKS_PER_SECOND, CHECKS_BURST)
        self._feedback = Allowance(FEEDBACK_PER_SECOND, FEEDBACK_BURST)

    async def wait_turn(self, items: int) -> None:
        """Large requests go on one at a time, a pass of the event loop apart. Small ones never wait."""
        if items > SMALL_REQUEST:
            async with self._turn:
                await asyncio.sleep(0)

    def spend(self, origin: str, steps: int) -> None:
        """Count work whose size shows only once it is done. Raises BusyError while the block is in debt."""
        if not self._steps.charge(origin, steps):
            raise BusyError("your address has caused too much work")

    def visits(self, origin: str, subjects: Sequence[str], budget: int) -> int:
        """How many nodes a query may visit beyond us; with none, we answer alone."""
        units = 1 + len("".join(subjects).encode()) // UNIT_BYTES
        return self._visits.take(origin, budget) if self._relayed.take(origin, units) == units else 0

    def allows_checks(self, origin: str, replier: NodeId, signatures: int) -> bool:
        """For the reply to a relayed query. By pair, so neither end can use up an honest node's share."""
        if not signatures:
            return True
        return self._checks.take(f"{origin} {self._network.origin(replier)}", signatures) == signatures

    def allows_feedback(self, sender: NodeId) -> bool:
        return bool(self._feedback.take(self._network.origin(sender)))
