"""`trustd lists` on a real daemon, against a publisher on loopback."""

import asyncio
import gzip
import ssl
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.certificates import self_signed
from tests.daemons import PATIENCE, DaemonProcess, wait_until
from trustd.daemon.doctor.examination import examine
from trustd.daemon.list_sources import fetch_list
from trustd.integrations.blocklist import Blocklist
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.spans import parse_span
from trustd.store.home import Home
from trustd.store.rows import Subscription

GOOD = b"203.0.113.0/24 ; SBL1\n"


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.headers)
        self.server.open.wait(PATIENCE)
        self.wfile.write(self.server.reply)


def reply(body, status=200, **headers):
    head = {"Content_Length": len(body)} | headers
    lines = [f"{name.replace('_', '-')}: {value}\r\n" for name, value in head.items() if value is not None]
    return f"HTTP/1.1 {status} X\r\n{''.join(lines)}\r\n".encode() + body


@contextmanager
def publishing(tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), Publisher) as server:
        server.requests, server.reply = [], reply(GOOD)
        server.open = threading.Event()
        server.open.set()
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}/drop.txt"
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture
def publisher():
    with publishing() as server:
        yield server


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    daemon = DaemonProcess(tmp_path_factory.mktemp("lists") / "home")
    yield daemon.ready()
    daemon.kill()


@pytest.fixture
def node(shared):
    yield shared
    for each in shared.json("lists")["lists"]:
        shared.cli("lists", "remove", each["name"])


def cidr(node):
    return node.cli("blocklist", "--format", "cidr").split()


