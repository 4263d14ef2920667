"""A peer-to-peer trust daemon.

The names below are the public interface, with those that `trustd.integrations` documents. Everything else
may change. They load on first use, so that a command or a daemon holds only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trustd.client.async_client import AsyncClient
    from trustd.client.blocking import Client
    from trustd.client.calls import DaemonUnavailableError, TrustdError
    from trustd.client.replies import Candidate
    from trustd.daemon.embedding import embedded
    from trustd.protocol.reports import Report, Witness
    from trustd.store.rows import Event

__all__ = [
    "AsyncClient",
    "Candidate",
    "Client",
    "DaemonUnavailableError",
    "Event",
    "Report",
    "TrustdError",
    "Witness",
    "embedded",
]

_MODULE_OF = {
    "AsyncClient": "client.async_client",
    "Candidate": "client.replies",
    "Client": "client.blocking",
    "DaemonUnavailableError": "client.calls",
    "Event": "store.rows",
    "Report": "protocol.reports",
    "TrustdError": "client.calls",
    "Witness": "protocol.reports",
    "embedded": "daemon.embedding",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'trustd' has no attribute {name!r}")
        return getattr(import_module(f"trustd.{_MODULE_OF[name]}"), name)
