"""One scenario, played on virtual time and on real processes."""

from functools import partial

import pytest

from tests.testnet.real_daemons.testnets import running, seen
from trustd.node.node import Node
from trustd.testnet.attackers import make_attacker
from trustd.testnet.processes.plans import Plan
from trustd.testnet.simulator import simulate

TRUTHS = {f"service:{number}": float(number % 2) for number in range(6)}
*TRIED, UNTRIED = TRUTHS
PLANS = [
    Plan("judge", friends={"relay": 1.0, "liar": 1.0}),
    Plan("relay", friends={"witness": 1.0}),
    Plan("witness", outcomes=seen(TRUTHS)),
    Plan("liar", "liar", outcomes=seen(TRUTHS)),
]
OTHERS = ("relay", "witness", "liar")


def ending(reports, names, refused, authored):
    votes = [{names[each.node]: each.value for each in report.witnesses} for report in reports]
    return {
        "verdicts": [report.verdict for report in reports],
        "votes": votes,
        "refused": refused,
        "authored": {name: [round(count, 1) for count in counts] for name, counts in authored.items()},
    }


async def simulated(sim):
    nodes = {
        plan.name: sim.add(Node if plan.role == "honest" else partial(make_attacker, plan.role), model="frep")
        for plan in PLANS
    }
    for plan in PLANS:
        for outcome in plan.outcomes:
            await sim.observe(nodes[plan.name], outcome.subject, outcome.value)
    for plan in PLANS:
        await sim.befriend(nodes[plan.name], *(nodes[friend] for friend in plan.friends))
    await sim.sleep(1)
    judge = nodes["judge"]
    reports = [await sim.ask(judge, subject, "frep", "tnl") for subject in TRUTHS]
    for subject in TRIED:
        await sim.observe(judge, subject, TRUTHS[subject])
    reports.append(await sim.ask(judge, UNTRIED, "frep", "tnl"))
    conduct = {name: judge.witnesses.credibility.conduct(nodes[name].id) for name in OTHERS}
    return ending(
        reports,
        {node.id: name for name, node in nodes.items()},
        [name for name in OTHERS if judge.witnesses.credibility.refuses(nodes[name].id)],
        {name: (each.true_authored, each.false_authored) for name, each in conduct.items()},
    )


@pytest.fixture(scope="module")
def on_real_processes(tmp_path_factory):
    with running(tmp_path_factory.mktemp("alike"), PLANS, upkeep_interval=600, model="frep") as net:
        reports = [net.ask("judge", subject, model="frep", via="tnl") for subject in TRUTHS]
        for subject in TRIED:
            net.observe("judge", {subject: TRUTHS[subject]})
        reports.append(net.ask("judge", UNTRIED, model="frep", via="tnl"))
        peers = {name: net.peer("judge", name) for name in OTHERS}
    return ending(
        reports,
        {member.id: name for name, member in net.members.items()},
        [name for name, peer in peers.items() if peer.refused],
        {name: (peer.true_authored, peer.false_authored) for name, peer in peers.items()},
    )


@pytest.mark.parametrize("real_signatures", [False, True])
def test_a_small_scenario_ends_alike(on_real_processes, real_signatures):
    assert simulate(simulated, real_signatures=real_signatures) == on_real_processes
    assert on_real_processes["refused"] == ["liar"]
    assert on_real_processes["verdicts"][-2:] == ["unknown", "trust"]
