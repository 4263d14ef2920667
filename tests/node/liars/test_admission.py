import asyncio

from tests.node.scenarios import simulated
from trustd.node.liars.admission import MAX_PER_ORIGIN, MAX_WAITING, Admission


@simulated
async def test_under_load_the_most_credible_are_served_first_and_the_least_turned_away(sim):
    admission, served = Admission(capacity=1), []
    assert admission.enter_at_once("first")

    async def request(peer, credibility):
        if await admission.queue(peer, credibility):
            served.append(peer)
            admission.leave(peer)

    crowd = [
        ("doubtful", 0.35),
        *((f"stranger {number}", 0.5) for number in range(MAX_WAITING - 1)),
        ("friend", 0.9),
    ]
    waiting = asyncio.gather(*(request(*each) for each in crowd))
    await sim.sleep(0.1)
    admission.leave("first")
    await waiting
    assert served == ["friend", *(peer for peer, _ in crowd[1:-1])]
    assert admission.enter_at_once("later")


@simulated
async def test_a_wait_that_ends_early_gives_up_no_place(sim):
    admission = Admission(capacity=1)
    assert admission.enter_at_once("first")
    assert not await admission.queue("patient", 0.5)
    impatient = asyncio.ensure_future(admission.queue("impatient", 0.5))
    await sim.sleep(0.1)
    admission.leave("first")
    impatient.cancel()
    await asyncio.wait([impatient])
    assert admission.enter_at_once("later")


def test_one_peer_cannot_take_every_place():
    admission = Admission()
    assert sum(admission.enter_at_once("greedy") for _ in range(1000)) == MAX_PER_ORIGIN
    assert admission.enter_at_once("other")
