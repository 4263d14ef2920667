"""One string with all that a friend needs to join: `trustd://HOST:PORT/NETWORK/ID`.

It holds no secret. The ID comes last, so that a string that was cut short is never valid.
"""

import re
from collections.abc import Iterator

import msgspec
from msgspec import Struct

from trustd.client.replies import Status
from trustd.crypto.identity import NodeId
from trustd.net.addresses import Scope, format_address, is_ipv6, is_numeric, parse_address, scope
from trustd.net.nat.host_addresses import interface_addresses
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.limits import Label
from trustd.protocol.subjects import parse_node_id

_FORM = re.compile(r"trustd://(?P<address>[^/]+)/(?P<network>[^/]+)/(?P<node>[^/]+)/?")
_WILDCARDS = ("::", "0.0.0.0")


class Invitation(Struct, frozen=True):
    address: str
    network: str
    node: NodeId

    def __str__(self) -> str:
        # A shell would take the brackets of an IPv6 address for a pattern.
        address = self.address.replace("[", "%5B").replace("]", "%5D")
        return f"trustd://{address}/{self.network}/{self.node}"


def parse_invitation(text: str) -> Invitation:
    """Line breaks and quotes, which mail programs add, do no harm."""
    found = _FORM.fullmatch("".join(text.split()).strip("<>\"'`."))
    try:
        if found is None:
            raise InvalidInputError("it should read trustd://HOST:PORT/NETWORK/ID")
        address = dialable(found["address"].upper().replace("%5B", "[").replace("%5D", "]"))
        return Invitation(address, msgspec.convert(found["network"], Label), parse_node_id(found["node"]))
    except (InvalidInputError, msgspec.ValidationError) as error:
        cause = error if isinstance(error, InvalidInputError) else "no network can have that name"
        raise InvalidInputError(f"that is not a whole invitation from `trustd invite`: {cause}") from None


def dialable(address: str) -> str:
    """The address in its one spelling."""
    host, port = parse_address(address)
    if port == 0 or host in _WILDCARDS:
        raise InvalidInputError(f"nobody can dial {format_address(host, port)}")
    return format_address(host, port)


def reach_of(address: str) -> Scope:
    """A host name is taken to be public."""
    host = parse_address(address)[0]
    if is_numeric(host):
        return scope(host)
    return Scope.LOOPBACK if host.rstrip(".").rpartition(".")[2] == "localhost" else Scope.PUBLIC


def invite(status: Status, address: str | None = None) -> Invitation:
    return Invitation(
        _best_address(status) if address is None else dialable(address), status.network, status.id
    )


def doubts(invitation: Invitation, status: Status) -> Iterator[str]:
    """Why a friend might not get through."""
    reach, listens_locally = reach_of(invitation.address), reach_of(status.net.listen) is Scope.LOOPBACK
    if reach <= Scope.LOOPBACK:
        cure = "start the daemon with --listen [::]:7411" if listens_locally else "give --address HOST:PORT"
        yield f"{invitation.address} can be reached only from this host; for a friend elsewhere, {cure}"
    elif listens_locally:
        yield f"the daemon listens on {status.net.listen}, which can be reached only from this host"
    elif reach is Scope.PRIVATE:
        yield (
            f"{invitation.address} can be reached only from this private network; for a friend outside it, "
            "forward the port (UDP and TCP) and give --address HOST:PORT"
        )
    if status.profile == "edge":
        yield "an edge node keeps few links and stays out of the overlay: a standard node is a better way in"
    elif status.net.reachable is False:
        yield "peers cannot dial this node: forward its port (UDP and TCP), or let your friend invite you"


def _best_address(status: Status) -> str:
    seen = status.net.public_address
    if seen is not None and reach_of(seen) > Scope.LOOPBACK:
        return seen
    bound, port = parse_address(status.net.listen)
    if bound not in _WILDCARDS:
        return status.net.listen
    hosts = ["127.0.0.1", *interface_addresses()]
    served = [host for host in hosts if is_ipv6(bound) or not is_ipv6(host)]
    return format_address(max(served, key=lambda host: (scope(host), not is_ipv6(host))), port)
