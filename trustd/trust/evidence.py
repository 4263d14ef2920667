"""What the models are given and what they answer.

Every value is frozen. Decoding checks the ranges below, so a model never meets NaN.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct

MAX_TIME = 2.0**35
MAX_COUNT = 2**31
NEUTRAL = 0.5
AMPLE = 5
"""No hearsay outweighs so many own dealings."""
HOUR = 3600.0
DAY = 24 * HOUR

Unit = Annotated[float, Meta(ge=0, le=1)]
Timestamp = Annotated[float, Meta(ge=0, le=MAX_TIME)]
Model = Literal["default", "beta", "cfmbrf", "frep"]
RingMethod = Literal["default", "paper"]
Filter = Literal["smoothing-factor", "quartile", "control-chart", "iterative", "dense"]
Screen = Literal["none", "deviation", Filter]
Verdict = Literal["trust", "distrust", "unknown"]
Role = Literal["friend", "anchor", "provider", "merit"]
"""It says why a node is in the TNL."""
Relation = Literal["trusted", "neighbour", "stranger"]


class Summary(Struct, frozen=True, array_like=True, gc=False):
    """What one node's observations of one subject add up to. It serves all models."""

    count: Annotated[int, Meta(ge=1, le=MAX_COUNT)]
    time: Timestamp
    """When the newest observation was made."""
    mean: Unit
    recent: Unit
    """The mean with each older observation discounted by Beta's u; α and β follow from it."""
    low: Unit
    high: Unit
    """The least and greatest that `mean` has been: FCADM's trust interval."""
    sensitivity: Unit
    """The mean sensitivity of the dealings: CFMBRF's SS."""
    reputation: Unit
    """CFMBRF's reputation (eq. 2), divided by its scale of 5."""
    tau: Annotated[float, Meta(ge=1000, le=10000)]
    """CFMBRF's decay coefficient τ."""


class Voice(Struct, frozen=True, gc=False):
    """How much of the asker's trust reaches a witness along vouches."""

    share: float
    via: str
    """The asker's friend at whom the strongest path starts."""
    hops: int
    vouchers: tuple[tuple[str, float], ...] = ()
    """The nodes between the asker and the witness on that path, `via` first, each with its own share."""


class Opinion(Struct, frozen=True, gc=False):
    """A witness's summary, with what the asker knows of that witness."""

    witness: str
    summary: Summary
    relation: Relation = "stranger"
    credibility: float = NEUTRAL
    """FRep's C (eq. 7)."""
    agreed: float = 0.0
    disagreed: float = 0.0
    """How often its tickets matched the asker's own experience, faded: FRep's TR and MR."""
    voice: Voice | None = None
    """None for a witness to whom no trust path leads."""
    in_ring: bool = False
    refused: bool = False
    opposed: int = 0
    concurred: int = 0
    """On how many other subjects it stood against the rest, and with them. Both are 0 if not checked."""


class Stakes(Struct, frozen=True, forbid_unknown_fields=True):
    """What hangs on a dealing, each from 0 (nothing) to 1 (a great deal)."""

    cost: Unit = NEUTRAL
    criticality: Unit = NEUTRAL
    urgency: Unit = NEUTRAL


class Temper(Struct, frozen=True):
    """The asking node's own leanings."""

    character: Unit = NEUTRAL
    """From 0, gullible, to 1, paranoid."""
    decay_unit: float = HOUR
    """The seconds in one unit of CFMBRF's τ."""


class Evidence(Struct, frozen=True):
    """All that is known for one question. An author appears once in `opinions`."""

    now: float
    own: Summary | None = None
    opinions: Sequence[Opinion] = ()
    stakes: Stakes = Stakes()
    temper: Temper = Temper()
    first_impression: float | None = None
    """On [0, 1], once a probation has settled it."""
    caution: float = 1.0
    """How many praises one complaint is worth to this asker: `Alarms.caution`."""


class Testimony(Struct, frozen=True, gc=False):
    """What became of one opinion. `weight` is its share of the score, 0 if it was left out."""

    node: str
    value: float
    weight: float
    used: bool
    reason: str | Opinion
    """An opinion stands for all that gave it its weight, and `wording.describe` puts that into words."""


class Assessment(Struct, frozen=True):
    """A model's answer, with a few lines that explain it."""

    score: float
    confidence: float
    verdict: Verdict
    witnesses: Sequence[Testimony] = ()
    reasons: Sequence[str] = ()


class Ring(Struct, frozen=True):
    """Accounts that rate in concert, with the evidence against them."""

    members: tuple[str, ...]
    praised: tuple[str, ...]
    """The outsiders that it rates above what others do, the most rated first."""
    slandered: tuple[str, ...]
    factors: dict[str, float]
    """`deviation`: the root mean square distance of its disputed ratings from what the others say.
    `lockstep`: the share of the disputed stances that the average member takes.
    `mutual_praise`: the share of its fellows that the average member vouches for.
    `insularity`: the share of a typical member's vouches that come from fellows.
    `surprise`: the log odds against honest noise.
    The paper's method gives instead the members' mean `nmf`, `ijf` and `nsf`."""
    reasons: tuple[str, ...]


def left_out(opinion: Opinion, reason: str) -> Testimony:
    return Testimony(opinion.witness, opinion.summary.recent, 0.0, False, reason)


def nobody_knows(witnesses: Sequence[Testimony] = ()) -> Assessment:
    reason = "no opinion could be used" if witnesses else "nobody that was asked knows this subject"
    return Assessment(NEUTRAL, 0.0, "unknown", witnesses, (reason,))


def lean(value: float) -> Verdict:
    """The side of neutral that a value is on. A tie is not knowledge."""
    if abs(value - NEUTRAL) < 1e-9:
        return "unknown"
    return "trust" if value > NEUTRAL else "distrust"


def clamp(value: float, low: float = 0.0, high: float = 1.0) -> float:
    return low if value < low else high if value > high else value
