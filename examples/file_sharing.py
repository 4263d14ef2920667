"""File sharing that learns to avoid polluted files and bad peers: three friends, each with a real node."""

import asyncio
import tempfile
from contextlib import AsyncExitStack
from hashlib import sha256
from pathlib import Path

import trustd

SONG, NOISE = b"la la la", b"kshhhhhh"
# What a search finds: who offers it, the hash that they claim, and what they really send.
OFFERS = [
    ("user:polluter", sha256(NOISE).hexdigest(), NOISE),
    ("user:dupe", sha256(NOISE).hexdigest(), NOISE),
    ("user:corrupter", sha256(SONG).hexdigest(), b"la la l?"),
    ("user:seeder", sha256(SONG).hexdigest(), SONG),
]


async def download(node: trustd.AsyncClient) -> int:
    """Try the offers until one is the song. Returns how many downloads were wasted."""
    wasted = 0
    for peer, claimed, data in OFFERS:
        file = f"sha256:{claimed}"
        if any(report.verdict == "distrust" for report in await node.ask_many([peer, file])):
            continue
        intact = sha256(data).hexdigest() == claimed
        await node.observe(peer, "good" if data == SONG else "bad")
        if intact:  # Damage on the way is the peer's fault, not the file's.
            await node.observe(file, "good" if data == SONG else "bad")
        if data == SONG:
            return wasted
        wasted += 1
    raise LookupError("nobody has the song")


async def main(folder: Path) -> None:
    async with AsyncExitStack() as nodes:
        first = None
        for name in ("first", "second", "third"):
            node = await nodes.enter_async_context(trustd.embedded(folder / name, listen="127.0.0.1:0"))
            if first is None:
                first = node
            else:
                await node.join((await first.invite(name)).invitation, "first")
            print(f"the {name} user wasted {await download(node)} downloads")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
