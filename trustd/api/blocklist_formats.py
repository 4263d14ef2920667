"""The blocklist as other programs read it."""

import re
from collections.abc import Iterator, Sequence
from ipaddress import summarize_address_range

from trustd.node.verdicts.blocklist import Address, Blocked

MAX_LABEL = 80
# Colons, commas, hyphens and line ends all mean something to one parser or another.
_NOT_IN_A_LABEL = re.compile(r"[^A-Za-z0-9._]+")
# Transmission keeps its old list when the new one has no entry. No packet comes from 0.0.0.1.
_EMPTY = {
    "p2p": "trustd empty:0.0.0.1-0.0.0.1\n",
    "dat": "000.000.000.001 - 000.000.000.001 , 000 , trustd empty\n",
    "cidr": "",
}


def render(ranges: Sequence[Blocked], form: str) -> str:
    text = "".join(f"{line}\n" for blocked in ranges for line in _lines(blocked, form))
    return text or _EMPTY[form]


def _lines(blocked: Blocked, form: str) -> Iterator[str]:
    label = _NOT_IN_A_LABEL.sub(" ", f"trustd {blocked.label}")[:MAX_LABEL].strip()
    if form == "cidr":
        yield from map(str, summarize_address_range(blocked.first, blocked.last))
    elif form == "dat":
        yield f"{_padded(blocked.first)} - {_padded(blocked.last)} , 000 , {label}"
    elif blocked.first.version == 4:  # The P2P form splits at a colon, so it cannot hold IPv6.
        yield f"{label}:{blocked.first}-{blocked.last}"


def _padded(address: Address) -> str:
    return ".".join(f"{octet:03}" for octet in address.packed) if address.version == 4 else str(address)
