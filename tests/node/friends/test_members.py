"""Who belongs to a closed network, and how all members come to agree on that."""

import pytest

from tests.node.friends.test_successions import rotate
from tests.node.scenarios import addresses, listed, simulated, tell
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.messages import Exchange, Roll
from trustd.protocol.records import Admission


def admit(sponsor, node):
    sponsor.friends.members.announce(sponsor.friends.members.edits_to_admit(node.id))


async def invited(sim, sponsor, *links):
    node = sim.add(closed=True, min_links=0)
    admit(sponsor, node)
    node.friends.members.enter(sponsor.friends.members.founder, sponsor.friends.members.chain_of(node.id))
    sim.link(node, *links or [sponsor])
    node = await sim.restart(node)
    await sim.sleep(2)
    return node


async def line(sim):
    founder = sim.add(closed=True, min_links=0)
    ana = await invited(sim, founder)
    ben = await invited(sim, ana)
    return founder, ana, ben, await invited(sim, ben, ben, founder)


def members(node):
    return set(node.friends.members.membership.members)


@simulated
async def test_members_invite_in_turn_and_a_newcomer_gets_in_where_it_is_unknown(sim):
    founder, ana, ben, cleo = await line(sim)
    assert all(members(each) == {founder.id, ana.id, ben.id, cleo.id} for each in (founder, ana, ben, cleo))
    await sim.stop(cleo)
    dora = await invited(sim, cleo, founder)
    assert dora.id in members(ben)


@simulated
async def test_the_founder_and_the_inviter_can_expel_and_nobody_else(sim):
    founder, ana, ben, cleo = await line(sim)
    for by, whom in ((ana, cleo), (cleo, ben), (ana, founder)):
        with pytest.raises(InvalidInputError):
            await by.friends.members.expel(whom.id)
    unfounded = cleo.context.notary.sign(Admission(founder.id, ana.id, 1, "expelled"))
    await founder.handle(cleo.id, Roll(b"", (unfounded,)))
    old_papers = ben.friends.members.credentials()

    assert set(await ana.friends.members.expel(ben.id)) == {ben.id, cleo.id}
    await sim.sleep(2)
    founder = await sim.restart(founder)
    assert members(founder) == {founder.id, ana.id} and not founder.friends.members.admits(ben.id, old_papers)
    assert (await founder.handle(cleo.id, Exchange())).reason == "closed"


@simulated
async def test_an_expelled_members_reports_ban_nobody_until_it_is_invited_again(sim):
    founder, ana, ben, _ = await line(sim)
    await sim.befriend(ana, ben)
    await tell(sim, ben, addresses(1))
    await sim.sleep(2)
    assert await listed(ana) == set(addresses(1))
    await founder.friends.members.expel(ben.id)
    await sim.sleep(2)
    ana = await sim.restart(ana)
    assert await listed(ana) == set()
    admit(founder, ben)
    await sim.sleep(2)
    assert await listed(ana) == set(addresses(1))


@simulated
async def test_only_the_founder_can_undo_its_expulsion(sim):
    founder, ana, ben, _ = await line(sim)
    await founder.friends.members.expel(ben.id)
    await sim.sleep(2)
    with pytest.raises(InvalidInputError, match="only the founder"):
        admit(ana, ben)
    admit(founder, ben)
    await sim.sleep(2)
    assert ben.id in members(ana)


@simulated
async def test_papers_from_another_closed_network_or_from_nobody_admit_nobody(sim):
    founder, other = sim.add_many(2, closed=True, min_links=0)
    outsider = await invited(sim, other)
    for papers in (outsider.friends.members.credentials(), b"\xc1", b"\x91\x01", b""):
        assert not founder.friends.members.admits(outsider.id, papers)


@pytest.mark.parametrize("who", [0, 1], ids=["the founder", "a sponsor"])
@simulated
async def test_a_new_key_takes_the_old_ones_place_and_powers(sim, who):
    nodes = list(await line(sim))
    old = nodes[who]
    nodes[who] = new = await rotate(sim, old)
    await sim.sleep(5)
    assert all(members(each) == {node.id for node in nodes} for each in nodes)
    late = old.context.notary.sign(Admission(nodes[0].friends.members.founder, sim.new_key().id, 1, "member"))
    await nodes[3].handle(nodes[2].id, Roll(b"", (late,)))
    assert len(members(nodes[3])) == 4
    assert len(await new.friends.members.expel(nodes[2].id)) == 2
