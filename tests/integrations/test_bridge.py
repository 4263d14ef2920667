"""The bridges between a real daemon and stand-ins for the torrent clients."""

import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from ipaddress import ip_address
from urllib.parse import parse_qsl

import pytest
from click.testing import CliRunner

from tests.certificates import self_signed
from tests.daemons import DaemonProcess
from tests.integrations.nodes import reports
from tests.integrations.transmission_stand_in import StandIn
from trustd import Client
from trustd.cli.main import main
from trustd.client import endpoints
from trustd.integrations.bridges.firewalls.programs import printed_value
from trustd.integrations.bridges.frame import BridgeError, Rounds, StateFile
from trustd.integrations.bridges.torrents import qbittorrent as bridging
from trustd.integrations.bridges.torrents import qbittorrent_bans, reporting
from trustd.integrations.bridges.torrents import transmission as transmitting
from trustd.integrations.bridges.torrents.qbittorrent_api import WebApi
from trustd.integrations.bridges.torrents.senses import Finding
from trustd.integrations.bridges.torrents.transmission_rpc import Rpc
from trustd.integrations.bridges.torrents.web import Secret, Site

RIGHT = Secret("right")
API_KEY = "qbt_key"
PIECE = 2**20


class Routes(BaseHTTPRequestHandler):
    def do_GET(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()))
        status, body = self.server.answer(self.path.removeprefix("/api/v2/"), form, self.headers)
        self.send_response(status)
        if "login" in self.path and form["password"] == RIGHT.text:
            self.send_header("Set-Cookie", f"{self.server.cookie}; HttpOnly")
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass


class Mock(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Routes)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.banned, self.peers, self.logins, self.cookie = set(), [], 0, "SID=1"
        self.login_replies = {True: (200, "Ok."), False: (200, "Fails.")}
        self.ban_reply = 200, ""
        self.routes, self.log, self.wasted, self.received = [], [], 0, 0
        self.own_port, self.domains = self.server_port, "*"

    def answer(self, route, form, headers):
        self.routes.append(route)
        host, _, port = headers["Host"].partition(":")
        if (port and int(port) != self.own_port) or self.domains not in ("*", host):
            return 401, "Unauthorized"
        if route == "auth/login":
            self.logins += 1
            return self.login_replies[form["password"] == RIGHT.text]
        if headers["Cookie"] != self.cookie and headers["Authorization"] != f"Bearer {API_KEY}":
            return 403, "Forbidden"
        if route == "transfer/banPeers":
            self.banned |= {each.rpartition(":")[0].strip("[]") for each in form["peers"].split("|")}
            return self.ban_reply
        if route == "app/setPreferences":
            self.banned = set(json.loads(form["json"])["banned_IPs"].splitlines())
            return 200, ""
        if route.startswith("log/peers"):
            return 200, [each for each in self.log if each["id"] > int(route.partition("=")[2])]
        peers = {each: {"ip": each, "downloaded": self.received} for each in self.peers}
        busy = {"hash": "busy", "num_seeds": 1, "downloaded_session": 1, "amount_left": 1}
        properties = {"pieces_num": 1000, "piece_size": PIECE, "total_wasted": self.wasted}
        return {
            "torrents/properties?hash=busy": (200, properties),
            "app/preferences": (200, {"banned_IPs": "\n".join(self.banned)}),
            "torrents/info": (200, [busy, {"hash": "gone", "num_leechs": 1}]),
            "sync/torrentPeers?hash=busy": (200, {"peers": peers}),
        }.get(route, (404, ""))


@pytest.fixture
def mock():
    with Mock() as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def shared_daemon(tmp_path_factory):
    daemon = DaemonProcess(tmp_path_factory.mktemp("bridge") / "home")
    try:
        yield daemon.ready()
    finally:
        daemon.kill()


@pytest.fixture
def daemon(shared_daemon):
    for rule in shared_daemon.client.call(endpoints.RULES).rules:
        shared_daemon.cli("rules", "remove", rule.target)
    for each in shared_daemon.client.call(endpoints.OBSERVATIONS).observations:
        shared_daemon.client.forget(each.subject)
    return shared_daemon


