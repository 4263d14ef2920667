"""Friends, bans, bridges and what needs attention, as real daemons report them."""

import asyncio

import pytest

from tests.daemons import daemon_in_process, eventually
from tests.node.scenarios import addresses
from trustd import AsyncClient
from trustd.api import tally
from trustd.client import endpoints, requests
from trustd.net.tasks import Tasks
from trustd.node.quotas import Allowance


def client_of(daemon):
    return AsyncClient(url=daemon.url, token=daemon.token)


@pytest.fixture
async def client(daemon):
    async with client_of(daemon) as opened:
        yield opened


async def friends(client):
    return (await client.call(endpoints.FRIENDS)).friends


async def only_friend(client, **wanted):
    async def matching():
        [friend] = await friends(client)
        return all(getattr(friend, name) == value for name, value in wanted.items()) and friend

    return await eventually(matching)


async def befriend(client, other):
    await other.join((await client.invite("seedbox")).invitation, "office")


async def test_a_friend_is_shown_online_with_its_reports_and_later_as_last_seen(tmp_path):
    async with daemon_in_process(tmp_path / "a") as daemon, client_of(daemon) as client:
        async with daemon_in_process(tmp_path / "b") as its_daemon, client_of(its_daemon) as other:
            await befriend(client, other)
            for address in ("203.0.113.7", "203.0.113.8"):
                await other.observe(f"ip:{address}", "bad", topic="ssh", reason="guessed passwords")
            await only_friend(client, name="seedbox", online=True, mutual=True, reports=2, standing="good")
            status = await client.status()
            assert (status.friends, status.friends_online, status.bans) == (1, 1, 2)
            said = await client.call(endpoints.EXPLAIN, requests.Ask(subject="ip:203.0.113.7"))
            assert "seedbox reported it" in said.sentence and said.report.blocked
            await client.allow("203.0.113.8")
            assert (await client.status()).bans == 1
            await other.remove_friend(status.id)
            await only_friend(client, mutual=False)
        gone = await only_friend(client, online=False)
        assert gone.last_seen > status.time
    async with daemon_in_process(tmp_path / "a") as daemon, client_of(daemon) as client:
        await only_friend(client, online=False, last_seen=gone.last_seen, reports=2)
        assert (await client.status()).attention[0].check == "peers"


async def test_a_rotated_key_is_no_second_friend_and_an_expelled_one_is_not_suspended(tmp_path):
    async with (
        daemon_in_process(tmp_path / "a", closed=True) as daemon,
        daemon_in_process(tmp_path / "b") as its_daemon,
        client_of(daemon) as client,
        client_of(its_daemon) as other,
    ):
        await befriend(client, other)
        await only_friend(client, online=True)
        new = await other.call(endpoints.KEY_ROTATE, requests.RotateKey())
        await only_friend(client, node=new.id, name="seedbox", standing="good")
        assert [each.node for each in (await client.call(endpoints.PEERS)).peers] == [new.id]
        await client.call(endpoints.EXPEL, requests.AboutNode(new.id))
        await only_friend(client, standing="expelled")
        assert [(each.standing, each.suspended) for each in await client.friends()] == [("expelled", False)]


async def test_a_friend_without_a_link_is_called_before_it_is_shown_as_away(tmp_path):
    async with (
        daemon_in_process(tmp_path / "b", min_links=0) as other,
        daemon_in_process(tmp_path / "c", min_links=0, learn=False) as quiet,
    ):
        peering, friend = quiet.runtime.peering, other.runtime.node.id
        await peering.introduce(other.runtime.peering.address)
        await quiet.runtime.node.witnesses.tnl.add(friend)
        await eventually(lambda: friend in peering._overlay.table.contacts)
        peering._pool.links[friend].close()
        await eventually(lambda: not peering.is_linked(friend))
        assert [each.online for each in await quiet.runtime.overview.friends_in_full()] == [True]


async def test_a_blocked_friend_is_told_from_a_refused_one(client):
    await client.add_friend("5f" * 20, "phone")
    await client.block(f"node:{'5f' * 20}")
    await only_friend(client, standing="blocked", last_seen=None, mutual=False, reports=0)
    assert (await client.status()).blocks == 1


async def test_a_bridge_that_falls_silent_is_stale_also_after_a_restart(tmp_path):
    async def state():
        return [each.state for each in (await client.status()).bridges]

    async def is_stale():
        return await state() == ["stale"]

    async with daemon_in_process(tmp_path) as daemon, client_of(daemon) as client:
        assert [each.check for each in (await client.status()).attention] == ["tnl", "bridges"]
        worked = await client.call(endpoints.HEARTBEAT, requests.Heartbeat("nftables", 60))
        assert [each.check for each in (await client.status()).attention] == ["tnl"]
        await client.call(endpoints.HEARTBEAT, requests.Heartbeat("nftables", 60, error="no\x1b[2J nft"))
        assert await state() == ["failing"]
        assert (await client.status()).attention[0].detail == "the bridge to nftables fails: no [2J nft"
        await client.call(endpoints.HEARTBEAT, requests.Heartbeat("nftables", 0.05, error="no nft"))
    async with daemon_in_process(tmp_path) as daemon, client_of(daemon) as client:
        await eventually(is_stale)
        status = await client.status()
        assert (status.bridges[0].succeeded, status.attention[0].level) == (worked.succeeded, "problem")
        await client.call(endpoints.BRIDGE_FORGET, requests.AboutBridge("nftables"))
        assert await state() == []


async def test_a_slow_count_does_not_hold_up_its_reader_and_is_not_repeated_at_once(monkeypatch):
    monkeypatch.setattr(tally, "PATIENCE", 0.05)
    monkeypatch.setattr(tally, "REST_PER_SECOND_OF_COUNTING", 1e6)
    may_end, counts = asyncio.Event(), []

    async def count():
        counts.append(await may_end.wait())
        return len(counts)

    slow = tally.Tally(count, Tasks(1))
    assert [await slow.get(), await slow.get()] == [None, None]
    may_end.set()
    assert [await slow.get(), await slow.get()] == [1, 1]


async def test_reports_that_their_holders_refuse_need_attention_until_they_are_placed(
    daemon, client, tmp_path, monkeypatch
):
    async def hints():
        return [each.detail for each in (await client.status()).attention if each.check == "publishing"]

    async def is_clear():
        return not await hints()

    async with daemon_in_process(tmp_path / "holder", bootstrap=(daemon.runtime.peering.address,)) as holder:
        await eventually(daemon.runtime.node.context.network.neighbours)
        with monkeypatch.context() as spent:
            spent.setattr(holder.runtime.node.queries.holders, "_quota", Allowance(1e-9, 2))
            await client.call(endpoints.OBSERVE, [requests.Outcome(each, "bad") for each in addresses(3)])
            assert await eventually(hints) == ["3 of your reports wait to be published for strangers"]
        await eventually(is_clear)
        assert (await holder.runtime.store.totals()).tickets == 3
