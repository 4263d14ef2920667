"""Two things for which Transmission's RPC has no method: dropping a peer, and emptying the blocklist."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from math import inf
from pathlib import Path

from trustd.integrations.bridges.frame import BridgeError, StateFile
from trustd.integrations.bridges.torrents.transmission_rpc import Rpc
from trustd.integrations.liaison import log
from trustd.protocol.lru import Lru

PAUSE_BETWEEN_DROPS = 600.0
MAX_STOP_WAIT = 10.0
MAX_REMEMBERED_DROPS = 4096
# Transmission 4 keeps its old list when the new one has no entry. No packet comes from 0.0.0.1.
_HARMLESS_LIST = b"trustd empty:0.0.0.1-0.0.0.1\n"


class Dropper:
    """Before version 4.1 a ban does not end a connection. Stopping its torrent for a moment does."""

    def __init__(self, rpc: Rpc, home: Path) -> None:
        self._rpc = rpc
        self._stopped = StateFile(home, "transmission", rpc.site.url, "stopped", str)
        self._dropped_at: Lru[str, float] = Lru(MAX_REMEMBERED_DROPS)

    def drop(self, torrents: set[str]) -> None:
        """Each restart costs the other peers their connections, and the trackers an announce."""
        now = time.monotonic()
        if due := {each for each in torrents if now - self._dropped_at.get(each, -inf) > PAUSE_BETWEEN_DROPS}:
            for torrent in due:
                self._dropped_at.put(torrent, now)
            self._stopped.write(due)
            try:
                self._rpc.stop(due)
                self.resume()
            except KeyboardInterrupt:  # The bridge may never run again.
                with suppress(BridgeError):
                    self.resume()
                raise
            log.info("restarted the torrents that had banned peers: %d", len(due))

    def resume(self) -> None:
        """Also after a crash in between."""
        if stopped := self._stopped.read():
            # Transmission stops a torrent a little later, and until then ignores a start.
            deadline = time.monotonic() + MAX_STOP_WAIT
            while not self._rpc.are_stopped(stopped) and time.monotonic() < deadline:
                time.sleep(0.1)
            self._rpc.start(stopped)
            self._stopped.write([])


class _Harmless(BaseHTTPRequestHandler):
    timeout = 5

    def do_GET(self) -> None:
        self.send_response(200)
        self.end_headers()
        self.wfile.write(_HARMLESS_LIST)

    def log_message(self, *_: object) -> None:
        pass


@contextmanager
def harmless_list() -> Iterator[str]:
    """The URL of a list that bans nobody. Lifting must work without the daemon."""
    with HTTPServer(("127.0.0.1", 0), _Harmless) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()