@pytest.fixture
def bridge(daemon, mock, tmp_path):
    def make(password=lambda: RIGHT, client=daemon.client, api_key=lambda: None, report=False):
        web_api = WebApi(Site("qBittorrent", mock.url), "admin", password, api_key)
        return Rounds(bridging.QbittorrentBridge(client, web_api, tmp_path, report), client)

    return make


def test_only_the_bridges_own_bans_are_lifted_across_restarts(daemon, mock, bridge):
    users = {"192.0.2.1", "2001:DB8:0::1", "::ffff:192.0.2.3", "198.51.100.1 - 198.51.100.9"}
    mock.banned |= users
    targets = ["192.0.2.1", "2001:db8::1", "192.0.2.2", "192.0.2.3"]
    for target in targets:
        daemon.cli("block", target)
    bridge().step()
    assert mock.banned == users | {"192.0.2.2"}
    for target in targets:
        daemon.cli("rules", "remove", target)
    bridge().step()
    assert mock.banned == users

    mock.banned.add("192.0.2.2")
    bridge().step()
    assert "192.0.2.2" in mock.banned


def test_a_ban_whose_reply_was_lost_is_still_the_bridges(daemon, mock, bridge):
    daemon.cli("block", "192.0.2.2")
    mock.ban_reply = 502, ""
    bridge().step()
    assert mock.banned == {"192.0.2.2"}
    assert (bridge().bridge.lift(), mock.banned) == (1, set())


def test_narrow_ranges_are_spelt_out_and_wide_ones_banned_on_sight(daemon, mock, bridge, monkeypatch):
    for target in ("192.0.2.0/31", "10.0.0.0/8", "2001:db8::/32"):
        daemon.cli("block", target)
    daemon.cli("allow", "10.0.0.2")
    mock.peers = ["::ffff:10.0.0.1", "10.0.0.2", "2001:db8::7", "198.51.100.1", "name.b32.i2p"]
    bridge().step()
    mock.peers = []
    bridge().step()
    assert mock.banned >= {"192.0.2.0", "192.0.2.1", "10.0.0.1", "2001:db8::7"}
    assert not mock.banned & {"10.0.0.2", "10.1.0.0", "198.51.100.1"}

    monkeypatch.setattr(bridging, "MAX_BANS", 1)
    mock.peers = ["10.9.9.9"]
    bridge().step()
    assert mock.banned == {"10.9.9.9"}


@pytest.mark.parametrize("replies", [{}, {True: (204, ""), False: (401, "")}], ids=["4.5", "5.2"])
def test_a_refused_password_is_sent_once_and_said_once(daemon, mock, bridge, caplog, replies):
    mock.login_replies |= replies
    daemon.cli("block", "192.0.2.2")
    password = Secret("wrong")
    running = bridge(lambda: password)
    for _ in range(6):
        running.step()
    assert (mock.logins, len(caplog.messages)) == (1, 1)
    assert "refused the password of admin" in caplog.text
    password = RIGHT
    running.step()
    assert mock.banned == {"192.0.2.2"}

    mock.banned, mock.cookie = set(), "QBT_SID_8080=2"
    running.step()
    assert (mock.logins, mock.banned) == (3, {"192.0.2.2"})


def test_bans_stay_while_the_daemon_is_down_or_the_state_file_damaged(daemon, mock, bridge, tmp_path, caplog):
    daemon.cli("block", "192.0.2.2")
    bridge().step()
    daemon.cli("rules", "remove", "192.0.2.2")
    orphan = bridge(client=Client(tmp_path / "nowhere", when_down="open"))
    orphan.step()
    orphan.step()
    next(tmp_path.glob("*.bans")).write_bytes(b"\xff")
    bridge().step()
    assert mock.banned == {"192.0.2.2"}
    down, damaged = caplog.messages
    assert "no daemon is running" in down
    assert "is damaged" in damaged


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--url", "http://admin:secret@127.0.0.1:8080"], "must not hold a user name or password"),
        (["--url", "127.0.0.1:8080"], "http://HOST:PORT"),
        (["--url", "http://127.0.0.1:port"], "--url"),
        (["--interval", "0"], "the interval is from"),
        (["--password-file", "/dev/null"], "must be a regular file"),
        (["--certificate", __file__], "no certificate in PEM form"),
        (["--report", "--interval", "5m"], "at most 60 seconds"),
        (["--password", "secret"], "No such option"),
    ],
)
@pytest.mark.parametrize("program", ["qbittorrent", "transmission"])
def test_bad_flags_are_explained(program, flags, message, tmp_path):
    result = CliRunner().invoke(main, ["bridge", program, "--lift", "--home", str(tmp_path), *flags])
    assert result.exit_code == 2
    assert message in result.output
    assert "secret" not in result.output


