"""How much one contradiction counts against a witness in the default model.

Two honest people may deal with one subject and fare differently, the more so the longer apart.
"""

from trustd.trust.evidence import DAY, Summary

CONTENT_KINDS = frozenset({"sha1", "sha256", "sha512", "btih"})
"""Hashes. What they name never changes, so it cannot be both good and bad."""

HALF_LIFE = 365 * DAY
# An address that attacks one host may be polite to another, and addresses change hands.
ADDRESS_WEIGHT = 0.5
ADDRESS_HALF_LIFE = 7 * DAY
ADDRESS_WELL_KNOWN = 4
# Any more would round to nothing.
_MAX_HALVINGS = 1000


def disagreement(kind: str, claimed: Summary, known: Summary) -> float:
    """In (0, 1], for a witness's claim that contradicts what the asker knows of a subject of this kind."""
    if kind in CONTENT_KINDS:
        return 1.0
    weight, half_life = 1.0, HALF_LIFE
    if kind == "ip":
        weight, half_life = ADDRESS_WEIGHT * min(1.0, known.count / ADDRESS_WELL_KNOWN), ADDRESS_HALF_LIFE
    return weight * float(0.5 ** min(abs(claimed.time - known.time) / half_life, _MAX_HALVINGS))
