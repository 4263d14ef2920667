from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.trust import histories
from tests.trust.histories import summary_of, units
from trustd.trust import cfmbrf
from trustd.trust.cfmbrf import Candidate, assess, choose_witnesses
from trustd.trust.evidence import HOUR, Evidence, Opinion, Stakes, Temper, nobody_knows

TRIFLING = Stakes(cost=0, criticality=0, urgency=1)
GRAVE = Stakes(cost=1, criticality=1, urgency=0)


def reputed(reputation):
    """A fresh summary with this reputation from 0 to 5."""
    return replace(summary_of(reputation / 5), reputation=reputation / 5, tau=5000)


def neighbours(*reputations):
    return [Opinion(f"w{index}", reputed(value), "neighbour") for index, value in enumerate(reputations)]


def weights(*opinions, now=0):
    return [witness.weight for witness in assess(Evidence(now, None, opinions)).witnesses]


def test_update_and_decay_reference_values():
    assert cfmbrf.updated(2.5, 4.5) == pytest.approx(4.1)
    assert cfmbrf.decayed(4.5, 2.5, 5000, 5000) == pytest.approx(3.2358, abs=1e-4)


@pytest.mark.parametrize(
    ("tau", "old", "new", "after"),
    [
        (1500, 3, 3.5, 4500),
        (1500, 3, 3.625, 4500),
        (5000, 3, 3, 10000),
        (5000, 1, 3, 1250),
        (5000, 1, 3.5, 1000),
        (2000, 4.5, 2, 6000),
    ],
)
def test_tau_reference_values(tau, old, new, after):
    assert cfmbrf.next_tau(tau, old, new) == after


def test_comprehensive_reference_value():
    high, low = cfmbrf.hearsay_weights([("neighbour", 0.8), ("neighbour", 0.2)])
    assert cfmbrf.OWN_SHARE * 3 + high * 4 + low * 1 == pytest.approx(3.18)
    # Trusted nodes bring their own credibility, so the same figures can go through the whole model.
    opinions = [Opinion("a", reputed(4), "trusted", 0.8), Opinion("b", reputed(1), "trusted", 0.2)]
    assert assess(Evidence(0, reputed(3), opinions)).score * 5 == pytest.approx(3.18)


@pytest.mark.parametrize(
    ("nodes", "asking_all", "asking_some"),
    [(10, 0.4608, 0.2074), (20, 1.9456, 0.8755), (50, 12.544, 5.6448), (100, 50.688, 22.8096)],
)
def test_minimum_interval_reference_values(nodes, asking_all, asking_some):
    assert cfmbrf.minimum_interval(nodes, 100_000) == pytest.approx(asking_all, abs=1e-4)
    assert cfmbrf.minimum_interval(nodes, 100_000, 0.45) == pytest.approx(asking_some, abs=1e-4)


def test_an_empty_groups_weight_goes_to_the_other_groups():
    trusted, neighbour, stranger = (
        Opinion(kind, reputed(4), kind) for kind in ("trusted", "neighbour", "stranger")
    )
    assert weights(trusted, neighbour, stranger) == pytest.approx([0.2, 0.15, 0.1])
    assert weights(trusted, stranger) == pytest.approx([0.3, 0.15])
    assert weights(replace(trusted, credibility=0), stranger) == pytest.approx([0, 0.45])
    assert assess(Evidence(0, reputed(3))).score == pytest.approx(0.6)


@pytest.mark.parametrize("relation", ["neighbour", "stranger"])
@pytest.mark.parametrize("change", [{"time": 1000 * HOUR}, {"count": 10}, {"sensitivity": 1}])
def test_fresher_fuller_and_more_sensitive_opinions_weigh_more(relation, change):
    plain = Opinion("plain", reputed(4), relation)
    better = Opinion("better", replace(reputed(4), **change), relation)
    less, more = weights(plain, better, now=1000 * HOUR)
    assert less < more


def test_no_evidence_is_unknown():
    assert assess(Evidence(0, stakes=TRIFLING)) == nobody_knows()
    discredited = assess(Evidence(0, None, [Opinion("a", reputed(5), "trusted", 0)]))
    assert (discredited.verdict, discredited.witnesses[0].used) == ("unknown", False)


@pytest.mark.parametrize("witnesses", [1, 20])
@pytest.mark.parametrize(("value", "verdict"), [(4.5, "trust"), (0.5, "distrust"), (2.5, "unknown")])
def test_identical_opinions_decide(witnesses, value, verdict):
    assert assess(Evidence(0, None, neighbours(*[value] * witnesses))).verdict == verdict


