"""Whose word counts, and how much. Ask `weights`; the other parts keep what it goes by."""

from trustd.node.context import Context
from trustd.node.rules import Rules
from trustd.node.witnesses.credibility import FORGIVEN, Credibility
from trustd.node.witnesses.earned import Earned
from trustd.node.witnesses.merit import Merit
from trustd.node.witnesses.recommendations import Views
from trustd.node.witnesses.tnl import MAX_FRIENDS, MAX_NAME, Tnl, checked_name
from trustd.node.witnesses.trust_paths import Speakers
from trustd.node.witnesses.vouch_lists import VouchLists
from trustd.node.witnesses.weights import Weights

__all__ = ["FORGIVEN", "MAX_FRIENDS", "MAX_NAME", "Speakers", "Views", "Weights", "Witnesses", "checked_name"]


class Witnesses:
    def __init__(self, context: Context, rules: Rules) -> None:
        self.credibility = Credibility(context, rules)
        self.tnl = Tnl(context, self.credibility)
        self.earned = Earned(context)
        self.vouch_lists = VouchLists(context, self.credibility, self.earned)
        self.weights = Weights(context, rules, self.credibility, self.vouch_lists.paths)
        self._merit = Merit(context, self.credibility, self.tnl, self.weights)
        self.loops = [self.earned.run]

    def upkeep(self) -> None:
        self.credibility.upkeep()
        self._merit.upkeep()
