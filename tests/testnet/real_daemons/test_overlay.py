from tests.testnet.real_daemons.testnets import running, seen, witnesses
from trustd.client.requests import Outcome
from trustd.testnet.processes.plans import Plan


def test_the_overlay_finds_a_witness_that_has_gone_to_sleep(tmp_path):
    outcomes = [*seen({"service:rare": 0.0}), Outcome("service:secret", 0.0, private=True)]
    with running(tmp_path, [Plan("holder"), Plan("other"), Plan("witness", outcomes=outcomes)]) as net:
        net.kill("witness")
        net.add([Plan("asker")])

        assert not net.ask("asker", "service:rare", via="flood").witnesses
        found = witnesses(net.ask("asker", "service:rare", via="overlay"))
        assert {node: witness.value for node, witness in found.items()} == {net.id("witness"): 0.0}
        assert not net.ask("asker", "service:secret", via="overlay").witnesses
