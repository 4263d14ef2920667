"""A `Peering` in a process of its own, driven by lines of JSON."""

import asyncio
import json
import subprocess
import sys
import time
from pathlib import Path

import msgspec
import uvloop

from tests.net.nodes import Node, Roster, identity_of

PORT = 4000


class Worker:
    """The test's end. `host` is a namespace.

    Beside the node's options, it takes `friends` to favour, and the `members` that a gate knows.
    """

    def __init__(self, host, name, *through, **options):
        self.host, self.id = host, identity_of(name).id
        options = {"listen": f"[::]:{PORT}", "bootstrap": [other.address for other in through]} | options
        self.process = host.start(
            *(sys.executable, "-m", __name__, name, json.dumps(options)),
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    @property
    def address(self):
        return f"{self.host.address}:{PORT}"

    def send(self, *command):
        print(json.dumps(command), file=self.process.stdin, flush=True)

    def result(self):
        return json.loads(self.process.stdout.readline())

    def call(self, *command):
        self.send(*command)
        return self.result()

    def stop(self):
        self.process.stdin.close()
        assert self.process.wait(30) == 0

    def status(self):
        return self.call("status")

    def reaches(self, other, timeout=5):
        return self.call("reaches", [other.id], timeout) == [True]


def eventually(condition, seconds):
    """Returns how long it took."""
    started = time.monotonic()
    while not condition():
        assert time.monotonic() - started < seconds
        time.sleep(0.2)
    return time.monotonic() - started


async def obey(node, name, *arguments):
    if name == "reaches":
        peers, timeout = arguments
        return await asyncio.gather(*(node.reaches(peer, timeout) for peer in peers))
    if name == "closest":
        return await node.closest(bytes.fromhex(arguments[0]), arguments[1])
    if name == "reach":
        return await node.reach(*arguments)
    return getattr(node, name)(*arguments)


async def main(name, options):
    results, sys.stdout = sys.stdout, sys.stderr
    options = json.loads(options)
    friends, members = options.pop("friends", ()), options.pop("members", None)
    node, commands = Node(name, **options), asyncio.StreamReader()
    node.favour({identity_of(friend).id for friend in friends}.__contains__)
    if members is not None:
        node.guard(Roster(node.id, [identity_of(member).id for member in members]))
    await node.start()
    await asyncio.get_running_loop().connect_read_pipe(
        lambda: asyncio.StreamReaderProtocol(commands), sys.stdin
    )
    async for line in commands:
        print(msgspec.json.encode(await obey(node, *json.loads(line))).decode(), file=results, flush=True)
    await node.close()


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
