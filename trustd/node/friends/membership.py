"""Who belongs to a closed network, worked out from its signed admissions alone.

A member is whoever a chain of admissions leads to from the founder. So an expelled member takes along those
whom it let in, or it could come back under a new key. The founder's expulsion outranks every admission.
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import NamedTuple

from trustd.crypto.identity import NodeId
from trustd.protocol.records import Admission, Signed

MAX_CHAIN = 12


class Entry(NamedTuple):
    sponsor: NodeId
    said: Admission
    signed: Signed


class MemberTree(NamedTuple):
    members: dict[NodeId, tuple[Entry, ...]]
    """Each with the chain that admits it."""
    founders: set[NodeId]
    """The founder's present key; more than one only if a thief has named a rival successor."""
    replaced: set[NodeId]
    entries: list[Entry]
    """Those that count, each after the ones that admit its sponsor."""


def trace(founder: NodeId, entries: Iterable[Entry]) -> MemberTree:
    by_sponsor: dict[NodeId, list[Entry]] = defaultdict(list)
    for entry in sorted(entries, key=lambda each: (each.sponsor, each.said.node)):
        by_sponsor[entry.sponsor].append(entry)
    roll, expelled = MemberTree({}, set(), set(), []), set[NodeId]()
    queue: deque[tuple[NodeId, tuple[Entry, ...], bool]] = deque([(founder, (), True)])
    while queue:
        node, chain, founding = queue.popleft()
        if node in roll.members or node in roll.replaced or len(chain) > MAX_CHAIN:
            continue
        if node in expelled and not founding:
            continue
        if successors := [each for each in by_sponsor[node] if each.said.role == "successor"]:
            roll.replaced.add(node)
            roll.entries.extend(successors)
            queue.extendleft((each.said.node, (*chain, each), founding) for each in successors)
            continue
        roll.members[node] = chain
        roll.entries.extend(by_sponsor[node])
        if founding:
            roll.founders.add(node)
            expelled.update(each.said.node for each in by_sponsor[node] if each.said.role == "expelled")
        queue.extend(
            (each.said.node, (*chain, each), False) for each in by_sponsor[node] if each.said.role == "member"
        )
    return roll
