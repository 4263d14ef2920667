"""A closed circle across NAT, by the manual's commands and on default settings."""

import json
from contextlib import ExitStack

import pytest

from tests.daemons import TRUSTD, DaemonProcess, wait_until
from tests.hardship.test_bad_networks import PORT, Machine
from tests.netns import Internet
from trustd.client import endpoints, requests

pytestmark = [pytest.mark.integration, pytest.mark.timeout(600)]

PROMPTLY = 15
"""Far below an upkeep. The benchmark measures the delay itself."""


def listed(machine):
    return len(machine.call(endpoints.BLOCKLIST, requests.BlocklistFormat("cidr")).split())


def test_a_server_a_host_behind_nat_and_a_phone_form_a_circle(tmp_path):
    with Internet() as internet, ExitStack() as stack:
        hosts = {
            "server": internet.host(),
            "home": internet.host_behind_nat(),
            "phone": internet.host_behind_nat(),
        }
        machines = {}

        def trustd(name, *words):
            done = hosts[name].run(*TRUSTD, *words, "--json", "--home", tmp_path / name, check=False)
            assert done.returncode == 0, done.stderr
            return json.loads(done.stdout)

        def start(name, *flags):
            daemon = DaemonProcess(
                tmp_path / name, "--listen", f"[::]:{PORT}", *flags, prefix=hosts[name].command()
            )
            stack.callback(daemon.kill)
            with hosts[name].entered():
                machines[name] = Machine(hosts[name], daemon.ready())

        def befriend(inviter, guest):
            made = trustd(inviter, "invite", "--friend", guest, "--as", inviter)
            return trustd(guest, "join", made["invitation"])

        start("server", "--closed")
        start("home")
        assert befriend("server", "home")["state"] == "linked"
        # Nobody can dial the inviter, and its guest is neither running nor a member yet.
        assert befriend("home", "phone")["address"] == f"{hosts['server'].address}:{PORT}"
        start("phone", "--profile", "edge")
        befriend("phone", "server")
        for name in hosts:
            assert {each["name"] for each in trustd(name, "tnl", "list")["entries"]} == hosts.keys() - {name}
            assert len(trustd(name, "members")["members"]) == 3

        for number, machine in enumerate(machines.values(), 1):
            machine.observe(f"ip:44.0.0.{2 * number}")
            wait_until(
                lambda count=number: all(listed(each) == count for each in machines.values()), PROMPTLY
            )

        # One friend's mistake locks no other out.
        machines["phone"].observe(f"ip:{hosts['server'].address}")
        wait_until(lambda: machines["home"].ask(f"ip:{hosts['server'].address}", "local").witnesses, PROMPTLY)
        assert listed(machines["home"]) == listed(machines["server"]) == 3

        for machine in machines.values():
            machine.daemon.stop()
        start("phone", "--profile", "edge")
        machines["phone"].observe("ip:44.0.1.1")
        for name in ("home", "server"):
            start(name)
        wait_until(lambda: listed(machines["home"]) == listed(machines["server"]) == 4, 4 * PROMPTLY)
