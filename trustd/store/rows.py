"""The values that a node stores. Their fields are a stored format: add to them with defaults, only."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from trustd.crypto.identity import NodeId
from trustd.protocol.messages import Equivocation
from trustd.protocol.records import Signed, Ticket
from trustd.trust.evidence import NEUTRAL, Summary, Timestamp, Unit, Verdict
from trustd.trust.frep import Conduct

Seconds = Annotated[float, Meta(ge=0, le=1e12)]


class Observation(Struct, frozen=True, gc=False):
    """One first-hand outcome."""

    subject: str
    value: Unit
    time: Timestamp
    duration: Seconds | None = None
    cost: Unit | None = None
    sensitivity: Unit = NEUTRAL
    private: bool = False


class Experience(Struct, frozen=True, gc=False):
    """The confirmed side of the LVR: what this node has seen of a subject itself."""

    subject: str
    summary: Summary | None
    """Of all its observations; None once they are forgotten."""
    statement: bytes | None
    """The body of its ticket, made from the observations that are not private, if there ever was one."""
    revision: int
    """Counts up across all subjects with each change, so that friends can ask what is new."""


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


class Friend(Struct, frozen=True):
    """A TNL entry."""

    weight: float
    by_hand: bool
    added: float
    name: str = ""
    cursor: int = 0
    """How far we have read its tickets."""


class Standing(Struct, frozen=True):
    """What we hold for and against a node as a witness."""

    conduct: Conduct = Conduct()
    guilt: Equivocation | None = None
    barred: bool = False
    """Removed from the TNL by hand, so merit does not bring it back."""


class Watched(Struct, frozen=True):
    """The last answer about a subject, and the (time, score) of its latest changes."""

    verdict: Verdict
    score: float
    confidence: float
    history: tuple[tuple[float, float], ...] = ()
    ruled: bool = False
    """The verdict is the operator's, and ends with its rule."""


class Rule(Struct, frozen=True):
    """The operator's word on a subject or an address range."""

    action: Literal["allow", "block"]
    reason: str
    created: float
    expires: float | None = None


class Token(Struct, frozen=True):
    """A read-only API token."""

    sha256: str
    created: float


class Event(Struct, frozen=True):
    """An entry of the event log. `id` only counts up, across restarts too."""

    id: int
    time: float
    kind: str
    subject: str
    detail: str
    evidence: dict[str, str | float] = {}
