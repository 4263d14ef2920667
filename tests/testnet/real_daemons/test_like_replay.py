"""`replay` says what a daemon would answer, so daemons that are told the same dealings must agree with it."""

import time

import pytest

from tests.daemons import wait_until
from trustd.client import endpoints, requests
from trustd.ratings import Rating
from trustd.testnet.replay.daemons import Daemons
from trustd.trust.evidence import DAY

# Each rater comes after those that it deals with, so that their lists are there when it first asks.
HISTORY = {
    "stranger": [("fair", 0.0, 1), ("cheat", 1.0, 1)],
    "far": [("fair", 1.0, 2), ("cheat", 0.0, 1), ("disputed", 0.0, 1)],
    "letdown": [("cheat", 1.0, 3), ("disputed", 0.0, 1)],
    "near": [("far", 1.0, 4), ("fair", 0.8, 1), ("disputed", 1.0, 6)],
    "asker": [("near", 1.0, 5), ("letdown", 1.0, 1), ("letdown", 0.0, 2)],
}


def test_daemons_without_friends_give_the_scores_that_replay_gives(launch):
    first = launch("stranger").ready()
    others = {name: launch(name, "--bootstrap", first.listen) for name in list(HISTORY)[1:]}
    daemons = {"stranger": first} | {name: each.ready() for name, each in others.items()}
    wait_until(lambda: all(each.status().peers == len(daemons) - 1 for each in daemons.values()))
    names = {name: f"node:{each.status().id}" for name, each in daemons.items()}
    # In a ratings file, all who are rated could rate too.
    names |= {name: f"node:{name.encode().hex():0>40}" for name in ("fair", "cheat", "disputed")}
    replayed, when = Daemons("default"), time.time() - 30 * DAY
    for rater, dealings in HISTORY.items():
        outcomes = []
        for subject, value, times in dealings:
            for _ in range(times):
                replayed.add(Rating(rater, subject, value, when := when + DAY / 2))
                outcomes.append(requests.Outcome(names[subject], value, time=when))
        daemons[rater].client.call(endpoints.OBSERVE, outcomes)
    asker = daemons["asker"].client
    wait_until(lambda: names["far"][5:] in [each.node for each in asker.call(endpoints.WEB).nodes])
    for subject in ("fair", "cheat", "disputed"):
        report = asker.ask(names[subject], via="flood")
        assert len(report.witnesses) == 3
        assert report.score == pytest.approx(replayed.score("asker", subject, time.time()), abs=0.005)
