"""Every attacker against every model."""

from collections.abc import Callable, Mapping
from functools import partial

from trustd.testnet.experiments.contest import PANEL, Attack, Contender, Match, Tally, play
from trustd.testnet.experiments.report import (
    Cell,
    Experiment,
    ExperimentError,
    Options,
    Report,
    Spread,
    Table,
)
from trustd.testnet.experiments.votes.sweep import graph_for

NODES, QUICK_NODES, MIN_NODES = 40, 10, 10
ROUNDS, QUICK_ROUNDS = 10, 2
INSIDERS = 0.1

CONTENDERS: tuple[Contender, ...] = ("default", "beta", "cfmbrf", "frep", "average")
ATTACKS: Mapping[str, Attack] = {
    "no attack": Attack(share=0),
    "liars": Attack("liar"),
    "liars, 60%": Attack("liar", 0.6),
    "part-time liars": Attack("part-time"),
    "colluders": Attack("colluder"),
    "Sybil swarm": Attack("sybil", INSIDERS, "answers"),
    "Sybils stuff keys": Attack("sybil", INSIDERS, "stuffs"),
    "Sybils next to keys": Attack("sybil", INSIDERS, "surrounds"),
    "whitewashers": Attack("whitewasher"),
    "turncoats": Attack("turncoat"),
    "forgers": Attack("forger"),
    "false feedback": Attack("false-feedback"),
    "silent relays": Attack("silent"),
    "equivocators": Attack("equivocator"),
    "withholders": Attack("withholding-head"),
}

Tallies = Mapping[str, Mapping[Contender, Tally]]
"""By attack."""


def run(options: Options, spread: Spread) -> Report:
    if options.ratings:
        raise ExperimentError("this experiment makes its own ratings; drop --ratings")
    nodes = options.nodes or (QUICK_NODES if options.quick else NODES)
    if nodes < MIN_NODES:
        raise ExperimentError(f"--nodes must be at least {MIN_NODES}")
    rounds = options.rounds or (QUICK_ROUNDS if options.quick else ROUNDS)
    if rounds > 2 * nodes:
        raise ExperimentError(f"the services would run out; lower --rounds to {2 * nodes} or raise --nodes")
    graph = graph_for(options, nodes)
    matches = [
        Match(each, who, graph, rounds, options.seed) for each in ATTACKS.values() for who in CONTENDERS
    ]
    results = iter(spread([partial(play, match) for match in matches]))
    return present({name: {who: next(results) for who in CONTENDERS} for name in ATTACKS}, nodes, rounds)


def present(tallies: Tallies, nodes: int, rounds: int) -> Report:
    right = _rows(tallies, lambda tally: tally.right, max)
    for row, played in zip(right, tallies.values(), strict=True):
        row.append(played["default"].answerable / played["default"].questions)
    questions = max(played["default"].questions for played in tallies.values())
    columns = ["attack", *CONTENDERS, "default loses to"]
    return Report(
        [
            Table(
                "Share of questions answered rightly",
                [*columns, "an honest node knew"],
                right,
                f"{nodes} nodes and {rounds} rounds; up to {questions} questions from {PANEL} askers in the "
                "second half. No answer counts as wrong. Attackers are 30% of the nodes unless stated. "
                f"A swarm is {nodes} more identities, vouched for by {INSIDERS:.0%} of the nodes. Turncoats "
                "turn at half time. The average is taken over a flood. Ring detection is off.",
            ),
            Table(
                "Share of questions answered with the opposite of the truth",
                columns,
                _rows(tallies, lambda tally: tally.fooled, min),
                "A model that seldom answers is seldom fooled: read this beside the first table.",
            ),
        ]
    )


def _rows(
    tallies: Tallies, count: Callable[[Tally], int], best_of: Callable[[float, float], float]
) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    for name, played in tallies.items():
        shares = {who: count(tally) / tally.questions for who, tally in played.items()}
        ours = shares["default"]
        winners = [who for who, share in shares.items() if best_of(ours, share) != ours]
        rows.append([name, *shares.values(), ", ".join(winners)])
    return rows


EXPERIMENT = Experiment("Every attacker against every model, with the cases that the default loses", run)