def test_an_address_in_the_users_range_is_banned_only_while_that_range_is_gone(daemon, mock, bridge):
    users = {"198.51.100.1 - 198.51.100.9", "2001:db8::1 - 2001:db8::9"}
    for target in ("198.51.100.9", "198.51.100.10", "2001:db8::5"):
        daemon.cli("block", target)
    mock.banned, running = set(users), bridge()
    running.step()
    assert mock.banned == users | {"198.51.100.10"}
    mock.banned -= users
    running.step()
    assert mock.banned == {"198.51.100.9", "198.51.100.10", "2001:db8::5"}
    mock.banned |= users
    assert (running.bridge.lift(), mock.banned) == (3, users)


def test_a_long_list_is_seldom_read_and_news_displaces_its_oldest(daemon, mock, bridge, monkeypatch):
    monkeypatch.setattr(bridging, "MAX_BANS", 100)
    monkeypatch.setattr(bridging, "LINES_READ_PER_ROUND", 10)
    daemon.cli("block", "198.51.100.0/24")
    running = bridge()
    running.step()
    running.step()
    mock.routes.clear()
    for _ in range(8):
        running.step()
    assert not [each for each in mock.routes if not each.startswith(("torrents/", "sync/"))]
    for target in ("192.0.2.1", "192.0.2.7"):
        daemon.cli("block", target)
        running.step()
    assert len(mock.banned) == 100 and mock.banned > {"192.0.2.1", "192.0.2.7"}


def test_an_api_key_and_a_remapped_port(daemon, mock, bridge, caplog):
    daemon.cli("block", "192.0.2.2")
    mock.own_port, mock.domains = 8080, "nas.example"
    key = Secret("wrong\x00")
    running = bridge(password=lambda: None, api_key=lambda: key)
    running.step()
    mock.domains = "*"
    running.step()
    key = Secret("wrong")
    running.step()
    key = Secret(API_KEY)
    assert running.step()
    assert (mock.banned, mock.logins) == ({"192.0.2.2"}, 0)
    domain, garbled, wrong = caplog.messages[:3]
    assert "add 127.0.0.1 to the server domains" in domain
    assert "characters that no key has" in garbled
    assert "refused the API key" in wrong


def test_only_the_named_certificate_is_trusted(mock, tmp_path):
    own, other = self_signed(tmp_path / "own"), self_signed(tmp_path / "other")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*own)
    accept = mock.socket.accept
    mock.get_request = lambda: (tls.wrap_socket(accept()[0], server_side=True), ("", 0))
    url = mock.url.replace("http", "https")
    StateFile(tmp_path, "qbittorrent", url, "bans", str).write(["192.0.2.2"])

    def lift(*flags):
        words = ["bridge", "qbittorrent", "--lift", "--url", url, "--home", tmp_path, *flags]
        return CliRunner(env={"QBITTORRENT_API_KEY": API_KEY}).invoke(main, list(map(str, words))).output

    assert "name its file with --certificate" in lift()
    assert "another certificate" in lift("--certificate", other[0])
    assert not mock.routes
    assert lift("--certificate", own[0]) == "bans lifted: 1\n"


