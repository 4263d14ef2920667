from math import sqrt

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.trust.histories import summary_of
from trustd.trust.web import MAX_LISTS, MAX_PATH, PASSED_ON, earned_weight, own_vouches, trace

names = st.sampled_from(["me", *"abcdefgh"])
graphs = st.dictionaries(names, st.dictionaries(names, st.sampled_from([0.25, 0.5, 1.0]), max_size=5))


def test_a_share_is_that_of_the_strongest_path():
    lists = {"me": {"ann": 1.0, "bob": 0.5}, "ann": {"cy": 0.8, "me": 1.0}, "bob": {"cy": 1.0}}
    web = trace("me", lists.get)
    voice = web.voice("cy")
    assert voice.share == pytest.approx(1 / sqrt(2) * PASSED_ON * 0.8 / sqrt(2))
    assert (voice.via, voice.hops, voice.vouchers) == ("ann", 2, (("ann", 1 / sqrt(2)),))
    assert list(web.wanted) == ["ann", "bob", "cy"]
    assert web.voice("me") is None
    assert web.voice("nobody") is None


def test_a_node_without_friends_wants_nothing():
    web = trace("me", {"ann": {"me": 1.0}}.get)
    assert not web.wanted
    assert web.voice("ann") is None


def test_only_wanted_lists_are_read_and_they_give_voice_beyond_themselves():
    read = []

    def vouches_of(node):
        read.append(node)
        return {f"{node}.{child}": 1.0 for child in range(10)}

    web = trace("me", vouches_of)
    assert len(web.wanted) == MAX_LISTS
    assert read == ["me", *web.wanted]
    assert web.voice(f"{web.wanted[-1]}.0").hops == 4


def test_a_chain_ends():
    web = trace("0", lambda node: {str(int(node) + 1): 1.0})
    assert web.voice(str(MAX_PATH)).share == pytest.approx(PASSED_ON ** (MAX_PATH - 1))
    assert web.voice(str(MAX_PATH + 1)) is None


@given(graphs)
def test_the_order_of_entries_does_not_matter(lists):
    turned = {node: dict(reversed(vouches.items())) for node, vouches in lists.items()}
    one, other = trace("me", lists.get), trace("me", turned.get)
    assert one.wanted == other.wanted
    assert [one.voice(node) for node in "abcdefgh"] == [other.voice(node) for node in "abcdefgh"]


@given(graphs)
def test_fetching_the_wanted_lists_again_and_again_arrives_at_the_whole_view(lists):
    held = {"me": lists.get("me")}
    for _ in range(len(lists)):
        held |= {node: lists.get(node) for node in trace("me", held.get).wanted}
    assert trace("me", held.get).wanted == trace("me", lists.get).wanted


def test_credibility_can_only_lower_a_vouch():
    credibility = {"proven": 0.9, "new": 0.5, "caught": 0.25, "guilty": 0.0}
    scaled = own_vouches(dict.fromkeys(credibility, 0.8), credibility.get)
    assert scaled == {"proven": 0.8, "new": 0.8, "caught": 0.2}


def earned(*values):
    return earned_weight(summary_of(*values))


def test_good_dealings_earn_a_link_and_bad_ones_take_it_back():
    assert [earned(*[1.0] * count) for count in (1, 5, 20)] == pytest.approx([1 / 3, 0.6, 0.84])
    assert earned(0.5) == earned(0.0) == earned(1.0, 0.0) == earned(*[0.0, 1.0] * 50) == 0
    assert earned(*[1.0] * 20) > earned(*[1.0] * 20, 0.0) > earned(*[1.0] * 20, 0.0, 0.0) == 0


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30), st.floats(0, 0.5))
def test_a_bad_dealing_never_strengthens_a_link_nor_a_perfect_one_weakens_it(values, bad):
    assert 0 <= earned(*values, bad) <= earned(*values) + 1e-9 <= earned(*values, 1.0) + 2e-9 < 1
