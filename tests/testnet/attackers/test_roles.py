"""Each attacker really attacks: these tests look at what it sends."""

from functools import partial
from random import Random

import msgspec
import pytest

from trustd.crypto.identity import node_id
from trustd.protocol.errors import ForgedError, InvalidInputError
from trustd.protocol.messages import Answer, Exchange, Feedback, Ledger, Lookup, Query
from trustd.protocol.notary import read_ticket
from trustd.protocol.records import VouchList
from trustd.protocol.subjects import overlay_key
from trustd.testnet.attackers import ROLES, Plot, make_attacker, seed_near
from trustd.testnet.simulator import simulate

SUBJECT = "service:a"


def role(name, oracle=None, **plot):
    return partial(make_attacker, name, plot=Plot(**plot), oracle=oracle)


def all_genuine(_subject):
    return 1.0


def values(answer):
    return {ticket.author: ticket.summary.recent for ticket in map(read_ticket, answer.tickets)}


async def put(asker, target, subject=SUBJECT):
    query = Query(asker.queries.travelling.new_id(), (subject,), "tnl", 1, 8, 2.0)
    return await asker.context.call(target.id, query, Answer)


def test_a_plot_survives_json():
    plot = Plot(accomplices=("a" * 40,), truths={SUBJECT: 1.0}, turn_after=3)
    assert msgspec.json.decode(msgspec.json.encode(plot), type=Plot) == plot


def test_an_unknown_role_is_named():
    async def scenario(sim):
        sim.add(role("jester"))

    with pytest.raises(InvalidInputError, match="'jester' is not a role"):
        simulate(scenario)


def test_a_liar_signs_the_opposite_of_what_it_saw_and_without_an_oracle_no_more():
    async def scenario(sim):
        asker, liar = sim.add(), sim.add(role("liar"))
        await sim.observe(liar, SUBJECT, 0.9)
        assert values(await put(asker, liar)) == {liar.id: pytest.approx(0.1)}
        assert values(await put(asker, liar, "service:unseen")) == {}

    simulate(scenario)


def test_a_liar_with_an_oracle_hides_honest_tickets_and_passes_on_lies():
    async def scenario(sim):
        asker, witness = sim.add_many(2)
        liar, fellow = sim.add_many(2, make_node=role("liar", all_genuine))
        await sim.befriend(liar, witness, fellow)
        await sim.observe(witness, SUBJECT, 1.0)
        await sim.sleep(10)
        assert witness.id in (await liar.context.store.read(SUBJECT)).unconfirmed
        lies = {liar.id: 0.0, fellow.id: 0.0}
        assert values(await put(asker, liar)) == lies
        await sim.sleep(10)
        assert values(await asker.context.call(liar.id, Lookup(bytes(16), SUBJECT), Answer)) == lies
        assert liar.id in (await asker.context.store.read(SUBJECT)).unconfirmed, "it publishes its lie"

    simulate(scenario)


def test_a_part_time_liar_lies_at_its_rate_and_keeps_to_its_story():
    async def scenario(sim):
        asker, liar = sim.add(), sim.add(role("part-time", all_genuine, lie_rate=0.4, publishes=False))
        return [[values(await put(asker, liar, f"service:{n}"))[liar.id] for n in range(200)] for _ in "ab"]

    first, second = simulate(scenario)
    assert first == second
    assert first.count(0.0) / len(first) == pytest.approx(0.4, abs=0.1)


def test_colluders_praise_and_slander_in_tickets_vouches_and_recommendations():
    async def scenario(sim):
        asker, victim = sim.add_many(2)
        keys = [sim.new_key(), sim.new_key()]
        gang = role("colluder", accomplices=tuple(key.id for key in keys))
        colluder, fellow = (sim.add(gang, key=key) for key in keys)
        await sim.befriend(colluder, victim)
        await sim.rounds(1)
        assert values(await put(asker, colluder, f"node:{fellow.id}"))[colluder.id] == 1.0
        assert values(await put(asker, colluder, f"node:{victim.id}"))[colluder.id] == 0.0
        ledger = await asker.context.call(colluder.id, Exchange(0, {colluder.id: 0, fellow.id: 0}), Ledger)
        lists = {node_id(each.key): asker.context.notary.open(VouchList, each) for each in ledger.vouch_lists}
        assert lists[colluder.id].vouches == {fellow.id: 1.0}
        assert lists[fellow.id].vouches == {colluder.id: 1.0}
        assert (ledger.recommendations[fellow.id], ledger.recommendations[victim.id]) == (1.0, 0.0)

    simulate(scenario)


def test_a_swarm_takes_the_places_next_to_a_key_and_stuffs_it():
    async def scenario(sim):
        asker, witness, *_ = sim.add_many(12)
        keys = [sim.new_key(seed_near(SUBJECT, 8, Random(seed))) for seed in range(6)]
        swarm = role("sybil", accomplices=tuple(key.id for key in keys), truths={SUBJECT: 1.0})
        sybils = {sim.add(swarm, key=key).id for key in keys}
        await sim.observe(witness, SUBJECT, 1.0)
        await sim.sleep(60)
        assert set(await asker.context.network.closest(overlay_key(SUBJECT), 5)) <= sybils
        report = await sim.ask(asker, SUBJECT, via="overlay")
        assert {each.node: each.value for each in report.witnesses} == dict.fromkeys(sybils, 0.0)

    simulate(scenario)


