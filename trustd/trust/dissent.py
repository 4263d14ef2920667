"""Find the witnesses who oppose the rest on other subjects too, as fakes that friends vouch for do.

1. Only a contested answer is checked, and only through its loudest witnesses on each side.
2. Their newest public tickets name a few other subjects, which are looked up.
3. Every witness of the answer who has a ticket on those subjects is set against the rest.
4. The rest are counted by their trust paths, so fakes behind one link count once, and strangers not at all.
   To discredit a witness, an attacker must outweigh it together with all who agree with it.
5. The asker's own dealings with a subject outrank the rest.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from msgspec.structs import replace

from trustd.trust import frep, voices
from trustd.trust.evidence import Evidence

CHECKED_PER_SIDE = 2
NEWEST_TICKETS = 16
"""Asked of each witness that is checked."""
LOOK_UPS = 4
"""For one answer, of all its witnesses together."""

Findings = dict[str, tuple[int, int]]
"""It counts the other subjects on which each witness opposes the rest, and those on which it concurs."""


def witnesses_to_check(evidence: Evidence) -> list[str]:
    """Whose newest tickets to fetch, the loudest first. Nobody's, unless trust paths lead to both sides."""
    vouched = [each for each in evidence.opinions if each.voice]
    weights = voices.weigh(vouched, evidence.now)
    ranked = sorted(
        (-weight, each.witness, voices.side(each.summary))
        for each, weight in zip(vouched, weights, strict=True)
        if weight
    )
    praise, complaints = ([each for each in ranked if each[2] == side][:CHECKED_PER_SIDE] for side in (1, -1))
    return [witness for _, witness, _ in sorted(praise + complaints)] if praise and complaints else []


def subjects_to_look_up(subject: str, newest: Iterable[Sequence[str]]) -> list[str]:
    """Choose among the subjects of each checked witness's tickets, which are given newest first.

    Those that most of the witnesses share come first, because one look-up then tells about several.
    """
    shared = Counter(other for each in newest for other in dict.fromkeys(each[:NEWEST_TICKETS]))
    del shared[subject]
    return [other for other, _ in shared.most_common(LOOK_UPS)]


def findings(evidence: Evidence, others: Iterable[Evidence]) -> Findings:
    """Set the witnesses of an answer against the rest, given the evidence on other subjects."""
    sides = {each.witness: voices.side(each.summary) for each in evidence.opinions}
    found = Counter(finding for other in others for finding in _findings(other, sides))
    return {each: (found[each, False], found[each, True]) for each, _ in found if each in sides}


def with_findings(evidence: Evidence, found: Findings) -> Evidence:
    opinions = [
        replace(each, opposed=counts[0], concurred=counts[1]) if (counts := found.get(each.witness)) else each
        for each in evidence.opinions
    ]
    return replace(evidence, opinions=opinions)


def checked(evidence: Evidence, others: Iterable[Evidence]) -> Evidence:
    return with_findings(evidence, findings(evidence, others))


def _findings(other: Evidence, sides: Mapping[str, int]) -> Iterator[tuple[str, bool]]:
    """Whether each witness concurs on the other subject, if that is clear. `sides` are those on the first."""
    if other.own:
        for each in other.opinions:
            if (agrees := frep.agrees(each.summary, other.own)) is not None:
                yield each.witness, agrees
        return
    praise, complaints = _camp(other, 1), _camp(other, -1)
    for camp, against in ((praise, sum(complaints.values())), (complaints, sum(praise.values()))):
        outweighed = against > sum(camp.values())
        for side in (1, -1):
            # Those who stand together on both subjects may be one attacker, so they cannot clear each other.
            independent = sum([weight for witness, weight in camp.items() if sides.get(witness) != side])
            if outweighed or independent >= against:
                yield from ((witness, not outweighed) for witness in camp if sides.get(witness) == side)


def _camp(evidence: Evidence, side: int) -> dict[str, float]:
    """The witnesses on one side, by what their paths give them. Age is left out, since fakes speak last."""
    opinions = [each for each in evidence.opinions if voices.side(each.summary) == side]
    records = [voices.track_record(each) for each in opinions]
    weights = voices.by_paths(opinions, records, records)
    return {each.witness: weight for each, weight in zip(opinions, weights, strict=True)}
