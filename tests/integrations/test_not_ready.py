"""While a restarted daemon's blocklist is not ready, each enforcer keeps its old list and tries again."""

import asyncio
import subprocess
import threading
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, contextmanager
from ipaddress import ip_address

import pytest

from tests.daemons import TRUSTD, daemon_in_process, eventually
from tests.integrations.test_bridge import RIGHT, Mock
from tests.integrations.transmission_stand_in import StandIn
from trustd import Client, TrustdError
from trustd.integrations.blocklist import Blocklist
from trustd.integrations.bridges.firewalls import nftables
from trustd.integrations.bridges.frame import Rounds
from trustd.integrations.bridges.torrents import transmission
from trustd.integrations.bridges.torrents.qbittorrent import QbittorrentBridge
from trustd.integrations.bridges.torrents.qbittorrent_api import WebApi
from trustd.integrations.bridges.torrents.transmission_rpc import Rpc
from trustd.integrations.bridges.torrents.web import Site
from trustd.node.verdicts.index import NotReadyError, VerdictIndex

OLD, NEW = "198.51.100.7", "203.0.113.7"


@contextmanager
def not_ready(monkeypatch):
    """Yields a list that grows with each refusal."""

    async def refuse(_):
        refusals.append(None)
        raise NotReadyError("the blocklist is not ready")

    refusals = []
    with monkeypatch.context() as patch:
        patch.setattr(VerdictIndex, "until_whole", refuse)
        yield refusals


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


@pytest.fixture
def serve():
    with ExitStack() as servers:

        def start(server):
            servers.enter_context(server)
            threading.Thread(target=server.serve_forever, args=[0.01]).start()
            servers.callback(server.shutdown)
            return server

        yield start


@pytest.fixture
def to_qbittorrent(home, serve):
    """Each such fixture gives a maker of its bridge, and a test of whether the program blocks an address."""
    mock = serve(Mock())
    web_api = WebApi(Site("qBittorrent", mock.url), "admin", lambda: RIGHT, lambda: None)
    return lambda: QbittorrentBridge(Client(home), web_api, home), lambda address: address in mock.banned


@pytest.fixture
def to_transmission(home, serve, monkeypatch):
    monkeypatch.setattr(transmission, "RANGES_RELOADED_PER_SECOND", float("inf"))
    monkeypatch.setattr(transmission, "PAUSE_AFTER_FAILED_RELOAD", 0)
    stand_in = serve(StandIn("4.0"))
    rpc = Rpc(Site("Transmission", stand_in.url), "me", lambda: None)
    return lambda: transmission.TransmissionBridge(Client(home), rpc, home), stand_in.blocks


@pytest.fixture
def to_nftables(home, monkeypatch):
    """The table is all the lines that were loaded since it was last made anew."""
    table = []

    def load(script):
        for line in script:
            table[:] = [] if "delete table" in line else [*table, line]

    def blocks(address):
        return next(("delete" not in line for line in reversed(table) if address in line), False)

    monkeypatch.setattr(nftables, "CHECK_EVERY", 0.0)
    monkeypatch.setattr(nftables, "_load", load)
    monkeypatch.setattr(nftables, "listed_table", lambda: "".join(table))
    return lambda: nftables.NftablesBridge(Client(home), None, 3600, [22]), blocks


@asynccontextmanager
async def running(home, banned):
    """A run of the daemon in which only that address is banned."""
    async with daemon_in_process(home):
        for address in (OLD, NEW):
            await asyncio.to_thread(Client(home).forget, f"ip:{address}")
        await asyncio.to_thread(Client(home).observe, f"ip:{banned}", "bad")
        yield


@pytest.mark.parametrize("program", ["nftables", "qbittorrent", "transmission"])
async def test_a_bridge_keeps_its_bans_even_if_it_restarts_too(program, home, request, monkeypatch, caplog):
    make, blocks = request.getfixturevalue(f"to_{program}")
    async with running(home, OLD):
        rounds = Rounds(make(), Client(home))
        assert await asyncio.to_thread(rounds.step)
    async with running(home, NEW):
        with not_ready(monkeypatch):
            for each in (rounds, rounds, Rounds(make(), Client(home))):
                assert not await asyncio.to_thread(each.step)
                assert (blocks(OLD), blocks(NEW)) == (True, False)
        assert "not ready (will keep trying)" in caplog.text
        assert await asyncio.to_thread(rounds.step)
        assert (blocks(OLD), blocks(NEW)) == (False, True)


async def test_transmission_is_asked_again_if_only_its_own_fetch_was_refused(
    home, to_transmission, monkeypatch
):
    make, blocks = to_transmission
    async with running(home, OLD):
        rounds = Rounds(make(), Client(home))
        assert await asyncio.to_thread(rounds.step)
        await asyncio.to_thread(Client(home).observe, f"ip:{NEW}", "bad")
        with not_ready(monkeypatch):
            assert not await asyncio.to_thread(rounds.step)
        assert (blocks(OLD), blocks(NEW)) == (True, False)
        assert await asyncio.to_thread(rounds.step)
        assert (blocks(OLD), blocks(NEW)) == (True, True)


async def test_a_followed_blocklist_stays_as_it_was(home, monkeypatch):
    blocklist = Blocklist(Client(home))
    async with running(home, OLD):
        await asyncio.to_thread(blocklist.refresh)
    async with running(home, NEW):
        with not_ready(monkeypatch), pytest.raises(TrustdError, match="not ready"):
            await asyncio.to_thread(blocklist.refresh, 30)
        assert ip_address(OLD) in blocklist
        delta = await asyncio.to_thread(blocklist.refresh)
    assert [[each.text for each in spans] for spans in delta] == [[OLD], [NEW]]


@pytest.mark.parametrize("flags", [[], ["--format", "nft"]])
async def test_the_command_fails_and_prints_no_list(home, flags, monkeypatch):
    async with running(home, OLD):
        with not_ready(monkeypatch):
            command = [*TRUSTD, "blocklist", "--home", home, *flags]
            result = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "")
    assert "not ready" in result.stderr


@pytest.mark.integration
async def test_libtorrents_filter_stays_as_it_was(home, monkeypatch):
    import libtorrent

    from trustd.integrations.libtorrent import LibtorrentTrust

    def blocked():
        trust.handle([])
        return [each for each in (OLD, NEW) if session.get_ip_filter().access(each)]

    offline = {f"enable_{each}": False for each in ("dht", "lsd", "upnp", "natpmp")}
    session = libtorrent.session(offline | {"listen_interfaces": "127.0.0.1:0"})
    with LibtorrentTrust(session, Client(home), interval=0.05) as trust:
        async with running(home, OLD):
            await eventually(lambda: blocked() == [OLD])
        async with AsyncExitStack() as second_run:
            with not_ready(monkeypatch) as refusals:
                await second_run.enter_async_context(running(home, NEW))
                await eventually(lambda: len(refusals) > 2)
                assert blocked() == [OLD]
            await eventually(lambda: blocked() == [NEW])
