"""The one feed of changes. Whoever changes evidence says so here, and whoever derives from it listens.

Listeners run at once, in the order that they subscribed, and must not wait. The feed stores nothing: what is
derived and outlives a restart, the log and the index of verdicts, notes for itself how far it has come.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.protocol.records import Ticket


class Change(Struct, frozen=True, gc=False):
    """To subscribe to a kind of change is to subscribe to those derived from it."""


class SubjectAsked(Change, frozen=True):
    subject: str


class LinkOpened(Change, frozen=True):
    peer: NodeId
    first: bool
    """The node was offline until now."""


class RunMet(Change, frozen=True):
    """A peer has started anew, or we meet it for the first time. It may not know that we follow it."""

    peer: NodeId


class TicketsRenewed(Change, frozen=True):
    """Own tickets were signed anew."""


class VouchListsChanged(Change, frozen=True):
    """We hold a list that says something new, or have signed one."""


class CaughtUp(Change, frozen=True):
    """We hold all that this TNL member shares."""

    node: NodeId


class EvidenceChanged(Change, frozen=True):
    subject: str


class ObservationsChanged(EvidenceChanged, frozen=True):
    """Own observations were added, redated or forgotten."""


class TicketsArrived(EvidenceChanged, frozen=True):
    tickets: Sequence[Ticket]


class AnswersOutdated(Change, frozen=True):
    """Something that may bear on any subject."""


class RuleChanged(AnswersOutdated, frozen=True):
    target: str


class RangeBansChanged(AnswersOutdated, frozen=True):
    """Or the addresses that are spared from them."""

    subjects: Sequence[str] = ()
    """These say where, unless the index has noted that itself."""


class ListsChanged(RangeBansChanged, frozen=True):
    subjects: Sequence[str] = ("ip:0.0.0.0/0", "ip:::/0")


class ClockJumped(AnswersOutdated, frozen=True):
    """It went back, or was set after a start without the time."""


class WeightsChanged(AnswersOutdated, frozen=True):
    """Recommendations, rings, caution or mere time: what bears on scores, but on no ban."""


class EarnedChanged(WeightsChanged, frozen=True):
    """Our dealings with some nodes have earned them other weights."""


class CredibilityChanged(WeightsChanged, frozen=True):
    node: NodeId


class VoicesChanged(WeightsChanged, frozen=True):
    """Who is heard at all: vouch lists arrived, or this node was refused, blocked or let back in."""

    node: NodeId | None = None


class TnlChanged(VoicesChanged, frozen=True):
    """The node entered, left, or has another weight."""

    chosen: bool = False
    """It is, or was, a friend or an anchor."""


class SuspensionChanged(VoicesChanged, frozen=True):
    topic: str = ""
    suspended: bool = False


class BansLifted(Change, frozen=True):
    """By this node's suspension."""

    node: NodeId


Kind = TypeVar("Kind", bound=Change)


class Changes:
    def __init__(self) -> None:
        self._listeners: dict[type[Change], list[Callable[[Any], None]]] = defaultdict(list)

    def subscribe(self, kind: type[Kind], listener: Callable[[Kind], None]) -> None:
        self._listeners[kind].append(listener)
        for narrower in kind.__subclasses__():
            self.subscribe(narrower, listener)

    def publish(self, change: Change) -> None:
        for listener in self._listeners.get(type(change), ()):
            listener(change)
