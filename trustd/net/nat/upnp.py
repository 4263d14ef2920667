"""This module speaks UPnP to the router, through `async_upnp_client`, which is slow to import.

Any device on the LAN can answer a search. So only this host's router is believed, where the system names
it, and no request goes anywhere but to the device that answered.
"""

import asyncio
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

import aiohttp
from async_upnp_client.client import UpnpRequester, UpnpService
from async_upnp_client.client_factory import UpnpFactory
from async_upnp_client.const import HttpRequest, HttpResponse
from async_upnp_client.search import SsdpSearchListener
from async_upnp_client.utils import CaseInsensitiveDict

from trustd.net.addresses import Scope, is_ipv6, is_numeric, scope

GATEWAY = "urn:schemas-upnp-org:device:InternetGatewayDevice:1"
"""Later versions answer to this too."""
SEARCHES = 3
SEARCH_SECONDS = 1
ANSWER_SECONDS = 10.0
MAX_ANSWER_BYTES = 256 * 1024
CONFLICT, ONLY_PERMANENT_LEASES = 718, 725


class RouterError(Exception):
    def __init__(self, reason: str, code: int | None = None) -> None:
        super().__init__(reason)
        self.code = code


class Router:
    """Every method raises only RouterError."""

    def __init__(self, host: str, connection: UpnpService) -> None:
        self.host, self._connection = host, connection

    async def outer_host(self) -> str:
        host = await _outer_host(self._connection)
        if host is None or scope(host) is not Scope.PUBLIC:
            raise RouterError("the router has no public address: it may itself be behind NAT")
        return host

    async def add(self, protocol: str, outer_port: int, host: str, port: int, seconds: int) -> None:
        try:
            await _call(
                self._connection,
                "AddPortMapping",
                NewRemoteHost="",
                NewExternalPort=outer_port,
                NewProtocol=protocol,
                NewInternalPort=port,
                NewInternalClient=host,
                NewEnabled=True,
                NewPortMappingDescription="trustd",
                NewLeaseDuration=seconds,
            )
        except RouterError as error:
            if error.code != ONLY_PERMANENT_LEASES or not seconds:
                raise
            await self.add(protocol, outer_port, host, port, 0)

    async def remove(self, protocol: str, outer_port: int) -> None:
        mapping = {"NewRemoteHost": "", "NewExternalPort": outer_port, "NewProtocol": protocol}
        await _call(self._connection, "DeletePortMapping", **mapping)


async def find_router(source: str | None, routers: Collection[str]) -> Router:
    """Raises RouterError."""
    with _explaining():
        found = await _search(
            source, lambda host: host in routers if routers else scope(host) is Scope.PRIVATE
        )
    return await open_router(*found)


async def open_router(host: str, location: str) -> Router:
    with _explaining():
        async with asyncio.timeout(ANSWER_SECONDS):
            device = await UpnpFactory(_Requester(host), non_strict=True).async_create_device(location)
            # A modem lists its idle connections too.
            for service in device.all_services:
                with suppress(RouterError):
                    if service.has_action("AddPortMapping") and await _outer_host(service):
                        return Router(host, service)
    raise RouterError("the router has no connection with a public address to map a port on")


async def _search(source: str | None, is_believed: Callable[[str], bool]) -> tuple[str, str]:
    found: asyncio.Future[tuple[str, str]] = asyncio.get_running_loop().create_future()

    def hear(headers: CaseInsensitiveDict) -> None:
        host, location = headers["_host"], headers.get("location")
        if location and not found.done() and is_believed(host):
            found.set_result((host, location))

    listener = SsdpSearchListener(
        callback=hear, source=(source or "0.0.0.0", 0), timeout=SEARCH_SECONDS, search_target=GATEWAY
    )
    await listener.async_start()
    try:
        for _ in range(SEARCHES):
            listener.async_search()
            await asyncio.wait([found], timeout=SEARCH_SECONDS)
            if found.done():
                return found.result()
    finally:
        listener.async_stop()
    raise RouterError("no router answers to UPnP")


async def _outer_host(connection: UpnpService) -> str | None:
    host = str((await _call(connection, "GetExternalIPAddress")).get("NewExternalIPAddress"))
    return host if is_numeric(host) and not is_ipv6(host) and scope(host) else None


async def _call(connection: UpnpService, action: str, **arguments: Any) -> dict[str, object]:
    with _explaining():
        async with asyncio.timeout(ANSWER_SECONDS):
            return dict(await connection.action(action).async_call(**arguments))


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except RouterError:
        raise
    except Exception as error:  # On a malformed description the library raises all kinds.
        code = getattr(error, "error_code", None)
        if isinstance(code, int):
            raise RouterError(f"the router refuses, with UPnP error {code}", code) from None
        raise RouterError(f"the router gives no usable answer ({type(error).__name__})") from None


class _Requester(UpnpRequester):
    """It replaces the library's requester, which follows redirects and reads answers of any length."""

    def __init__(self, host: str) -> None:
        self._host = host

    async def async_http_request(self, http_request: HttpRequest) -> HttpResponse:
        parts = urlsplit(http_request.url)
        if parts.hostname != self._host:
            raise RouterError("the router points to another host")
        url = parts._replace(scheme="http", netloc=f"{self._host}:{parts.port or 80}").geturl()
        async with (
            aiohttp.ClientSession(auto_decompress=False, skip_auto_headers=["Accept-Encoding"]) as session,
            session.request(
                http_request.method,
                url,
                headers=http_request.headers,
                data=http_request.body,
                allow_redirects=False,
            ) as response,
        ):
            body = bytearray()
            async for chunk in response.content.iter_any():
                body += chunk
                if len(body) > MAX_ANSWER_BYTES:
                    raise RouterError("the router's answer is too long")
            return HttpResponse(response.status, response.headers, body.decode(errors="replace"))
