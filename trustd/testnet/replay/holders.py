"""A look-up in the overlay, without the overlay: which of a subject's tickets reach the asker."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import islice
from random import Random

from trustd.protocol.limits import MAX_WITNESSES
from trustd.trust.evidence import Summary
from trustd.trust.web import Vouches, Web, trace

MAX_HOSTED = 1024
MAX_CACHED_HOLDERS = 512


class Holders:
    """The raters as holders of tickets, with the vouch lists as they stood at one moment.

    Any rater may be drawn as a subject's holder, a fake as well.
    """

    def __init__(self, lists: Mapping[str, Vouches], replicas: int) -> None:
        self._lists = {rater: dict(vouches) for rater, vouches in lists.items()}
        self._raters = list(lists)
        self._replicas = min(replicas, len(lists))
        self._trusted_by = lru_cache(MAX_CACHED_HOLDERS)(self._trace)

    def look_up(self, subject: str, tickets: dict[str, Summary], asker: str, web: Web) -> list[str]:
        """At most MAX_WITNESSES authors of `tickets`, which are ordered oldest first.

        Each holder hands over those whom the asker names, then those whom it trusts itself, then the
        newest. Of all that arrive the asker keeps the strongest voices.
        """
        named = [author for author in web.wanted if author in tickets][:MAX_WITNESSES]
        excluded, room = {asker, *named}, MAX_WITNESSES - len(named)
        newest = islice(reversed(tickets), MAX_HOSTED)
        others = [author for author in newest if author not in excluded]
        arrived = Counter(named)
        for holder in Random(subject).sample(self._raters, self._replicas):
            trusted = dict.fromkeys(islice(filter(self._trusted_by(holder), others), room))
            arrived.update(islice(trusted | dict.fromkeys(others[:room]), room))

        def claim(author: str) -> tuple[float, int]:
            voice = web.voice(author)
            return voice.share if voice else 0.0, arrived[author]

        return sorted(arrived, key=claim, reverse=True)[:MAX_WITNESSES]

    def _trace(self, holder: str) -> Callable[[str], bool]:
        web = trace(holder, self._lists.get)
        return lru_cache(MAX_HOSTED)(lambda author: web.voice(author) is not None)
