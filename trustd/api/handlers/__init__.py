"""What each route does: a function from a checked request to its reply."""

from collections.abc import Awaitable, Callable
from typing import Any

from trustd.api.runtime import Runtime
from trustd.client.endpoints import Endpoint

Handlers = dict[Endpoint[Any], Callable[[Runtime, Any], Awaitable[object]]]
