import pytest

from trustd.net.addresses import block, format_address, machine, may_name, parse_address
from trustd.protocol.errors import InvalidInputError


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("127.0.0.1:0", ("127.0.0.1", 0)),
        (" Seed.Example.org:4000 ", ("seed.example.org", 4000)),
        ("bücher.example:1", ("xn--bcher-kva.example", 1)),
        ("[2001:DB8:0::1]:65535", ("2001:db8::1", 65535)),
        ("[::ffff:192.0.2.7]:1", ("192.0.2.7", 1)),
        ("[::]:1", ("::", 1)),
    ],
)
def test_addresses_are_read_and_written_back(text, expected):
    assert parse_address(text) == expected
    assert parse_address(format_address(*expected)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "",
        "host",
        ":1",
        "host:",
        "host:65536",
        "host:-1",
        "::1:1",
        "[host]:1",
        "1.2.3:1",
        "a b:1",
        "a/b:1",
        "a..b:1",
    ],
)
def test_what_is_no_address_is_named(text):
    with pytest.raises(InvalidInputError, match="is not an address"):
        parse_address(text)


@pytest.mark.parametrize(
    "named",
    "127.0.0.1 ::1 10.0.0.1 172.16.0.1 192.168.0.1 100.64.0.1 169.254.0.1 0.0.0.0 :: 224.0.0.1 "  # noqa: SIM905
    "255.255.255.255 fd00::1 fe80::1 ff02::1 64:ff9b::a00:1 2002:a00:1::1 ::a00:1".split(),
)
def test_a_public_peer_may_name_only_public_hosts(named):
    assert not may_name("192.0.2.1", named)
    assert may_name("192.0.2.1", "2001:db8::1")


def test_a_nearer_peer_may_name_its_own_kind():
    assert may_name("10.0.0.1", "192.168.0.1")
    assert not may_name("10.0.0.1", "127.0.0.1")
    assert may_name("127.0.0.1", "10.0.0.1")
    assert not may_name("127.0.0.1", "169.254.0.1")


def test_blocks_are_what_one_party_commands():
    assert block("192.0.2.1") == block("192.0.2.200") != block("198.51.100.1")
    assert block("2001:db8:0:1::1") == block("2001:db8:0:2::1")
    assert machine("2001:db8:0:1::1") == machine("2001:db8:0:1::2") != machine("2001:db8:0:2::1")
    assert block("10.0.0.1") != block("10.0.0.2")
