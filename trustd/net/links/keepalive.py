"""Finds the links that have died without a word, at a cost that an idle edge node can bear.

Time is counted in ticks of a second, so a node that was itself held up does not blame its peers.
"""

from collections.abc import Callable

from trustd.net.addresses import Scope, scope
from trustd.net.links import frames
from trustd.net.links.link import Link
from trustd.net.links.pool import Pool
from trustd.net.sockets import has_route

QUIET_NODE_TICKS = 15
"""After this long without a word on any link, one link is pinged."""
QUIET_LINK_TICKS = 75
LAN_PATIENCE = 2
"""Both are this much longer on a LAN, where no NAT can forget us, and each ping costs ARP packets too."""
EXPECTING_TICKS = 2
DOUBT_TICKS = 3
"""A ping unanswered this long puts every link in doubt: it may be we who are cut off."""
DEAD_TICKS = 9
CLOCK_JUMP_SECONDS = 10.0


class Keepalive:
    def __init__(self, pool: Pool, now: Callable[[], float], on_move: Callable[[], None]) -> None:
        self._pool, self._now, self._on_move = pool, now, on_move
        self._last_tick = now()
        self._doubt = False

    def doubt_all(self) -> None:
        self._doubt = True

    async def tick(self) -> None:
        self._close_unrouted()
        links = self._pool.everything()
        for link in links:
            link.silence += 1
            link.unanswered += link.unanswered > 0
        for link in self._in_doubt(links):
            if not link.unanswered:
                link.unanswered = 1
                await link.send(frames.PING)
        for link in links:
            if link.unanswered > DEAD_TICKS:
                link.close()

    def _in_doubt(self, links: list[Link]) -> list[Link]:
        # The wall clock, unlike the loop's, runs on while the host sleeps.
        previous, self._last_tick = self._last_tick, self._now()
        slept = abs(self._last_tick - previous) > CLOCK_JUMP_SECONDS
        doubt, self._doubt = self._doubt, False
        if slept or doubt or any(link.unanswered == DOUBT_TICKS for link in links):
            return links
        due = [
            link
            for link in links
            if link.silence >= (EXPECTING_TICKS if link.expecting else QUIET_LINK_TICKS * _patience(link))
        ]
        if links and min(link.silence for link in links) >= QUIET_NODE_TICKS * min(map(_patience, links)):
            quietest = max(links, key=lambda link: link.silence)
            due.append(quietest)
        return due

    def _close_unrouted(self) -> None:
        links = self._pool.direct()
        samples = {link.pipe.local_host: link.pipe.host for link in links}
        if all(has_route(source, destination) for source, destination in samples.items()):
            return
        for link in links:
            if not has_route(link.pipe.local_host, link.pipe.host):
                link.close()
        self._on_move()


def _patience(link: Link) -> int:
    return LAN_PATIENCE if scope(link.pipe.host) is Scope.PRIVATE else 1
