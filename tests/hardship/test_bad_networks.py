"""Whole daemons on an internet of namespaces. With `-s`, each test prints what it measured."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from random import Random

import pytest

from tests.daemons import DaemonProcess, wait_until
from tests.netns import Internet
from trustd.client import endpoints, requests

pytestmark = [pytest.mark.integration, pytest.mark.timeout(900)]

PORT = 7411
QUESTIONS_EACH = 6


class Machine:
    def __init__(self, host, daemon):
        self.host, self.daemon = host, daemon

    def call(self, endpoint, request=None):
        with self.host.entered():
            return self.daemon.client.call(endpoint, request)

    def observe(self, subject):
        self.call(endpoints.OBSERVE, requests.Outcome(subject, "bad"))

    def ask(self, subject, via="auto"):
        return self.call(endpoints.TRUST, requests.Ask(subject=subject, via=via))

    def has_published(self):
        return self.call(endpoints.STATUS).unpublished == 0


@pytest.fixture
def start(tmp_path):
    """Starts `public` daemons, then edge daemons behind a NAT each, and waits until all have joined."""
    with Internet() as internet, ExitStack() as stack:

        def start_all(public, behind_nat=0):
            hosts = [internet.host() for _ in range(public)] + [
                internet.host_behind_nat() for _ in range(behind_nat)
            ]
            joining = "--listen", f"0.0.0.0:{PORT}", "--bootstrap", f"{hosts[0].address}:{PORT}"
            machines = []
            for number, host in enumerate(hosts):
                profile = "standard" if number < public else "edge"
                daemon = DaemonProcess(
                    tmp_path / str(number), *joining, prefix=host.command(), profile=profile
                )
                stack.callback(daemon.kill)
                with host.entered():
                    machines.append(Machine(host, daemon.ready()))
            wait_until(
                lambda: all(
                    each.call(endpoints.STATUS).peers >= min(public - 1, 15) for each in machines[:public]
                ),
                180,
            )
            wait_until(lambda: all(each.call(endpoints.STATUS).online for each in machines))
            return machines

        yield start_all


def test_questions_get_their_answers_through_loss_after_many_nodes_die(start):
    machines, rng = start(50), Random(1)
    for machine in machines:
        for friend in rng.sample([other for other in machines if other is not machine], 5):
            machine.call(endpoints.TNL_ADD, requests.Befriend(friend.daemon.id))
    for machine in machines:
        machine.observe(f"service:{machine.daemon.id}")
    wait_until(lambda: all(machine.has_published() for machine in machines))

    rng.shuffle(machines)
    dead, live = machines[:15], machines[15:]
    for machine in live:
        machine.host.lose(20)
    for machine in dead:
        machine.host.ip("link set eth0 down")
        machine.daemon.kill()

    def answered(asker, witnesses):
        return [asker.ask(f"service:{each.daemon.id}").verdict == "distrust" for each in witnesses]

    witnesses = [
        rng.sample([other for other in live if other is not asker], QUESTIONS_EACH) for asker in live
    ]
    with ThreadPoolExecutor(len(live)) as pool:
        outcomes = [outcome for each in pool.map(answered, live, witnesses) for outcome in each]
    print(f"answered {sum(outcomes)} of {len(outcomes)}")
    assert sum(outcomes) >= 0.95 * len(outcomes)


def test_edge_nodes_behind_nat_ask_each_other_and_publish_after_being_offline(start):
    *public, laptop, phone = start(4, behind_nat=2)
    phone.observe("service:first")
    laptop.call(endpoints.TNL_ADD, requests.Befriend(phone.daemon.id))
    wait_until(lambda: laptop.ask("service:first", "tnl").verdict == "distrust")

    phone.host.drop("ip protocol != icmp")
    wait_until(lambda: phone.ask("service:first", "flood").offline, 180)
    phone.observe("service:second")
    assert phone.ask("service:second").verdict == "distrust"
    assert not phone.has_published()
    phone.host.drop()
    wait_until(phone.has_published, 180)
    phone.daemon.kill()
    assert [each.node for each in public[0].ask("service:second", "overlay").witnesses] == [phone.daemon.id]
