"""The links and the overlay ask here who is admitted."""

from trustd.crypto.identity import NodeId
from trustd.net.interface import Gate


class AccessControl:
    """It holds the current gate of a closed network. Without a gate, everyone is admitted."""

    def __init__(self) -> None:
        self.gate: Gate | None = None

    def credentials(self) -> bytes:
        return b"" if self.gate is None else self.gate.credentials()

    def admits(self, peer: NodeId, credentials: bytes = b"") -> bool:
        return self.gate is None or self.gate.admits(peer, credentials)

    def host_of(self, guest: NodeId) -> NodeId | None:
        return None if self.gate is None else self.gate.host_of(guest)
