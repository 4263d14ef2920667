"""Takes up an invitation, whether the home's daemon is running, stopped, or has never run."""

import asyncio
import time
from collections.abc import Mapping
from http import HTTPStatus
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.client.calls import TrustdError
from trustd.daemon.invitation import Invitation
from trustd.daemon.settings_file import SettingsFile
from trustd.net.addresses import is_numeric, parse_address
from trustd.node.friends.tnl import MAX_FRIENDS, MAX_NAME
from trustd.node.settings import ENVIRONMENT_PREFIX, Settings, load_settings
from trustd.protocol.errors import InvalidInputError
from trustd.store.home import Home
from trustd.store.rows import Event, Friend
from trustd.store.sqlite import SqliteStore

_DEFAULT_NETWORK = Settings().network


class Joined(Struct, frozen=True):
    network: str
    node: str
    address: str
    state: Literal["linked", "unreachable", "needs-start", "needs-restart"]
    error: str | None = None


def join(home: Home, invitation: Invitation, name: str, environment: Mapping[str, str]) -> Joined:
    """Raises InvalidInputError, StoreError or TrustdError."""
    if len(name) > MAX_NAME or not name.isprintable():
        raise InvalidInputError(f"a name is at most {MAX_NAME} printable characters")
    settings, file = load_settings(home.settings_file, environment, {}), SettingsFile(home.settings_file)
    if file.sets("network"):
        _require_same(home, load_settings(home.settings_file, {}, {}).network, invitation)
    if environment.get(variable := f"{ENVIRONMENT_PREFIX}NETWORK") and settings.network != invitation.network:
        raise InvalidInputError(
            f"{variable} names another network than the invitation's, {invitation.network!r}"
        )
    if home.in_use():
        return _join_running(home, file, invitation, name)
    with home.lock():
        _require_other(home.identity().id, invitation)
        asyncio.run(_join_stopped(home, settings, file, invitation, name))
    return Joined(invitation.network, invitation.node, invitation.address, "needs-start")


def _join_running(home: Home, file: SettingsFile, invitation: Invitation, name: str) -> Joined:
    client, node = Client(home.path), invitation.node
    status = client.call(endpoints.STATUS)
    _require_other(status.id, invitation)
    _require_free(home, status.network, bool(status.peers or status.tickets), invitation)
    known = {each.node: each.weight for each in client.call(endpoints.TNL).entries if each.source == "hand"}
    file.enter(invitation.network, invitation.address)
    client.call(endpoints.TNL_ADD, requests.Befriend(node, known.get(node, 1.0), name))
    joined = Joined(invitation.network, node, invitation.address, "linked")
    if status.network != invitation.network:
        return replace(joined, state="needs-restart")
    try:
        client.call(endpoints.INTRODUCE, requests.Introduce(invitation.address, node))
    except TrustdError as error:
        if error.status != HTTPStatus.FAILED_DEPENDENCY:
            raise
        return replace(joined, state="unreachable", error=str(error))
    return joined


async def _join_stopped(
    home: Home, settings: Settings, file: SettingsFile, invitation: Invitation, name: str
) -> None:
    store = await SqliteStore.open(home.database_file, settings.max_tickets)
    try:
        tables, node, now = store.tables, invitation.node, time.time()
        if not file.sets("network"):
            has_met = bool(tables.saved_peers or (await store.totals()).tickets)
            _require_free(home, tables.state.get("network", _DEFAULT_NETWORK), has_met, invitation)
        if node not in tables.tnl and len(tables.tnl) >= MAX_FRIENDS:
            raise InvalidInputError(f"the TNL is full at {MAX_FRIENDS} entries")
        file.enter(invitation.network, invitation.address)
        friend = tables.tnl.get(node) or Friend(1.0, True, now)
        weight = friend.weight if friend.by_hand else 1.0
        tables.tnl[node] = replace(friend, weight=weight, by_hand=True, name=name or friend.name)
        store.log(Event(store.last_event + 1, now, "tnl-added", f"node:{node}", "added by invitation"))
        # A --bootstrap flag hides the file's addresses, but not the saved peers.
        if is_numeric(parse_address(invitation.address)[0]):
            tables.saved_peers[node] = invitation.address
        await store.sync()
    finally:
        await store.close()


def _require_other(own_id: str, invitation: Invitation) -> None:
    if invitation.node == own_id:
        raise InvalidInputError("that is this node's own invitation: send it to your friend")


def _require_free(home: Home, network: str, has_met: bool, invitation: Invitation) -> None:
    """A node that fell into the default network, and has met nobody there, belongs nowhere yet."""
    if has_met or network != _DEFAULT_NETWORK:
        _require_same(home, network, invitation)


def _require_same(home: Home, network: str, invitation: Invitation) -> None:
    if network != invitation.network:
        raise InvalidInputError(
            f"the node in {home.path} belongs to the network {network!r}, and the invitation is to "
            f"{invitation.network!r}. A node is in one network only: join with another --home"
        )
