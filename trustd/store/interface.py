"""All that a node needs of a store. `SqliteStore` implements it on disk, `MemoryStore` for the simulator."""

from collections.abc import (
    AsyncIterator,
    Awaitable,
    Callable,
    Collection,
    Mapping,
    MutableMapping,
    Sequence,
    Set,
)
from contextlib import AbstractAsyncContextManager
from typing import Any, NamedTuple, Protocol

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.protocol.records import Signed
from trustd.store.errors import DiskFullError as DiskFullError
from trustd.store.errors import StoreError as StoreError
from trustd.store.log import StoredLog
from trustd.store.lvr import LvrEntry
from trustd.store.rows import (
    EarlierKey,
    Event,
    Experience,
    Fate,
    Follower,
    Friend,
    Heartbeat,
    HeldTicket,
    Invitation,
    Observation,
    PackedAddresses,
    Rule,
    Standing,
    Subscription,
    Token,
    Watched,
)
from trustd.store.selection import Rows, Selection
from trustd.trust.dissent import Findings

MAX_EVENTS = 10_000
MAX_OLDER_EVENTS = 1000
"""About nodes, kept beyond those. Else a burst of verdicts would erase why a friend was suspended."""


class Tables(Struct, frozen=True):
    """Small tables, wholly in memory. Changes reach the disk soon, or at `Store.sync`.

    Whoever writes to one keeps it bounded.
    """

    tnl: MutableMapping[NodeId, Friend] = {}
    standings: MutableMapping[NodeId, Standing] = {}
    vouch_lists: MutableMapping[NodeId, Signed] = {}
    rules: MutableMapping[str, Rule] = {}
    lists: MutableMapping[str, Subscription] = {}
    listed: MutableMapping[str, PackedAddresses] = {}
    """Each list's addresses."""
    tokens: MutableMapping[str, Token] = {}
    bridges: MutableMapping[str, Heartbeat] = {}
    saved_peers: MutableMapping[NodeId, str] = {}
    """HOST:PORT of the peers to rejoin from."""
    probations: MutableMapping[str, bytes] = {}
    """A `Probation` in msgpack, by subject."""
    confidants: MutableMapping[NodeId, int] = {}
    """For each node that was given tickets which are not public, our revision when it last was."""
    followers: MutableMapping[NodeId, Follower] = {}
    runs: MutableMapping[str, int] = {}
    """For each of our latest runs, the head of the log when it ended."""
    invitations: MutableMapping[NodeId, Invitation] = {}
    admissions: MutableMapping[str, Signed] = {}
    """A closed network's, by sponsor and node."""
    fates: MutableMapping[NodeId, Fate] = {}
    earlier_keys: MutableMapping[NodeId, EarlierKey] = {}
    untold: MutableMapping[NodeId, float] = {}
    """The nodes that have yet to hear of our new key, and since when."""
    dissents: MutableMapping[str, Findings] = {}
    """What the last check of a contested subject's witnesses found."""
    feedback_heard: MutableMapping[str, float] = {}
    state: MutableMapping[str, str] = {}
    """Single values, such as the cluster's name."""


class Edit(NamedTuple):
    """What an entry in one of the `Tables` is about to become. None removes it."""

    table: str
    key: str
    value: Any


WriteAhead = Callable[[Sequence[Edit]], Awaitable[None]]


class Totals(Struct, frozen=True):
    observations: int
    subjects: int
    tickets: int


class Store(Protocol):
    tables: Tables
    revision: int
    """The highest revision of any experience."""
    commits: int
    """How often `record` or `forget` has succeeded."""
    last_event: int
    """The highest ID that any event has had."""
    on_loss: Callable[[str], None]
    """Called with the subject of each ticket that the store gives up by itself."""
    rebuild_row: Callable[[str], Awaitable[Watched]]
    """Works out a subject's row of the index anew, when the stored one cannot be read."""

    @property
    def log(self) -> StoredLog: ...

    async def read(self, subject: str) -> LvrEntry:
        """A subject's LVR record, with every change made so far. Do not keep it across a wait."""

    async def read_all(self, subjects: Collection[str]) -> list[LvrEntry]:
        """In order, each as it was at some time during the call."""

    async def record(self, observations: Sequence[Observation], experiences: Sequence[Experience]) -> None:
        """Store all or nothing, and return once it is synced to disk."""

    async def forget(self, experience: Experience, instead: Sequence[Observation] = ()) -> None:
        """Delete its subject's observations, and store these and `experience`, like `record`."""

    async def observations_of(self, subject: str) -> list[Observation]:
        """Oldest first; those of one time in the order that they were stored."""

    async def observations(self, after: int, limit: int) -> list[tuple[int, Observation]]:
        """A page of all observations, in the order stored, each with the position to continue after."""

    async def experiences(self, after: int, limit: int) -> list[Experience]:
        """A page of the confirmed side, by revision."""

    async def experiences_of(self, kind: str, after: str, limit: int) -> list[Experience]:
        """Return a page of the confirmed side about one kind of subject, by subject."""

    def observed(self, now: float) -> AsyncIterator[Sequence[str]]:
        """Yield pages of the subjects whose confirmed side has not ended, those that end last first."""

    def hold(self, held: HeldTicket) -> None:
        """Replace the ticket of that author on that subject. It reaches the disk soon, if there is room.

        Past its bound the store drops the tickets that have ended. Then it drops those seen longest ago, and
        those of TNL members last.
        """

    def drop(self, subject: str, author: NodeId) -> None:
        """Like eviction, this also takes that author's entries on the subject out of the log."""

    async def newest_tickets(self, limit: int) -> list[HeldTicket]:
        """The tickets seen last, newest first."""

    async def tickets(self, after: tuple[str, NodeId], limit: int) -> list[HeldTicket]:
        """A page of the unconfirmed side, by subject and author. Start after ("", "")."""

    def reported(
        self, authors: Set[NodeId], now: float, unlogged: bool = False
    ) -> AsyncIterator[Sequence[str]]:
        """Yield pages of the addresses and ranges on which these authors have tickets that have not ended.

        With `unlogged`, it yields subjects of all kinds, but only where such a ticket came after its
        author's last entry on that subject in the log.
        """

    async def watch(self, rows: Mapping[str, Watched]) -> None:
        """Replace rows of the index. They reach the disk soon; this waits while too many have not."""

    async def watched(self, subjects: Sequence[str]) -> dict[str, Watched]: ...

    async def select_watched(self, selection: Selection) -> Rows: ...

    def add_event(self, event: Event) -> None:
        """Append to the event log, which keeps the last MAX_EVENTS, and MAX_OLDER_EVENTS."""

    async def events(self, after: int, limit: int, subject: str | None = None) -> list[Event]:
        """The first events with a higher ID, oldest first."""

    async def totals(self) -> Totals: ...

    def changing(self) -> AbstractAsyncContextManager[WriteAhead]:
        """Take the turn for a change that must either last or be refused whole, such as an operator's.

        The block makes its checks, awaits the function that it is given, and only then changes memory. That
        function puts the edits on disk, or raises StoreError with none of them stored. What else the block
        changes, such as events, is synced as it ends if there is room, and otherwise later.

        No other block runs meanwhile, and no sync, so the block must wait for nothing else.
        """

    async def sync(self) -> None:
        """Return once every change so far is synced to disk."""
