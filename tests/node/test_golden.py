"""Every model's answers in one seeded web of friends, liars and strangers, as they were last approved.

After a deliberate change of a model, run `python -m tests.node.test_golden` and read the difference.
"""

import json
from pathlib import Path
from random import Random
from typing import get_args

from tests.node.scenarios import local, tell
from trustd.testnet.simulator import simulate
from trustd.trust.evidence import DAY, Model

APPROVED = Path(__file__).with_name("golden.jsonl")
KNOWN = [f"service:known{number}" for number in range(7)]
ASKED = [*(f"service:{number}" for number in range(5)), *(f"ip:44.0.0.{number}" for number in range(5))]
FRIENDS_OF = {0: [1, 2, 3, 4], 1: [5, 6], 2: [6, 7, 8], 3: [9], 5: [10], 9: [11]}
LIAR, SLIPPED, BLOCKED = 3, 2, 8


async def answers(sim):
    rng, nodes = Random(1), sim.add_many(15, min_links=0, upkeep_interval=DAY, tnl_size=0)
    asker = nodes[0]
    sim.link(asker, *nodes[1:])
    for number, node in enumerate(nodes):
        for subject in rng.sample(ASKED, 2 if node is asker else 4):
            topic = rng.choice(["", "sshd"]) if subject.startswith("ip:") else ""
            value, times, ago = rng.choice([0, 0, 0.4, 0.8, 1]), rng.choice([1, 1, 6]), rng.randrange(6) * DAY
            await tell(sim, node, [subject], value, times, ago, topic=topic)
        await tell(sim, node, KNOWN[:1], float(number not in (LIAR, SLIPPED)))
        if number in (0, 1, LIAR):
            await tell(sim, node, KNOWN[1:], float(number != LIAR))
    for number, friends in FRIENDS_OF.items():
        for friend in friends:
            await sim.befriend(nodes[number], nodes[friend], weight=0.5 if friend == 4 else 1.0)
    await asker.rules.put(f"node:{nodes[BLOCKED].id}", "block", "", None)
    await sim.sleep(60)
    for subject in ASKED:
        await sim.ask(asker, subject, via="flood")
    await sim.sleep(60)
    numbers = {node.id: number for number, node in enumerate(nodes)}
    reports = [await local(asker, subject, model=model) for model in get_args(Model) for subject in ASKED]
    return [
        {
            "question": [report.model, report.subject],
            "answer": [
                report.verdict,
                *(round(each, 3) for each in (report.score, report.confidence, report.risk)),
            ],
            "bans": [[ban.topic, round(ban.confidence, 3)] for ban in report.bans],
            "witnesses": sorted(
                [numbers[each.node], round(each.weight, 3), each.reason] for each in report.witnesses
            ),
            "reasons": list(report.reasons),
        }
        for report in reports
    ]


def test_the_answers_are_the_approved_ones():
    assert simulate(answers) == list(map(json.loads, APPROVED.read_text().splitlines()))


if __name__ == "__main__":
    APPROVED.write_text("".join(f"{json.dumps(each)}\n" for each in simulate(answers)))
