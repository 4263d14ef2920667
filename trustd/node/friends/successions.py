"""Follows other nodes to their new keys, with their standing, good or bad.

A succession counts only when the new key itself brings it, so nobody can shift a record onto another. A key
that names two successors, or says that it was stolen, proves nothing: then the operator decides.
"""

from collections.abc import Sequence

import structlog
from msgspec.structs import replace

from trustd.crypto.identity import NodeId, node_id
from trustd.node.changes import CaughtUp
from trustd.node.context import BusyError, Context
from trustd.node.evidence import Observations
from trustd.node.rules import Rules
from trustd.node.witnesses import Witnesses
from trustd.protocol.errors import InvalidInputError, MalformedError
from trustd.protocol.records import Signed, Succession
from trustd.store.interface import Edit, StoreError
from trustd.store.rows import Fate

MAX_FATES = 4096
MAX_CLAIMANTS = 16

log = structlog.get_logger()


class Successions:
    def __init__(
        self, context: Context, witnesses: Witnesses, rules: Rules, observations: Observations
    ) -> None:
        self._context = context
        self._weights, self._credibility = witnesses.weights, witnesses.credibility
        self._tnl = witnesses.tnl
        self._rules = rules
        self._observations = observations
        self._fates = context.tables.fates
        context.changes.subscribe(CaughtUp, self._finish_handing_over)

    def disputes(self) -> list[tuple[NodeId, Sequence[NodeId]]]:
        """Each TNL member whose key is in dispute, with the keys that claim its place."""
        disputed = [
            (self.present_key(key), fate.claimants) for key, fate in self._fates.items() if fate.disputed
        ]
        return [each for each in disputed if self._weights.is_member(each[0])]

    async def hear(self, peer: NodeId, records: Sequence[Signed]) -> None:
        """Raises MalformedError unless the records lead from key to key, and end at the peer's."""
        steps = [self._context.notary.open_remembered(Succession, signed) for signed in records]
        keys = [*(node_id(signed.key) for signed in records), peer]
        if [each.successor for each in steps] != keys[1:] or len(set(keys)) < len(keys):
            raise MalformedError("its successions do not lead to its key")
        for old, step in zip(keys, steps, strict=False):
            fate = self._fates.get(old)
            if fate is None:
                if not await self._is_known(old) or old in self._fates:
                    continue
                if self._credibility.standing(old).retired is not None:
                    return
                if step.stolen:
                    self._dispute(old, Fate((step.successor,)), "says that its key was stolen")
                    return
                self._remember(old, Fate((step.successor,), step.successor))
                self._follow(old, step.successor)
                await self._observations.move(f"node:{old}", f"node:{step.successor}")
            elif step.successor not in fate.claimants and not fate.decided:
                claimants = (*fate.claimants, step.successor)
                # The newest claim is kept, or a thief could leave no room for the owner's.
                kept = claimants if len(claimants) <= MAX_CLAIMANTS else (claimants[0], *claimants[2:])
                self._dispute(old, replace(fate, claimants=kept), "has rival new keys")
                return
            elif fate.disputed or fate.successor != step.successor:
                return

    async def accept(self, chosen: NodeId) -> NodeId:
        """Settle a dispute. Returns the key that had the place until now."""
        async with self._context.store.changing() as write:
            claimed = (key for key, fate in self._fates.items() if fate.disputed and chosen in fate.claimants)
            if (old := next(claimed, None)) is None:
                raise InvalidInputError(
                    f"{chosen} claims no disputed key; `trustd status` lists those that do"
                )
            holder, fate = self.present_key(old), self._fates[old]
            decided = replace(fate, successor=chosen, disputed=False, decided=True)
            if fate.successor == chosen:
                await write(
                    [Edit("fates", old, decided), *self._credibility.edits_to_set(holder, retired=None)]
                )
                self._fates[old] = decided
                self._credibility.retire(holder, None)
                self._tnl.refresh(holder)
                return holder
            await write([Edit("fates", old, decided), *self._edits_to_accept(holder, chosen)])
            self._fates[old] = decided
            self._follow(holder, chosen, accepted=True)
        try:
            await self._observations.move(f"node:{holder}", f"node:{chosen}")
        except (StoreError, BusyError) as error:  # The decision stands.
            log.warning("own observations stay with the old key", old=holder, reason=str(error))
        return holder

    def _edits_to_accept(self, old: NodeId, new: NodeId) -> list[Edit]:
        """List what `_follow` changes for a key that the operator has accepted."""
        edits = [
            Edit("standings", new, self._credibility.inherited(old, new, accepted=True)),
            *self._credibility.edits_to_set(old, retired="replaced"),
            *self._rules.edits_to_copy(f"node:{old}", f"node:{new}"),
            *self._tnl.edits_to_hand_over(old, new),
            Edit("tnl", old, None),
        ]
        if (told := self._context.tables.confidants.get(old)) is not None:
            edits += [Edit("confidants", old, None), Edit("confidants", new, told)]
        return edits

    async def _is_known(self, key: NodeId) -> bool:
        tables, subject = self._context.tables, f"node:{key}"
        if key == self._context.id:
            return False
        if self._weights.is_member(key) or key in self._credibility or subject in tables.rules:
            return True
        entry = await self._context.store.read(subject)
        return entry.confirmed is not None or key in entry.unconfirmed

    def present_key(self, key: NodeId) -> NodeId:
        """Return the key that has that key's place now."""
        for _ in range(len(self._fates)):
            if (fate := self._fates.get(key)) is None or fate.successor is None:
                break
            key = fate.successor
        return key

    def _remember(self, key: NodeId, fate: Fate) -> None:
        self._fates[key] = fate
        if len(self._fates) > MAX_FATES:
            tnl = self._tnl.entries
            del self._fates[next((each for each in self._fates if self.present_key(each) not in tnl), key)]

    def _dispute(self, old: NodeId, fate: Fate, what: str) -> None:
        self._remember(old, replace(fate, disputed=True))
        holder = self.present_key(old)
        self._finish_handing_over(CaughtUp(holder))
        self._credibility.retire(holder, "disputed")
        detail = (
            f"{self._tnl.name_of(holder)} {what}, and is not heard until you decide: "
            "ask its owner for their ID, and run `trustd key accept ID`"
        )
        self._context.events.emit(
            "key-disputed", f"node:{holder}", detail, claimants=" ".join(fate.claimants)
        )

    def _follow(self, old: NodeId, new: NodeId, accepted: bool = False) -> None:
        tables = self._context.tables
        detail = f"{self._tnl.name_of(old)} has a new key"
        self._credibility.inherit(old, new, accepted)
        self._rules.copy(f"node:{old}", f"node:{new}")
        if old in tables.confidants:
            tables.confidants[new] = tables.confidants.pop(old)
        self._tnl.hand_over(old, new)
        # Its bans stand on the old key's tickets until the new key's have come.
        if not accepted and self._weights.is_followed(new) and self._context.settings.learn:
            self._credibility.retire(old, "handing-over")
        else:
            self._retire(old)
        self._context.events.emit("key-rotated", f"node:{new}", detail, old=old)

    def _finish_handing_over(self, change: CaughtUp) -> None:
        old = self._credibility.standing(change.node).predecessor
        while old is not None and self._credibility.standing(old).retired == "handing-over":
            self._retire(old)
            old = self._credibility.standing(old).predecessor

    def _retire(self, old: NodeId) -> None:
        self._credibility.retire(old, "replaced")
        self._tnl.discard(old)
