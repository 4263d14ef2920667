from contextlib import suppress

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.net.nodes import identity_of
from trustd.net.links import frames
from trustd.net.links.certificate import certificate_of, key_in
from trustd.net.links.circuits import decode_relayed
from trustd.net.overlay import datagrams
from trustd.net.overlay.datagrams import AddressRecord, Contact, Datagram, Lan, Reply, RpcRequest
from trustd.protocol.errors import MalformedError
from trustd.protocol.messages import Done
from trustd.protocol.notary import Notary
from trustd.protocol.records import MAX_SEQUENCE

NOTARY = Notary(identity_of("wire"), "test")
SCALARS = (
    st.none()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=40)
    | st.binary(max_size=300)
    | st.builds(msgspec.msgpack.Ext, st.integers(0, 9), st.binary(max_size=20))
)


def size(body):
    datagram = Datagram(bytes(4), datagrams.REPLY, 0, bytes(datagrams.NONCE_BYTES), NOTARY.sign(body))
    return len(datagrams.encode_datagram(datagram))


def test_the_frame_layout_is_fixed():
    assert frames.encode_frame(frames.REPLY, 258, b"x") == b"\x01\x02\0\0\x01\x02x"
    assert frames.decode_frame(b"\x01\x02\0\0\x01\x02x") == (frames.REPLY, 258, b"x")


@given(st.lists(SCALARS, max_size=20), st.integers(0, 20))
def test_nesting_is_measured_exactly_whatever_comes_before_it(scalars, depth):
    value = 0
    for level in range(depth):
        value = [*scalars, value] if level % 2 else {"k": value}
    payload = msgspec.msgpack.encode({"type": "done", "later": value})
    if depth + 1 <= frames.MAX_NESTING:
        assert frames.decode_payload(payload) == Done()
    else:
        with pytest.raises(MalformedError, match="nested"):
            frames.decode_payload(payload)


@pytest.mark.parametrize(
    "later", [b"\x91" * 200_000 + b"\0", b"\xdc\xff\xff" + bytes(0xFFFF)], ids=["deep", "wide"]
)
def test_a_vast_unknown_field_is_refused(later):
    with pytest.raises(MalformedError):
        frames.decode_payload(b"\x82\xa4type\xa4done\xa1x" + later)


@given(st.binary(max_size=80))
def test_decoders_raise_only_their_own_error(data):
    decoders = frames.decode_frame, frames.decode_payload, datagrams.decode_datagram, datagrams.decode_contact
    for decode in (*decoders, decode_relayed, key_in):
        with suppress(MalformedError):
            assert decode(data) is not None


def test_the_largest_honest_datagrams_fit_their_padding():
    nonce, token = bytes(datagrams.NONCE_BYTES), bytes(datagrams.TOKEN_BYTES)
    contact = datagrams.encode_contact(Contact(NOTARY.id, "2001:db8::1", 65535))
    lan = Lan(bytes(4), (contact[20:],) * datagrams.MAX_LAN_ADDRESSES)
    record = NOTARY.sign(AddressRecord(MAX_SEQUENCE, 3600, contact, (contact,) * datagrams.MAX_RELAYS, lan))
    assert size(Reply(nonce, True, token, (), record)) <= datagrams.FIND_BYTES
    assert len(record.body) <= datagrams.MAX_ADDRESS_RECORD_BYTES
    assert size(Reply(nonce, True, token)) <= datagrams.PING_BYTES
    assert size(RpcRequest(nonce, bytes(20), 65535)) <= datagrams.PING_BYTES
    assert size(Reply(nonce, True, token, (contact,) * 10)) <= datagrams.FIND_BYTES
    assert size(RpcRequest(nonce, bytes(20), 0, None, record, token)) <= datagrams.MAX_DATAGRAM_BYTES


def test_a_mapped_address_cannot_smuggle_in_a_private_one():
    packed = bytes(20) + bytes(10) + b"\xff\xff\x7f\0\0\1" + b"\0\1"
    assert datagrams.decode_contact(packed).host == "127.0.0.1"


def test_a_lan_address_counts_only_if_it_is_private_and_behind_our_router():
    def named(host, own):
        lan = Lan(bytes([192, 0, 2, 1]), (datagrams.encode_endpoint((host, 1)),))
        return [contact.host for contact in datagrams.lan_contacts(NOTARY.id, lan, [own])]

    assert named("10.0.0.1", "192.0.2.1") == ["10.0.0.1"]
    assert not named("10.0.0.1", "192.0.2.2")
    assert not any(named(host, "192.0.2.1") for host in ("127.0.0.1", "::ffff:127.0.0.1", "169.254.0.1"))
    assert not datagrams.lan_contacts(NOTARY.id, Lan(bytes([192, 0, 2, 1]), (b"junk",)), ["192.0.2.1"])


def test_the_certificate_is_standard_x509_around_the_node_key():
    x509 = pytest.importorskip("cryptography.x509")
    identity = identity_of("wire")
    parsed = x509.load_der_x509_certificate(certificate_of(identity))
    parsed.verify_directly_issued_by(parsed)
    assert parsed.public_key().public_bytes_raw() == key_in(certificate_of(identity)) == identity.public_key
    with pytest.raises(MalformedError):
        key_in(certificate_of(identity).replace(b"trustd", b"others"))
