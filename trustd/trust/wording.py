"""Puts the reasons for a witness's weight into words."""

from collections.abc import Callable

from trustd.trust import voices
from trustd.trust.evidence import DAY, Opinion, Role


def describe(
    reason: str | Opinion,
    now: float,
    role: Role | None = None,
    name_of: Callable[[str], str] = lambda node: node[:8],
) -> str:
    """Return a testimony's reason as text. `role` is the witness's in the asker's TNL."""
    if isinstance(reason, str):
        return reason
    parts = [_standing(reason, role, name_of)]
    if (judged := round(reason.agreed + reason.disagreed)) > 0:
        parts.append(f"agreed with us {round(reason.agreed)} of {judged} times")
    if reason.in_ring:
        parts.append("in a collusion ring")
    if voices.dissents(reason):
        checked = reason.opposed + reason.concurred
        parts.append(f"discounted, as it opposed the rest on {reason.opposed} of {checked} other subjects")
    if (age := now - reason.summary.time) > voices.HALF_LIFE:
        parts.append(f"{age / DAY:.0f} days old")
    return "; ".join(parts)


def _standing(opinion: Opinion, role: Role | None, name_of: Callable[[str], str]) -> str:
    voice, is_chosen = opinion.voice, role in ("friend", "anchor")
    if voice is None:
        return f"a {'refused' if opinion.refused else 'doubted'} {role}" if is_chosen else "a stranger"
    if voice.hops > 1:
        return f"{voice.hops} steps away, through {name_of(voice.via)}"
    return "a friend" if role == "friend" else "an anchor" if is_chosen else "has served this node well"
