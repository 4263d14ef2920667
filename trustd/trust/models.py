"""Each model as one object, which says how it collects, screens, weighs and explains.

No other code asks which model is in use.
"""

from collections.abc import Callable, Mapping
from typing import Literal

from msgspec import Struct

from trustd.trust import beta, cfmbrf, default, frep
from trustd.trust.evidence import Assessment, Evidence, Model, Screen

Search = Literal["flood", "poll", "friends", "friends-behind", "friends-in-step", "overlay", "tnl"]
"""A way to collect. A friend is in step if its pushes have brought all its tickets, and else behind."""
Enough = Literal["confident", "decided", "nobody-hidden", "no-strange-crowd", "always"]
"""What an answer must be like for the next search to be needless."""


class TrustModel(Struct, frozen=True):
    name: Model
    assess: Callable[[Evidence], Assessment]
    """It weighs the opinions that passed the screen, and explains its answer."""
    searches: tuple[tuple[Search, Enough], ...]
    """It takes these in turn under `via=auto`, the cheapest first."""
    screen: Screen = "none"
    challenges: bool = False
    """Untested witnesses are challenged before an answer rests on them."""
    uses_trust_paths: bool = False
    """A witness counts by the paths to it and its record on the topic, and a friend is presumed honest.

    The papers' models go by one record for all topics, and can only drop a ring's members whole.
    """
    has_probation: bool = False
    """A newcomer gets test jobs. The model also decides by itself when a peer is asked again."""


_DEFAULT = TrustModel(
    "default",
    default.assess,  # It screens as it weighs, because its filter needs the witnesses' voices.
    (
        ("friends-behind", "confident"),
        ("overlay", "nobody-hidden"),
        ("friends-in-step", "no-strange-crowd"),  # They also answer for their own friends.
        ("tnl", "always"),
    ),
    challenges=True,
    uses_trust_paths=True,
)
# FRep counts heads, so strangers have a say only where the TNL gives no verdict.
_FREP = TrustModel(
    "frep",
    frep.assess,
    (("friends", "confident"), ("tnl", "decided"), ("overlay", "always")),
    challenges=True,
)
_BETA = TrustModel("beta", beta.assess, (("flood", "always"),), screen="deviation")
_CFMBRF = TrustModel("cfmbrf", cfmbrf.assess, (("poll", "always"),), has_probation=True)

MODELS: Mapping[Model, TrustModel] = {each.name: each for each in (_DEFAULT, _BETA, _CFMBRF, _FREP)}
