import pytest

from tests.trust.histories import summary_of
from trustd.trust import dissent, voices
from trustd.trust.default import assess
from trustd.trust.evidence import Evidence, Opinion
from trustd.trust.web import trace
from trustd.trust.wording import describe

FRIENDS = "abcdefgh"
FAKES = ["fake0", "fake1"]
PUPPETS = [f"puppet{number}" for number in range(60)]
LISTS = {"me": dict.fromkeys(FRIENDS, 1.0), "g": {"fake0": 1.0}, "h": {"fake1": 1.0}}
WEB = trace("me", (LISTS | {"fake0": dict.fromkeys(PUPPETS, 1.0)}).get)


def said(good=(), bad=(), own=None):
    opinions = [
        Opinion(name, summary_of(value), voice=WEB.voice(name))
        for names, value in ((good, 1.0), (bad, 0.0))
        for name in names
    ]
    return Evidence(0.0, None if own is None else summary_of(own), opinions)


def discounted(evidence, *others):
    return {each.witness for each in dissent.checked(evidence, others).opinions if voices.dissents(each)}


@pytest.mark.parametrize(
    "evidence", [said(), said("abc"), said("abc", ["stranger"]), said(["stranger"], "a")]
)
def test_an_answer_that_no_trusted_witness_contests_is_not_checked(evidence):
    assert dissent.witnesses_to_check(evidence) == []


def test_the_loudest_of_each_side_are_checked():
    assert dissent.witnesses_to_check(said("abc", [*FAKES, "puppet0"])) == ["a", "b", "fake1", "fake0"]


def test_shared_subjects_are_looked_up_first_and_few_in_all():
    flood = [*["again"] * dissent.NEWEST_TICKETS, "too old"]
    newest = [["shop", "v", "w", "x", "y", "z"], ["z", "shop", "too old"], flood]
    assert dissent.subjects_to_look_up("shop", newest) == ["z", "v", "w", "x"]


@pytest.mark.parametrize("fakes", [FAKES, [*FAKES, *PUPPETS]])
def test_fakes_who_oppose_the_rest_elsewhere_lose_their_voice_and_the_answer_says_why(fakes):
    evidence = said("a", fakes)
    assert assess(evidence).verdict == "distrust"
    answer = assess(dissent.checked(evidence, [said("bcd", fakes), said(fakes, "bcd"), said("ef", fakes)]))
    assert answer.verdict == "trust"
    assert "opposed the rest on 3 of 3 other subjects" in describe(answer.witnesses[1].reason, 0)


def test_fakes_do_not_clear_each_other():
    assert discounted(said("a", FAKES), *[said("bc", FAKES), said(FAKES, ["puppet0"])] * 2) == set(FAKES)


def test_the_first_to_be_cheated_keeps_its_voice():
    assert not discounted(said("bcd", "a"), said("bcd", "a"))
    assert not discounted(said("bcd", "a"), *[said("bcd", "a"), said("abcd")] * 2)


def test_an_honest_minority_keeps_its_voice():
    divided = said("abcde", "fg")
    assert not discounted(divided, divided, divided, said("abcdefg"), said(bad="fg"))


def test_neither_strangers_nor_many_fakes_behind_one_vouch_can_discredit_a_friend():
    mob = [*PUPPETS, "fake0", *(f"stranger{number}" for number in range(100))]
    assert not discounted(said("a", ["fake1"]), *[said("a", mob)] * dissent.LOOK_UPS)


def test_own_dealings_outrank_the_rest():
    assert discounted(said("bc", "a"), *[said("bcdef", "a", own=0.0)] * 2) == {"b", "c"}
