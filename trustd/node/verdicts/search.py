"""The blocklist for people: newest first, searched and paged, each entry with its cause.

Going through 100,000 bans takes seconds. So the first search makes a card of each, later ones follow the
listing's journal, and the cards go once nobody searches. Cards only find: what is shown is read afresh.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, partial
from heapq import nsmallest
from math import inf, isfinite

from msgspec import Struct

from trustd.node.context import Context
from trustd.node.rules import Rules
from trustd.node.timing import in_slices
from trustd.node.verdicts import scans
from trustd.node.verdicts.bans import NO_ROW, Bans
from trustd.node.verdicts.journal import Journal
from trustd.node.verdicts.listing import MAX_CHANGED_RANGES, Listing, common_start
from trustd.node.witnesses import Witnesses
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.reports import BanReport, BlockedEntry, Question
from trustd.protocol.spans import RangeLengths, Span, address_text, parse_span, span_of
from trustd.protocol.subjects import is_range
from trustd.store.selection import Rows

MAX_WORDS = 8
KEPT_FOR = 600.0
_SLICE = 2048
_ON_ANY_TOPIC = Question("")

_Why = tuple[str, tuple[str, ...]]
"""Topics and reasons in lower case, and the nodes that gave them. Their names may change, so are not kept."""
_Card = tuple[float, str, _Why]
"""Minus the time of the latest complaint, so that the newest sorts first; the subject; and why."""


class Found(Struct, frozen=True):
    entries: Sequence[BlockedEntry]
    total: int
    matching: int
    next: str | None


class BlocklistSearch:
    def __init__(
        self,
        context: Context,
        bans: Bans,
        rules: Rules,
        witnesses: Witnesses,
        listing: Listing,
        journal: Journal,
    ) -> None:
        self._context = context
        self._tnl = witnesses.tnl
        self._bans = bans
        self._rules = rules
        self._listing = listing
        self._journal = journal
        self._cards: dict[str, _Card] = {}
        self._lengths = RangeLengths()
        self._cursor = ""
        self._expiry: asyncio.TimerHandle | None = None
        self._turn = asyncio.Lock()

    async def find(self, text: str, after: str, limit: int) -> Found:
        """The entries that match every word. `after` is the `next` of the page before."""
        start, words = _position(after), list(dict.fromkeys(text.casefold().split()))
        if len(words) > MAX_WORDS:
            raise InvalidInputError(f"search for at most {MAX_WORDS} words")
        async with self._turn:
            self._keep_cards()
            await self._catch_up()
            ruled = await self._rule_cards()
            cards = list((self._cards | ruled if ruled else self._cards).values())
        tests, matching = [self._test(word) for word in words], 0
        page: list[_Card] = []
        async for some in in_slices(cards, _SLICE):
            for test in tests:
                some = list(filter(test, some))
            matching += len(some)
            last = page[-1] if len(page) > limit else (inf,)
            page = nsmallest(limit + 1, page + [card for card in some if start < card < last])
        following = f"{-page[limit - 1][0]!r} {page[limit - 1][1]}" if len(page) > limit else None
        entries = await self._entries([subject for _, subject, _ in page[:limit]])
        if not matching and len(words) == 1 and (listed := await self._on_a_list(words[0])):
            entries, matching = [listed], 1
        return Found(entries, len(cards), matching, following)

    def close(self) -> None:
        if self._expiry is not None:
            self._expiry.cancel()

    def _keep_cards(self) -> None:
        self.close()
        self._expiry = asyncio.get_running_loop().call_later(KEPT_FOR, self._drop_cards)

    def _drop_cards(self) -> None:
        if self._turn.locked():
            self._keep_cards()
        else:
            self._cards, self._cursor = {}, ""

    async def _catch_up(self) -> None:
        cursor, changed = await self._listing.cursor(), self._journal.changed_since(self._cursor)
        ranges = [span for each in changed or () if is_range(each) and (span := span_of(each))]
        starts = {common_start(span) for span in ranges}
        if changed is None or len(starts) > MAX_CHANGED_RANGES:
            self._cards, self._cursor, changed, starts = {}, "", [], {"ip:"}
            cursor = await self._listing.whole_cursor()
        for start in starts:
            async for rows in scans.rows(self._context.store, True, start=start):
                self._file(rows)
        async for some in in_slices(changed):
            found = await self._context.store.watched(some)
            self._file([(subject, found.get(subject, NO_ROW)) for subject in some])
        self._cursor = cursor

    def _file(self, rows: Rows) -> None:
        for subject, row in rows:
            if row.bans and (bans := self._bans.listed(_ON_ANY_TOPIC, [(subject, row)])):
                causes = [cause for ban in bans for cause in ban.causes]
                words = " ".join([*(ban.topic for ban in bans), *(cause.reason for cause in causes)])
                why = _shared_why(words, tuple(cause.node for cause in causes))
                self._cards[subject] = -_since(bans), subject, why
                self._lengths.note(subject)
            else:
                self._cards.pop(subject, None)

    async def _rule_cards(self) -> dict[str, _Card]:
        cards: dict[str, _Card] = {}
        async for some in in_slices(list(self._rules.current()), _SLICE):
            for target, rule in some:
                if rule.action == "block":
                    cards[target] = -rule.created, target, _shared_why(f"rule {rule.reason}", ())
                    self._lengths.note(target)
        return cards

    def _test(self, word: str) -> Callable[[_Card], bool]:
        if (span := _span_in(word)) is not None:
            return self._overlaps(span)
        friends = self._tnl.entries
        named = {node for node, friend in friends.items() if word in friend.name.casefold()}
        explains = cache(partial(_explains, word, named))
        return lambda card: word in card[1].casefold() or explains(card[2])

    def _overlaps(self, span: Span) -> Callable[[_Card], bool]:
        subject = _subject(span)
        holding, start = {subject, *self._lengths.around(subject)}, common_start(span)
        if span.first == span.last:
            return lambda card: card[1] in holding

        def test(card: _Card) -> bool:
            inner = span_of(card[1]) if card[1].startswith(start) else None
            return card[1] in holding or (inner is not None and span.holds(inner))

        return test

    async def _entries(self, subjects: Sequence[str]) -> list[BlockedEntry]:
        entries = []
        async for some in in_slices(subjects):
            rows = await self._context.store.watched(some)
            for subject in some:
                bans = self._bans.listed(_ON_ANY_TOPIC, [(subject, rows.get(subject, NO_ROW))])
                target, rule = self._rules.match(subject) or (None, None)
                if rule and target == subject and rule.action == "block":
                    entries.append(BlockedEntry(subject, rule.created, rule.expires, bans, rule.reason))
                elif bans:
                    until = max(filter(None, (ban.until for ban in bans)), default=None)
                    entries.append(BlockedEntry(subject, _since(bans), until, bans))
        return entries

    async def _on_a_list(self, word: str) -> BlockedEntry | None:
        """A list may hold a million addresses, and says nothing of any: they are found only by asking."""
        if (span := _span_in(word)) is None:
            return None
        subject = _subject(span)
        row = (await self._context.store.watched([subject])).get(subject)
        if not self._bans.is_blocked(Question(subject), row):
            return None
        held = self._bans.lists_in_force(_ON_ANY_TOPIC)
        names = [each.name for each in held if not each.allows and each.addresses.holds(span)]
        return BlockedEntry(subject, None, None, lists=names) if names else None


@lru_cache(maxsize=1024)
def _shared_why(words: str, nodes: tuple[str, ...]) -> _Why:
    """Most bans have one of a few reasons, and so share one copy."""
    return words.casefold(), nodes


def _explains(word: str, named: set[str], why: _Why) -> bool:
    return word in why[0] or not named.isdisjoint(why[1])


def _since(bans: Iterable[BanReport]) -> float:
    return max(cause.time for ban in bans for cause in ban.causes)


def _span_in(word: str) -> Span | None:
    """A whole address or CIDR block. Anything else is searched for as text."""
    try:
        return None if "-" in word else parse_span(word.removeprefix("ip:"))
    except ValueError:
        return None


def _subject(span: Span) -> str:
    return f"ip:{address_text(span.bits, span.first) if span.first == span.last else span.cidr}"


def _position(after: str) -> tuple[float] | tuple[float, str]:
    """It sorts just after the card that `after` names."""
    if not after:
        return (-inf,)
    time, _, subject = after.partition(" ")
    try:
        if isfinite(float(time)):
            return -float(time), f"{subject}\0"
    except ValueError:
        pass
    raise InvalidInputError("`after` is not the `next` of an earlier reply")
