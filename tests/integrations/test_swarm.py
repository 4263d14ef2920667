"""The orders of events are those that libtorrent gives."""

import pytest

from trustd.integrations.swarm import Swarms

STEPS = {
    "ask": lambda swarms, peer: swarms.block_requested("torrent", 0, peer),
    "get": lambda swarms, peer: swarms.block_arrived("torrent", peer),
    "ban": lambda swarms, peer: swarms.banned("torrent", peer),
    "expel": lambda swarms, peer: swarms.expelled("torrent", peer),
    "fail": lambda swarms, _: swarms.piece_failed("torrent", 0),
    "finish": lambda swarms, _: swarms.finished("torrent"),
}


@pytest.mark.parametrize(
    ("story", "outcomes"),
    [
        ("ask:a get:a", []),
        ("ask:a ask:b get:a finish finish", [("a", True)]),
        ("ask:a get:a ban:a fail ban:a ask:a fail expel:a finish", [("a", False)]),
        ("ask:a fail ban:a get:a finish", [("a", False)]),
        # Not banned: a web seed's whole piece, say, which libtorrent forgives.
        ("ask:a get:a fail finish", []),
        ("ask:a ask:b get:a get:b fail expel:b finish", [("b", False)]),
        # Banned for the company that it kept, whose blocks are told of late; then it comes back.
        ("ask:a ask:b get:a ban:a fail get:b expel:a finish", []),
        ("ask:a ask:b fail ask:b ban:b fail", [("b", False)]),
        # A ban from the resume data.
        ("expel:a", []),
    ],
)
def test_only_certain_blame_and_clean_praise_are_reported(story, outcomes):
    reported = []
    swarms = Swarms(lambda peer, good: reported.append((peer, good)))
    for step in story.split():
        name, _, peer = step.partition(":")
        STEPS[name](swarms, peer)
    assert reported == outcomes
