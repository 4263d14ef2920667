"""Makes invitations: the plain one to this network, or one for a friend."""

import socket

from trustd.client import replies, requests
from trustd.daemon import invitation as plain
from trustd.daemon.friend_invitation import MAX_ADDRESSES, FriendInvitation
from trustd.net.addresses import Scope
from trustd.net.peering import Peering
from trustd.node.node import Node
from trustd.node.witnesses.tnl import MAX_NAME

OWN_NAME = "name"
"""In the table `state`: what this node last called itself, or was called by its inviter."""


async def invite(
    node: Node, peering: Peering, request: requests.Invite, status: replies.Status
) -> replies.NewInvitation:
    best = plain.invite(status, request.address)
    if request.friend is None:
        closed = [
            "this network is closed, so only its members can use this: invite others with --friend NAME"
        ]
        return replies.NewInvitation(str(best), [*plain.doubts(best, status), *closed * status.closed])

    state = node.context.tables.state
    own_name = request.own_name or state.get(OWN_NAME) or socket.gethostname().partition(".")[0][:MAX_NAME]
    secret, key = await node.friends.invitations.create(request.friend, own_name, request.lasts)
    if request.own_name:
        state[OWN_NAME] = own_name
    addresses, relays = peering.whereabouts()
    # A node that peers can dial needs no relay, and the invitation then names no other member.
    relays = [] if status.net.reachable and status.profile != "edge" else relays
    addresses = [best.address] if request.address else list(dict.fromkeys([*addresses, best.address]))
    expires, founder = node.friends.invitations.stored[key].expires, node.friends.members.founder
    made = FriendInvitation(
        status.network,
        bytes.fromhex(node.id),
        secret,
        int(expires) + 1,
        tuple(addresses[:MAX_ADDRESSES]),
        tuple((bytes.fromhex(relay), address) for relay, address in relays),
        bytes.fromhex(founder) if founder and status.closed else None,
    )
    relayed = any(plain.reach_of(address) is Scope.PUBLIC for _, address in relays)
    warnings = [] if relayed else list(plain.doubts(best, status))
    if any(each.name == request.friend for each in node.witnesses.tnl.entries.values()):
        warnings.append("you have a friend of that name already, and whoever else joins will share it")
    return replies.NewInvitation(str(made), warnings, key, expires)
