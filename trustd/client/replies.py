"""What the API answers, besides a `Report`."""

from collections.abc import Mapping, Sequence
from typing import Literal

from msgspec import Struct, to_builtins

from trustd.protocol.net_status import NetStatus
from trustd.protocol.reports import BanReport, BlockedEntry, Report
from trustd.store.rows import Event, Observation
from trustd.trust.evidence import Ring, Verdict

Standing = Literal["good", "doubted", "suspended", "refused", "blocked", "disputed", "expelled"]
"""`blocked` is by the operator's rule, and `disputed` is about its key."""
BridgeState = Literal["working", "failing", "stopped", "stale"]
Level = Literal["ok", "hint", "problem"]


class Problem(Struct, frozen=True):
    """An error, as RFC 9457 has it."""

    type: str
    title: str
    status: int
    detail: str


class Stored(Struct, frozen=True):
    stored: int


class Removed(Struct, frozen=True):
    removed: int


class Reports(Struct, frozen=True):
    reports: Sequence[Report]


class Explanation(Struct, frozen=True):
    sentence: str
    """The answer in plain words, with dates in the daemon's time zone."""
    report: Report


class Candidate(Struct, frozen=True):
    """`credibility` and `refused` are for `node:` subjects: their standing as witnesses."""

    subject: str
    score: float
    confidence: float
    verdict: Verdict
    credibility: float | None = None
    refused: bool = False


class Ranking(Struct, frozen=True):
    """The best first."""

    candidates: Sequence[Candidate]


class Suspension(Struct, frozen=True):
    node: str
    name: str
    topics: Sequence[str]


class Bans(Struct, frozen=True):
    """The bans on addresses, by scope. In a dry run none of them is enforced."""

    bans: Sequence[BanReport]
    next: str | None
    dry_run: bool


class BlockedEntries(Struct, frozen=True):
    """Bans and block rules, newest first. A list's entry is found only by searching for its address."""

    entries: Sequence[BlockedEntry]
    total: int
    matching: int
    next: str | None
    dry_run: bool


class ChangedScope(Struct, frozen=True):
    """All that is blocked now in `scope`, a CIDR block: addresses, and ranges as `first-last`."""

    scope: str
    blocked: Sequence[str]


class BlocklistChanges(Struct, frozen=True):
    """Apply them in order. Without a cursor that the daemon knows, the scopes are 0.0.0.0/0 and ::/0."""

    cursor: str
    changes: Sequence[ChangedScope]


class PublishedList(Struct, frozen=True):
    name: str
    source: str
    """Without a URL's password and query."""
    allow: bool
    topic: str | None
    every: float
    entries: int
    skipped: str
    """Which lines were no entries."""
    checked: float
    """When it was last read, or found unchanged."""
    error: str | None
    """Why the last try failed. The list then stays as it was."""


class PublishedLists(Struct, frozen=True):
    lists: Sequence[PublishedList]


class Dispute(Struct, frozen=True):
    """A friend whose key was stolen or has rival successors. It is not heard until one is accepted."""

    node: str
    name: str
    claimants: Sequence[str]


class NewKey(Struct, frozen=True):
    id: str
    old: str


class NewInvitation(Struct, frozen=True):
    """`id` and `expires` are those of an invitation for a friend."""

    invitation: str
    warnings: Sequence[str]
    id: str | None = None
    expires: float | None = None


class Invitation(Struct, frozen=True):
    id: str
    friend: str
    state: Literal["open", "used", "revoked", "expired"]
    created: float
    expires: float
    used_by: str | None


class Invitations(Struct, frozen=True):
    invitations: Sequence[Invitation]


class Joined(Struct, frozen=True):
    network: str
    node: str
    address: str
    state: Literal["linked", "unreachable", "needs-start"]
    error: str | None = None
    name: str = ""
    mutual: bool = False
    """The inviter vouches for this node too."""


class Member(Struct, frozen=True):
    node: str
    name: str
    invited_by: str | None
    """None for the founder."""


class Members(Struct, frozen=True):
    members: Sequence[Member]


class Expelled(Struct, frozen=True):
    """The node, and those who were members only through it."""

    nodes: Sequence[str]


class Setting(Struct, frozen=True):
    name: str
    value: str | float | int | bool | list[str] | None
    source: str


class Configuration(Struct, frozen=True):
    settings: Sequence[Setting]

    @classmethod
    def of(cls, settings: Struct, sources: Mapping[str, str]) -> "Configuration":
        values = to_builtins(settings).items()
        return cls([Setting(name, value, sources.get(name, "default")) for name, value in values])


class Friend(Struct, frozen=True):
    node: str
    name: str
    online: bool
    last_seen: float | None
    standing: Standing
    topics: Sequence[str]
    """Those on which it is suspended or doubted."""
    mutual: bool
    """It vouches for this node too."""
    weight: float
    reports: int | None = None
    """Its tickets that are held here and have not ended. None while a large store is first counted."""


