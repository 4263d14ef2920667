import json
import subprocess

from tests.daemons import wait_until
from tests.integrations import manual
from tests.integrations.isolated.torrents import TORRENT, admits

PEER_PORT = 51413
QUIET = {
    **dict.fromkeys(
        ["dht-enabled", "lpd-enabled", "pex-enabled", "port-forwarding-enabled", "utp-enabled"], False
    ),
    "rpc-bind-address": "127.0.0.1",
    "peer-port": PEER_PORT,
    "encryption": 0,
}


def remote(*words):
    return subprocess.run(["transmission-remote", *words], capture_output=True).returncode == 0


def test_transmission_loads_the_blocklist_by_url_and_obeys_it(daemon, spawn, tmp_path):
    token = daemon.cli("token", "create", "transmission").strip()
    settings = json.loads(manual.block("json", "blocklist-url").replace("TOKEN", token))
    (tmp_path / "settings.json").write_text(json.dumps(QUIET | settings | {"download-dir": str(tmp_path)}))
    (tmp_path / "song.torrent").write_bytes(TORRENT)
    spawn("transmission-daemon", "--foreground", "--config-dir", tmp_path)
    wait_until(lambda: remote("--add", tmp_path / "song.torrent"))
    wait_until(lambda: admits("127.0.0.2", PEER_PORT))

    daemon.cli("observe", "ip:127.0.0.9", "bad")
    daemon.cli("block", "127.0.8.0/24", "--reason", "odd: text,\n127.0.0.3-127.0.0.3")
    daemon.cli("block", "2001:db8::/32")
    daemon.cli("allow", "127.0.8.8")
    manual.shell("--blocklist-update", daemon)
    sources = ["127.0.0.9", "127.0.8.7", "127.0.8.8", "127.0.0.3"]
    assert [admits(each, PEER_PORT) for each in sources] == [False, False, True, True]

    daemon.cli("forget", "ip:127.0.0.9")
    daemon.cli("rules", "remove", "127.0.8.0/24")
    daemon.cli("rules", "remove", "2001:db8::/32")
    manual.shell("--blocklist-update", daemon)
    assert admits("127.0.0.9", PEER_PORT), "an empty list must replace the old one"
