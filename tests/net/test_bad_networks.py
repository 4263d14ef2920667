"""Real processes on an internet of namespaces. With `-s`, each test prints what it measured."""

from random import Random

import pytest

from tests.net.nodes import is_connected
from tests.net.worker import PORT, Worker, eventually
from tests.netns import Internet

pytestmark = [pytest.mark.integration, pytest.mark.timeout(600)]

JOIN_SECONDS = 120


@pytest.fixture
def internet():
    with Internet() as made:
        yield made


def network(internet, size):
    first = Worker(internet.host(), 0)
    first.status()
    members = [first, *(Worker(internet.host(), name, first) for name in range(1, size))]
    for node in members:
        eventually(lambda node=node: node.status()["contacts"] >= min(size - 1, 15), JOIN_SECONDS)
    return members


def behind_nat(internet, name, through, **options):
    node = Worker(internet.host_behind_nat(), name, through, **options)
    eventually(lambda: len(node.call("neighbours")) >= 3, JOIN_SECONDS)
    return node


def addresses_known_to(node):
    return {peer["id"]: peer["address"] for peer in node.call("peers") if peer["address"]}


def is_whole(members):
    return is_connected({node.id: node.call("neighbours") for node in members})


def test_nodes_behind_nat_are_reached_but_are_in_no_table(internet):
    members = network(internet, 6)
    one, two = behind_nat(internet, "one", members[0]), behind_nat(internet, "two", members[1], edge=True)
    eventually(lambda: one.status()["reachable"] is False, 30)
    assert one.status()["public_address"] == f"{one.host.router.address}:{PORT}"
    eventually(lambda: two.reaches(one) and one.reaches(two), 30)
    for node in members:
        assert node.status()["reachable"]
        eventually(lambda node=node: node.reaches(one) and node.reaches(two) and one.reaches(node), 30)
        assert not {one.id, two.id} & set(addresses_known_to(node))
        assert one.id not in node.call("closest", one.id, 5)


def test_a_node_that_moves_is_found_again(internet):
    members = network(internet, 8)
    mover, edge = members[-1], behind_nat(internet, "edge", members[0], edge=True)
    eventually(lambda: all(node.reaches(mover) and node.reaches(edge) for node in members), 30)

    def all_reach(target):
        for node in members:
            node.send("reaches", [target.id], 2)
        return all([node.result() == [True] for node in members])  # noqa: C419

    internet.move(mover.host)
    print("member found after", eventually(lambda: all_reach(mover), 30))
    eventually(lambda: addresses_known_to(members[0]).get(mover.id) == mover.address, 30)
    internet.move(edge.host.router)
    print("edge node behind a renumbered NAT found after", eventually(lambda: all_reach(edge), 30))


def test_an_offline_node_knows_it_and_comes_back(internet):
    *members, laptop = network(internet, 5)
    laptop.host.ip("link set eth0 down")
    print("no route noticed after", eventually(lambda: not laptop.call("neighbours"), 10))
    assert not laptop.reaches(members[0], timeout=3600)
    eventually(lambda: not laptop.status()["contacts"], 30)
    laptop.host.ip("link set eth0 up", "route replace default dev eth0")
    print("back after", eventually(lambda: all(laptop.reaches(node) for node in members), 30))
    laptop.host.drop("meta l4proto { tcp, udp }")
    print("silence noticed after", eventually(lambda: not laptop.call("neighbours"), 40))


def test_the_network_is_whole_again_after_a_partition(internet):
    members = network(internet, 20)
    sides = members[:10], members[10:]
    internet.partition(*([node.host for node in side] for side in sides))

    def has_forgotten_the_other_side():
        for side, others in (sides, sides[::-1]):
            for node in side:
                node.send("reaches", [other.id for other in others], 1)
        assert not any(reached for node in members for reached in node.result())
        known = [{peer["id"] for peer in node.call("peers")} for node in members]
        return all(ids <= {node.id for node in sides[index >= 10]} for index, ids in enumerate(known))

    eventually(has_forgotten_the_other_side, 180)
    assert not is_whole(members)
    for node in members:
        node.host.drop()
    everyone = [node.id for node in members]

    def has_healed():
        agreed = all(node.call("closest", everyone[0], 1) == everyone[:1] for node in members)
        return (
            agreed and is_whole(members) and all(all(node.call("reaches", everyone, 5)) for node in members)
        )

    print("whole after", eventually(has_healed, 60))


def test_most_requests_get_through_loss_after_many_nodes_die(internet):
    members, rng = network(internet, 50), Random(1)
    eventually(lambda: all(len(node.call("neighbours")) >= 8 for node in members), JOIN_SECONDS)
    rng.shuffle(members)
    dead, live = members[:15], members[15:]
    for node in live:
        node.host.lose(20)
    for node in dead:
        node.host.ip("link set eth0 down")
        node.process.kill()
    reached = []
    # In waves, since all 35 share one machine's cores and each new link costs a TLS handshake.
    for wave in (live[start::7] for start in range(7)):
        for node in wave:
            node.send(
                "reaches", [other.id for other in rng.sample([n for n in live if n is not node], 5)], 10
            )
        reached += [each for node in wave for each in node.result()]
    print(f"reached {sum(reached)} of {len(reached)}")
    assert sum(reached) >= 0.95 * len(reached)
    key = rng.randbytes(20).hex()
    nearest = sorted((node.id for node in live), key=lambda id: int(id, 16) ^ int(key, 16))[:5]
    overlaps = [len(set(node.call("closest", key, 5)) & set(nearest)) for node in live]
    print(f"look-ups found {sum(overlaps) / len(live):.1f} of the 5 nearest, and at least {min(overlaps)}")
    assert sum(overlap >= 3 for overlap in overlaps) >= 0.95 * len(live)
    assert is_whole(live)
