"""Which ruling decides an address, for one answer and for the whole blocklist alike.

The firmest ground decides, and among rulings on one ground the narrowest range.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import chain

from msgspec import Struct
from msgspec.structs import replace

from trustd.node.evidence import HeldList
from trustd.protocol.spans import EVERYTHING, Span, span_of
from trustd.trust.bans import Ban


class Ground(IntEnum):
    RULE = 0
    ALLOW_LIST = 1
    FIRST_HAND = 2
    PROTECTED = 3
    BLOCK_LIST = 4
    HEARSAY = 5


class Ruling(Struct, frozen=True, gc=False):
    """That a subject, which may be a range, is refused or spared."""

    subject: str
    ground: Ground
    blocks: bool
    label: str = ""
    """It may hold the operator's own text."""
    bans: Sequence[Ban] = ()


class Blocked(Struct, frozen=True, gc=False):
    span: Span
    label: str


class _Run(Struct, frozen=True, gc=False):
    """Addresses that one ruling decides, both ends included."""

    first: int
    last: int
    ruling: Ruling
    start: int
    """A ban inside a banned range takes that range's label and start, so that it is listed in one piece."""


Runs = dict[int, list[_Run]]
"""By the bits of an address."""


def firmest_first(narrowest_first: Iterable[Ruling]) -> list[Ruling]:
    """Of the rulings that cover one subject, the first of these decides."""
    return sorted(narrowest_first, key=lambda ruling: ruling.ground)


def list_ruling(subject: str, held: HeldList) -> Ruling:
    if held.allows:
        return Ruling(subject, Ground.ALLOW_LIST, False, f"it is on the allow list {held.name}")
    return Ruling(subject, Ground.BLOCK_LIST, True, f"list {held.name}")


def add_runs(runs: Runs, rulings: Iterable[Ruling]) -> None:
    """Keeps only what the blocklist needs of each, a tenth of its row."""
    for each in rulings:
        if span := span_of(each.subject):
            bare = _bare(each.ground, each.blocks, each.label)
            runs[span.bits].append(_Run(span.first, span.last, bare, span.first))


@lru_cache(maxsize=256)
def _bare(ground: Ground, blocks: bool, label: str) -> Ruling:
    return Ruling("", ground, blocks, label)


def blocked_ranges(
    ruled: Runs, lists: Sequence[HeldList] = (), scopes: Iterable[Span] = EVERYTHING
) -> Iterator[Blocked]:
    """What is blocked of each scope, sorted and disjoint.

    The work is done as the result is read, which another thread may do. A list may be too long to unpack.
    """
    for scope in scopes:
        decided = _cut_up(
            [run for run in ruled[scope.bits] if run.first <= scope.last and scope.first <= run.last]
        )
        layers: dict[Ground, list[Iterable[_Run]]] = {
            ground: [[run for run in decided if run.ruling.ground is ground]] for ground in Ground
        }
        for held in lists:
            ruling = list_ruling("", held)
            layers[ruling.ground].append(_listed(held, scope, ruling))
        runs: Iterable[_Run] = ()
        for layer in reversed(list(chain.from_iterable(layers.values()))):
            runs = _over(iter(layer), runs) if layer else runs
        yield from _blocked(runs, scope)


def _listed(held: HeldList, scope: Span, ruling: Ruling) -> Iterator[_Run]:
    return (_Run(first, last, ruling, first) for first, last in held.addresses.touching(scope))


def _cut_up(ruled: list[_Run]) -> list[_Run]:
    """Rulings' ranges nest or are apart, so one pass with a stack of the enclosing ones does it."""
    # One number sorts several times faster than a tuple, and a sort holds the interpreter.
    ruled.sort(key=lambda run: (run.first << 136) - (run.last - run.first << 4) + run.ruling.ground)
    runs: list[_Run] = []
    enclosing: list[_Run] = []
    position = 0

    def emit(run: _Run, last: int) -> int:
        if position <= last:
            runs.append(_part(run, position, last))
        return last + 1

    for inner in ruled:
        while enclosing and enclosing[-1].last < inner.last:
            position = emit(enclosing[-1], enclosing.pop().last)
        if enclosing:
            outer, ruling = enclosing[-1], inner.ruling
            if outer.ruling.ground < ruling.ground:
                continue
            emit(outer, inner.first - 1)
            if outer.ruling.blocks and ruling.ground != Ground.RULE:
                inner = replace(inner, ruling=replace(ruling, label=outer.ruling.label), start=outer.start)
        enclosing.append(inner)
        position = inner.first
    for outer in reversed(enclosing):
        position = emit(outer, outer.last)
    return runs


def _over(upper: Iterator[_Run], lower: Iterable[_Run]) -> Iterator[_Run]:
    """All of `upper`, and of `lower` what it leaves uncovered."""
    top, free = next(upper, None), 0
    for run in lower:
        while top is not None and top.first <= run.last:
            if max(free, run.first) < top.first:
                yield _part(run, max(free, run.first), top.first - 1)
            yield top
            free, top = top.last + 1, next(upper, None)
        if free <= run.first:
            yield run
        elif free <= run.last:
            yield _part(run, free, run.last)
    if top is not None:
        yield top
        yield from upper


def _blocked(runs: Iterable[_Run], scope: Span) -> Iterator[Blocked]:
    held: _Run | None = None
    for run in runs:
        if not run.ruling.blocks or run.last < scope.first or run.first > scope.last:
            continue
        if held and held.last + 1 == run.first > run.start and held.ruling.label == run.ruling.label:
            run = _part(run, held.first, run.last)
        elif held:
            yield _clipped(held, scope)
        held = run
    if held:
        yield _clipped(held, scope)


def _part(run: _Run, first: int, last: int) -> _Run:
    return run if (first, last) == (run.first, run.last) else _Run(first, last, run.ruling, run.start)


def _clipped(run: _Run, scope: Span) -> Blocked:
    return Blocked(Span(scope.bits, max(run.first, scope.first), min(run.last, scope.last)), run.ruling.label)
