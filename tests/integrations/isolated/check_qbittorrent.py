import base64
import hashlib
import json
import shlex
import time
from contextlib import suppress

import pytest
import requests

from tests.daemons import PATIENCE, wait_until
from tests.integrations import manual
from tests.integrations.isolated.torrents import TORRENT, admits, shake_hands
from tests.integrations.nodes import asked_about

PASSWORD = "sésame & +1"
PEER_PORT = 6881
_SALT = bytes(16)
_HASH = hashlib.pbkdf2_hmac("sha512", PASSWORD.encode(), _SALT, 100_000)
SETTINGS = rf"""
[LegalNotice]
Accepted=true
[BitTorrent]
Session\DHTEnabled=false
Session\LSDEnabled=false
Session\PeXEnabled=false
Session\Port={PEER_PORT}
Session\QueueingSystemEnabled=false
[Network]
PortForwardingEnabled=false
[Preferences]
Connection\ResolvePeerCountries=false
WebUI\Address=127.0.0.1
WebUI\UseUPnP=false
WebUI\Password_PBKDF2="@ByteArray({base64.b64encode(_SALT).decode()}:{base64.b64encode(_HASH).decode()})"
"""


class Qbittorrent:
    """The real program, as its user drives it."""

    def __init__(self, spawn, folder):
        self._start = lambda: spawn("qbittorrent-nox", f"--profile={folder}")
        self._http = requests.Session()
        (folder / "qBittorrent/config").mkdir(parents=True)
        (folder / "qBittorrent/config/qBittorrent.conf").write_text(SETTINGS)
        self.start()
        self.post("torrents/add", files={"torrents": ("song.torrent", TORRENT)})
        wait_until(lambda: admits("127.0.0.2", PEER_PORT))

    def start(self):
        self.process = self._start()
        wait_until(self._logs_in)

    def _logs_in(self):
        with suppress(requests.ConnectionError):
            return self.post("auth/login", data={"username": "admin", "password": PASSWORD}).text != "Fails."

    def post(self, route, **options):
        reply = self._http.post(f"http://127.0.0.1:8080/api/v2/{route}", timeout=PATIENCE, **options)
        reply.raise_for_status()
        return reply

    def bans(self):
        return set(self.post("app/preferences").json()["banned_IPs"].split())

    def ban(self, address):
        self.post("transfer/banPeers", data={"peers": f"{address}:1"})


@pytest.fixture
def qbittorrent(spawn, tmp_path):
    return Qbittorrent(spawn, tmp_path / "profile")


@pytest.fixture
def start_bridge(spawn, daemon, tmp_path):
    (tmp_path / "qbittorrent.password").write_text(PASSWORD + "\n")
    command = shlex.split(manual.block("sh", "--username"))
    return lambda: spawn(*command, "--interval", "0.1", env=manual.environment(daemon))


def test_bans_follow_verdicts_and_the_users_own_stay(daemon, qbittorrent, start_bridge):
    users = {"127.0.0.20", "127.0.0.21"}
    for address in users:
        qbittorrent.ban(address)
    for address in ("127.0.0.9", "127.0.0.21", "2001:db8::9"):
        daemon.cli("observe", f"ip:{address}", "bad")
    bridge = start_bridge()
    wait_until(lambda: qbittorrent.bans() == users | {"127.0.0.9", "2001:db8::9"})
    wait_until(lambda: not admits("127.0.0.9", PEER_PORT))

    bridge.terminate()
    assert bridge.wait(PATIENCE) == 0
    for _ in range(8):
        daemon.client.observe("ip:127.0.0.9", "good")
        daemon.client.observe("ip:127.0.0.21", "good")
    bridge = start_bridge()
    wait_until(lambda: qbittorrent.bans() == users | {"2001:db8::9"})
    wait_until(lambda: admits("127.0.0.9", PEER_PORT))
    assert not admits("127.0.0.21", PEER_PORT)

    qbittorrent.process.terminate()
    qbittorrent.process.wait(PATIENCE)
    wait_until(lambda: "cannot reach qBittorrent" in bridge.log.read_text())
    daemon.cli("block", "127.0.7.0/30")
    qbittorrent.start()
    wait_until(lambda: qbittorrent.bans() >= {f"127.0.7.{last}" for last in range(4)})

    bridge.terminate()
    bridge.wait(PATIENCE)
    assert manual.shell("--lift", daemon) == "bans lifted: 5\n"
    assert qbittorrent.bans() == users


def test_connected_peers_are_asked_about_and_matched_to_wide_ranges(daemon, qbittorrent, start_bridge):
    daemon.cli("block", "127.9.0.0/16")
    start_bridge()
    with shake_hands("127.9.1.1", PEER_PORT), shake_hands("127.0.0.5", PEER_PORT):
        wait_until(lambda: qbittorrent.bans() == {"127.9.1.1"})
        wait_until(lambda: "ip:127.0.0.5" in asked_about(daemon))
    daemon.cli("rules", "remove", "127.9.0.0/16")
    wait_until(lambda: not qbittorrent.bans())


def test_a_wrong_password_is_tried_once(daemon, qbittorrent, start_bridge, tmp_path):
    (tmp_path / "qbittorrent.password").write_text("wrong\n")
    daemon.cli("block", "127.0.0.9")
    bridge = start_bridge()
    wait_until(lambda: "refused the password" in bridge.log.read_text())
    time.sleep(1.5)  # Time for the five failures that would get it banned.
    (tmp_path / "new").write_text(PASSWORD)
    (tmp_path / "new").replace(tmp_path / "qbittorrent.password")
    wait_until(lambda: qbittorrent.bans() == {"127.0.0.9"})
    assert qbittorrent.post("log/main").text.count("login failure") == 1
    assert bridge.log.read_text().count("refused the password") == 1


def test_qbittorrent_obeys_the_dat_form(daemon, qbittorrent, tmp_path):
    daemon.cli("block", "127.8.0.0/16", "--reason", "odd, text - 255\n")
    daemon.cli("allow", "127.8.9.10")
    daemon.cli("block", "2001:db8::/32")
    manual.shell("trustd.dat", daemon, TOKEN=daemon.cli("token", "create", "dat").strip())
    chosen = {"ip_filter_enabled": True, "ip_filter_path": str(tmp_path / "trustd.dat")}
    qbittorrent.post("app/setPreferences", data={"json": json.dumps(chosen)})
    wait_until(lambda: not admits("127.8.9.9", PEER_PORT))
    assert admits("127.8.9.10", PEER_PORT)
    assert "rules applied: 3" in qbittorrent.post("log/main").text
