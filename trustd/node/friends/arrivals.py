"""Tells each peer that we link with which run of this key we are, and which keys came before it.

The peer hands back the other runs that it has met under our key, and we sign that we have heard of them.
So a run that has heard of ours was alive after we started, and holds our key: a clone. No peer can fake that,
and a restart or a restore does not look like it.
"""

import asyncio
from collections import deque

from msgspec import Struct

from trustd.crypto.identity import NodeId, node_id
from trustd.node.changes import LinkOpened, RunMet
from trustd.node.context import Context
from trustd.node.friends.own_keys import OwnKeys
from trustd.node.friends.successions import Successions
from trustd.node.quotas import STEPS_PER_SIGNATURE, Allowance
from trustd.node.timing import together
from trustd.node.witnesses import Witnesses
from trustd.protocol.errors import MalformedError
from trustd.protocol.limits import MAX_RUNS
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Arrival, Message, OtherRuns, Refusal
from trustd.protocol.records import Run, Signed
from trustd.trust.evidence import DAY, HOUR

MAX_KEYS_REMEMBERED = 1024
ARRIVALS_PER_SECOND, ARRIVALS_BURST = 1 / HOUR, 8
"""To one peer. An edge node's circuits come and go all day."""
MAX_TOLD_AT_ONCE = 32
TELLING_FOR = 365 * DAY
CLONE_ADVICE = (
    "this key is running in another place too, and the two replace each other's tickets: stop one, and give "
    "it a home of its own if you need both; if the other is not yours, run `trustd key revoke`"
)
_FIRST_PAUSE = 1.0


class _Met(Struct):
    runs: dict[int, tuple[Run, Signed]] = {}
    announced: bool = False


class Arrivals:
    def __init__(
        self, context: Context, witnesses: Witnesses, own_keys: OwnKeys, successions: Successions
    ) -> None:
        self._context = context
        self._tnl = witnesses.tnl
        self._own_keys = own_keys
        self._successions = successions
        self._run = Run(context.rng.getrandbits(62))
        self._met: Lru[NodeId, _Met] = Lru(MAX_KEYS_REMEMBERED)
        self._allowance = Allowance(ARRIVALS_PER_SECOND, ARRIVALS_BURST)
        self._clones: deque[int] = deque(maxlen=2 * MAX_RUNS)
        self.clone_seen: float | None = None
        context.changes.subscribe(LinkOpened, self._greet)

    async def run(self) -> None:
        """After a change of key, seek out those who knew the old one."""
        untold, pause = self._context.tables.untold, _FIRST_PAUSE
        while untold:
            due = self._context.rng.sample(sorted(untold), min(len(untold), MAX_TOLD_AT_ONCE))
            await together([self.tell(peer) for peer in due])
            for peer in [peer for peer, since in untold.items() if since + TELLING_FOR < self._context.now()]:
                del untold[peer]
            if any(peer in untold for peer in due):
                await asyncio.sleep(pause)
                pause = min(2 * pause, self._context.settings.upkeep_interval)

    async def tell(self, peer: NodeId) -> None:
        for _ in range(2):  # Again if there is something new to have heard of.
            told = self._run
            arrival = Arrival(self._context.notary.sign(told), self._own_keys.successions())
            reply = await self._context.call(peer, arrival, Message)
            if reply is not None and not (isinstance(reply, Refusal) and reply.reason == "busy"):
                self._context.tables.untold.pop(peer, None)
            for signed in reply.runs if isinstance(reply, OtherRuns) else ():
                self._hear_of(signed)
            if self._run == told:
                return

    async def serve(self, peer: NodeId, arrival: Arrival) -> Message:
        context = self._context
        context.quotas.spend(
            context.network.origin(peer), STEPS_PER_SIGNATURE * (1 + len(arrival.successions))
        )
        try:
            if node_id(arrival.run.key) != peer:
                raise MalformedError("that is another node's run")
            run = context.notary.open(Run, arrival.run)
            await self._successions.hear(peer, arrival.successions)
        except MalformedError as error:
            return Refusal("invalid", str(error)[:200])
        met = self._met.get(peer) or _Met()
        self._met.put(peer, met)
        if met.runs.pop(run.number, None) is None:
            context.changes.publish(RunMet(peer))
        others = list(met.runs.values())[-MAX_RUNS:]
        met.runs = {each.number: (each, signed) for each, signed in (*others, (run, arrival.run))}
        twins = any(run.number in each.heard_of and each.number in run.heard_of for each, _ in others)
        if twins and not met.announced and peer in self._tnl.entries:
            met.announced = True
            detail = f"the key of {self._tnl.name_of(peer)} is running in two places: tell its owner"
            context.events.emit("clone", f"node:{peer}", detail)
        return OtherRuns(tuple(signed for _, signed in others))

    def _greet(self, change: LinkOpened) -> None:
        if self._allowance.take(change.peer):
            self._context.chores.spawn("arrival", self.tell(change.peer))

    def _hear_of(self, signed: Signed) -> None:
        context = self._context
        try:
            other = context.notary.open(Run, signed)
        except MalformedError:
            return
        if signed.key != context.notary.public_key or other.number == self._run.number:
            return
        if other.number not in self._run.heard_of:
            self._run = Run(self._run.number, (*self._run.heard_of, other.number)[-2 * MAX_RUNS :])
        if self._run.number in other.heard_of and other.number not in self._clones:
            self._clones.append(other.number)
            self.clone_seen = context.now()
            context.events.emit("clone", f"node:{context.id}", CLONE_ADVICE)
