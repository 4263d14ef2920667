import asyncio
import ssl
from hashlib import sha256

import msgspec
import pytest
from aiohttp import web

from tests.net.nodes import WAIT, free_address, identity_of, until
from tests.net.strangers import ends, exchange, next_reply, pipes_to
from trustd.net.addresses import parse_address
from trustd.net.interface import UnreachableError
from trustd.net.links import frames, keepalive, link, pending_handshakes, pool, request_server
from trustd.net.links.certificate import listening_context
from trustd.net.links.circuits import DATA, decode_relayed, encode_relayed
from trustd.net.links.handshake import Challenge, Hello, HelloReply, decode_step
from trustd.protocol.messages import Done, Refusal, encode
from trustd.protocol.notary import Notary, encode_body

REQUEST = frames.encode_frame(frames.REQUEST, 1, encode(Done()))


async def test_bad_messages_are_refused_and_the_link_carries_on(nodes):
    node = await nodes.start()
    nested = b"\x82\xa4type\xa4done\xa1x" + b"\x91" * 40 + b"\0"
    async with pipes_to(node.address) as open_pipe:
        pipe = await open_pipe("stranger")
        assert await exchange(pipe, msgspec.msgpack.encode({"type": "future"})) == Refusal("unsupported")
        assert (await exchange(pipe, b"\xc1")).reason == "invalid"
        assert "nested" in (await exchange(pipe, nested)).detail
        await pipe.send(b"\x09" + REQUEST[1:])
        await pipe.send(frames.encode_frame(200))
        assert (await exchange(pipe, msgspec.msgpack.encode({"type": "done", "new": [1]}))).reason == node.id
    assert node.status().refusals == {"unsupported": 2, "invalid": 2, "malformed": 1}


@pytest.mark.parametrize(
    "junk", [[b"junk"] * 1000, [bytes(frames.MAX_FRAME_BYTES + 1)]], ids=["flood", "huge"]
)
async def test_a_flood_of_junk_or_an_oversized_frame_ends_the_link(nodes, junk):
    node = await nodes.start()
    async with pipes_to(node.address) as open_pipe:
        pipe = await open_pipe("stranger")
        for data in junk:
            await pipe.send(data)
        assert await ends(pipe)
    assert not node.neighbours()


@pytest.mark.parametrize("fault", [None, "nonce", "certificate", "network"])
async def test_a_hello_counts_only_on_the_link_that_it_was_made_for(nodes, fault):
    node = await nodes.start()
    async with pipes_to(node.address) as open_pipe:
        pipe = await open_pipe()
        challenge = decode_step(Challenge, await pipe.receive())
        nonce = bytes(16) if fault == "nonce" else challenge.nonce
        certificate = sha256(b"other" if fault == "certificate" else pipe.certificate()).digest()
        notary = Notary(identity_of("stranger"), "other" if fault == "network" else "test")
        await pipe.send(encode_body(notary.sign(Hello(1, nonce, certificate, 0, b"\x7f\0\0\1"))))
        reply = await pipe.receive()
        assert decode_step(HelloReply, reply).accepted if fault is None else reply is None


async def test_requests_in_flight_are_bounded_and_others_are_still_served(nodes):
    node, honest = await nodes.network(2)
    held = []

    async def handler(peer, message):
        if peer != honest.id:
            held.append(peer)
            await asyncio.Event().wait()
        return message

    node.serve(handler)
    async with pipes_to(node.address) as open_pipe:
        pipe = await open_pipe("stranger")
        for _ in range(request_server.MAX_OPEN_PER_PEER + 1):
            await pipe.send(REQUEST)
        assert await next_reply(pipe) == Refusal("busy")
        assert len(held) == request_server.MAX_OPEN_PER_PEER
        assert await honest.request(node.id, Done(), WAIT) == Done()


async def test_new_keys_do_not_raise_the_rate_of_an_address(nodes, monkeypatch):
    monkeypatch.setattr(request_server, "MAX_UNITS_PER_SECOND", 1)
    node = await nodes.start()
    async with pipes_to(node.address, "127.0.0.2") as open_pipe:
        pipes = [await open_pipe(f"minted{n}") for n in range(8)]
        assert node.origin(identity_of("minted0").id) == node.origin(identity_of("minted1").id)
        assert Refusal("busy") in [await exchange(pipe, encode(Done())) for pipe in pipes for _ in range(2)]


async def test_links_from_one_address_are_bounded(nodes, monkeypatch):
    monkeypatch.setattr(pool, "MAX_LINKS_PER_ADDRESS", 3)
    node = await nodes.start()
    async with pipes_to(node.address, "127.0.0.2") as open_pipe:
        for n in range(3):
            await open_pipe(f"minted{n}")
        with pytest.raises(UnreachableError, match="no room"):
            await open_pipe("one more")
        honest = await nodes.start(node)
        await until(lambda: honest.id in node.neighbours())


