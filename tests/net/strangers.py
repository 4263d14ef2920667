"""Peers that speak the wire formats by hand, to break their rules against a node that the test started."""

import asyncio
import secrets
import socket
from contextlib import asynccontextmanager

from tests.net.nodes import WAIT, identity_of
from trustd.net.addresses import parse_address
from trustd.net.links import frames, websocket
from trustd.net.links.handshake import Handshake
from trustd.net.overlay import datagrams
from trustd.net.overlay.datagrams import Datagram, Reply, RpcRequest
from trustd.protocol import messages
from trustd.protocol.notary import Notary


@asynccontextmanager
async def pipes_to(address, source="127.0.0.1"):
    """Yields a function that opens a pipe; given a name, it also shakes hands under that name's key."""
    connector, opened, endpoint = websocket.make_connector(source), [], parse_address(address)

    async def open_pipe(name=None):
        opened.append(pipe := await websocket.connect(connector, endpoint))
        if name is not None:
            identity = identity_of(name)
            await Handshake(identity, Notary(identity, "test")).dial(pipe, None, endpoint[1], 0)
        return pipe

    try:
        yield open_pipe
    finally:
        for pipe in opened:
            pipe.abort()
        await connector.close()


async def next_reply(pipe):
    async with asyncio.timeout(WAIT):
        while (frame := frames.decode_frame(await pipe.receive()))[0] != frames.REPLY:
            pass
    return messages.decode(frame[2])


async def exchange(pipe, payload):
    await pipe.send(frames.encode_frame(frames.REQUEST, 1, payload))
    return await next_reply(pipe)


async def ends(pipe):
    async with asyncio.timeout(WAIT):
        while await pipe.receive() is not None:
            pass
    return True


class UdpStranger(socket.socket):
    def __init__(self, node, name="stranger", host="127.0.0.1"):
        super().__init__(type=socket.SOCK_DGRAM)
        self.setblocking(False)
        self.bind((host, 0))
        self.node, self.port = node, self.getsockname()[1]
        self.notary = Notary(identity_of(name), "test")

    def question(self, padded_to=1000, to=None, port=0, **fields):
        nonce = secrets.token_bytes(datagrams.NONCE_BYTES)
        body = RpcRequest(nonce, bytes.fromhex(to or self.node.id), port, **fields)
        return self.pack(datagrams.QUESTION, nonce, body, padded_to)

    def pack(self, kind, nonce, body, padded_to=0):
        datagram = Datagram(datagrams.network_tag("test"), kind, 0, nonce, self.notary.sign(body))
        return datagrams.encode_datagram(datagram, padded_to)

    def post(self, data):
        self.sendto(data, parse_address(self.node.address))

    async def next_datagram(self):
        async with asyncio.timeout(WAIT):
            return await asyncio.get_running_loop().sock_recv(self, 2048)

    async def ask(self, **fields):
        self.post(self.question(**fields))
        while (datagram := datagrams.decode_datagram(await self.next_datagram())).kind != datagrams.REPLY:
            pass
        return self.notary.open(Reply, datagram.signed)

    async def provoked_by(self, data):
        """All that the node sends because of one datagram: what comes before its reply to a later ping."""
        self.post(data)
        self.post(marker := self.question())
        received, nonce = [], datagrams.decode_datagram(marker).nonce
        while datagrams.decode_datagram(data := await self.next_datagram()).nonce != nonce:
            received.append(data)
        return received

    def answer(self, question, **fields):
        nonce = datagrams.decode_datagram(question).nonce
        self.post(self.pack(datagrams.REPLY, nonce, Reply(nonce, True, b"", **fields)))

    async def join(self):
        _, check = await self.provoked_by(self.question(port=self.port))
        self.answer(check)
        await self.ask()
