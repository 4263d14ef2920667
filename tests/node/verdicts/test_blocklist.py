from ipaddress import ip_address, ip_network

from hypothesis import given
from hypothesis import strategies as st

from trustd.node.evidence.rules import canonical_target
from trustd.node.verdicts.blocklist import Ground, Ruling, blocked_ranges

HOSTS = st.integers(0, 63)
RANGES = st.builds(
    lambda host, length: canonical_target(f"10.0.0.{host}/{length}"), HOSTS, st.integers(26, 32)
)


@given(st.dictionaries(st.tuples(RANGES, st.sampled_from(Ground)), st.booleans(), max_size=12))
def test_an_address_is_listed_just_when_its_firmest_and_then_narrowest_ruling_says_so(rulings):
    ranges = blocked_ranges(
        [Ruling(subject, ground, blocks) for (subject, ground), blocks in rulings.items()]
    )
    for host in range(65):
        address = ip_address(f"10.0.0.{host}")
        holding = [each for each in rulings if address in ip_network(each[0][3:])]
        first = min(holding, key=lambda each: (each[1], -ip_network(each[0][3:]).prefixlen), default=None)
        assert sum(each.first <= address <= each.last for each in ranges) == rulings.get(first, False)


def test_spellings_of_a_range_are_one_target():
    assert {canonical_target(each) for each in ("10.1.2.3/8", "IP:10.0.0.0/8", "::ffff:10.0.0.0/104")} == {
        "ip:10.0.0.0/8"
    }
    assert canonical_target("service:a/b") == "service:a/b"


def test_a_banned_range_is_one_run_whatever_is_banned_inside_it():
    inside = [Ruling(f"ip:2001:db8::{host}", Ground.FIRST_HAND, True, f"ssh {host}") for host in (1, 2, 9)]
    [run] = blocked_ranges([*inside, Ruling("ip:2001:db8::/64", Ground.HEARSAY, True, "gathered")])
    network = ip_network("2001:db8::/64")
    assert (run.first, run.last, run.label) == (network[0], network[-1], "gathered")
