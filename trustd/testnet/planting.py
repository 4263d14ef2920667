"""Plant collusion rings among real or generated ratings."""

from collections import defaultdict
from collections.abc import Sequence
from random import Random

from msgspec import Struct

from trustd.trust.evidence import DAY, HOUR, clamp
from trustd.trust.fcadm import Judgment

MARKET_YEARS = 4
CHEAT_SHARE = 0.05
RATINGS_PER_TRADER = 3
RETURNED_SHARE = 0.8


class Style(Struct, frozen=True):
    """How a ring behaves. Values are drawn evenly from their ranges."""

    slandered: int = 5
    praised: int = 3
    coverage: float = 1.0
    """The share of the targets that each member rates."""
    fellows: int | None = None
    """How many fellows each member praises; None for all of them."""
    slander: tuple[float, float] = (0.0, 0.0)
    praise: tuple[float, float] = (1.0, 1.0)
    duration: float = HOUR
    camouflage: int = 0
    """Honest-looking ratings by each member."""
    returned: float = 0.0
    """The share of the camouflage that the real account answers in kind."""
    vouched: float = 0.0
    """The share of the members for whom a real account vouches."""
    target_raters: tuple[int, int] = (5, 1_000_000)
    """Targets are picked among the subjects with this many raters."""
    own_targets: bool = False
    """Whether each member picks targets for itself."""
    hijacked: bool = False
    """Whether the members are existing accounts, with their histories."""


class Market:
    """The ratings into which rings are planted."""

    def __init__(self, judgments: Sequence[Judgment]) -> None:
        self.judgments = judgments
        self.raters = list(dict.fromkeys(each.rater for each in judgments))
        self.received: dict[str, list[float]] = defaultdict(list)
        for each in judgments:
            self.received[each.subject].append(each.value)
        self._names = {*self.raters, *self.received}
        self._times = sorted(each.time for each in judgments)
        self._usual = sorted(each.value for each in judgments)[len(judgments) // 2]

    def targets(self, style: Style, rng: Random) -> list[str]:
        """Those to slander, who are well rated, and then those to praise. Too few may fit the style."""
        fewest, most = style.target_raters
        fitting = [subject for subject, values in self.received.items() if fewest <= len(values) <= most]
        liked = [each for each in fitting if sum(self.received[each]) > len(self.received[each]) / 2]
        slandered = rng.sample(liked, min(style.slandered, len(liked)))
        rest = [subject for subject in fitting if subject not in slandered]
        return slandered + rng.sample(rest, min(style.praised, len(rest)))

    def plant(
        self, label: str, size: int, style: Style, targets: Sequence[str], rng: Random
    ) -> tuple[list[str], list[Judgment]]:
        """A ring's members, and the ratings that it adds."""
        members = self._members(label, size, style, targets, rng)
        start = rng.choice(self._times)
        added = []

        def rate(rater: str, subject: str, value: float) -> None:
            added.append(Judgment(rater, subject, value, start + rng.random() * style.duration))

        for member in members:
            if style.own_targets:
                targets = self.targets(style, rng)
            for at in rng.sample(range(len(targets)), round(style.coverage * len(targets))):
                values = style.slander if at < style.slandered else style.praise
                rate(member, targets[at], rng.uniform(*values))
            others = [other for other in members if other != member]
            for fellow in rng.sample(others, len(others))[: style.fellows]:
                rate(member, fellow, rng.uniform(*style.praise))
            for copied in rng.choices(self.judgments, k=style.camouflage):
                if copied.subject not in targets:
                    rate(member, copied.subject, copied.value)
                    if rng.random() < style.returned:
                        rate(copied.subject, member, self._usual)
            if rng.random() < style.vouched:
                rate(rng.choice(self.judgments).rater, member, rng.uniform(0.55, 0.75))
        return members, added

    def _members(self, label: str, size: int, style: Style, targets: Sequence[str], rng: Random) -> list[str]:
        if style.hijacked:
            free = [rater for rater in self.raters if rater not in targets]
            return rng.sample(free, min(size, len(free)))
        while any(f"{label}{number}" in self._names for number in range(size)):
            label += "_"
        return [f"{label}{number}" for number in range(size)]


def generate_market(traders: int, rng: Random) -> list[Judgment]:
    """Traders who prefer busy partners and mostly rate each other mildly. A few cheat; none collude."""
    cheats = {trader for trader in range(traders) if rng.random() < CHEAT_SHARE}
    dealt = [0]
    judgments = []
    for trader in range(1, traders):
        time = trader / traders * MARKET_YEARS * 365 * DAY
        for _ in range(1 + int(rng.expovariate(1 / RATINGS_PER_TRADER))):
            partner = rng.choice(dealt)
            if partner == trader:
                continue
            dealt += [trader, partner]
            for rater, subject in [(trader, partner), (partner, trader)][
                : 1 + (rng.random() < RETURNED_SHARE)
            ]:
                cheated = rng.random() < (0.6 if subject in cheats else 0.01)
                value = rng.choice((0.0, 0.0, 0.25, 0.45)) if cheated else 0.55 + rng.expovariate(20)
                judgments.append(Judgment(f"t{rater}", f"t{subject}", clamp(value), time))
    return judgments
