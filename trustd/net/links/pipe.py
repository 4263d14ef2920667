"""An encrypted, ordered carrier of frames: a WebSocket, or a circuit through a relay."""

from typing import Protocol

MAX_BACKLOG_BYTES = 1 << 20
"""What may wait for a peer that does not read. Beyond it, the pipe is broken."""


class Pipe(Protocol):
    host: str
    """Where the bytes come from: the peer, or its relay."""
    local_host: str
    relayed: bool

    async def send(self, data: bytes) -> None:
        """Never waits for the peer and never raises: a broken pipe shows in `receive`."""

    async def receive(self) -> bytes | None:
        """None once the pipe has ended."""

    def backlog(self) -> int:
        """Bytes sent that the operating system has not yet taken."""

    def certificate(self) -> bytes:
        """The listener's, for the end that dialled."""

    def abort(self) -> None: ...
