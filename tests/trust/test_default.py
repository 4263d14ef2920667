from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from trustd.trust import voices
from trustd.trust.caution import MAX_CAUTION, Alarms
from trustd.trust.default import AMPLE, assess
from trustd.trust.evidence import DAY, MAX_COUNT, Evidence, Opinion, Voice, nobody_knows
from trustd.trust.summary import extend
from trustd.trust.web import PASSED_ON, earned_weight, trace
from trustd.trust.wording import describe

NOW = 10_000 * DAY
FAKES = [f"fake{number}" for number in range(12)]
units = st.floats(0, 1)
cautions = st.floats(1, MAX_CAUTION)


def summary(*values, days=0.0):
    result = None
    for value in values:
        result = extend(result, value, NOW - days * DAY)
    return result


def stranger(name, value, days=0.0, **known):
    return Opinion(name, summary(value, days=days), **known)


def friend(name, value, share=0.3, days=0.0, **known):
    return stranger(name, value, days, voice=Voice(share, name, 1), **known)


def swarm(size, value, **known):
    return [stranger(f"fake{number}", value, **known) for number in range(size)]


def ask(*opinions, own=None, caution=1.0):
    return assess(Evidence(NOW, own, opinions, caution=caution))


def weight_of(name, answer):
    return next(each.weight for each in answer.witnesses if each.node == name)


@st.composite
def fake_opinions(draw, web=None):
    return [
        stranger(
            name,
            draw(units),
            draw(st.sampled_from([0, 30, -5])),
            agreed=draw(st.sampled_from([0, 3, 1e6])),
            voice=web.voice(name) if web else None,
        )
        for name in draw(st.lists(st.sampled_from(FAKES), unique=True))
    ]


def test_no_evidence_is_no_answer():
    assert ask() == nobody_knows()


@pytest.mark.parametrize("caution", [1.0, MAX_CAUTION])
@pytest.mark.parametrize("days", [0, 5000])
@pytest.mark.parametrize(("value", "verdict"), [(1.0, "trust"), (0.0, "distrust")])
def test_one_stranger_gives_a_verdict_with_low_confidence(value, verdict, days, caution):
    answer = ask(stranger("ann", value, days), caution=caution)
    assert answer.verdict == verdict
    assert 0 < answer.confidence < 0.1


def test_among_strangers_the_majority_wins_and_a_tie_is_unknown():
    honest = [stranger(name, 1.0) for name in "abc"]
    assert ask(*honest, *swarm(2, 0.0)).verdict == "trust"
    assert ask(*honest, *swarm(3, 0.0)).verdict == "unknown"


@pytest.mark.parametrize(("truth", "verdict"), [(1.0, "trust"), (0.0, "distrust")])
def test_copycats_without_a_path_lose_to_one_friend(truth, verdict):
    assert (
        ask(friend("ann", truth), *swarm(500, 1 - truth, agreed=20), caution=MAX_CAUTION).verdict == verdict
    )


def test_a_stranger_outweighs_several_who_were_caught_lying():
    assert ask(stranger("ann", 1.0), *swarm(5, 0.0, disagreed=1)).verdict == "trust"


@pytest.mark.parametrize("truth", [0.0, 1.0])
@pytest.mark.parametrize("dealings", [0, 1, 2])
def test_proven_strangers_prevail_over_as_many_caught_liars(truth, dealings):
    honest = [stranger(f"honest{number}", truth, agreed=15) for number in range(30)]
    answer = ask(*honest, *swarm(30, 1 - truth, disagreed=15), own=summary(*[truth] * dealings))
    assert answer.score == pytest.approx(truth, abs=0.1 if dealings else 0.2)


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_old_evidence_fades_but_leaves_a_trace(value):
    fresh, old, ancient = (abs(ask(friend("ann", value, days=days)).score - 0.5) for days in (0, 30, 9000))
    assert fresh > old > ancient > 0.2
    assert (ask(friend("ann", value, days=400), friend("bob", 1 - value)).score > 0.5) == (value == 0)


def test_the_score_tells_what_witnesses_say_and_the_confidence_how_near_they_are():
    far = ask(*(friend(name, 1.0, share=0.01) for name in "abcde"))
    near = ask(*(friend(name, 1.0) for name in "abcd"), friend("e", 0.0))
    assert far.score > near.score and far.confidence < near.confidence


@pytest.mark.parametrize(("value", "verdict"), [(1.0, "trust"), (0.0, "distrust")])
def test_strangers_do_not_overturn_one_own_dealing(value, verdict):
    assert ask(*swarm(500, 1 - value, agreed=20), own=summary(value)).verdict == verdict


