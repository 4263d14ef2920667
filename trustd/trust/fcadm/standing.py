"""Whose word counts when a bloc and its opponents contradict each other."""

from collections import Counter, defaultdict
from collections.abc import Collection
from random import Random

from trustd.trust.fcadm.web import Web

VIEWPOINTS = 21
MAX_HOPS = 4
PASSED_ON = 0.5


def recognised(web: Web, rng: Random) -> set[str]:
    """The accounts to which a chain of vouches leads from most raters, going by a sample of them."""
    viewpoints = rng.sample(list(web.given), min(VIEWPOINTS, len(web.given)))
    seen_by: Counter[str] = Counter()
    for viewpoint in viewpoints:
        reached, queue = {viewpoint}, [viewpoint]
        for account in queue:
            seen_by[account] += 1
            for vouchee in web.each(web.vouchees[account]):
                if vouchee not in reached:
                    reached.add(vouchee)
                    queue.append(vouchee)
    return {account for account, count in web.each(seen_by.items()) if 2 * count > len(viewpoints)}


def trust_flow(web: Web, anchors: Collection[str]) -> dict[str, float]:
    """The share of the anchors' trust that reaches each account. More accounts behind a vouch get no more."""
    flow: dict[str, float] = defaultdict(float)
    front = dict.fromkeys(sorted(anchors), 1 / len(anchors))
    for _ in range(MAX_HOPS):
        reached: dict[str, float] = defaultdict(float)
        for account, share in front.items():
            vouchees = web.vouchees[account]
            for vouchee in web.each(vouchees):
                reached[vouchee] += PASSED_ON * share / len(vouchees)
        front = {account: share for account, share in web.each(reached.items()) if account not in anchors}
        for account, share in web.each(front.items()):
            flow[account] += share
    return flow
