"""Routes that form a circle: invitations, a closed network's members, and keys."""

from trustd.api.handlers import Handlers, operator
from trustd.api.problems import ProblemError
from trustd.api.runtime import Runtime
from trustd.client import endpoints, replies, requests
from trustd.protocol.subjects import parse_node_id


async def invitations(runtime: Runtime, _: requests.Nothing) -> replies.Invitations:
    made = runtime.node.friends.invitations
    return replies.Invitations(
        [
            replies.Invitation(
                key, each.friend, made.state_of(each), each.created, each.expires, each.used_by
            )
            for key, each in made.stored.items()
        ]
    )


async def invite(runtime: Runtime, request: requests.Invite) -> replies.NewInvitation:
    return await runtime.invite(request, await operator.status(runtime, requests.Nothing()))


async def revoke(runtime: Runtime, request: requests.AboutInvitation) -> replies.Removed:
    if not (revoked := await runtime.node.friends.invitations.revoke(request.invitation)):
        raise ProblemError(404, f"no open invitation has the ID or friend {request.invitation!r}")
    return replies.Removed(revoked)


async def join(runtime: Runtime, request: requests.Join) -> replies.Joined:
    return await runtime.join(request)


async def members(runtime: Runtime, _: requests.Nothing) -> replies.Members:
    known, tnl = runtime.node.friends.members, runtime.node.witnesses.tnl.entries
    listed = known.membership.members if known.is_closed else {}
    return replies.Members(
        [
            replies.Member(each, tnl[each].name if each in tnl else "", known.sponsor_of(each))
            for each in listed
        ]
    )


async def expel(runtime: Runtime, request: requests.AboutNode) -> replies.Expelled:
    return replies.Expelled(await runtime.node.friends.members.expel(parse_node_id(request.node)))


async def rotate_key(runtime: Runtime, request: requests.RotateKey) -> replies.NewKey:
    return await runtime.rotate_key(request.stolen)


async def accept_key(runtime: Runtime, request: requests.OneNode) -> replies.NewKey:
    chosen = parse_node_id(request.node)
    return replies.NewKey(chosen, await runtime.node.friends.successions.accept(chosen))


HANDLERS: Handlers = {
    endpoints.INVITATIONS: invitations,
    endpoints.INVITE: invite,
    endpoints.INVITATION_REVOKE: revoke,
    endpoints.JOIN: join,
    endpoints.MEMBERS: members,
    endpoints.EXPEL: expel,
    endpoints.KEY_ROTATE: rotate_key,
    endpoints.KEY_ACCEPT: accept_key,
}