class Friends(Struct, frozen=True):
    friends: Sequence[Friend]


class Bridge(Struct, frozen=True):
    """One that has missed three heartbeats is `stale`."""

    name: str
    enforces: bool
    state: BridgeState
    succeeded: float | None
    heard: float
    error: str | None


class Finding(Struct, frozen=True):
    """`check` is a fixed name for programs to match; the sentences may change."""

    check: str
    level: Level
    detail: str
    advice: str | None = None


class Status(Struct, frozen=True):
    id: str
    version: str
    network: str
    profile: str
    share: str
    model: str
    block_confidence: float
    time: float
    uptime: float
    online: bool
    peers: int
    tnl: int
    observations: int
    subjects: int
    tickets: int
    unpublished: int
    unplaced: int
    """Own tickets that no holder would take."""
    rings: int
    cluster: str | None
    storage_trouble: str | None
    net: NetStatus
    dry_run: bool = False
    suspended: Sequence[Suspension] = ()
    """The TNL members that have lost their voice on some topic."""
    closed: bool = False
    disputes: Sequence[Dispute] = ()
    clone_seen: float | None = None
    """When this run last found its key running in another place."""
    lists: Sequence[PublishedList] = ()
    friends: int = 0
    friends_online: int = 0
    bans: int | None = None
    """The addresses and ranges that are banned, or in a dry run would be. None while first counted."""
    blocks: int = 0
    """The operator's own."""
    bridges: Sequence[Bridge] = ()
    attention: Sequence[Finding] = ()
    """The problems first."""
    anchors: int = 0


class Health(Struct, frozen=True):
    status: Literal["ok", "offline"]


class Peer(Struct, frozen=True):
    """A node that we are in touch with, or have a view of. The counters are FRep's, faded."""

    node: str
    name: str
    address: str | None
    linked: bool
    in_tnl: bool
    credibility: float
    refused: bool
    equivocated: bool
    in_ring: bool
    true_authored: float
    false_authored: float
    true_relayed: float
    false_relayed: float
    last_event: Event | None
    """Its latest challenge or punishment."""
    standing: Standing = "good"


class Peers(Struct, frozen=True):
    peers: Sequence[Peer]


class TnlEntry(Struct, frozen=True):
    node: str
    name: str
    source: Literal["hand", "merit"]
    weight: float
    effective_weight: float
    credibility: float
    suspended: bool
    """It is refused, or has lost its voice on some topic."""
    added: float
    suspended_on: Sequence[str] = ()
    standing: Standing = "good"
    role: str = ""
    """It is `friend`, `anchor`, `provider` or `merit`. For all but a friend, `source` says `merit`."""


class TnlEntries(Struct, frozen=True):
    entries: Sequence[TnlEntry]


class Introduced(Struct, frozen=True):
    node: str


class WebNode(Struct, frozen=True):
    node: str
    name: str
    voice: float
    hops: int
    credibility: float
    refused: bool
    in_ring: bool


class Vouch(Struct, frozen=True):
    by: str
    node: str
    weight: float


class Web(Struct, frozen=True):
    """This node, then those that its trust reaches, the strongest voice first."""

    nodes: Sequence[WebNode]
    vouches: Sequence[Vouch]


class Rule(Struct, frozen=True):
    target: str
    action: Literal["allow", "block"]
    reason: str
    created: float
    expires: float | None


class Rules(Struct, frozen=True):
    rules: Sequence[Rule]


class Events(Struct, frozen=True):
    events: Sequence[Event]


class Point(Struct, frozen=True):
    time: float
    score: float


class History(Struct, frozen=True):
    """The latest changes of a subject's score, oldest first."""

    subject: str
    points: Sequence[Point]


class LastVerdict(Struct, frozen=True):
    subject: str
    verdict: Verdict
    score: float
    confidence: float


class Verdicts(Struct, frozen=True):
    """The watched subjects that changed last, newest first."""

    verdicts: Sequence[LastVerdict]


class Rings(Struct, frozen=True):
    rings: Sequence[Ring]
    scanned: float | None


class Probation(Struct, frozen=True):
    subject: str
    tests: int
    first_impression: float | None


class Probations(Struct, frozen=True):
    probations: Sequence[Probation]


class Token(Struct, frozen=True):
    """`token` is shown once, when it is made."""

    name: str
    created: float
    token: str | None = None
    report: bool = False


class Tokens(Struct, frozen=True):
    tokens: Sequence[Token]


class Observations(Struct, frozen=True):
    """`next` is the `after` of the following page, if there may be one."""

    observations: Sequence[Observation]
    next: int | None


class Ticket(Struct, frozen=True):
    """Another node's ticket. `key`, `body` and `signature` are the signed record, in base64."""

    author: str
    subject: str
    value: float
    observations: int
    time: float
    key: bytes
    body: bytes
    signature: bytes


class Tickets(Struct, frozen=True):
    tickets: Sequence[Ticket]
    next: str | None
