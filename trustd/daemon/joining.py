"""Takes up an invitation of either kind, for a node that is running or one that is only opened."""

import asyncio
from typing import Protocol

from msgspec.structs import replace

from trustd.client import requests
from trustd.client.replies import Joined
from trustd.crypto.identity import NodeId
from trustd.daemon.friend_invitation import FriendInvitation, is_friend_invitation, parse_friend_invitation
from trustd.daemon.invitation import parse_invitation
from trustd.daemon.inviting import OWN_NAME
from trustd.daemon.redeeming import redeem
from trustd.daemon.settings_file import SettingsFile
from trustd.net.addresses import format_address, is_numeric, parse_address
from trustd.net.interface import UnreachableError
from trustd.net.peering import Peering
from trustd.node.node import Node
from trustd.node.settings import Settings, load_settings
from trustd.node.witnesses.tnl import MAX_FRIENDS, MAX_NAME, checked_name
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.subjects import plain_text
from trustd.store.errors import StoreError
from trustd.store.home import Home

_DEFAULT_NETWORK = Settings().network
_JOINED_WITH = "joined-with"


class Guest(Protocol):
    home: Home
    node: Node
    peering: Peering
    online: bool

    async def start(self, settings: Settings) -> None: ...


def check(home: Home, request: requests.Join) -> str:
    """What can be refused without opening the home. Blocks, and returns the invitation's network."""
    checked_name(request.name)
    parse = parse_friend_invitation if is_friend_invitation(request.invitation) else parse_invitation
    network, written = parse(request.invitation).network, load_settings(home.settings_file, {}, {})
    if SettingsFile(home.settings_file).sets("network"):
        _require_same(home, written.network, network)
    return network


async def join(guest: Guest, request: requests.Join) -> Joined:
    """Raises InvalidInputError, StoreError or UnreachableError.

    Once either node vouches for the other, a failure to save the rest is in the reply's `error` instead.
    """
    name = request.name
    await asyncio.to_thread(check, guest.home, request)
    if is_friend_invitation(request.invitation):
        return await _become_friends(guest, parse_friend_invitation(request.invitation), name)
    invitation = parse_invitation(request.invitation)
    await _require_room(guest, invitation.network, invitation.node)
    async with guest.node.context.store.changing() as write:
        await write(guest.node.friends.invitations.edits_to_befriend(invitation.node, name))
        guest.node.friends.invitations.befriend(invitation.node, name, "joined its network")
    joined = Joined(invitation.network, invitation.node, invitation.address, "needs-start", name=name)
    return await _enter(guest, joined, invitation.node, guest.node.context.settings.closed)


async def _become_friends(guest: Guest, invitation: FriendInvitation, name: str) -> Joined:
    node, inviter = guest.node, invitation.inviter.hex()
    founder = invitation.founder.hex() if invitation.founder else None
    await _require_room(guest, invitation.network, inviter)
    _require_alike(node, founder)
    if invitation.secret.hex() == node.context.tables.state.get(_JOINED_WITH):
        raise InvalidInputError("that invitation has been used already, by this node")
    identity = await asyncio.to_thread(guest.home.read_identity)
    listen = format_address(parse_address(node.context.settings.listen)[0], 0)
    async with node.context.store.changing() as write:
        await write([])  # What the inviter does cannot be taken back, so first see that writing works.
    welcome, address, through = await redeem(invitation, identity, listen)

    state = node.context.tables.state
    state[_JOINED_WITH] = invitation.secret.hex()
    state.setdefault(OWN_NAME, _printable(welcome.guest))
    name = name or _unmistakable(node, inviter, _printable(welcome.inviter))
    joined = Joined(invitation.network, inviter, address, "needs-start", name=name, mutual=True)
    await _move(guest, invitation.network, founder is not None)
    if founder is not None:
        guest.node.friends.members.enter(founder, welcome.admissions)
    guest.node.friends.invitations.befriend(inviter, name, f"took up the invitation of {name or inviter}")
    if through == guest.node.id:  # We are the inviter's relay, so it is linked with us already.
        return await _saved(guest, replace(joined, state="linked"))
    return await _enter(guest, joined, through, founder is not None)


