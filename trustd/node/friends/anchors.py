"""Keeps the TNL's anchors as the setting names them. An anchor need not know that we trust it."""

from trustd.node.context import Context
from trustd.node.friends.successions import Successions
from trustd.node.settings import parse_anchor
from trustd.node.witnesses import MAX_FRIENDS, Witnesses


def follow_anchors(context: Context, witnesses: Witnesses, successions: Successions) -> None:
    """One that the user has removed stays removed, and one that is a friend stays a friend."""
    tnl = witnesses.tnl
    # An application may go on naming a key that its anchor has replaced.
    named = [successions.present_key(parse_anchor(each)[0]) for each in context.settings.anchors]
    for node in set(tnl.with_role("anchor")).difference(named):
        if not witnesses.credibility.is_replaced(node):  # Such a key leaves once it has handed over.
            tnl.discard(node, "it is no anchor any more")
    for node in named:
        is_new = node != context.id and not witnesses.weights.is_followed(node, even_if_refused=True)
        if is_new and not witnesses.credibility.standing(node).barred and len(tnl.entries) < MAX_FRIENDS:
            tnl.admit(node, 1.0, "anchor", "the setting `anchors` names it")
