"""Dishonest nodes, for the simulator and for real processes alike."""

from collections.abc import Mapping

from trustd.node.context import Context
from trustd.node.node import Node
from trustd.protocol.errors import InvalidInputError
from trustd.testnet.attackers.attacker import Attacker, Oracle, Plot
from trustd.testnet.attackers.framers import FalseFeedbackSender, Forger
from trustd.testnet.attackers.gangs import Colluder, Sybil, seed_near
from trustd.testnet.attackers.liars import Equivocator, Liar, PartTimeLiar, Turncoat, Whitewasher
from trustd.testnet.attackers.withholders import SilentRelay, WithholdingHead

__all__ = ["ROLES", "Oracle", "Plot", "Whitewasher", "make_attacker", "seed_near"]

ROLES: Mapping[str, type[Attacker]] = {
    "liar": Liar,
    "part-time": PartTimeLiar,
    "colluder": Colluder,
    "sybil": Sybil,
    "whitewasher": Whitewasher,
    "turncoat": Turncoat,
    "forger": Forger,
    "false-feedback": FalseFeedbackSender,
    "silent": SilentRelay,
    "equivocator": Equivocator,
    "withholding-head": WithholdingHead,
}


def make_attacker(
    role: str, context: Context, plot: Plot | None = None, oracle: Oracle | None = None
) -> Node:
    """`partial(make_attacker, role, plot=plot)` is a `make_node` for `open_node` and `Simulation.add`."""
    if role not in ROLES:
        raise InvalidInputError(f"{role[:40]!r} is not a role; choose from {', '.join(ROLES)}")
    return ROLES[role](context, plot or Plot(), oracle)
