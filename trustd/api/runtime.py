"""What the API's handlers work on: a running node, with its home, network and store."""

from msgspec import Struct

from trustd.net.peering import Peering
from trustd.node.node import Node
from trustd.store.home import Home
from trustd.store.sqlite import SqliteStore


class Runtime(Struct, frozen=True):
    home: Home
    node: Node
    peering: Peering
    store: SqliteStore
    started: float
    """On the loop's clock."""