def test_a_new_key_leaves_voice_and_record_behind():
    others = [friend("ann", 1.0), stranger("bob", 0.0)]
    keys = friend("cy", 0.0, agreed=3), friend("cy", 0.0, agreed=3, disagreed=1), stranger("cy", 0.0)
    proven, slipped, new = (weight_of("cy", ask(*others, key)) for key in keys)
    assert proven > slipped > new


def test_a_friend_is_forgiven_a_slip_but_not_a_habit():
    records = [voices.track_record(friend("ann", 0.0, disagreed=slips)) for slips in (0, 1, 1.5, 2, 3)]
    assert records == sorted(records, reverse=True)
    assert records[1] > 0.9 and records[2] > 0.4 and records[-1] < 0.01
    assert voices.track_record(stranger("bob", 0.0, disagreed=1, voice=Voice(0.3, "ann", 2))) < 0.01


def test_a_new_subject_ranks_below_any_with_a_good_balance_and_is_not_trusted():
    assert ask().verdict == "unknown"
    assert ask().score < ask(stranger("ann", 0.55, days=5000), caution=MAX_CAUTION).score


def test_ring_members_lose_weight_and_are_named():
    answer = ask(friend("ann", 1.0), *(friend(name, 0.0, in_ring=True) for name in "xyz"))
    assert answer.verdict == "trust"
    assert "ring" in describe(answer.witnesses[1].reason, 0)


@pytest.mark.parametrize("caution", [1.0, MAX_CAUTION])
@pytest.mark.parametrize(("truth", "verdict"), [(1.0, "trust"), (0.0, "distrust")])
def test_three_nodes_that_served_us_well_give_confidence_that_strangers_cannot_take(truth, verdict, caution):
    web = trace("me", {"me": dict.fromkeys("abc", earned_weight(summary(*[1.0] * 5)))}.get)
    served = [stranger(name, truth, voice=web.voice(name)) for name in "abc"]
    for answer in (ask(*served, caution=caution), ask(*served, *swarm(1000, 1 - truth), caution=caution)):
        assert answer.verdict == verdict and answer.confidence >= 0.4


def test_more_praise_scores_higher():
    def rising(answers):
        return all(later.score > earlier.score + 0.005 for earlier, later in pairwise(answers))

    dealings = [summary(*[1.0] * count) for count in (1, 5, 20)]
    assert rising(ask(own=each) for each in dealings)
    assert rising(ask(Opinion("ann", each)) for each in dealings)
    assert rising(ask(replace(friend("ann", 1.0), summary=each)) for each in dealings)
    assert rising(ask(*(friend(str(n), 1.0) for n in range(count))) for count in (1, 3, 9))
    assert rising(ask(friend("ann", 1.0, share)) for share in (0.001, 0.05, 0.5))


def test_a_swarms_praise_scores_below_a_friends_and_below_one_own_dealing():
    forged = [replace(each, summary=summary(*[1.0] * 99)) for each in swarm(1000, 1.0, agreed=1e6)]
    assert ask(*forged).score < ask(friend("ann", 1.0)).score < ask(own=summary(1.0)).score


@given(st.data(), units, units, cautions)
def test_a_claimed_count_does_not_change_the_side_of_hearsay(data, value, share, caution):
    fakes = data.draw(fake_opinions())
    forged = [replace(each, summary=replace(each.summary, count=MAX_COUNT)) for each in fakes]
    modest, boastful = (ask(friend("ann", value, share), *each, caution=caution) for each in (fakes, forged))
    assert modest.verdict == boastful.verdict
    assert [each.weight for each in modest.witnesses] == [each.weight for each in boastful.witnesses]


@given(st.data(), st.lists(units, min_size=AMPLE, max_size=12), st.floats(0, 5000), cautions)
def test_hearsay_never_overturns_ample_own_experience(data, values, days, caution):
    own = summary(*values, days=days)
    against = float(ask(own=own).score < 0.5)
    friends = [friend(f"friend{number}", against, 1.0, agreed=20) for number in range(20)]
    alone, told = ask(own=own), ask(*friends, *data.draw(fake_opinions()), own=own, caution=caution)
    assert told.verdict == alone.verdict or abs(alone.score - 0.5) < 1e-8