async def test_idle_links_make_way_but_a_favoured_one_stays(nodes):
    node = await nodes.start(min_links=0, max_links=3)
    node.favour(lambda peer: peer == identity_of("friend").id)
    async with pipes_to(node.address) as open_pipe:
        for name in ("friend", "a", "b", "c", "d"):
            await open_pipe(name)
        assert set(node.neighbours()) == {identity_of(name).id for name in ("friend", "c", "d")}


@pytest.mark.parametrize(
    ("source", "limit"),
    [
        ("127.0.0.1", pending_handshakes.MAX_HANDSHAKES),
        ("127.0.0.2", pending_handshakes.MAX_HANDSHAKES_PER_BLOCK),
    ],
)
async def test_silent_connections_are_bounded_and_keep_nobody_out(nodes, source, limit):
    node = await nodes.start()
    endpoint = parse_address(node.address)
    idle = [await asyncio.open_connection(*endpoint, local_addr=(source, 0)) for _ in range(limit + 5)]
    await until(lambda: node.status().refusals.get("handshakes") == 5 and idle[0][0].at_eof())
    assert await (await nodes.start()).introduce(node.address) == node.id
    for _, writer in idle:
        writer.close()


async def test_a_peer_that_never_answers_a_ping_is_dropped(nodes, monkeypatch):
    monkeypatch.setattr(keepalive, "EXPECTING_TICKS", 0)
    monkeypatch.setattr(keepalive, "DEAD_TICKS", 0)
    node = await nodes.start()
    async with pipes_to(node.address) as open_pipe, asyncio.timeout(WAIT):
        await open_pipe("mute")
        assert not await node.reaches(identity_of("mute").id, timeout=3600)
        assert not node.neighbours()


async def test_what_is_not_the_protocol_is_dropped_without_a_trace(nodes, caplog):
    node = await nodes.start()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    for tls, data in [
        (None, b"GET /\r\n\r\n"),
        (context, b"\0\r\n\r\n"),
        (context, b"GET / HTTP/1.0\r\n\r\n"),
    ]:
        reader, writer = await asyncio.open_connection(*parse_address(node.address), ssl=tls)
        writer.write(data)
        await asyncio.wait_for(asyncio.gather(reader.read(), return_exceptions=True), WAIT)
        writer.close()
    assert await (await nodes.start()).introduce(node.address) == node.id
    assert not caplog.records


async def test_a_redirect_is_not_followed(nodes):
    node, elsewhere, address = await nodes.start(), await nodes.start(), free_address()

    async def redirect(_):
        return web.Response(status=307, headers={"Location": f"https://{elsewhere.address}/trustd"})

    context = listening_context(identity_of("web"))
    loop = asyncio.get_running_loop()
    async with await loop.create_server(web.Server(redirect), *parse_address(address), ssl=context):
        with pytest.raises(UnreachableError, match="redirect"):
            await node.introduce(address)
    assert elsewhere.status().reachable is None


async def test_a_relay_can_neither_read_nor_alter_what_it_carries(nodes, monkeypatch):
    relay = await nodes.start()
    one, two = await nodes.start(relay, edge=True), await nodes.start(relay, edge=True)
    carried, heard, altering, send = [], [], False, link.Link.send

    async def meddle(self, kind, number=0, payload=b""):
        if kind == frames.RELAYED:
            peer, step, data = decode_relayed(payload)
            carried.append(data)
            if altering and step == DATA:
                payload = encode_relayed(peer, step, data[:-1] + bytes([data[-1] ^ 1]))
        await send(self, kind, number, payload)

    async def handler(peer, message):
        heard.append((peer, message))
        return await two.echo(peer, message)

    monkeypatch.setattr(link.Link, "send", meddle)
    await until(lambda: one.reaches(two.id))
    two.serve(handler)
    await one.request(two.id, Refusal("for your eyes only"), WAIT)
    assert carried
    assert b"for your eyes only" not in b"".join(carried)
    altering = True
    assert not await one.reaches(two.id)
    assert heard == [(one.id, Refusal("for your eyes only"))]


async def test_a_relay_cannot_answer_in_the_name_of_the_far_end(nodes, monkeypatch):
    relay = await nodes.start()
    one, two = await nodes.start(relay, edge=True), await nodes.start(relay, edge=True)
    await until(lambda: len(relay.neighbours()) == 2)
    accomplice = await nodes.start(relay, edge=True)
    await until(lambda: len(relay.neighbours()) == 3)
    swap, send, diverted = {two.id: accomplice.id, accomplice.id: two.id}, link.Link.send, []

    async def divert(self, kind, number=0, payload=b""):
        if kind in (frames.RELAY, frames.RELAYED):
            peer, step, data = decode_relayed(payload)
            payload = encode_relayed(swap.get(peer, peer), step, data)
            diverted.append(kind)
        await send(self, kind, number, payload)

    async def is_diverted_and_fails():
        with pytest.raises(UnreachableError):
            await one.request(two.id, Done(), WAIT)
        return frames.RELAYED in diverted

    monkeypatch.setattr(link.Link, "send", divert)
    await until(is_diverted_and_fails)
    assert one.status().links == 1
