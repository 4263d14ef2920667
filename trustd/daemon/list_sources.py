"""Fetches a published list from its URL or file."""

import asyncio
import os
import ssl
import stat
from contextlib import ExitStack
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

import aiohttp

from trustd.node.evidence.lists.formats import MAX_LIST_BYTES
from trustd.node.evidence.lists.subscriptions import Download
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.subjects import plain_text
from trustd.store.rows import Subscription
from trustd.version import VERSION

TIMEOUT = aiohttp.ClientTimeout(total=300, connect=20, sock_read=30)
MAX_REDIRECTS = 5
MAX_VALIDATOR = 256
MAX_IN_MEMORY = 256 * 1024
"""A longer list waits in a temporary file, because many may be downloading."""
_TOO_BIG = f"it is larger than {MAX_LIST_BYTES >> 20} MiB"


async def fetch_list(subscription: Subscription) -> Download | None:
    """No error repeats the URL, which may hold a password or key."""
    with ExitStack() as stack:
        content = stack.enter_context(SpooledTemporaryFile(MAX_IN_MEMORY))
        if download := await _fetch(subscription, content):
            content.seek(0)
            stack.pop_all()  # The caller closes it.
        return download


async def _fetch(subscription: Subscription, content: IO[bytes]) -> Download | None:
    if subscription.source.startswith("/"):
        await asyncio.to_thread(_copy_file, Path(subscription.source), content)
        return Download(content)
    try:
        return await _download(subscription, content)
    except InvalidInputError:
        raise
    except TimeoutError:
        cause = "its server did not answer in time"
    except aiohttp.ClientPayloadError:
        cause = "the reply is cut off or damaged"
    except aiohttp.TooManyRedirects:
        cause = "its server redirects too often"
    except aiohttp.ClientConnectorCertificateError as error:
        cause = f"the certificate of {error.host} is refused: {error.certificate_error}"
    except aiohttp.ClientConnectorError as error:
        cause = f"cannot reach {error.host}: {_in_words(error.os_error)}"
    except (ValueError, aiohttp.RedirectClientError):
        cause = "its URL, or one that it redirects to, is no http or https URL"
    except (aiohttp.ClientError, OSError):
        cause = "its server hung up, or does not speak HTTP"
    raise InvalidInputError(plain_text(cause))


async def _download(known: Subscription, content: IO[bytes]) -> Download | None:
    conditions = {"If-None-Match": known.etag, "If-Modified-Since": known.last_modified}
    conditions = {name: value for name, value in conditions.items() if value}
    headers = conditions | {"User-Agent": f"trustd/{VERSION}", "Accept-Encoding": "gzip"}
    trusted = await asyncio.to_thread(ssl.create_default_context)
    fresh = aiohttp.TCPConnector(force_close=True)  # A server may hang up just as a redirect comes back.
    # The parser unpacks gzip itself, within its bounds, and sees where that is cut off.
    async with (
        aiohttp.ClientSession(
            connector=fresh, timeout=TIMEOUT, trust_env=True, auto_decompress=False
        ) as session,
        session.get(known.source, headers=headers, ssl=trusted, max_redirects=MAX_REDIRECTS) as reply,
    ):
        schemes = [each.url.scheme for each in (*reply.history, reply)]
        if schemes[0] == "https" and "http" in schemes:
            raise InvalidInputError("its server redirects from https to plain http")
        if reply.status == 304 and conditions:
            return None
        if reply.status != 200:
            raise InvalidInputError(f"its server answers HTTP {reply.status}")
        if (reply.content_length or 0) > MAX_LIST_BYTES:
            raise InvalidInputError(_TOO_BIG)
        async for chunk in reply.content.iter_any():
            await asyncio.to_thread(_append, content, chunk)
        framed = reply.content_length is not None or "Transfer-Encoding" in reply.headers
        return Download(content, framed, _validator(reply, "ETag"), _validator(reply, "Last-Modified"))


def _validator(reply: aiohttp.ClientResponse, header: str) -> str:
    """It is stored, and sent back in a header."""
    value = reply.headers.get(header, "")
    return value if value.isascii() and value.isprintable() and len(value) <= MAX_VALIDATOR else ""


def _append(content: IO[bytes], chunk: bytes) -> None:
    if content.tell() + len(chunk) > MAX_LIST_BYTES:
        raise InvalidInputError(_TOO_BIG)
    try:
        content.write(chunk)
        content.flush()
    except OSError as error:
        raise InvalidInputError(f"the daemon cannot keep it in a temporary file: {error.strerror}") from None


def _copy_file(path: Path, content: IO[bytes]) -> None:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InvalidInputError(f"{path} is not a regular file")
        with path.open("rb") as file:
            while chunk := file.read(MAX_IN_MEMORY):
                _append(content, chunk)
    except OSError as error:
        raise InvalidInputError(f"the daemon cannot read {path}: {error.strerror}") from None


def _in_words(error: OSError) -> str:
    """asyncio puts its own words in place of the system's."""
    return (
        os.strerror(error.errno)
        if isinstance(error, ConnectionError) and error.errno
        else str(error.strerror or error)
    )
