"""A peer-to-peer trust daemon.

The names below are the public interface, with those that `trustd.integrations` documents. Everything else
may change. They load on first use, so that a command or a daemon holds only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trustd.api.async_client import AsyncClient, embedded
    from trustd.api.calls import DaemonUnavailableError, TrustdError
    from trustd.api.client import Client
    from trustd.api.replies import Candidate
    from trustd.node.reports import Report, Witness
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
    "AsyncClient": "api.async_client",
    "Candidate": "api.replies",
    "Client": "api.client",
    "DaemonUnavailableError": "api.calls",
    "Event": "store.rows",
    "Report": "node.reports",
    "TrustdError": "api.calls",
    "Witness": "node.reports",
    "embedded": "api.async_client",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'trustd' has no attribute {name!r}")
        return getattr(import_module(f"trustd.{_MODULE_OF[name]}"), name)