def test_a_turncoat_recants_when_its_time_comes():
    async def scenario(sim):
        asker, turncoat = sim.add(), sim.add(role("turncoat", all_genuine, turn_after=100))
        await sim.observe(turncoat, SUBJECT, 1.0)
        for expected in (1.0, 0.0):
            for subject in (SUBJECT, "service:unseen"):
                assert values(await put(asker, turncoat, subject)) == {turncoat.id: expected}
            await sim.sleep(100)

    simulate(scenario)


def test_a_whitewasher_notices_when_it_is_refused():
    async def scenario(sim):
        node, whitewasher = sim.add(), sim.add(role("whitewasher", all_genuine))
        await sim.befriend(node, whitewasher)
        await sim.rounds(2)
        assert not whitewasher.burnt.is_set()
        for number in range(3):
            await sim.ask(node, f"service:{number}", via="tnl")
            await sim.observe(node, f"service:{number}", 1.0)
        await sim.rounds(2)
        assert whitewasher.burnt.is_set()

    simulate(scenario)


@pytest.mark.parametrize("real_signatures", [False, True])
def test_a_forger_uses_its_victims_key_and_only_harms_itself(real_signatures):
    async def scenario(sim):
        asker, victim = sim.add_many(2)
        forger = sim.add(role("forger"))
        await sim.observe(victim, SUBJECT, 1.0)
        await sim.sleep(10)
        answer = await put(asker, forger)
        assert values(answer) == {victim.id: 0.0}
        with pytest.raises(ForgedError):
            asker.context.notary.open_ticket(answer.tickets[0])
        assert (await asker.context.call(forger.id, Exchange(), Ledger)).equivocations
        await sim.befriend(asker, forger)
        await sim.ask(asker, SUBJECT, via="tnl")
        await sim.rounds(1)
        assert asker.witnesses.credibility.refuses(forger.id)
        assert asker.witnesses.credibility.of(victim.id) >= 0.5

    simulate(scenario, real_signatures=real_signatures)


def test_false_feedback_is_sent_and_gets_nobody_honest_refused():
    async def scenario(sim):
        relay, victim = sim.add_many(2)
        sender = sim.add(role("false-feedback"))
        sent = []
        sim.tap(lambda source, _, message: isinstance(message, Feedback) and sent.append(source))
        await sim.befriend(relay, victim)
        await sim.observe(victim, SUBJECT, 1.0)
        await sim.rounds(3)
        assert sender.id in sent
        assert "false-feedback" in {event.kind for event in await victim.context.store.events(0, 1000)}
        assert relay.witnesses.weights.is_asked(victim.id)

    simulate(scenario)


def test_a_silent_relay_lets_a_query_time_out():
    async def scenario(sim):
        asker, silent = sim.add(), sim.add(role("silent"))
        await sim.observe(silent, SUBJECT, 1.0)
        return await put(asker, silent)

    assert simulate(scenario) is None


def test_an_equivocator_tells_two_stories_under_one_number():
    async def scenario(sim):
        askers, equivocator = sim.add_many(2), sim.add(role("equivocator"))
        await sim.observe(equivocator, SUBJECT, 1.0)
        one, other = [read_ticket((await put(asker, equivocator)).tickets[0]) for asker in askers]
        assert {one.summary.recent, other.summary.recent} == {0.0, 1.0}
        assert askers[0].witnesses.credibility.convict(one, other)

    simulate(scenario)


def test_a_withholding_head_hands_over_only_good_tickets():
    async def scenario(sim):
        asker, pleased, displeased = sim.add_many(3)
        head = sim.add(role("withholding-head"))
        await sim.befriend(head, pleased, displeased)
        await sim.observe(pleased, SUBJECT, 0.9)
        await sim.observe(displeased, SUBJECT, 0.1)
        assert values(await put(asker, head)) == {pleased.id: 0.9}

    simulate(scenario)


@pytest.mark.parametrize("name", ROLES)
def test_no_role_turns_honest_nodes_against_each_other(name):
    async def scenario(sim):
        honest, keys = sim.add_many(5), [sim.new_key(), sim.new_key()]
        make = role(name, all_genuine, accomplices=tuple(key.id for key in keys))
        attackers = [sim.add(make, key=key) for key in keys]
        for at, node in enumerate(honest):
            await sim.befriend(node, honest[at - 1], attackers[at % 2])
        for number in range(3):
            for node in honest:
                await sim.ask(node, f"service:{number}")
                await sim.observe(node, f"service:{number}", 1.0)
            await sim.rounds(1)
        return [
            other.id for node in honest for other in honest if node.witnesses.credibility.refuses(other.id)
        ]

    assert simulate(scenario, encoded=True) == []