def test_a_list_is_fetched_conditionally_outlasts_a_restart_and_can_be_removed(node, publisher):
    date = "Sat, 22 Aug 2026 15:56:45 GMT"
    publisher.reply = reply(gzip.compress(GOOD), ETag='"1"', Last_Modified=date, Content_Encoding="gzip")
    assert node.cli("lists", "add", "drop", publisher.url) == "added drop: 1 entry to block\n"
    assert "already" in node.cli("lists", "add", "drop", publisher.url, ok=False)
    node.kill()
    node.launch().ready()
    assert node.cli("ask", "203.0.113.7").startswith("Blocked: it is on the list drop.")
    assert "list drop" in node.cli("blocklist")
    assert len(publisher.requests) == 1

    publisher.reply = reply(b"", 304)
    node.cli("lists", "update")
    assert [publisher.requests[1][name] for name in ("If-None-Match", "If-Modified-Since")] == ['"1"', date]
    assert cidr(node) == ["203.0.113.0/24"]
    publisher.reply = reply(b"198.51.100.7\n")
    node.cli("lists", "update", "drop")
    assert cidr(node) == ["198.51.100.7/32"]
    node.cli("lists", "remove", "drop")
    assert (cidr(node), node.client.ask("ip:198.51.100.7").blocked) == ([], False)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (reply(b"<html>\n198.51.100.7\n</html>"), "web page"),
        (reply(b"198.51.100.7\n", 503), "HTTP 503"),
        (reply(b""), "empty"),
        (reply(b"198.51.100.7\n", Content_Length=999), "cut off"),
        (reply(b"d\r\n198.51.100.7\n\r\n", Content_Length=None, Transfer_Encoding="chunked"), "cut off"),
        (reply(b"198.51.100.0/2", Content_Length=None), "cut off"),
        (reply(b"", Content_Length=65 << 20), "larger than 64 MiB"),
        (reply(b"", 302, Location="/drop.txt"), "redirects too often"),
        (reply(b"", 302, Location="file:///etc/hosts"), "redirects"),
        (b"SSH-2.0\r\n", "does not speak HTTP"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_reply_keeps_the_old_list_and_says_so(node, publisher, bad, cause):
    node.cli("lists", "add", "drop", publisher.url.replace("//", "//me:secret@") + "?key=secret")
    publisher.reply = bad
    said = [node.cli("lists", "update", ok=False), node.cli("lists"), node.cli("status")]
    said.append(node.cli("lists", "add", "other", publisher.url, ok=False))
    assert all(cause in each for each in said), said
    assert "secret" not in "".join(said) + node.log.read_text()
    assert (cidr(node), len(node.json("lists")["lists"])) == (["203.0.113.0/24"], 1)


def test_updating_all_lists_does_not_wait_for_the_first(node, publisher, tmp_path):
    (file := tmp_path / "mine.txt").write_text("198.51.100.7")
    node.cli("lists", "add", "a", publisher.url)
    node.cli("lists", "add", "b", file)
    file.write_text("198.51.100.9")
    publisher.open.clear()
    with ThreadPoolExecutor() as pool:
        updating = pool.submit(node.json, "lists", "update")
        wait_until(lambda: node.client.ask("ip:198.51.100.9", via="local").blocked, PATIENCE / 2)
        publisher.open.set()
    assert [(each["name"], each["error"]) for each in updating.result()["lists"]] == [
        ("a", None),
        ("b", None),
    ]


def test_a_download_is_not_held_in_memory(publisher):
    publisher.reply = reply(body := GOOD * 1_000_000)
    tracemalloc.start()
    try:
        download = asyncio.run(fetch_list(Subscription(publisher.url, every=3600)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    with download.content as content:
        assert (content.read() == body, peak < len(body) / 2) == (True, True)


def test_https_needs_a_trusted_certificate_and_never_falls_back_to_http(publisher, tmp_path, monkeypatch):
    certificate, key = self_signed(tmp_path / "publisher", "127.0.0.1")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with publishing(tls) as secure:
        wanted = Subscription(secure.url, every=3600)
        with pytest.raises(InvalidInputError, match=r"certificate of 127\.0\.0\.1 is refused"):
            asyncio.run(fetch_list(wanted))
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with asyncio.run(fetch_list(wanted)).content as content:
            assert content.read() == GOOD
        secure.reply = reply(b"", 302, Location=publisher.url)
        with pytest.raises(InvalidInputError, match="from https to plain http"):
            asyncio.run(fetch_list(wanted))


def test_a_file_is_named_from_the_users_folder_and_read_again(node, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "No such file" in node.cli("lists", "add", "mine", "mine.txt", ok=False)
    assert "name comes first" in node.cli("lists", "add", "./mine.txt", "mine", ok=False)
    assert "a name of letters" in node.cli("lists", "add", "my list", "mine.txt", ok=False)
    assert "not a regular file" in node.cli("lists", "add", "mine", ".", ok=False)
    assert "http or https" in node.cli("lists", "add", "mine", "ftp://127.0.0.1/list", ok=False)
    (tmp_path / "mine.txt").write_text("203.0.113.7\n\x1b[2Jtypo\n")
    assert "line 2, '\\x1b[2Jtypo'" in node.cli("lists", "add", "mine", "mine.txt")
    (tmp_path / "mine.txt").write_text("203.0.113.8")
    node.cli("lists", "update")
    (tmp_path / "mine.txt").unlink()
    node.cli("lists", "update", ok=False)
    assert "No such file" in next(
        each.detail for each in examine(Home(node.home), {}) if each.check == "lists"
    )
    assert cidr(node) == ["203.0.113.8/32"]


def test_an_enforcer_gets_only_what_changed_and_is_woken_for_it(node, publisher):
    def get(**headers):
        connection = HTTPConnection(node.url.removeprefix("http://"))
        connection.request("GET", f"/v1/blocklist?token={node.token}", headers=headers)
        with closing(connection), connection.getresponse() as response:
            return response.status, {"If-None-Match": response.headers["ETag"]}

    node.cli("lists", "add", "drop", publisher.url)
    blocklist, (_, known) = Blocklist(node.client), get()
    assert blocklist.refresh().added == {parse_span("203.0.113.0/24")}
    node.client.observe("service:printer", "bad")
    assert (get(**known)[0], bool(blocklist.refresh(wait=0.01))) == (304, False)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(blocklist.refresh, wait=30)
        node.client.allow("203.0.113.0")
        assert waiting.result(20) == (
            {parse_span("203.0.113.0/24")},
            {parse_span("203.0.113.1-203.0.113.255")},
        )
    assert get(**known)[0] == 200

    node.stop()
    node.launch().ready().client.remove_rule("203.0.113.0")
    assert blocklist.refresh().added == {parse_span("203.0.113.0/24")}


def test_an_allow_list_takes_an_earlier_mistake_back_from_a_friend(launch, tmp_path):
    anna, ben = launch("anna"), launch("ben")
    ben.ready().client.join(anna.ready().client.invite("ben").invitation)
    for address in ("203.0.113.7", "198.51.100.7"):
        anna.client.observe(f"ip:{address}", "bad", topic="nginx")
    wait_until(lambda: len(cidr(ben)) == 2)
    (tmp_path / "cdn.txt").write_text("203.0.113.0/24")
    anna.cli("lists", "add", "cdn", tmp_path / "cdn.txt", "--allow")
    wait_until(lambda: cidr(ben) == ["198.51.100.7/32"])
    anna.cli("lists", "remove", "cdn")
    assert anna.client.ask("ip:203.0.113.7").blocked, "the observation itself is kept"
