"""Decide whether a bloc is the ring, or its opponents are. In doubt, nobody is."""

from collections import Counter
from collections.abc import Collection
from math import sqrt
from random import Random
from statistics import median

from trustd.trust.fcadm.blocs import MUTUAL_PRAISE, Group, mutual_praise
from trustd.trust.fcadm.disputes import Dispute
from trustd.trust.fcadm.standing import recognised, trust_flow
from trustd.trust.fcadm.web import Web, conflicts

# The opponents' standing must be this many times the bloc's.
MARGIN = 2.0
MIN_STANDING = 3
MIN_FLOW = 0.1
MAX_VOICE = 10
ANCHOR_VOICE = 2.0
# A bloc that outsiders vouch for is judged only on this many subjects that nearly all others deny.
FLAGRANT_SUBJECTS = 3
FLAGRANT_OPPOSITION = 0.8


def insularity(web: Web, group: Group) -> float:
    """The share of a typical member's vouches that come from fellow members; 1 if it has none."""
    return median(
        web.vouches_from(group, member) / len(web.vouchers[member]) if web.vouchers[member] else 1.0
        for member in group
    )


def is_insular(web: Web, group: Group) -> bool:
    return insularity(web, group) >= 0.5


def is_closed(web: Web, group: Group) -> bool:
    return mutual_praise(web, group) >= MUTUAL_PRAISE and is_insular(web, group)


class Court:
    def __init__(self, web: Web, blocs: list[Group], anchors: Collection[str], rng: Random) -> None:
        self.convicted: set[str] = set()
        self._web = web
        self._anchors = anchors
        self._flow = trust_flow(web, anchors) if anchors else {}
        self._recognised = set() if anchors else recognised(web, rng)
        self._bloc_of: dict[str, Group] = {}
        self._closed: set[str] = set()
        for bloc in sorted(blocs, key=len):
            if is_insular(web, bloc):
                self._bloc_of.update(dict.fromkeys(bloc, bloc))
            if is_closed(web, bloc):
                self._closed.update(bloc)
        self._standing = {
            account: self._vouches(account, self._bloc_of.get(account, ())) for account in web.given
        }

    def voice(self, rater: str) -> float:
        """A rater's weight in the reference value of a subject."""
        if rater in self.convicted:
            return 0.0
        if rater in self._anchors:
            return ANCHOR_VOICE
        return self._head(rater) + self._flow.get(rater, 0.0) + min(self._standing[rater], MAX_VOICE)

    def grounds(self, group: Group, disputes: list[Dispute]) -> str | None:
        """Why the opponents are believed and the group is not; None if they are not."""
        opponents = {rater: None for dispute in disputes for rater in self._web.each(dispute.opponents)}
        if self._anchors:
            return self._anchored_grounds(group, disputes, opponents)
        if self._is_majority(group):
            return None
        if not is_insular(self._web, group):
            flagrant = _is_flagrant(group, disputes) and self._outnumber(opponents, group)
            return "nearly all other raters of these subjects contradict them" if flagrant else None
        ours = sum(self._vouches(member, group) for member in group)
        theirs = sum(self._standing[opponent] for opponent in opponents)
        if theirs >= MARGIN * ours + MIN_STANDING:
            return f"the raters who contradict them hold {theirs} independent vouches, and they hold {ours}"
        # Two closed circles can mirror each other exactly. The smaller is not blamed for mere praise.
        if all(dispute.praising or dispute.subject in self._closed for dispute in disputes):
            opponents = {opponent: None for opponent in opponents if opponent not in self._closed}
        if theirs >= ours and self._outnumber(opponents, group):
            return f"{len(opponents)} other raters contradict them"
        return None

    def _anchored_grounds(self, group: Group, disputes: list[Dispute], opponents: Group) -> str | None:
        """Accounts are free, so a count of heads alone convicts nobody."""
        refuted, corroborated, confirmed, shared = self._first_hand(group)
        if confirmed > corroborated:
            return None
        if (
            corroborated >= confirmed + 2
            or (corroborated > confirmed and self._outnumber(opponents, group))
            or (refuted >= FLAGRANT_SUBJECTS and 2 * refuted > shared)
        ):
            return f"first-hand experience contradicts them on {refuted} of {shared} subjects"
        ours = sum(self._flow.get(member, 0.0) for member in group)
        theirs = sum(self._flow.get(opponent, 0.0) for opponent in opponents)
        if theirs >= MARGIN * ours + MIN_FLOW and (
            is_insular(self._web, group) or _is_flagrant(group, disputes)
        ):
            return f"{theirs:.0%} of own trust reaches the raters who contradict them, and {ours:.0%} them"
        return None

    def _first_hand(self, group: Group) -> tuple[int, int, int, int]:
        """Of the group's stances on subjects that anchors judged: how many they refute, refute together
        with most other raters, and confirm against most other raters; and how many there are."""
        web = self._web
        refuted = corroborated = confirmed = shared = 0
        for (subject, praising), holders in web.each(web.holders(group).items()):
            values = web.received[subject]
            witnesses = [anchor for anchor in self._anchors if anchor in values]
            if not witnesses or 2 * len(holders) <= sum(rater in group for rater in web.each(values)):
                continue
            value = web.mean(subject, holders)
            denials = Counter(
                conflicts(praising, value, other)
                for rater, other in web.pace.over(values.items(), 2)
                if rater not in group and rater not in self._anchors and rater not in self.convicted
            )
            denied = denials[True] > denials[False]
            shared += 1
            if not conflicts(praising, value, web.mean(subject, witnesses)):
                confirmed += denied
            elif len(holders) > 1:
                refuted += 1
                corroborated += denied
        return refuted, corroborated, confirmed, shared

    def _outnumber(self, opponents: Group, group: Group) -> bool:
        """Between a circle that praises itself and raters who do not, the circle is the suspect."""
        if mutual_praise(self._web, group) < MUTUAL_PRAISE:
            return sum(self._head(rater) for rater in opponents if rater not in self._closed) > len(group)
        unrelated = sum(rater not in self._closed for rater in opponents)
        return unrelated > sqrt(len(group)) + 1 or sum(map(self._head, opponents)) > len(group)

    def _head(self, rater: str) -> float:
        """An insular bloc counts as one rater, unless it is most of them."""
        bloc = self._bloc_of.get(rater)
        return 1.0 if bloc is None or self._is_majority(bloc) else 1 / len(bloc)

    def _is_majority(self, group: Group) -> bool:
        return 2 * len(group) >= len(self._web.given) - len(self._anchors) - len(self.convicted)

    def _vouches(self, account: str, fellows: Collection[str]) -> int:
        vouchers = self._web.each(self._web.vouchers[account])
        return sum(voucher in self._recognised and voucher not in fellows for voucher in vouchers)


def _is_flagrant(group: Group, disputes: list[Dispute]) -> bool:
    flagrant = sum(
        2 * len(dispute.holders) > len(group)
        and len(dispute.opponents) >= max(2, FLAGRANT_OPPOSITION * dispute.outsiders)
        for dispute in disputes
    )
    return flagrant >= FLAGRANT_SUBJECTS