@given(st.data(), st.lists(units, max_size=3), cautions)
def test_an_answer_is_in_range_and_explained(data, values, caution):
    opinions = [friend("ann", data.draw(units), data.draw(units)), *data.draw(fake_opinions())]
    answer = ask(*opinions, own=summary(*values), caution=caution)
    assert 0 <= answer.score <= 1
    assert 0 <= answer.confidence <= 1
    assert [each.node for each in answer.witnesses] == [each.witness for each in opinions]
    assert sum(each.weight for each in answer.witnesses) <= 1 + 1e-9
    assert all(each.reason for each in answer.witnesses)
    assert 1 <= len(answer.reasons) <= 4


@given(st.data(), st.floats(0.001, 1), st.floats(0.001, 1), cautions, st.booleans())
def test_the_bound_on_an_attacker(data, first, second, caution, good):
    """Two honest nodes vouch for a fake each. The fakes vouch and speak as they like."""
    fakes = st.sampled_from(FAKES)
    lists = data.draw(st.dictionaries(fakes, st.dictionaries(fakes, st.floats(0.01, 1), max_size=12)))
    lists |= {"me": {"ann": 1.0, "bob": 1.0, "cy": 1.0, "di": 1.0}}
    lists |= {"ann": {FAKES[0]: first}, "bob": {FAKES[1]: second}}
    web = trace("me", lists.get)
    opinions = data.draw(fake_opinions(web))
    vouches = (first + second) * PASSED_ON / 2 + 2 * voices.LINK_VOICE

    records = [voices.track_record(each) for each in opinions]
    assert sum(voices.by_paths(opinions, records, records)) <= max(records, default=0) * vouches + 1e-12

    bound = voices.MAX_RECORD * (vouches + voices.STRANGERS_VOICE) * (caution if good else 1 / caution)
    answer = ask(friend("honest", float(good), bound * 1.001), *opinions, caution=caution)
    assert answer.verdict == ("trust" if good else "distrust")


@pytest.mark.parametrize("size", [1, 10, 250])
def test_many_fakes_behind_a_vouch_weigh_what_one_does(size):
    fakes = [f"fake{number}" for number in range(size)]
    lists = {"me": {"ann": 1.0}, "ann": {"fake0": 1.0}} | {fake: dict.fromkeys(fakes, 1.0) for fake in fakes}
    web = trace("me", lists.get)
    opinions = [stranger(fake, 0.0, voice=web.voice(fake)) for fake in fakes]
    assert sum(voices.by_paths(opinions, [1.0] * size, [1.0] * size)) == pytest.approx(
        PASSED_ON + voices.LINK_VOICE
    )


def test_caution_is_earned_where_complaints_are_true_and_lost_where_they_are_not():
    good, bad, alarms = summary(1.0), summary(0.0), Alarms()
    assert alarms.caution == 1
    assert alarms.after(bad, [bad]) == alarms.after(replace(good, count=2), [good]) == alarms
    for _ in range(5):
        alarms = alarms.after(good, [good] * 10)
    assert alarms.caution == MAX_CAUTION
    for _ in range(15):
        alarms = alarms.after(good, [good] * 7 + [bad] * 3)
    assert alarms.caution == 1


def test_caution_lets_one_complaint_outweigh_two_praises():
    opinions = friend("ann", 1.0), friend("bob", 1.0), friend("cy", 0.0)
    assert ask(*opinions).verdict == "trust"
    assert ask(*opinions, caution=3).verdict == "distrust"


@pytest.mark.parametrize("loud", [["fake0"], FAKES, FAKES[1:]])
@pytest.mark.parametrize(("truth", "verdict"), [(1.0, "trust"), (0.0, "distrust")])
def test_one_vouch_by_a_friend_does_not_outshout_a_distant_crowd(loud, truth, verdict):
    friends = [f"friend{number}" for number in range(9)]
    lists = {"me": dict.fromkeys(friends, 1.0), "fake0": dict.fromkeys(FAKES, 1.0)}
    lists |= {name: {f"{name}.{number}": 1.0 for number in range(9)} for name in friends}
    lists |= {f"{name}.0": {f"far {name}": 0.01} for name in friends}
    lists["friend0"]["fake0"] = 1.0
    web = trace("me", lists.get)
    crowd = [stranger(f"far {name}", truth, voice=web.voice(f"far {name}")) for name in friends]
    assert (
        ask(*crowd, *(stranger(name, 1 - truth, voice=web.voice(name)) for name in loud)).verdict == verdict
    )


def test_the_word_of_caught_liars_alone_is_no_knowledge():
    slander = extend(None, 0.0, 0.0)
    liars = [Opinion(name, slander, credibility=0.1, disagreed=3) for name in "ab"]
    assert assess(Evidence(0.0, None, liars)).verdict == "unknown"
    assert assess(Evidence(0.0, None, [*liars, Opinion("c", slander)])).verdict == "distrust"
