"""The default method: find blocs, keep those who took part in a dispute, and see who is believed."""

from collections.abc import Callable, Collection, Iterable
from math import sqrt
from random import Random

from trustd.trust.fcadm.blocs import MIN_MEMBERS, MUTUAL_PRAISE, Group, circles, find_blocs, mutual_praise
from trustd.trust.fcadm.disputes import Dispute, Noise, find_disputes, participants, surprise
from trustd.trust.fcadm.values import Judgment, Pace, Ring
from trustd.trust.fcadm.verdict import Court, insularity, is_closed
from trustd.trust.fcadm.web import Web

MIN_SURPRISE = 7.0
MAX_PRUNINGS = 4
# A circle with this much praise per member would not have come apart from the rest by chance.
SEPARATE_PRAISE = 1.5


def find_rings(
    judgments: Iterable[Judgment],
    rng: Random,
    *,
    anchors: Collection[str] = (),
    pause: Callable[[], None] | None = None,
) -> list[Ring]:
    """The rings among the raters, the largest first. No account is in two.

    `anchors` are raters whose judgments are first-hand truth. If any of them has judged anything, only
    they and those whom they vouch for can convict; otherwise most raters are taken to be honest.
    `pause` is called about once a millisecond, and may raise to cancel.
    """
    web = Web(judgments, Pace(pause))
    anchors = dict.fromkeys(sorted(anchor for anchor in anchors if anchor in web.given))
    blocs = [part for bloc in find_blocs(web, anchors) for part in _separate(web, bloc)]
    if not blocs:
        return []
    court, noise = Court(web, blocs, anchors, rng), Noise(web)
    rings = []
    # Those that praise themselves go first: once convicted, they no longer count against anyone.
    for bloc in sorted(blocs, key=lambda bloc: (not is_closed(web, bloc), -len(bloc))):
        group = {member: None for member in bloc if member not in court.convicted}
        if ring := _try(web, court, group, noise):
            rings.append(ring)
            court.convicted.update(ring.members)
    return sorted(rings, key=lambda ring: (-len(ring.members), ring.members))


def _separate(web: Web, bloc: Group) -> list[Group]:
    """Two rings with the same targets are still two, if neither praises the other."""
    parts = [
        circle
        for circle in circles(web, bloc)
        if len(circle) >= MIN_MEMBERS and mutual_praise(web, circle) >= SEPARATE_PRAISE
    ]
    placed = {member for part in parts for member in part}
    rest = {member: None for member in bloc if member not in placed}
    if len(parts) < 2 and len(rest) < max(MIN_MEMBERS, len(bloc) / 4):
        parts, rest = [], bloc
    return [*parts, rest] if len(rest) >= MIN_MEMBERS else parts


def _try(web: Web, court: Court, group: Group, noise: Noise) -> Ring | None:
    for _ in range(MAX_PRUNINGS):
        disputes = find_disputes(web, group, court.voice)
        kept = participants(web, group, disputes)
        if not kept:
            return None
        if len(kept) == len(group):
            break
        group = kept
    else:
        disputes = find_disputes(web, group, court.voice)
    closed = is_closed(web, group)
    if len(disputes) < (1 if closed else 2):
        return None
    odds = surprise(web, group, disputes, noise.outside(group), closed)
    grounds = court.grounds(group, disputes) if odds >= MIN_SURPRISE else None
    return _describe(web, group, disputes, odds, grounds) if grounds else None


def _describe(web: Web, group: Group, disputes: list[Dispute], odds: float, grounds: str) -> Ring:
    acts = sum(len(dispute.holders) for dispute in disputes)
    squares = sum(len(each.holders) * (each.value - each.reference) ** 2 for each in disputes)
    praise = mutual_praise(web, group)
    factors = {
        "deviation": sqrt(squares / acts),
        "lockstep": acts / len(group) / len(disputes),
        "mutual_praise": praise / (len(group) - 1),
        "insularity": insularity(web, group),
        "surprise": odds,
    }
    reasons = []
    for praising, verb in ((False, "slander"), (True, "praise")):
        if side := [dispute for dispute in disputes if dispute.praising == praising]:
            ours = sum(dispute.value for dispute in side) / len(side)
            theirs = sum(dispute.reference for dispute in side) / len(side)
            subjects = "1 subject" if len(side) == 1 else f"{len(side)} subjects"
            reasons.append(f"they {verb} {subjects} together: {ours:.2f} where others say {theirs:.2f}")
    if praise >= MUTUAL_PRAISE:
        reasons.append(f"a member vouches for {praise:.1f} of the other {len(group) - 1} on average")
    return Ring(
        members=tuple(sorted(group)),
        praised=tuple(each.subject for each in disputes if each.praising and each.subject not in group),
        slandered=tuple(each.subject for each in disputes if not each.praising),
        factors={name: round(value, 4) for name, value in factors.items()},
        reasons=(*reasons, grounds),
    )