def _printable(name: str) -> str:
    return "".join(each for each in plain_text(name) if each.isprintable())[:MAX_NAME]


def _unmistakable(node: Node, inviter: NodeId, name: str) -> str:
    """The inviter chose this name, and many hosts have the same."""
    taken = {each.name.casefold() for key, each in node.witnesses.tnl.entries.items() if key != inviter}
    if name and name.casefold() in {*taken, "this node", "you"}:
        return f"{name[: MAX_NAME - 5]}-{inviter[:4]}"
    return name


async def _move(guest: Guest, network: str, closed: bool) -> None:
    settings = guest.node.context.settings
    if (settings.network, settings.closed) != (network, closed):
        if settings.network != network:  # It was signed for the other network.
            guest.node.context.tables.vouch_lists.pop(guest.node.id, None)
        await guest.start(replace(settings, network=network, closed=closed))


async def _enter(guest: Guest, joined: Joined, through: NodeId, closed: bool) -> Joined:
    def write_down() -> None:
        file = SettingsFile(guest.home.settings_file)
        file.enter(joined.network, joined.address)
        if closed and file.sets("closed"):
            file.set("closed", True)

    try:
        await asyncio.to_thread(write_down)
    except StoreError as error:
        joined = _unsaved(guest, joined, error)
    await _move(guest, joined.network, closed)
    context = guest.node.context
    # A --bootstrap flag hides the file's addresses, but not the saved peers.
    if is_numeric(parse_address(joined.address)[0]) and not guest.online:
        context.tables.saved_peers[through] = joined.address
    joined = await _saved(guest, joined)
    if not guest.online:
        return joined
    bootstrap = tuple(dict.fromkeys([*context.settings.bootstrap, joined.address]))
    context.settings = replace(context.settings, bootstrap=bootstrap)
    try:
        await guest.peering.introduce(joined.address, through)
    except UnreachableError as error:
        return replace(joined, state="unreachable", error=joined.error or str(error))
    finally:
        guest.peering.keep_joined(joined.address)
    return replace(joined, state="linked")


async def _saved(guest: Guest, joined: Joined) -> Joined:
    try:
        await guest.node.context.store.sync()
    except StoreError as error:
        return _unsaved(guest, joined, error)
    return joined


def _unsaved(guest: Guest, joined: Joined, error: StoreError) -> Joined:
    guest.node.context.tables.state.pop(_JOINED_WITH, None)  # The inviter welcomes the same guest again.
    return replace(joined, error=f"joined, but not all of it is saved; mend this and join again: {error}")


async def _require_room(guest: Guest, network: str, inviter: NodeId) -> None:
    context, home = guest.node.context, guest.home
    if inviter == context.id:
        raise InvalidInputError("that is this node's own invitation: send it to your friend")
    if inviter not in context.tables.tnl and len(context.tables.tnl) >= MAX_FRIENDS:
        raise InvalidInputError(f"the TNL is full at {MAX_FRIENDS} entries")
    # A node that fell into the default network, and has met nobody there, belongs nowhere yet.
    has_met = context.tables.saved_peers or context.network.peers() or (await context.store.totals()).tickets
    if has_met or context.settings.network != _DEFAULT_NETWORK:
        _require_same(home, context.settings.network, network)


def _require_same(home: Home, own: str, invited: str) -> None:
    if own != invited:
        raise InvalidInputError(
            f"the node in {home.path} belongs to the network {own!r}, and the invitation is to "
            f"{invited!r}. A node is in one network only: join with another --home"
        )


def _require_alike(node: Node, founder: NodeId | None) -> None:
    """An invitation may close a node, but neither open one nor take it from its fellow members."""
    members = node.friends.members
    if not members.is_closed or founder == members.founder:
        return
    if founder is None:
        raise InvalidInputError(
            "this network is closed, and the inviter's is not: invite them instead, or start with --open"
        )
    if members.membership.members.keys() - {node.id}:
        raise InvalidInputError("this node is a member of another closed network: join with another --home")
