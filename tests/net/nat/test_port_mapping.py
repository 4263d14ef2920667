"""Port mapping, against miniupnpd on a router in a namespace, and against routers that misbehave."""

import subprocess
import sys
from pathlib import Path

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from tests.net.nodes import Node, until
from tests.net.worker import PORT, Worker, eventually
from tests.netns import Internet
from trustd.net.nat import port_mapping
from trustd.net.nat.upnp import MAX_ANSWER_BYTES, RouterError, open_router

MINIUPNPD = Path(__file__).parents[3] / ".programs/usr/sbin/miniupnpd"
ROUTER = "192.0.3.1"
"""miniupnpd wants an address outside the documentation blocks. No packet can leave the namespaces."""
TABLES = """
table inet filter {
    chain miniupnpd { }
    chain prerouting_miniupnpd { }
    chain postrouting_miniupnpd { }
    chain forwarding { type filter hook forward priority 0; jump miniupnpd; }
    chain prerouting { type nat hook prerouting priority -100; jump prerouting_miniupnpd; }
    chain postrouting { type nat hook postrouting priority 99; jump postrouting_miniupnpd; }
}
"""
SETTINGS = """
ext_ifname=eth0
listening_ip=lan
ipv6_disable=yes
secure_mode=yes
uuid=00000000-0000-4000-8000-000000000000
minissdpdsocket={folder}/none
"""


class Home:
    def __init__(self, internet, folder):
        self.internet, self.lan, self._folder = internet, internet.lan(ROUTER), folder
        (folder / "miniupnpd.conf").write_text(SETTINGS.format(folder=folder))

    def start_upnp(self):
        router, folder = self.lan.router, self._folder
        router.run("nft", "-f", "-", input=f"table inet filter\ndelete table inet filter\n{TABLES}")
        options = ["-d", "-f", folder / "miniupnpd.conf", "-P", folder / "pid"]
        with (folder / "miniupnpd.log").open("a") as log:
            return router.start(MINIUPNPD, *options, stdout=log, stderr=log)

    def mappings(self):
        listing = self.lan.router.run("nft", "list", "chain", "inet", "filter", "prerouting_miniupnpd")
        return listing.stdout.count("dnat")


@pytest.fixture
def home(tmp_path):
    if not MINIUPNPD.exists():
        pytest.skip("tests/install-programs.sh unpacks miniupnpd")
    with Internet() as internet:
        yield Home(internet, tmp_path)


@pytest.mark.integration
def test_mapped_nodes_are_dialled_from_afar_and_leave_no_mapping(home):
    home.start_upnp()
    far = Worker(home.internet.host(), "far")
    unasked = Worker(home.lan.host(), "unasked", far)
    eventually(lambda: unasked.status()["contacts"], 30)
    node = Worker(home.lan.host(), "node", far, port_mapping=True)
    node.status()
    print("dialled after", eventually(lambda: node.status()["reachable"], 30))
    address = node.status()["port_mapping"]["address"]
    assert address.startswith(ROUTER) and node.call("whereabouts")[0] == [address, node.address]
    eventually(lambda: far.status()["contacts"], 30)
    assert {"id": node.id, "address": address, "linked": True} in far.call("peers")
    assert home.mappings() == 2 and not unasked.status()["reachable"]
    rival = Worker(home.lan.host(), "node", port_mapping=True)  # The same key asks for the same port.
    eventually(lambda: rival.status()["port_mapping"]["address"] not in (None, address), 30)
    rival.stop()
    assert home.mappings() == 2
    node.stop()
    assert home.mappings() == 0


@pytest.mark.integration
async def test_a_mapping_is_made_late_and_renewed_after_the_router_restarts(home, monkeypatch):
    monkeypatch.setattr(port_mapping, "RENEW_SECONDS", 0.2)
    monkeypatch.setattr(port_mapping, "FIRST_PAUSE_SECONDS", 0.2)
    host, node = home.lan.host(), Node("node", listen=f"[::]:{PORT}", port_mapping=True)
    with host.entered():
        await node.start()
        try:
            await until(lambda: node.status().port_mapping.error == "no router answers to UPnP")
            for _ in range(2):
                daemon = home.start_upnp()
                await until(lambda: node.status().port_mapping.address and home.mappings() == 2)
                daemon.terminate()
                daemon.wait()
            await until(lambda: node.status().port_mapping.error)
            assert node.whereabouts()[0] == [f"{host.address}:{PORT}"]
        finally:
            await node.close()


@pytest.mark.parametrize(
    ("answer", "host", "reason"),
    [
        ({"text": "<"}, "127.0.0.1", "no usable answer"),
        ({"body": bytes(MAX_ANSWER_BYTES + 1)}, "127.0.0.1", "too long"),
        ({"status": 302, "headers": {"Location": "/elsewhere"}}, "127.0.0.1", "no usable answer"),
        ({"text": ""}, "127.0.0.2", "another host"),
    ],
)
async def test_a_router_is_not_followed_elsewhere_nor_read_without_end(answer, host, reason):
    asked = []

    async def describe(request):
        asked.append(request.path)
        return web.Response(**answer)

    application = web.Application()
    application.router.add_get("/{path}", describe)
    async with TestServer(application, host="127.0.0.1") as server:
        with pytest.raises(RouterError, match=reason):
            await open_router(host, str(server.make_url("/root.xml")))
    assert asked == (["/root.xml"] if host == "127.0.0.1" else [])


def test_the_library_is_not_imported_until_it_is_asked_for():
    code = "import sys, trustd.net.peering; sys.exit('async_upnp_client' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
