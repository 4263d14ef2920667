"""The bounds on what one node may send another. Each is above what honest use needs."""

from typing import Annotated

from msgspec import Meta

from trustd.trust.evidence import DAY

PROTOCOL_VERSION = 1

MAX_MESSAGE_BYTES = 256 * 1024
MAX_RECORD_BYTES = 16 * 1024
MAX_TICKET_BYTES = 512
MAX_SUBJECT_BYTES = 256

MAX_BATCH = 64
"""Subjects in one query."""
MAX_HOPS = 6
MAX_BUDGET = 1024
"""Nodes that one query may visit, on all its paths together."""
MAX_WAIT = 30.0
MAX_TICKETS = 256
"""Tickets in one message."""
MAX_WITNESSES = 64
"""Tickets about one subject in one answer."""
MAX_NAMED_NODES = 512
"""Node IDs in one list of a message."""
MAX_KEYS = 2048
"""Keys of log entries in one message."""
MAX_ACCUSATIONS = 16
MAX_DOUBTED_TOPICS = 4
MAX_SUCCESSIONS = 8
MAX_RUNS = 4

TICKET_LIFETIME = 30 * DAY
"""How long after signing a ticket is kept for others. Its author signs it anew before then."""
PROOF_LIFETIME = 7 * DAY
"""How long after an answer its relay accepts feedback on it."""

LABEL_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]*\Z"
Label = Annotated[str, Meta(pattern=LABEL_PATTERN, max_length=64)]
"""The name of a network, a cluster or a token."""
