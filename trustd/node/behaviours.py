"""What each folder's front gives the node to run."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from trustd.crypto.identity import NodeId
from trustd.protocol.messages import Message

Loop = Callable[[], Awaitable[None]]
"""It runs in the background until the node closes."""
Handlers = Mapping[type[Message], Callable[[NodeId, Any], Awaitable[Message]]]
"""Each answers one kind of request from an authenticated peer."""
