"""Find blocs: raters who take the same contested stances and vouch for one another.

A bloc is not yet a ring: the honest victims of the same cheats form one too. Nothing here asks who is
right, so a ring is found as well when it outnumbers the other raters of its targets.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from statistics import median

from trustd.trust.fcadm.web import Stance, Web

MIN_MEMBERS = 3
MAX_ROUNDS = 8
# The search stops after this much work for each judgment, so that no input makes it quadratic.
MAX_STEPS_PER_JUDGMENT = 600
# A stance marks a group if members take it this many times as often as the other raters.
ENRICHMENT = 2.0
# An account belongs if it fits this share as well as the typical member does.
MIN_FIT = 0.4
# Vouches from outside that anyone may have picked up.
STRAY_VOUCHES = 2
# Vouches given within a group, per member, from which it counts as praising itself.
MUTUAL_PRAISE = 0.75

Group = dict[str, None]
"""A set of accounts that keeps its order, whatever the hash seed."""


def find_blocs(web: Web, excluded: Collection[str]) -> list[Group]:
    """Grow a group from each camp that no bloc explains yet. Blocs may overlap."""
    budget = web.pace.steps + MAX_STEPS_PER_JUDGMENT * sum(map(len, web.given.values()))
    blocs: dict[frozenset[str], Group] = {}
    blocs_of: dict[str, list[int]] = defaultdict(list)
    for seed in _seeds(web, excluded):
        if web.pace.steps > budget:
            break
        shared = Counter(index for account in seed for index in web.each(blocs_of[account]))
        if len(seed) in shared.values():
            continue
        bloc = _grow(web, seed, excluded)
        if bloc and frozenset(bloc) not in blocs:
            for account in bloc:
                blocs_of[account].append(len(blocs))
            blocs[frozenset(bloc)] = bloc
    return list(blocs.values())


def mutual_praise(web: Web, group: Group) -> float:
    """How many fellow members the average member vouches for."""
    return sum(web.vouches_for(group, member) for member in group) / len(group)


def circles(web: Web, group: Group) -> list[Group]:
    """The parts of a group that vouches hold together, the largest first."""
    parts: list[Group] = []
    placed: set[str] = set()
    for start in group:
        if start in placed:
            continue
        placed.add(start)
        part = [start]
        for account in part:
            for other in web.each(web.vouchers[account] + web.vouchees[account]):
                if other in group and other not in placed:
                    placed.add(other)
                    part.append(other)
        parts.append(dict.fromkeys(part))
    return sorted(parts, key=len, reverse=True)


def _seeds(web: Web, excluded: Collection[str]) -> Iterator[Group]:
    """Each camp, the largest first. Its unvouched part goes by itself too, lest the rest drown it."""
    camps = [
        (-len(camp), stance)
        for stance, camp in web.pace.over(web.camps.items())
        if len(camp) >= MIN_MEMBERS and (stance in web.contested or (stance[1] and stance[0] in web.given))
    ]
    for _, stance in sorted(camps):
        camp = [rater for rater in web.each(web.camps[stance]) if rater not in excluded]
        unvouched = [rater for rater in web.each(camp) if len(web.vouchers[rater]) <= STRAY_VOUCHES]
        if MIN_MEMBERS <= len(unvouched) < len(camp):
            yield dict.fromkeys(unvouched)
        if len(camp) >= MIN_MEMBERS:
            yield dict.fromkeys(camp)


def _grow(web: Web, group: Group, excluded: Collection[str]) -> Group:
    """Take turns at finding the stances that mark the group and the accounts that fit those stances."""
    for _ in range(MAX_ROUNDS):
        fits = _fits(web, group)
        bar = MIN_FIT * median(fits.get(member, 0.0) for member in group)
        fitting = {
            account: None
            for account, fit in web.each(fits.items())
            if account not in excluded and fit > 0 and (fit >= bar or _is_tied(web, group, account))
        }
        grown = _without_established(web, fitting, group, fits)
        if len(grown) < MIN_MEMBERS:
            return {}
        if grown.keys() == group.keys():
            break
        group = grown
    return group


def _fits(web: Web, group: Group) -> dict[str, float]:
    """For each account, the weight of the group's marks that it shares, less those that it opposes."""
    fits: dict[str, float] = defaultdict(float)
    opposed: list[tuple[Stance, float]] = []
    outsiders = max(1, len(web.given) - len(group))
    for stance, holders in web.each(web.holders(group).items()):
        subject, praising = stance
        inward = praising and subject in group
        if not inward and (len(holders) < 2 or stance not in web.contested):
            continue
        camp, rivals = web.camps[stance], web.camps.get((subject, not praising), ())
        if len(holders) / len(group) < ENRICHMENT * (len(camp) - len(holders)) / outsiders:
            continue
        weight = len(holders) / len(group) * len(holders) / len(camp)
        for rater in web.each(camp):
            fits[rater] += weight
        if rivals:
            opposed.append(((subject, not praising), weight))
    for stance, weight in opposed:
        for rater in web.each(web.camps[stance]):
            if rater in fits:
                fits[rater] -= weight
    return fits


def _is_tied(web: Web, group: Group, account: str) -> bool:
    """Whether most of the vouches for an account, or of those by it, are within the group."""
    return 2 * web.vouches_from(group, account) > len(web.vouchers[account]) or (
        2 * web.vouches_for(group, account) >= len(web.vouchees[account]) > 0
        and len(web.vouchers[account]) <= STRAY_VOUCHES
    )


def _without_established(web: Web, fitting: Group, group: Group, kin: Collection[str]) -> Group:
    """Drop the accounts that outsiders vouch for far more than they do for the typical member."""

    def outside(account: str) -> int:
        return len(web.vouchers[account]) - web.vouches_from(kin, account)

    allowance = STRAY_VOUCHES + 2 * median(outside(member) for member in group)
    return {
        account: None
        for account in fitting
        if outside(account) <= allowance + min(web.vouches_from(fitting, account), allowance + 1)
    }
