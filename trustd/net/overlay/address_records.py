"""The address records that a node keeps for others."""

from collections import Counter
from collections.abc import Callable, Iterator

from kademlia.storage import IStorage
from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.protocol.records import Signed

MAX_RECORDS = 2048
MAX_RECORDS_PER_ORIGIN = 64


class Entry(Struct, frozen=True, gc=False):
    signed: Signed
    sequence: int
    origin: str
    expires: float


class AddressRecords(IStorage):  # type: ignore[misc]
    """One record for each author, under the author's ID. Only a newer one replaces or prolongs it."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._entries: dict[NodeId, Entry] = {}
        self._origins: Counter[str] = Counter()

    def __bool__(self) -> bool:
        """kademlia swaps a storage that is false for one of its own."""
        return True

    def __len__(self) -> int:
        return len(self._entries)

    def __setitem__(self, author: NodeId, entry: Entry) -> None:
        if old := self._entries.get(author):
            if entry.sequence <= old.sequence:
                return
            self._drop(author)
        if self._origins[entry.origin] >= MAX_RECORDS_PER_ORIGIN:
            self._drop(next(key for key, kept in self._entries.items() if kept.origin == entry.origin))
        elif len(self._entries) >= MAX_RECORDS:
            crowded = self._origins.most_common(1)[0][0]
            self._drop(next(key for key, kept in self._entries.items() if kept.origin == crowded))
        self._entries[author] = entry
        self._origins[entry.origin] += 1

    def __getitem__(self, author: NodeId) -> Entry:
        entry = self._entries[author]
        if entry.expires <= self._clock():
            raise KeyError(author)
        return entry

    def get(self, author: NodeId, default: Entry | None = None) -> Entry | None:
        try:
            return self[author]
        except KeyError:
            return default

    def __iter__(self) -> Iterator[tuple[NodeId, Entry]]:
        return ((author, entry) for author, entry in self._entries.items() if self.get(author))

    def iter_older_than(self, seconds_old: float) -> Iterator[tuple[NodeId, Entry]]:
        """What kademlia would republish: nothing, since only its author may renew a record."""
        return iter(())

    def keep_only(self, wanted: Callable[[NodeId], bool]) -> None:
        for author in [author for author in self._entries if not wanted(author)]:
            self._drop(author)

    def _drop(self, author: NodeId) -> None:
        origin = self._entries.pop(author).origin
        self._origins[origin] -= 1
        if not self._origins[origin]:
            del self._origins[origin]
