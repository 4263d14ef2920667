"""The addresses to refuse: those that the operator blocks or the node distrusts, less those allowed."""

from collections.abc import Iterable, Mapping
from ipaddress import IPv4Address, IPv6Address, ip_network

from msgspec import Struct

from trustd.store.rows import Rule, Watched

Address = IPv4Address | IPv6Address


class Blocked(Struct, frozen=True):
    """A run of addresses, both ends included. `label` may hold the operator's own text."""

    first: Address
    last: Address
    label: str


class _Span(Struct, frozen=True):
    version: int
    first: int
    last: int
    label: str | None
    """None allows."""


def blocked_ranges(
    rules: Iterable[tuple[str, Rule]], verdicts: Mapping[str, Watched], min_confidence: float
) -> list[Blocked]:
    """Sorted and disjoint. As for a question, the narrowest rule decides, and any rule outranks a verdict."""
    ruled = [
        _span(target, f"blocked {rule.reason}".strip() if rule.action == "block" else None)
        for target, rule in rules
        if target.startswith("ip:")
    ]
    distrusted = [
        _span(subject, f"distrusted score {watched.score:.2f}")
        for subject, watched in verdicts.items()
        if watched.verdict == "distrust"
        and not watched.ruled
        and watched.confidence >= min_confidence
        and subject.startswith("ip:")
    ]
    marked = [(span, True) for span in ruled] + [(span, False) for span in distrusted]
    marked.sort(key=lambda pair: (pair[0].version, pair[0].first, -pair[0].last, not pair[1]))

    # Ranges nest or are apart, so one pass with a stack of the enclosing ones cuts them up.
    runs: list[Blocked] = []
    enclosing: list[_Span] = []
    position = 0
    for span, is_rule in marked:
        while enclosing and (enclosing[-1].version != span.version or enclosing[-1].last < span.first):
            position = _emit(runs, enclosing[-1], position, enclosing.pop().last)
        if enclosing and not is_rule:
            continue
        if enclosing:
            _emit(runs, enclosing[-1], position, span.first - 1)
        enclosing.append(span)
        position = span.first
    for span in reversed(enclosing):
        position = _emit(runs, span, position, span.last)
    return runs


def _span(target: str, label: str | None) -> _Span:
    block = ip_network(target.removeprefix("ip:"))
    return _Span(block.version, int(block.network_address), int(block.broadcast_address), label)


def _emit(runs: list[Blocked], span: _Span, first: int, last: int) -> int:
    if span.label is not None and first <= last:
        kind = IPv4Address if span.version == 4 else IPv6Address
        runs.append(Blocked(kind(first), kind(last), span.label))
    return last + 1
