"""With no attackers and 5% mistaken observations, how many honest nodes come to refuse each other?"""

from functools import partial

from msgspec.structs import replace

from trustd.testnet.experiments.report import Experiment, Options, Report, Spread, Table
from trustd.testnet.experiments.votes.play import play
from trustd.testnet.experiments.votes.sweep import describe, scenario_for

MISTAKES = 0.05
ROUNDS = 50
_NOTE = """A pair is ordered: one node refuses the other.
It has a history once the first has judged a vote that the other signed or relayed.
The nodes use the default model, which hears the most strangers."""


def run(options: Options, spread: Spread) -> Report:
    scenario = replace(scenario_for(options, ROUNDS), model="default", malicious=0.0, mistakes=MISTAKES)
    [outcome] = spread([partial(play, scenario)])
    counts = {"all": outcome.honest_pairs, "with any history": outcome.pairs_with_history}
    refused = outcome.pairs_refused
    table = Table(
        f"Honest mistakes: {describe(options, scenario)}",
        ["pairs", "number", "refused", "refused, %", "target, %"],
        [[name, count, refused, 100 * refused / max(1, count), "under 1"] for name, count in counts.items()],
        f"{_NOTE}\nAccuracy in the last round was {outcome.accuracy(scenario.rounds):.2f}.",
    )
    return Report([table])


EXPERIMENT = Experiment("Whether honest nodes that sometimes err cut each other off.", run)
