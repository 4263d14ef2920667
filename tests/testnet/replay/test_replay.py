from random import Random

import pytest
from msgspec.structs import astuple, replace

from trustd.protocol.limits import MAX_WITNESSES
from trustd.ratings import Rating
from trustd.testnet.eigentrust import RESTART, global_trust
from trustd.testnet.replay import MODELS, replay, replay_with_risk, scorer_for
from trustd.testnet.replay.attacks import COVER_SUBJECTS, SWARMS, attack, cast
from trustd.testnet.replay.daemons import Daemons
from trustd.testnet.replay.market import generate_ratings
from trustd.testnet.replay.measures import auc, history_of
from trustd.trust.dissent import NEWEST_TICKETS
from trustd.trust.evidence import DAY
from trustd.trust.web import MAX_VOUCHES

# Whole weeks make ties, and the last subject is too crowded for one look-up.
RATINGS = [replace(each, time=each.time // (14 * DAY) * 14 * DAY) for each in generate_ratings(25, Random(1))]
RATINGS += [Rating(str(number), "hub", number % 3 / 2, (1000 + number) * DAY) for number in range(80, 0, -1)]


def fed(*rows):
    daemons = Daemons("default")
    for time, row in enumerate(rows):
        daemons.add(Rating(*row, time))
    return daemons


@pytest.mark.parametrize("model", MODELS)
def test_a_score_depends_on_neither_skip_nor_file_order_nor_the_future(model):
    scores = replay(RATINGS, scorer_for(model))
    assert len(set(scores)) > 5
    assert all(0 <= score <= 1 for score in scores)
    assert replay(RATINGS, scorer_for(model), 205) == scores[205:]
    assert replay(RATINGS[::-1], scorer_for(model)) == scores[::-1]

    now = RATINGS[100].time
    changed = [replace(each, value=1 - each.value) if each.time >= now else each for each in RATINGS]
    again = replay(changed, scorer_for(model))
    assert all(old == new for each, old, new in zip(RATINGS, scores, again, strict=True) if each.time <= now)
    assert again != scores


def test_a_risk_depends_on_neither_skip_nor_file_order_nor_the_future():
    answers = replay_with_risk(RATINGS, Daemons("default"))
    assert [score for score, _ in answers] == replay(RATINGS, Daemons("default"))
    assert replay_with_risk(RATINGS, Daemons("default"), 150) == answers[150:]
    assert replay_with_risk(RATINGS[::-1], Daemons("default")) == answers[::-1]

    now = RATINGS[100].time
    past = [each for each in RATINGS if each.time <= now]
    changed = [replace(each, value=1 - each.value) if each.time == now else each for each in past]
    assert replay_with_risk(changed, Daemons("default")) == answers[: len(past)]


def test_a_harsh_rater_runs_more_risk_at_the_same_score():
    rows = [("harsh", "a", 0.0), ("mild", "b", 1.0), ("harsh", "c", 1.0), ("mild", "d", 1.0)]
    ratings = [Rating(*row, time) for time, row in enumerate(rows)]
    harsh, mild = replay_with_risk(ratings, Daemons("default"), 2)
    assert harsh[0] == mild[0] and harsh[1] > mild[1]


@pytest.mark.parametrize(("model", "disagreed"), [("default", 0.125), ("frep", 1)])
def test_only_the_default_model_weighs_a_disagreement(model, disagreed):
    daemons = Daemons(model)
    daemons.add(Rating("ann", "ip:192.0.2.1", 0.0, 0))
    daemons.add(Rating("me", "ip:192.0.2.1", 1.0, 0))
    (opinion,) = daemons.evidence("me", "ip:192.0.2.1", 0).opinions
    assert opinion.disagreed == disagreed


def test_the_decayed_beta_returns_to_its_prior():
    scorer = scorer_for("decayed-beta")
    scorer.add(Rating("ann", "shop", 0.4, 0))
    scores = [scorer.score("me", "shop", days * DAY) for days in (0, 90, 9000)]
    assert scores == pytest.approx([1.8 / 3, 1.8 / 2.5, 0.9])


def test_a_swarm_cannot_hide_the_witnesses_whom_the_asker_trusts():
    fakes = [(f"fake{number}", "shop", 0.0) for number in range(300)]
    daemons = fed(("me", "ann", 1.0), ("ann", "bob", 1.0), ("bob", "shop", 1.0), *fakes)
    opinions = daemons.evidence("me", "shop", 400).opinions
    assert len(opinions) == MAX_WITNESSES
    assert opinions[0].witness == "bob"
    assert daemons.score("me", "shop", 400) > 0.5


def test_a_witness_is_judged_once_a_subject():
    dealings = [("ann", "shop", 1.0), ("bob", "shop", 0.0), ("me", "shop", 1.0)] * 3
    opinions = fed(*dealings).evidence("me", "shop", 10).opinions
    assert {each.witness: (round(each.agreed), round(each.disagreed)) for each in opinions} == {
        "ann": (1, 0),
        "bob": (0, 1),
    }


@pytest.mark.parametrize(
    "later", [[("me", "ann", 0.0)], [("me", f"other{number}", 1.0) for number in range(MAX_VOUCHES)]]
)
def test_a_link_ends_with_a_bad_rating_or_a_full_list(later):
    rows = [("me", "ann", 1.0), ("ann", "shop", 1.0)]
    assert fed(*rows).evidence("me", "shop", 999).opinions[0].voice.hops == 1
    assert fed(*rows, *later).evidence("me", "shop", 999).opinions[0].voice is None


def test_a_rating_of_oneself_counts_for_nothing():
    daemons = fed(("ann", "ann", 1.0))
    assert daemons.score("me", "ann", 1) == daemons.score("ann", "ann", 1) == 0.5


def test_a_link_grows_with_good_dealings():
    one, five = (fed(*[("me", "ann", 1.0)] * count, ("ann", "shop", 1.0)) for count in (1, 5))
    shares = [each.evidence("me", "shop", 9).opinions[0].voice.share for each in (one, five)]
    assert shares == pytest.approx([1 / 3, 0.6])


@pytest.mark.parametrize(("cover", "caught"), [(0, True), (NEWEST_TICKETS, False)])
def test_a_liar_is_caught_by_its_newest_tickets_alone(cover, caught):
    rows = [("me", name, 1.0) for name in ("ann", "bob", "cy", "liar")]
    rows += [(name, shop, float(name != "liar")) for shop in "wxyz" for name in ("ann", "bob", "liar")]
    rows += [(name, f"cover{number}", 1.0) for number in range(cover) for name in ("ann", "liar")]
    rows += [("cy", "shop", 1.0), ("liar", "shop", 0.0)]
    assert (fed(*rows).score("me", "shop", 99) > 0.6) == caught


def test_fakes_with_cover_tell_the_same_lies_among_many_more_truths():
    history = generate_ratings(400, Random(1))
    who = cast(history, Random(1))
    plain, mixed, last = (
        sorted(attack(history, who, SWARMS[name], Random(1)), key=lambda row: row.time)
        for name in ("2 behind 2 friends", "2 with cover", "2 with cover last")
    )
    for rows in (mixed, last):
        assert {astuple(row)[:3] for row in plain} < {astuple(row)[:3] for row in rows}
        assert len(rows) == len(plain) + 2 * COVER_SUBJECTS
    assert not {row.subject for row in last[-2 * COVER_SUBJECTS :]} & {*who.good, *who.cheats}


def test_eigentrust_finds_the_fixed_point():
    trust = global_trust([Rating("a", "b", 1.0, 0), Rating("b", "a", 0.0, 1)])
    # Solves a = (1 − (1 − RESTART) a) / 2.
    assert trust["a"] == pytest.approx(1 / (3 - RESTART), abs=1e-6)
    assert sum(trust.values()) == pytest.approx(1)


def test_auc_counts_a_tie_as_half():
    assert auc([0.9, 0.5], [0.5, 0.1]) == 0.875
    assert auc([0.9], []) is None


def test_the_history_does_not_end_inside_one_moment():
    ratings = [Rating("a", "b", 1.0, time) for time in (0, 1, 2, 3, 3)]
    assert len(history_of(ratings)) == 3
