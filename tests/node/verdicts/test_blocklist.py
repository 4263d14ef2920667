from ipaddress import ip_address, ip_network

from hypothesis import given
from hypothesis import strategies as st

from trustd.node.evidence.rules import canonical_target
from trustd.node.verdicts.blocklist import blocked_ranges
from trustd.store.rows import Rule, Watched

HOSTS = st.integers(0, 63)
RANGES = st.builds(
    lambda host, length: canonical_target(f"10.0.0.{host}/{length}"), HOSTS, st.integers(26, 32)
)


@given(
    st.dictionaries(RANGES, st.sampled_from(["allow", "block"]), max_size=8),
    st.dictionaries(HOSTS, st.floats(0, 1)),
)
def test_an_address_is_listed_just_when_its_narrowest_rule_or_else_its_verdict_says_so(rules, distrusted):
    verdicts = {
        f"ip:10.0.0.{host}": Watched("distrust", 0.1, confidence) for host, confidence in distrusted.items()
    }
    ranges = blocked_ranges(
        [(target, Rule(action, "", 0)) for target, action in rules.items()], verdicts, 0.5
    )
    for host in range(65):
        address = ip_address(f"10.0.0.{host}")
        holding = [target for target in rules if address in ip_network(target[3:])]
        narrowest = max(holding, key=lambda target: ip_network(target[3:]).prefixlen, default=None)
        expected = rules[narrowest] == "block" if narrowest else distrusted.get(host, 0) >= 0.5
        assert sum(each.first <= address <= each.last for each in ranges) == expected


def test_spellings_of_a_range_are_one_target():
    assert {canonical_target(each) for each in ("10.1.2.3/8", "IP:10.0.0.0/8", "::ffff:10.0.0.0/104")} == {
        "ip:10.0.0.0/8"
    }
    assert canonical_target("service:a/b") == "service:a/b"
