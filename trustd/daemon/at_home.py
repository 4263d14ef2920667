"""Does something to a home's node, whether its daemon is running, stopped, or has never run."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import TypeVar

from trustd.client import endpoints, replies, requests
from trustd.client.blocking import Client
from trustd.client.calls import TrustdError
from trustd.client.endpoints import Endpoint
from trustd.daemon.configuration import configure_home
from trustd.daemon.joining import check
from trustd.daemon.logs import log_as_a_library
from trustd.daemon.startup import RunningNode, open_node
from trustd.net.interface import UnreachableError
from trustd.node.settings import ENVIRONMENT_PREFIX
from trustd.protocol.errors import InvalidInputError
from trustd.store.errors import StoreError
from trustd.store.home import Home

ERRORS = (InvalidInputError, StoreError, TrustdError, UnreachableError)
"""What these functions raise."""

Reply = TypeVar("Reply")


def join(home: Home, request: requests.Join, environment: Mapping[str, str]) -> replies.Joined:
    network, variable = check(home, request), f"{ENVIRONMENT_PREFIX}NETWORK"
    if (environment.get(variable) or network) != network:
        raise InvalidInputError(f"{variable} names another network than the invitation's, {network!r}")
    return _do(home, endpoints.JOIN, request, lambda node: node.join(request))


def rotate_key(home: Home, stolen: bool) -> replies.NewKey:
    home.read_identity()
    return _do(home, endpoints.KEY_ROTATE, requests.RotateKey(stolen), lambda node: node.rotate_key(stolen))


def _do(
    home: Home, route: Endpoint[Reply], request: object, work: Callable[[RunningNode], Awaitable[Reply]]
) -> Reply:
    async def while_stopped() -> Reply:
        async with open_node(home, configuration, online=False) as node:
            return await work(node)

    if home.in_use():
        return Client(home.path).call(route, request)
    # Not this shell's environment: the home would remember it as if the daemon had run with it.
    configuration = configure_home(home, {}, {})
    log_as_a_library()
    return asyncio.run(while_stopped())
