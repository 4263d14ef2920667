"""The values that a node stores. Their fields are a stored format: add to them with defaults, only."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from trustd.crypto.identity import NodeId
from trustd.protocol.messages import Equivocation
from trustd.protocol.records import Signed, Ticket
from trustd.trust.bans import Ban
from trustd.trust.evidence import NEUTRAL, Role, Summary, Timestamp, Unit, Verdict
from trustd.trust.frep import Conduct, Deed
from trustd.trust.topics import Lasts, Topic

Seconds = Annotated[float, Meta(ge=0, le=1e12)]
Retirement = Literal["handing-over", "replaced", "disputed", "expelled"]


class Observation(Struct, frozen=True, gc=False):
    """One first-hand outcome."""

    subject: str
    value: Unit
    time: Timestamp
    duration: Seconds | None = None
    cost: Unit | None = None
    sensitivity: Unit = NEUTRAL
    private: bool = False
    topic: str = ""
    """Empty for the subject's kind."""
    reason: str = ""
    lasts: Lasts | None = None


class Experience(Struct, frozen=True, gc=False, omit_defaults=True):
    """The confirmed side of the LVR: what this node has seen of a subject itself."""

    subject: str
    summary: Summary | None
    """Of all its observations; None once they are forgotten."""
    statement: bytes | None
    """The body of its ticket, made from the observations that are not private, if there ever was one."""
    revision: int
    """Counts up across all subjects with each change, so that friends can ask what is new."""
    topics: tuple[Topic, ...] = ()
    shared_topics: tuple[Topic, ...] | None = None
    """Those of the observations that are not private, where they differ. A ticket may hold only part."""
    since: int = 0
    """The revision at which it first had a ticket; 0 if that is `revision`."""
    withdrawal: bytes | None = None
    """Beside a ticket that is not public, the body of a withdrawal for those who may not have the ticket."""


class Mark(Struct, frozen=True, array_like=True, gc=False):
    """One entry for or against a node, kept with the ticket that earned it so that it can be taken back."""

    node: NodeId
    topic: str | None
    """None for FRep's counters, which know no topics."""
    deed: Deed
    amount: float
    time: float
    tally: float
    """`Conduct.tally` just after it."""
    complaint: bool = False
    """The side that the ticket took."""


class HeldTicket(Struct, frozen=True, gc=False):
    """The unconfirmed side of the LVR: another node's ticket, and how it got here."""

    ticket: Ticket
    seen: float
    """When it arrived, by our clock. A ticket is never taken to be newer than this."""
    relay: NodeId | None = None
    proof: Signed | None = None
    judged: bool = False
    """Whether its author's credibility already reflects it."""
    origin: str | None = None
    """Set when it was published here for the overlay: the address block that it came from."""
    marks: tuple[Mark, ...] = ()


class Friend(Struct, frozen=True):
    """A TNL entry."""

    weight: float
    by_hand: bool
    added: float
    name: str = ""
    cursor: int = 0
    """How far we have read its log."""
    origin: str | None = None
    """The address block that it was last seen in."""
    hosts: tuple[str, ...] = ()
    """Its latest addresses, which hearsay may not ban."""
    seen: float | None = None
    """When there last was a link with it."""
    compared: float = 0.0
    """When we last compared its log with ours."""
    place: Literal["merit", "provider", "anchor"] = "merit"
    """Why it has its place, unless it was added by hand."""

    @property
    def role(self) -> Role:
        return "friend" if self.by_hand else self.place

    @property
    def is_chosen(self) -> bool:
        """The operator or the application has chosen to trust it."""
        return self.by_hand or self.place == "anchor"


class Standing(Struct, frozen=True):
    """What we hold for and against a node as a witness."""

    conduct: Conduct = Conduct()
    guilt: Equivocation | None = None
    barred: bool = False
    """Removed from the TNL by hand, so merit does not bring it back."""
    topics: dict[str, Conduct] = {}
    """Its own tickets' record on each topic, with each disagreement at its weight."""
    suspended: tuple[str, ...] = ()
    """The topics on which it has no voice."""
    pardoned: float = 0.0
    retired: Retirement | None = None
    """Nothing more is taken from such a key. While it hands over, the tickets that we hold still count."""
    predecessor: NodeId | None = None


class Follower(Struct, frozen=True):
    """A node that vouches for us, and has asked for pushes."""

    seen: float
    origin: str


class Fate(Struct, frozen=True):
    """What has become of another node's key."""

    claimants: tuple[NodeId, ...]
    """The keys that it has named as its successor."""
    successor: NodeId | None = None
    """The one that we have followed."""
    disputed: bool = False
    decided: bool = False
    """By the operator, so no further claim counts."""


class EarlierKey(Struct, frozen=True):
    """What one of our own keys signed as it was replaced."""

    succession: Signed
    admission: Signed | None = None


class Invitation(Struct, frozen=True):
    """Its secret is not kept, only the ID of the key that the secret gives."""

    friend: str
    inviter: str
    """What we call ourselves to the friend."""
    created: float
    expires: float
    used_by: NodeId | None = None
    revoked: bool = False


class Watched(Struct, frozen=True, gc=False, omit_defaults=True):
    """A row of the index: a subject's verdict and bans. All but `history` can be rebuilt."""

    verdict: Verdict
    score: float
    confidence: float
    history: tuple[tuple[float, float], ...] = ()
    """The (time, score) of its latest changes."""
    bans: tuple[Ban, ...] = ()
    dealt_well: bool = False
    """Our own dealings with this address are good on the whole, so hearsay on a range around it spares it."""
    known_good: bool = False
    """And so many that no hearsay bans it, nor our own ban on a range."""
    review: float | None = None
    """When its bans must be decided again."""
    group: str | None = None
    """Rows that are needed together: the banned addresses of one IPv6 /64, or all ranges."""
    bare: bool = False
    """It was asked about, and there is no evidence."""

    @property
    def enforced(self) -> bool:
        return bool(self.bans) or self.dealt_well or self.known_good


class Rule(Struct, frozen=True):
    """The operator's word on a subject or an address range."""

    action: Literal["allow", "block"]
    reason: str
    created: float
    expires: float | None = None
    lapsed: bool = False
    """Its expiry has been announced. It is kept, since the clock may have been wrong."""


class Subscription(Struct, frozen=True):
    """A published list that the operator has added."""

    source: str
    """A URL, or an absolute path."""
    every: float
    allow: bool = False
    topic: str | None = None
    entries: int = 0
    skipped: str = ""
    checked: float = 0.0
    """When it was last read, or found unchanged."""
    tried: float = 0.0
    error: str | None = None
    etag: str = ""
    last_modified: str = ""


class PackedAddresses(Struct, frozen=True):
    """Sorted ranges that do not touch, each as its first and last address in network byte order."""

    ipv4: bytes
    ipv6: bytes


class Token(Struct, frozen=True):
    """An API token for a program. It may ask, and never administer."""

    sha256: str
    created: float
    report: bool = False


class Heartbeat(Struct, frozen=True):
    """What a bridge last said of itself."""

    enforces: bool
    every: float
    heard: float
    succeeded: float | None = None
    error: str | None = None
    stopped: bool = False


class Event(Struct, frozen=True):
    """An entry of the event log. `id` only counts up, across restarts too."""

    id: int
    time: float
    kind: str
    subject: str
    detail: str
    evidence: dict[str, str | float] = {}
