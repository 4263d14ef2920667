"""Reads request bodies in bounded memory.

1. Little more than MAX_PIECE_BYTES is unpacked or decoded at a time, and the first fault ends the reading.
2. Only a batch of observations may be longer than that. Such batches take turns, and others never wait.
"""

import asyncio
import re
import zlib
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from functools import cache
from typing import Any

import msgspec
from aiohttp import web

from trustd.api.problems import ProblemError
from trustd.client import endpoints, requests
from trustd.client.endpoints import Endpoint
from trustd.node.context import BusyError
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.limits import LABEL_PATTERN

MAX_BODY_BYTES = 64 * 1024 * 1024
MAX_PIECE_BYTES = 256 * 1024
MAX_BATCHES = 32
"""How many long batches may be waiting or at work."""
PATIENCE = 60.0
"""The seconds in which a body must arrive, not counting the wait for its turn."""
_CHUNK_BYTES = 64 * 1024
# No letter follows a closing quote, so this quote opens a field's name, and the comma is in no string.
_LAST_COMMA = re.compile(rb'.*\}\s*+(,)\s*+\{\s*+"[a-z\\]', re.DOTALL)


class Bodies:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._batches = 0

    async def read(self, route: Endpoint[Any], request: web.Request, held: AsyncExitStack) -> Any:
        """Return what the route takes. A long batch keeps its turn until the caller closes `held`."""
        try:
            async with aclosing(_unpacked(request)) as chunks:
                body = bytearray()
                async with asyncio.timeout(PATIENCE):
                    if not await _fill(body, chunks):
                        return _decoder(route).decode(body)
                if route is not endpoints.OBSERVE:
                    raise _too_long("the body", MAX_PIECE_BYTES)
                if (request.content_length or 0) > MAX_BODY_BYTES:
                    raise _too_long("the body", MAX_BODY_BYTES)
                await held.enter_async_context(self._in_turn())
                async with asyncio.timeout(PATIENCE):
                    return await _batch(body, chunks)
        except TimeoutError:
            raise ProblemError(408, f"the body did not arrive within {PATIENCE:.0f} s") from None
        except zlib.error:
            raise InvalidInputError("the compressed body is cut off or damaged") from None
        except (
            msgspec.DecodeError,
            UnicodeError,
            RecursionError,
            web.RequestPayloadError,
            ConnectionError,
        ) as error:
            raise InvalidInputError(explained(error)) from None

    @asynccontextmanager
    async def _in_turn(self) -> AsyncIterator[None]:
        if self._batches >= MAX_BATCHES:
            raise BusyError("too many long batches of observations are waiting")
        self._batches += 1
        try:
            async with self._turn:
                yield
        finally:
            self._batches -= 1


def explained(error: object) -> str:
    """Put one of msgspec's errors in the API's words."""
    text = str(error).replace(
        f"`str` matching regex {LABEL_PATTERN!r}", "a name of letters, digits, '.', '_' and '-'"
    )
    return text.replace("`$.", "`").replace("`$[", "`[")[:300]


async def _batch(body: bytearray, chunks: AsyncIterator[bytes]) -> list[requests.Outcome]:
    """Decode a list as it arrives, by cutting it into shorter lists. `body` is its start."""
    outcomes: list[requests.Outcome] = []
    offset, more = 0, True
    if not body.lstrip().startswith(b"["):
        raise _too_long("a body that is no list", MAX_PIECE_BYTES)
    while more:
        more = await _fill(body, chunks)
        found = _LAST_COMMA.match(body) if more else None
        cut = found.start(1) if found else len(body)
        try:
            outcomes += _decoder(endpoints.OBSERVE).decode(body[:cut] + b"]" if found else body)
        except msgspec.DecodeError as error:
            if more and not found and str(error).endswith("truncated"):
                raise _too_long(f"observation {len(outcomes) + 1}", MAX_PIECE_BYTES) from None
            raise InvalidInputError(explained(_placed(str(error), len(outcomes), offset))) from None
        if more and not found:
            raise _too_long("the end of the list", MAX_PIECE_BYTES)
        if len(outcomes) > requests.MAX_OBSERVATIONS:
            raise InvalidInputError(f"Expected `array` of length <= {requests.MAX_OBSERVATIONS}")
        body[: cut + 1] = b"["
        offset += cut
        await asyncio.sleep(0)
    return outcomes


def _placed(error: str, items: int, offset: int) -> str:
    """Count an error's place from the start of the body, and not of its piece."""
    error = re.sub(r"(?<= at `\$\[)\d+(?=\][.\w]*`\Z)", lambda at: str(int(at[0]) + items), error)
    return re.sub(r"(?<=\(byte )\d+(?=\)\Z)", lambda at: str(int(at[0]) + offset), error)


async def _fill(body: bytearray, chunks: AsyncIterator[bytes]) -> bool:
    """Read until `body` is longer than a piece. Return False if the request ends first."""
    while len(body) <= MAX_PIECE_BYTES:
        if (chunk := await anext(chunks, None)) is None:
            return False
        body += chunk
    return True


async def _unpacked(request: web.Request) -> AsyncGenerator[bytes, None]:
    encoding = request.headers.get("Content-Encoding", "").lower()
    if encoding in ("br", "zstd"):
        raise InvalidInputError(f"a body cannot be in {encoding}: use gzip")
    inflater, size = None, 0
    while data := await request.content.read(_CHUNK_BYTES):
        while data:
            if encoding in ("gzip", "deflate"):
                if inflater is None or inflater.eof:
                    form = 16 + zlib.MAX_WBITS if encoding == "gzip" else zlib.MAX_WBITS
                    is_bare = encoding == "deflate" and data[0] & 0xF != zlib.DEFLATED  # It has no header.
                    inflater = zlib.decompressobj(-form if is_bare else form)
                chunk = inflater.decompress(data, _CHUNK_BYTES)
                data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
                await asyncio.sleep(0)
            else:
                chunk, data = data, b""
            if (size := size + len(chunk)) > MAX_BODY_BYTES:
                raise _too_long("the body", MAX_BODY_BYTES)
            yield chunk
    if inflater is not None and not inflater.eof:
        yield inflater.flush()
        if not inflater.eof:
            raise zlib.error


def _too_long(what: str, most: int) -> ProblemError:
    return ProblemError(413, f"{what} is longer than {most:,} bytes")


@cache
def _decoder(route: Endpoint[Any]) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(route.takes)
