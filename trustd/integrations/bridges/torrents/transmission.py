"""Points Transmission's blocklist at the daemon, and has it reloaded when the bans change.

Transmission has one blocklist URL and no other way to ban. A state file in the home keeps the user's own
setting, from before the bridge first changes it until `lift` has put it back.
"""

import time
from collections.abc import Iterable
from contextlib import suppress
from math import inf
from pathlib import Path
from urllib.parse import urlencode

import msgspec
from msgspec import Struct

from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.client.calls import TrustdError
from trustd.integrations.blocklist import Blocklist
from trustd.integrations.bridges.frame import BridgeError, StateFile
from trustd.integrations.bridges.torrents.reporting import Reporter
from trustd.integrations.bridges.torrents.senses import Swarm
from trustd.integrations.bridges.torrents.transmission_rpc import RefusedError, Rpc, Session
from trustd.integrations.bridges.torrents.transmission_workarounds import Dropper, harmless_list
from trustd.integrations.liaison import Searches, log
from trustd.store.errors import StoreError
from trustd.store.home import Home

RANGES_RELOADED_PER_SECOND = 5000
"""Transmission fetches and parses the whole list each time, so a long one is reloaded less often."""
PAUSE_AFTER_FAILED_RELOAD = 30.0
DROP_AFTER = 3.0
_UNSET_URLS = ("", "http://www.example.com/blocklist")
_OUR_MARK = "#trustd-bridge"
"""Ends each URL that the bridge sets, so that none is ever remembered as the user's."""


class _Takeover(Struct, frozen=True):
    url: str
    """The user's own."""
    enabled: bool
    bans: int = 0

    def __str__(self) -> str:
        return msgspec.json.encode(self).decode()

    @staticmethod
    def parse(line: str) -> "_Takeover":
        try:
            return msgspec.json.decode(line, type=_Takeover)
        except (msgspec.DecodeError, RecursionError):
            raise ValueError(line) from None

    @property
    def is_published_list(self) -> bool:
        return self.url not in _UNSET_URLS and f"{endpoints.BLOCKLIST.path}?" not in self.url


