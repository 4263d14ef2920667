from itertools import product
from random import Random

import pytest

from trustd.testnet.attackers import ROLES
from trustd.testnet.experiments.catalog.attacks import ATTACKS, CONTENDERS, present, run
from trustd.testnet.experiments.contest import Match, Tally, play
from trustd.testnet.experiments.report import ExperimentError, Options
from trustd.testnet.graphs import generate_graph

GRAPH = generate_graph(12, Random(1))


def played(attack, contender):
    return play(Match(ATTACKS[attack], contender, GRAPH, rounds=2, seed=1))


def test_every_role_is_played():
    assert {attack.role for attack in ATTACKS.values()} == set(ROLES)


def test_every_attack_meets_every_model():
    matches = []

    def play_a_few(jobs):
        """Every model without an attack, and each attack against one model in turn."""
        matches.extend(job.args[0] for job in jobs)
        width = len(CONTENDERS)
        return [
            job() if at < width or at % width == at // width % width else Tally(questions=1)
            for at, job in enumerate(jobs)
        ]

    right, fooled = run(Options(quick=True), play_a_few).tables
    assert [(each.attack, each.contender) for each in matches] == list(product(ATTACKS.values(), CONTENDERS))
    assert [row[0] for row in right.rows] == list(ATTACKS)
    assert min(right.rows[0][1:6]) > 0.5
    assert max(fooled.rows[0][1:6]) == 0


def test_a_swarm_fools_the_average_and_not_the_default():
    average, default = played("Sybil swarm", "average"), played("Sybil swarm", "default")
    assert average.questions == default.questions
    assert average.fooled > 0.5 * average.questions
    assert default.right > 0.5 * default.questions > default.fooled


def test_whitewashers_do_come_back_under_new_keys():
    assert played("whitewashers", "frep").new_keys > 0


def test_the_models_that_beat_the_default_are_named():
    tallies = dict.fromkeys(CONTENDERS, Tally(10, right=7, fooled=2))
    tallies |= {"beta": Tally(10, right=8, fooled=2), "frep": Tally(10, right=5, fooled=0)}
    right, fooled = present({"liars": tallies}, 50, 10).tables
    assert (right.rows[0][6], fooled.rows[0][6]) == ("beta", "frep")


@pytest.mark.parametrize("options", [Options(nodes=3), Options(nodes=10, rounds=60)])
def test_unfit_options_are_refused(options):
    with pytest.raises(ExperimentError):
        run(options, list)