def test_the_users_new_bans_are_reported_until_lifted(daemon, mock, bridge):
    daemon.client.observe("ip:192.0.2.3", "good", topic="ssh")
    mock.banned = {"192.0.2.1"}
    bridge(report=True).step()
    mock.banned.add("192.0.2.2")
    bridge().step()
    assert not reports(daemon), "neither old bans, nor any without the flag"

    mock.banned |= {"192.0.2.3", "192.168.1.1"}
    running = bridge(report=True)
    running.step()
    mock.banned |= {f"198.51.100.{last}" for last in range(qbittorrent_bans.MAX_BY_HAND_AT_ONCE + 1)}
    running.step()
    assert reports(daemon) == {"192.0.2.3": "banned by hand in qBittorrent"}

    mock.banned = set()
    bridge().step()
    assert (reports(daemon), mock.banned) == ({}, set())
    assert daemon.client.ask("ip:192.0.2.3", via="local").observations == 1


def test_trustds_own_bans_never_come_back_as_evidence(daemon, mock, bridge, tmp_path):
    running = bridge(report=True)
    running.step()
    for target in ("192.0.2.1", "192.0.2.2", "10.0.0.0/8", "2001:db8::/32"):
        daemon.cli("block", target)
    running.step()
    daemon.cli("rules", "remove", "192.0.2.1")
    running.step()
    mock.banned |= {"192.0.2.1", "2001:db8::7"}  # A stale options dialog, and a second bridge.
    running.step()
    next(tmp_path.glob("*.bans")).unlink()
    daemon.cli("rules", "remove", "192.0.2.2")
    assert bridge(report=True).step()
    assert not reports(daemon)


def test_a_ban_for_corrupt_data_is_reported_unless_it_may_have_hit_a_bystander(
    daemon, mock, bridge, monkeypatch
):
    monkeypatch.setattr(qbittorrent_bans, "STATISTICS_LAG", 0)
    running = bridge(report=True)

    def logged(last, pieces, blocked=False):
        entry = {"id": len(mock.log), "timestamp": last, "ip": f"192.0.2.{last}", "blocked": blocked}
        mock.log, mock.wasted = [*mock.log, entry], pieces * PIECE
        assert running.step() and running.step()

    logged(1, 1)  # Before the bridge's time.
    logged(2, 1, blocked=True)
    logged(3, 3)
    logged(4, 4)
    mock.log = []  # qBittorrent restarts.
    logged(5, 1)
    assert reports(daemon) == dict.fromkeys(["192.0.2.3", "192.0.2.5"], "sent a corrupt piece")


@pytest.mark.parametrize(
    ("source", "received", "is_reported"),
    [("192.0.2.1", PIECE, True), ("192.0.2.1", 16 * PIECE, False), ("192.0.2.2", 1, False)],
)
def test_much_corrupt_data_is_blamed_on_a_new_and_only_source(
    daemon, mock, bridge, monkeypatch, source, received, is_reported
):
    monkeypatch.setattr(qbittorrent_bans, "STATISTICS_LAG", 0)
    running = bridge(report=True)
    mock.peers, mock.received = [source], received
    running.step()
    mock.peers, mock.wasted = [], 8 * PIECE
    mock.log = [{"id": 0, "timestamp": 0, "ip": "192.0.2.1", "blocked": False}]
    assert running.step() and running.step()
    assert bool(reports(daemon)) == is_reported


def test_praise_is_sparing_and_the_allowed_and_local_are_spared(daemon, monkeypatch):
    monkeypatch.setattr(reporting, "MAX_PRAISES_A_DAY", 2)
    daemon.cli("allow", "192.0.2.9")
    daemon.client.observe("ip:192.0.2.1", "good")
    reporter = reporting.Reporter(daemon.client)
    for address in ("192.0.2.9", "172.17.0.1", "127.0.0.1", "192.0.2.2"):
        reporter.note(Finding(ip_address(address), "cheated"))
    for last in range(1, 6):
        reporter.note(Finding(ip_address(f"192.0.2.{last}"), "gave", good=True))
    reporter.send()
    assert reports(daemon) == {"192.0.2.2": "cheated"}
    assert reports(daemon, good=True).keys() == {"192.0.2.3", "192.0.2.4"}


@pytest.fixture(params=["4.0", "4.1"])
def transmission(request):
    with StandIn(request.param) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture
def to_transmission(daemon, transmission):
    def make(password=lambda: None, **options):
        rpc = Rpc(Site("Transmission", transmission.url), "me", password)
        return Rounds(
            transmitting.TransmissionBridge(daemon.client, rpc, daemon.home, **options), daemon.client
        )

    yield make
    for state_file in daemon.home.glob("transmission-*"):
        state_file.unlink()