class TransmissionBridge:
    def __init__(
        self, client: Client, rpc: Rpc, home: Path, report: bool = False, daemon_url: str | None = None
    ) -> None:
        """`daemon_url` is the daemon's API as Transmission reaches it, if not as we do."""
        self.title = rpc.site.title
        self._client = client
        self._rpc = rpc
        self._home = Home(home)
        self._daemon_url = daemon_url
        self._state_file = StateFile(home, "transmission", rpc.site.url, "setting", _Takeover.parse)
        self._dropper = Dropper(rpc, home)
        self._token_name = self._state_file.path.stem
        self._token: str | None = None
        self._blocklist = Blocklist(client)
        self._searches = Searches(client)
        self._reporter = Reporter(client) if report else None
        self._ranges = 0
        self._loaded: Session | None = None
        """Transmission's settings after the last reload; None once the bans have changed."""
        self._reloaded_at = -inf
        self._next_reload = -inf
        self._failure: BridgeError | None = None

    def step(self) -> None:
        session = self._rpc.session()
        self._dropper.resume()
        swarms = self._rpc.swarms(session)
        if self._reporter:
            self._reporter.look(swarms)
        self._refresh()
        if self._searches.run(f"ip:{peer.address}" for swarm in swarms for peer in swarm.peers):
            self._refresh()
        url = self._list_url(session)
        if session != self._loaded or session.blocklist_url != url:
            if time.monotonic() >= self._next_reload:
                self._reload(session, url)
        elif time.monotonic() - self._reloaded_at >= DROP_AFTER:
            self._dropper.drop(self._feeding_the_banned(swarms, session))
        if self._reporter:
            self._reporter.send()
        if self._failure:
            raise self._failure

    def lift(self) -> int:
        self._dropper.resume()
        known, session = self._state_file.read(), self._rpc.session()
        is_ours = session.blocklist_url.endswith(_OUR_MARK)
        if not (known or is_ours):
            return 0
        taken = next(iter(known), _Takeover("", False, session.blocklist_size))
        if not is_ours:  # The user has set another since, or Transmission has forgotten ours.
            taken = _Takeover(session.blocklist_url, session.blocklist_enabled, taken.bans)
        try:
            with harmless_list() as url:
                self._rpc.set_blocklist(url + _OUR_MARK, session.blocklist_enabled)
                self._rpc.update_blocklist()
            is_lifted = True
        except RefusedError:  # It is on another host, or in a container.
            is_lifted = False
        self._rpc.set_blocklist(taken.url, taken.enabled)
        if taken.enabled and taken.is_published_list:
            try:
                self._rpc.update_blocklist()
                is_lifted = True
            except RefusedError as error:
                log.warning("your own blocklist-url is back, but did not load. %s", error)
        if not is_lifted:
            self._rpc.set_blocklist(taken.url, False)
            log.warning("Transmission's blocklist could not be emptied, so it is switched off")
        self._state_file.write([])
        with suppress(TrustdError):
            self._client.call(endpoints.TOKEN_REMOVE, requests.Named(self._token_name))
        return taken.bans

    def _refresh(self) -> None:
        if delta := self._blocklist.refresh():
            self._ranges += len(delta.added) - len(delta.removed)
            self._loaded = None

    def _reload(self, session: Session, url: str) -> None:
        self._remember(session)
        self._rpc.set_blocklist(url, True)
        pause = self._ranges / RANGES_RELOADED_PER_SECOND
        self._loaded = self._failure = None
        try:
            self._rpc.update_blocklist()
        except BridgeError as error:
            pause = max(pause, PAUSE_AFTER_FAILED_RELOAD)
            self._failure = BridgeError(
                f"Transmission did not load the blocklist from {url.partition('/v1/')[0]}. "
                f"If it knows the daemon by another address, give --daemon-url. {error}"
            )
        self._reloaded_at = time.monotonic()
        self._next_reload = self._reloaded_at + pause
        if self._failure is None:
            self._loaded = self._rpc.session()
            log.info("reloaded the blocklist: %d ranges", self._ranges)
            self._refresh()  # It may have fetched a ban that is lifted before our next look.

    def _remember(self, session: Session) -> None:
        known = next(iter(self._state_file.read()), None)
        if not session.blocklist_url.endswith(_OUR_MARK):
            taken = _Takeover(session.blocklist_url, session.blocklist_enabled)
            if taken.is_published_list and (known is None or known.url != taken.url):
                log.warning(
                    "Transmission has one blocklist, and trustd's replaces yours until --lift. To have both, "
                    "run `trustd lists add NAME URL` with the URL that is kept in %s",
                    self._state_file.path,
                )
            known = taken
        self._state_file.write([msgspec.structs.replace(known or _Takeover("", False), bans=self._ranges)])

    def _list_url(self, session: Session) -> str:
        if self._token is None:
            # A token is shown only once, so each start of the bridge makes its own.
            if any(each.name == self._token_name for each in self._client.call(endpoints.TOKENS).tokens):
                self._client.call(endpoints.TOKEN_REMOVE, requests.Named(self._token_name))
            self._token = self._client.call(endpoints.TOKEN_ADD, requests.NewToken(self._token_name)).token
        try:
            daemon = self._daemon_url or self._home.read_endpoint()
        except StoreError as error:
            raise BridgeError(str(error)) from None
        if daemon is None:
            raise BridgeError("the daemon has stopped")
        # Only the dat form holds IPv6, which version 3 cannot read.
        query = urlencode({"format": "dat" if session.is_version_4 else "p2p", "token": self._token})
        return f"{daemon}{endpoints.BLOCKLIST.path}?{query}{_OUR_MARK}"

    def _feeding_the_banned(self, swarms: Iterable[Swarm], session: Session) -> set[str]:
        return {
            swarm.torrent
            for swarm in swarms
            for peer in swarm.peers
            if (peer.send_rate or peer.receive_rate)
            and (session.is_version_4 or peer.address.version == 4)
            and peer.address in self._blocklist
        }
