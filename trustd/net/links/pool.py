"""The open links: one for each peer, bounded by address and overall."""

from collections import Counter
from collections.abc import Callable

from trustd.crypto.identity import NodeId
from trustd.net.addresses import is_local, machine
from trustd.net.links.link import Link, origin_of
from trustd.net.links.pipe import Pipe
from trustd.net.options import PeeringOptions
from trustd.net.traffic import Traffic

MAX_LINKS_PER_ADDRESS = 16
MAX_LINKS_PER_BLOCK = 32
CROSSING_SECONDS = 3.0
"""Two links to one peer that open this close together were dialled by both ends at once."""
MAX_GUEST_LINKS = 16
GUEST_SECONDS = 30.0


class Pool:
    def __init__(self, own_id: NodeId, options: PeeringOptions, traffic: Traffic) -> None:
        self.links: dict[NodeId, Link] = {}
        self.favoured: Callable[[NodeId], bool] = lambda _: False
        self._own_id, self._options, self._traffic = own_id, options, traffic
        self._retired: dict[NodeId, Link] = {}
        """Second links, which finish their requests and then close."""
        self._guests: list[Link] = []
        """Oldest first. They are kept apart, so that nothing takes a guest for a neighbour."""

    def direct(self) -> list[Link]:
        return [link for link in self.links.values() if not link.pipe.relayed]

    def everything(self) -> list[Link]:
        return [*self.links.values(), *self._retired.values(), *self._guests]

    def guest_link(self, guest: NodeId, host: NodeId) -> Link | None:
        theirs = (link for link in reversed(self._guests) if (link.peer, link.guest_of) == (guest, host))
        return next(theirs, None)

    def has_room(self, peer: NodeId, pipe: Pipe) -> bool:
        """For a link that a peer has dialled."""
        wanted = self.favoured(peer)
        full = peer not in self.links and len(self.links) >= self._options.link_capacity
        if (not wanted and self._is_crowded(peer, pipe)) or (full and self._least_needed(wanted) is None):
            self._traffic.refusals["links"] += 1
            return False
        return True

    def add(self, link: Link) -> None:
        other = self.links.get(link.peer)
        if link.guest_of:
            self._guests.append(link)
            if len(self._guests) > MAX_GUEST_LINKS:
                crowds = Counter(guest.peer for guest in self._guests)
                max(self._guests, key=lambda guest: crowds[guest.peer]).close()
        elif other is None:
            while len(self.links) >= self._options.link_capacity and not link.closed:
                (self._least_needed(for_us=link.dialled) or self._least_needed(True) or link).close()
            if not link.closed:
                self.links[link.peer] = link
        else:
            crossed = link.dialled != other.dialled and link.opened - other.opened < CROSSING_SECONDS
            kept, second = sorted((link, other), key=self._precedence) if crossed else (link, other)
            if third := self._retired.get(link.peer):
                third.close()
            self.links[link.peer], self._retired[link.peer] = kept, second
        link.start_reading()

    def remove(self, link: Link) -> None:
        if link.guest_of:
            self._guests.remove(link)
        elif self._retired.get(link.peer) is link:
            del self._retired[link.peer]
        elif self.links.get(link.peer) is link:
            del self.links[link.peer]
            if second := self._retired.pop(link.peer, None):
                self._fall_back_on(second)

    def close_expired(self, now: float) -> None:
        for link in [link for link in self._guests if now - link.opened > GUEST_SECONDS]:
            link.close()
        for link in list(self._retired.values()):
            if not link.busy and now - self.links[link.peer].opened > CROSSING_SECONDS:
                link.close()

    def _fall_back_on(self, second: Link) -> None:
        """The ends may have chosen differently, and the peer has closed the link that we kept."""
        self.links[second.peer] = second
        second.expecting = True

    def _precedence(self, link: Link) -> tuple[bool, NodeId]:
        """The same at both ends."""
        return link.pipe.relayed, self._own_id if link.dialled else link.peer

    def _is_crowded(self, peer: NodeId, pipe: Pipe) -> bool:
        if is_local(pipe.host):
            return False
        origin = origin_of(peer, pipe)
        near = [link for link in self.everything() if link.origin == origin and link.peer != peer]
        same = sum(machine(link.pipe.host) == machine(pipe.host) for link in near)
        return len(near) >= MAX_LINKS_PER_BLOCK or same >= MAX_LINKS_PER_ADDRESS

    def _least_needed(self, for_us: bool) -> Link | None:
        """The link that makes way. A stranger displaces neither a favoured peer nor our own few choices."""
        links = list(self.links.values())
        few_dialled = sum(link.dialled for link in links) <= self._options.wanted_links
        crowds = Counter(link.origin for link in links)

        def is_protected(link: Link) -> bool:
            return self.favoured(link.peer) or (link.dialled and few_dialled)

        return min(
            (link for link in links if for_us or not is_protected(link)),
            key=lambda link: (is_protected(link), -crowds[link.origin], link.busy, link.used),
            default=None,
        )