@pytest.fixture
def unpaced(monkeypatch):
    monkeypatch.setattr(transmitting, "RANGES_RELOADED_PER_SECOND", float("inf"))
    monkeypatch.setattr(transmitting, "DROP_AFTER", 0)


@pytest.mark.usefixtures("unpaced")
def test_transmission_4_gets_ipv6_and_loses_the_last_ban(daemon, transmission, to_transmission):
    targets = {"192.0.2.19": "192.0.2.19", "2001:db8::/32": "2001:db8::7"}
    running = to_transmission()
    for target in targets:
        daemon.cli("block", target)
    assert running.step()
    assert all(map(transmission.blocks, targets.values()))
    for target in targets:
        daemon.cli("rules", "remove", target)
    assert running.step() and running.step()
    assert not any(map(transmission.blocks, targets.values()))
    assert transmission.calls.count("blocklist_update") == 2


def test_reloads_are_paced_by_the_lists_length(daemon, transmission, to_transmission, monkeypatch):
    monkeypatch.setattr(transmitting, "RANGES_RELOADED_PER_SECOND", 1e-3)
    running = to_transmission()
    for target in ("192.0.2.1", "192.0.2.5"):
        daemon.cli("block", target)
        assert running.step()
    assert transmission.calls.count("blocklist_update") == 1


def test_the_users_setting_outlasts_restarts_and_comes_back(daemon, transmission, to_transmission):
    own = {"blocklist_url": "", "blocklist_enabled": True}
    transmission.settings |= own
    daemon.cli("block", "192.0.2.1")
    assert to_transmission().step() and to_transmission().step()
    assert transmission.blocks("192.0.2.1")
    assert to_transmission().bridge.lift() == 1
    assert transmission.settings == own and not transmission.blocks("192.0.2.1")
    assert to_transmission().bridge.lift() == 0


def test_a_transmission_that_cannot_reach_us(daemon, transmission, to_transmission, caplog):
    daemon.cli("block", "192.0.2.1")
    transmission.settings["blocklist_enabled"] = True
    to_transmission().step()
    transmission.is_cut_off = True
    running = to_transmission()
    assert not running.step() and not running.step()
    (complaint,) = caplog.messages
    assert "--daemon-url" in complaint and "No Response" in complaint and "token" not in complaint
    assert transmission.calls.count("blocklist_update") == 2
    running.bridge.lift()
    assert not transmission.blocks("192.0.2.1") and "switched off" in caplog.text


def test_transmissions_password_is_tried_once(transmission, to_transmission, caplog):
    transmission.login, password = "me:right", Secret("wrong")
    running = to_transmission(lambda: password)
    assert not any(running.step() for _ in range(3))
    password = RIGHT
    assert running.step()
    assert transmission.failed_logins == 1 and "refused the password of me" in caplog.text


@pytest.mark.usefixtures("unpaced")
def test_a_cheater_is_reported_and_dropped(daemon, transmission, to_transmission):
    quiet, running = to_transmission(), to_transmission(report=True)
    for rounds, expected in ((quiet, set()), (running, {"2001:db8::7"})):
        for progress in (0.5, 0.1, 0.1, 0.1):
            transmission.connect("2001:db8::7", progress)
            assert rounds.step()
        assert reports(daemon).keys() == expected
    for _ in range(3):
        assert running.step()
    assert (transmission.peers, transmission.is_running) == ([], True)
    assert transmission.calls.count("torrent_stop") == (transmission.version == "4.0")


def test_another_programs_deeply_nested_words_are_explained(daemon, mock, bridge, caplog):
    deep = '{"a":' + "[" * 100_000
    mock.answer = lambda route, *_: (200, "Ok." if route == "auth/login" else deep)
    assert not bridge().step()
    assert "is not qBittorrent's Web UI" in caplog.text
    for text in (deep, "-" * 100_000 + "1", "no value"):
        with pytest.raises(BridgeError, match="cannot understand what fail2ban-client printed"):
            printed_value("fail2ban-client", text)