def test_the_first_impression_comes_from_probation_or_else_the_stakes():
    def reputation(**known):
        return assess(Evidence(0, None, neighbours(2.5), **known)).score * 5

    assert reputation(stakes=GRAVE) < reputation() == pytest.approx(2.5)
    assert reputation(stakes=TRIFLING) > 2.5
    assert reputation(stakes=GRAVE, first_impression=1) == pytest.approx(0.55 * 5 + 0.45 * 2.5)


def test_reputations_decay_to_the_first_impression():
    own = Evidence(5000 * HOUR, reputed(4.5))
    assert assess(own).score * 5 == pytest.approx(3.2358, abs=1e-4)
    assert assess(own).confidence < assess(replace(own, now=0)).confidence
    assert assess(replace(own, temper=Temper(decay_unit=1), first_impression=0.1)).score == pytest.approx(0.1)
    heard = assess(Evidence(5000 * HOUR, None, neighbours(4.5)))
    assert heard.witnesses[0].value * 5 == pytest.approx(3.2358, abs=1e-4)


def test_a_ticket_from_the_future_counts_as_fresh():
    fresh = Opinion("a", reputed(4))
    ahead = Opinion("a", replace(reputed(4), time=1e9))
    assert assess(Evidence(0, None, [ahead])) == assess(Evidence(0, None, [fresh]))


@given(histories.stakes, units)
def test_the_thresholds_hold_whatever_the_stakes_and_character(stakes, character):
    assert assess(Evidence(0, reputed(4), (), stakes, Temper(character))).verdict == "trust"
    assert assess(Evidence(0, reputed(1), (), stakes, Temper(character))).verdict == "distrust"
    assert cfmbrf.decide(3.99, stakes, character)[0] == "trust"
    assert cfmbrf.decide(1.01, stakes, character)[0] == "distrust"


def test_stakes_and_character_decide_the_grey_zone():
    assert [cfmbrf.decide(2.8, Stakes(), character)[0] for character in (0, 1)] == ["trust", "distrust"]
    assert [cfmbrf.decide(2.8, stakes, 0.5)[0] for stakes in (TRIFLING, GRAVE)] == ["trust", "distrust"]


@pytest.mark.parametrize("liars", range(5))
@pytest.mark.parametrize(("own", "recommenders"), [(reputed(0.5), 7), (reputed(0.5), 8), (None, 9)])
def test_a_bad_node_stays_distrusted_with_up_to_four_liars(own, recommenders, liars):
    opinions = neighbours(*[4.5] * liars, *[0.5] * (recommenders - liars))
    assert assess(Evidence(0, own, opinions)).verdict == "distrust"


@given(histories.evidence)
def test_any_evidence_gives_an_answer_in_range(evidence):
    histories.assert_well_formed(assess(evidence), evidence)


@given(st.floats(min_value=0), units)
def test_accuracy_picks_the_side_of_a_result(slowness, cost):
    assert 0 <= cfmbrf.result_of_interaction(0, slowness, cost) <= 0.2
    assert cfmbrf.result_of_interaction(0.3, slowness, cost) < 0.5
    assert 0.5 < cfmbrf.result_of_interaction(0.9, slowness, cost) <= 1


def test_higher_stakes_ask_more_peers():
    peers = [Candidate(f"p{index}") for index in range(20)]
    assert [len(choose_witnesses(peers, stakes)) for stakes in (TRIFLING, Stakes(), GRAVE)] == [3, 10, 20]
    assert choose_witnesses([], GRAVE) == []
    assert choose_witnesses(peers[:2], TRIFLING) == ["p0", "p1"]


def test_random_stakes_save_about_half_of_the_queries():
    rng, peers = Random(1), [Candidate(f"p{index}") for index in range(9)]
    asked = sum(len(choose_witnesses(peers, Stakes(*(rng.random() for _ in range(3))))) for _ in range(1000))
    assert 0.45 < 1 - asked / 9000 < 0.6


def test_the_weightiest_peers_are_asked_first():
    peers = [
        Candidate("stranger", "stranger", 0.9),
        Candidate("doubted friend", "trusted", 0.2),
        Candidate("neighbour", "neighbour", 0.9),
        Candidate("friend", "trusted", 0.9),
    ]
    assert choose_witnesses(peers, TRIFLING) == ["friend", "neighbour", "stranger"]


def test_an_uncooperative_peer_is_skipped_once_it_has_had_its_chances():
    peers = [
        Candidate("new", attempts=4, answered=0),
        Candidate("borderline", attempts=10, answered=2),
        Candidate("silent", "trusted", 1, attempts=10, answered=1),
    ]
    assert choose_witnesses(peers, GRAVE) == ["new", "borderline"]
