import pytest
from hypothesis import given
from hypothesis import strategies as st

from trustd.protocol.errors import InvalidInputError
from trustd.protocol.subjects import canonical, parse_node_id


@pytest.mark.parametrize(
    ("written", "subject"),
    [
        ("IP:192.0.2.7", "ip:192.0.2.7"),
        ("ip:::ffff:192.0.2.7", "ip:192.0.2.7"),
        ("ip:[2001:DB8:0:0::0001]", "ip:2001:db8::1"),
        ("ip:fe80::1%eth0", "ip:fe80::1"),
        ("sha256:" + "AB" * 32, "sha256:" + "ab" * 32),
        ("btih:" + "A" * 32, "btih:" + "00" * 20),
        (" service: Cafe\u0301 ", "service:Caf\u00e9"),
        ("my-kind:a:B", "my-kind:a:B"),
        (
            "libp2p:bafzbeie5745rpv2m6tjyuugywy4d5ewrqgqqhfnf445he3omzpjbx5xqxe",
            "libp2p:QmYyQSo1c1Ym7orWxLYvCrM2EmxFTANf8wXmmE7DWjhx5N",
        ),
    ],
)
def test_spellings_of_one_thing_are_one_subject(written, subject):
    assert canonical(written) == subject


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("printer", "kind:value"),
        ("user:", "kind:value"),
        ("ip:192.0.2.300", "not a valid ip"),
        ("sha256:abc", "64 hexadecimal"),
        ("user:a\x1b[2Jb", "control character"),
        ("user:\ud800", "control character"),
        ("user:" + "é" * 200, "longer than"),
    ],
)
def test_a_bad_subject_is_refused_with_its_cause(written, cause):
    with pytest.raises(InvalidInputError, match=cause):
        canonical(written)


@given(st.sampled_from(["user:", "ip:", "btih:", "libp2p:bafz", "libp2p:", ""]), st.text(max_size=40))
def test_a_canonical_subject_stays_as_it_is(kind, value):
    try:
        subject = canonical(kind + value)
    except InvalidInputError:
        return
    assert canonical(subject) == subject


def test_node_ids_are_read_as_users_write_them():
    assert parse_node_id(" node:" + "AB" * 20) == "ab" * 20
    with pytest.raises(InvalidInputError, match="not a node ID"):
        parse_node_id("ab")
