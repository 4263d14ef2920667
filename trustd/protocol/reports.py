"""A question, and the answers that an application gets."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from trustd.trust.evidence import Stakes, Testimony, Unit, Verdict
from trustd.trust.pipeline import Model, Screen

Via = Literal["auto", "local", "flood", "tnl", "overlay", "cluster"]


class Question(Struct, frozen=True, cache_hash=True):
    """`subject` is canonical. With no model, the node's setting decides; with no screen, the model."""

    subject: str
    model: Model | None = None
    via: Via = "auto"
    screen: Screen | None = None
    stakes: Stakes = Stakes()
    cluster: str | None = None


class Witness(Struct, frozen=True, gc=False):
    """What one node said, and what became of it."""

    node: str
    value: float
    weight: float
    """Its share of the score."""
    used: bool
    reason: str
    name: str
    """Its name in the TNL, if it has one."""
    observations: int
    time: float
    """When it last dealt with the subject."""
    relay: str | None
    """Who handed over its ticket, if a query brought it."""
    signature: str
    """Its ticket's Ed25519 signature, verified, in hexadecimal."""


class Report(Struct, frozen=True):
    """The answer to "can I trust this?"."""

    subject: str
    score: Unit
    confidence: Unit
    verdict: Verdict
    observations: int
    """How many this node has made itself."""
    witnesses: Sequence[Witness]
    reasons: Sequence[str]
    model: str
    rule: str | None = None
    """`allow` or `block`, when the operator has decided."""
    test_job: bool = False
    """The subject is on probation: make the next dealing one whose right result is known."""
    via: Sequence[str] = ("local",)
    """The ways that were tried, in order."""
    asked: int = 0
    """The peers that this node asked directly, and that replied."""
    offline: bool = False
    """The node has no peers now, and answered from what it holds."""


class Head(Struct, frozen=True):
    node: str
    on_duty: bool
    rating: float | None
    """The members' filtered rating, from 0 to 1; None if no member has rated it."""
    ratings: Sequence[Testimony]
    withheld: int
    """Tickets that members gave us and this head did not."""


class ClusterView(Struct, frozen=True):
    name: str
    joined: bool
    members: Sequence[str]
    heads: Sequence[Head]
    best: str | None
    """The head with the highest rating above 0.5; None if there is no such head."""
