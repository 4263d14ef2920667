"""The default method on networks as small as a daemon sees."""

import os
import subprocess
import sys
from pathlib import Path
from random import Random

import msgspec
import pytest

from trustd.trust.evidence import clamp
from trustd.trust.fcadm import Judgment, Ring, find_rings

ASKER = ("h0",)


def network(seed, honest=6, ring=3, friendly=0.0, slips=0.0, seen=1.0, services=12):
    """Two thirds of the services are good. The ring slanders three, and is truthful about the rest."""
    rng, judgments = Random(seed), []

    def observe(rater, at):
        good = (at < services * 2 / 3) != (rng.random() < slips)
        judgments.append(Judgment(rater, f"s{at}", clamp(rng.gauss(0.9 if good else 0.15, 0.08)), 0))

    for one in range(honest):
        for at in range(services):
            if rng.random() < seen:
                observe(f"h{one}", at)
        judgments += [
            Judgment(f"h{one}", f"h{other}", 0.9, 0) for other in range(honest) if rng.random() < friendly
        ]
    for one in members(ring):
        judgments += [Judgment(one, other, 1.0, 0) for other in members(ring)]
        judgments += [Judgment(one, f"s{at}", rng.uniform(0, 0.1), 0) for at in range(3)]
        for at in range(3, services):
            observe(one, at)
    return judgments


def members(size):
    return tuple(sorted(f"r{number}" for number in range(size)))


def found(judgments, anchors=()):
    return [ring.members for ring in find_rings(judgments, Random(1), anchors=anchors)]


@pytest.mark.parametrize("anchors", [(), ASKER, ("silent",)])
@pytest.mark.parametrize("friendly", [0, 0.4, 1])
@pytest.mark.parametrize("size", [3, 4])
def test_a_small_ring_is_found(size, friendly, anchors):
    for seed in range(5):
        assert found(network(seed, ring=size, friendly=friendly), anchors) == [members(size)]


def test_the_evidence_names_the_targets_and_survives_json():
    judgments = [each for each in network(1) if each.subject != "s11" or each.rater[0] == "h"]
    (ring,) = find_rings(judgments + [Judgment(member, "s11", 1.0, 0) for member in members(3)], Random(1))
    assert (ring.slandered, ring.praised) == (("s0", "s1", "s2"), ("s11",))
    assert ring.factors["lockstep"] == ring.factors["mutual_praise"] == 1
    assert msgspec.json.decode(msgspec.json.encode(ring), type=Ring) == ring


@pytest.mark.parametrize("anchors", [(), ASKER])
@pytest.mark.parametrize("slips", [0, 0.05])
@pytest.mark.parametrize("friendly", [0, 0.3, 1])
def test_honest_noise_is_no_ring(friendly, slips, anchors):
    for seed in range(10):
        assert found(network(seed, 9, 0, friendly, slips), anchors) == []


def test_a_trusted_friends_slip_does_not_convict_those_who_got_it_right():
    for seed in range(12):
        assert found(network(seed, 100, 0, friendly=0.02, slips=0.1, seen=0.3, services=30), ASKER) == []


@pytest.mark.parametrize("friendly", [0, 1])
def test_a_ring_that_is_most_of_the_network_frames_nobody(friendly):
    judgments = network(1, ring=20, friendly=friendly)
    assert found(judgments) == []
    assert found(judgments, ASKER) == [members(20)]


def test_heads_alone_convict_nobody_for_an_asker_who_knows_neither_side():
    judgments = [*network(1, ring=20, friendly=1), Judgment("me", "elsewhere", 1.0, 0)]
    assert found(judgments, ("me",)) == []
    assert found([*judgments, Judgment("me", "h1", 1.0, 0)], ("me",)) == [members(20)]


def test_a_ring_that_outnumbers_the_raters_of_its_targets_is_still_the_one_blamed():
    for seed in range(5):
        assert found(network(seed, honest=40, ring=12, seen=0.1, services=60)) == [members(12)]


@pytest.mark.parametrize("anchors", [(), ASKER])
def test_praising_and_copying_an_honest_account_does_not_drag_it_in(anchors):
    judgments = network(1, honest=10, ring=4)
    judgments += [Judgment(f"h{one}", f"odd{at}", 0.9, 0) for one in range(10) for at in range(4)]
    judgments += [
        Judgment(rater, f"odd{at}", 0.1, 0) for rater in ["unlucky", *members(4)] for at in range(4)
    ]
    judgments += [Judgment(member, "unlucky", 1.0, 0) for member in members(4)]
    assert found(judgments, anchors) == [members(4)]


@pytest.mark.parametrize("anchors", [(), ASKER])
def test_a_ring_whose_members_serve_well_is_found(anchors):
    served = [Judgment(f"h{one}", member, 0.9, 0) for one in range(6) for member in members(3)]
    assert found(network(1, friendly=1) + served, anchors) == [members(3)]


def test_pause_is_called_throughout_and_can_cancel():
    judgments, calls = network(1, honest=100, ring=10, services=30), []
    find_rings(judgments, Random(1), pause=lambda: calls.append(None))
    assert len(calls) > 20

    def cancel_at_the_end():
        calls.pop()
        if not calls:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        find_rings(judgments, Random(1), pause=cancel_at_the_end)


def test_the_hash_seed_changes_nothing():
    script = (
        f"from {__name__} import *; from trustd.trust.fcadm import find_rings_as_published;"
        "judgments = network(1, 40, 6, 0.1, 0.05, services=5);"
        "print(find_rings(judgments, Random(1)), find_rings_as_published(judgments, Random(1)))"
    )
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script],
            env=os.environ | {"PYTHONHASHSEED": seed},
            cwd=Path(__file__).parents[3],
        )
        for seed in "12"
    }
    assert len(outputs) == 1
    assert b"r5" in outputs.pop()


def test_friends_who_were_each_cheated_by_a_few_of_the_same_traders_are_no_ring():
    rng, friends = Random(1), [f"friend{number}" for number in range(9)]
    lucky = [*ASKER, *(f"lucky{number}" for number in range(8))]
    judgments = [
        Judgment(one, other, 0.9, 0) for one in (*ASKER, *friends) for other in friends if one != other
    ]
    for at in range(20):
        judgments += [Judgment(rater, f"cheat{at}", 0.0, 0) for rater in rng.sample(friends, 3)]
        judgments += [Judgment(rater, f"cheat{at}", 0.7, 0) for rater in rng.sample(lucky, 4)]
        judgments += [Judgment(rater, f"fair{at}", 0.8, 0) for rater in (*friends, *lucky)]
    assert found(judgments, ASKER) == []
