"""Transmission 4.0 and 4.1, as far as their rpc-spec.md, rpc-server.cc, blocklist.cc and peer-mgr.cc tell.

The 4.1 here speaks only JSON-RPC, as versions will once the deprecated form is gone.
"""

import base64
import json
from http.server import BaseHTTPRequestHandler, HTTPServer
from ipaddress import ip_address
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

OLD_NAMES = {
    name.replace("-", "_"): name
    for name in (
        *(
            "session-get",
            "session-set",
            "blocklist-update",
            "torrent-get",
            "torrent-stop",
            "torrent-start-now",
        ),
        *("rpc-version", "blocklist-url", "blocklist-enabled", "blocklist-size"),
    )
} | {
    "hash_string": "hashString",
    "piece_count": "pieceCount",
    "piece_size": "pieceSize",
    "rate_to_peer": "rateToPeer",
    "client_name": "clientName",
    "is_incoming": "isIncoming",
    "is_utp": "isUTP",
}


def _renamed(value, names):
    if isinstance(value, dict):
        return {names.get(name, name): _renamed(each, names) for name, each in value.items()}
    if isinstance(value, list):
        return [_renamed(each, names) for each in value]
    return names.get(value, value)


def _address(text):
    """libevent's parser takes leading zeros as decimal, and no spaces."""
    if " " in text:
        raise ValueError(text)
    return ip_address(text if ":" in text else ".".join(str(int(each)) for each in text.split(".")))


def _range(line):
    """The PeerGuardian form is tried first, then eMule's."""
    for ends in (line.partition(":")[2].split("-", 1), line.partition(" , ")[0].split(" - ", 1)):
        try:
            first, last = map(_address, ends)
        except ValueError:
            continue
        return first, last
    return None


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, request = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        body = b""
        if (
            server.login
            and self.headers["Authorization"] != f"Basic {base64.b64encode(server.login.encode()).decode()}"
        ):
            server.failed_logins += 1
            self.send_response(401)
        elif self.headers["X-Transmission-Session-Id"] != "session":
            self.send_response(409)
            self.send_header("X-Transmission-Session-Id", "session")
            if server.version == "4.1":
                self.send_header("X-Transmission-Rpc-Version", "6.0.0")
        else:
            self.send_response(200)
            body = json.dumps(server.answer(request)).encode().replace(b"NOT UTF-8", b"\xff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class StandIn(HTTPServer):
    def __init__(self, version):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.version, self.url = version, f"http://127.0.0.1:{self.server_port}/transmission/rpc"
        self.settings = {"blocklist_url": "http://www.example.com/blocklist", "blocklist_enabled": False}
        self.ranges, self.peers, self.calls = [], [], []
        self.login, self.failed_logins = None, 0
        self.is_running, self.is_cut_off, self._is_stopping = True, False, False

    def blocks(self, text):
        address = ip_address(text)
        listed = any(
            first.version == address.version and first <= address <= last for first, last in self.ranges
        )
        return listed and self.settings["blocklist_enabled"]

    def connect(self, address, progress):
        """It takes so fast that the shortest round shows it."""
        manner = {"is_incoming": True, "is_utp": False, "client_name": "NOT UTF-8", "rate_to_peer": 2**36}
        self.peers = [{"address": address, "port": 1, "progress": progress} | manner]

    def answer(self, request):
        if self.version == "4.1":
            assert request["jsonrpc"] == "2.0"
            try:
                outcome = {"result": self._do(request["method"], request["params"])}
            except ConnectionError as error:
                outcome = {
                    "error": {"code": 7, "message": "HTTP error", "data": {"error_string": str(error)}}
                }
            return {"jsonrpc": "2.0", "id": request["id"]} | outcome
        assert not any(f'"{name}"' in json.dumps(request) for name in OLD_NAMES)
        request = _renamed(request, {old: new for new, old in OLD_NAMES.items()})
        try:
            done = self._do(request["method"], request["arguments"])
        except ConnectionError as error:
            return {"result": str(error), "arguments": {}}
        return {"result": "success", "arguments": _renamed(done, OLD_NAMES)}

    def _do(self, method, arguments):
        self.calls.append(method)
        return getattr(self, f"_{method}")(**arguments) or {}

    def _session_get(self, fields):
        known = {
            "rpc_version": 17 + (self.version == "4.1"),
            "blocklist_size": len(self.ranges),
        } | self.settings
        return {name: known[name] for name in fields}

    def _session_set(self, **settings):
        self.settings |= settings

    def _blocklist_update(self):
        url = self.settings["blocklist_url"]
        if self.is_cut_off or not url.startswith("http://127.0.0.1:"):
            raise ConnectionError("Couldn't fetch blocklist: No Response (0)")
        try:
            with build_opener(ProxyHandler({})).open(url) as reply:
                ranges = list(filter(None, map(_range, reply.read().decode().splitlines())))
        except HTTPError as error:
            error.close()
            raise ConnectionError(f"Couldn't fetch blocklist: {error.reason} ({error.code})") from None
        self.ranges = ranges or self.ranges
        if self.version == "4.1":
            self.peers = [each for each in self.peers if not self.blocks(each["address"])]
        return {"blocklist_size": len(ranges)}

    def _torrent_get(self, fields, ids=()):
        shape = {"hash_string": "ab", "piece_count": 2**20, "piece_size": 2**20}
        known = shape | {"status": 6 if self.is_running else 0, "peers": self.peers}
        if self._is_stopping:
            self.is_running, self._is_stopping, self.peers = False, False, []
        return {"torrents": [{name: known[name] for name in fields}]}

    def _torrent_stop(self, ids):
        self._is_stopping = ids == ["ab"]

    def _torrent_start_now(self, ids):
        self.is_running |= ids == ["ab"]
