import pytest

from trustd.trust import heads


def test_heads_are_the_best_connected_and_most_capable_who_stand():
    members = {"a": (8, 1), "b": (2, 5), "c": (500, 1), "d": (1, 1), "e": (3, 1), "unwilling": (8, 0)}
    assert heads.elect(members) == ["b", "a", "c", "e"]


def test_heads_serve_in_turns():
    assert [heads.in_turn(["c", "a", "b"], now, 10)[0] for now in (0, 9, 10, 20, 30)] == [
        "a",
        "a",
        "b",
        "c",
        "a",
    ]
    assert heads.in_turn([], 0, 10) == []


def test_the_best_head_is_above_a_half_after_filtering():
    slandered, kept = heads.filtered_rating([0.9, 0.8, 0.9, 1.0, 0.9, 0.8, 1.0, 0.1, 0.1, 0.1], "dense")
    assert (slandered, kept.count(False)) == (pytest.approx(0.9), 3)
    assert heads.best({"a": 0.7, "b": slandered, "unrated": None}) == "b"
    assert heads.best({"a": 0.5, "unrated": None}) is None
