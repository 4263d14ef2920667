from ipaddress import IPv4Address, ip_network

from hypothesis import given
from hypothesis import strategies as st

from trustd.integrations.ip_filter import BLOCKED, holds, merge

SIZE = 16
NETWORKS = st.builds(
    lambda *pair: ip_network(pair, strict=False), st.integers(0, SIZE - 1), st.integers(28, 32)
)


class Filter:
    def __init__(self, flags):
        self.flags = list(flags)

    def access(self, address):
        return self.flags[int(IPv4Address(address))]

    def add_rule(self, first, last, flags):
        for at in range(int(IPv4Address(first)), int(IPv4Address(last)) + 1):
            self.flags[at] = flags

    def export_filter(self):
        starts = [at for at in range(SIZE) if at == 0 or self.flags[at] != self.flags[at - 1]]
        return [(str(IPv4Address(at)), "") for at in starts], []


@given(st.lists(st.integers(0, 3), min_size=SIZE, max_size=SIZE), NETWORKS, NETWORKS, NETWORKS)
def test_the_applications_rules_outlast_any_blocks(own, first, second, added_later):
    ip_filter, alone = Filter(own), Filter(own)
    merge(ip_filter, [], [first])
    assert holds(ip_filter, [first])
    for each in (ip_filter, alone):
        each.add_rule(str(added_later[0]), str(added_later[-1]), BLOCKED)
    merge(ip_filter, [first], [second])
    expected = [bool(flags & BLOCKED) or IPv4Address(at) in second for at, flags in enumerate(alone.flags)]
    assert [bool(flags & BLOCKED) for flags in ip_filter.flags] == expected
    merge(ip_filter, [second], [])
    assert ip_filter.flags == alone.flags
