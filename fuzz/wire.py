"""Fuzz everything that reads a peer's bytes: `python fuzz/wire.py -max_total_time=60`.

Any input must give MalformedError or a sound value. The first byte picks the decoder. Record bodies are
signed before they are opened, because a hostile peer can sign whatever it likes.
"""

import contextlib
import sys
import tempfile
from functools import partial
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["trustd"]):
    from trustd.crypto.ed25519 import Identity
    from trustd.net.addresses import may_name
    from trustd.net.links import frames
    from trustd.net.links.certificate import certificate_of, key_in
    from trustd.net.links.circuits import DATA, decode_relayed, encode_relayed
    from trustd.net.links.handshake import Challenge, Hello, HelloReply, decode_step
    from trustd.net.overlay import datagrams
    from trustd.net.overlay.datagrams import AddressRecord, Contact, Datagram, Reply, RpcRequest
    from trustd.protocol import messages
    from trustd.protocol.errors import MalformedError
    from trustd.protocol.notary import Notary, decode_body, encode_body
    from trustd.protocol.records import Body, Handover, TicketBody, VouchList
    from trustd.trust.evidence import Summary

IDENTITY = Identity(bytes(32))
NOTARY = Notary(IDENTITY, "fuzz")


def check_message(data: bytes) -> None:
    message = frames.decode_payload(data)
    assert messages.decode(messages.encode(message)) == message == messages.decode(data)


def check_ticket(body: bytes) -> None:
    ticket = NOTARY.open_ticket(NOTARY.sign_bytes(TicketBody.KIND, body))
    assert ticket.author == IDENTITY.id and ticket.subject.encode()


def check_contacts(contacts: list[Contact]) -> None:
    for contact in contacts:
        may_name("192.0.2.1", contact.host)
        assert datagrams.decode_contact(datagrams.encode_contact(contact)) == contact


def check_record(body: bytes) -> None:
    check_contacts(datagrams.contacts_in(decode_body(AddressRecord, body)))


def check_reply(body: bytes) -> None:
    check_contacts([datagrams.decode_contact(each) for each in decode_body(Reply, body).contacts])


def targets() -> list[tuple[object, list[bytes]]]:
    """Each decoder, with sound inputs to start from."""
    nonce, peer = bytes(16), IDENTITY.id
    contacts = tuple(
        datagrams.encode_contact(Contact(peer, host, 1)) for host in ("192.0.2.1", "2001:db8::1")
    )
    record = AddressRecord(1, 60, contacts[0], contacts)
    signed = NOTARY.sign(record)
    subjects = "ip:2001:db8::1", "btih:" + "a" * 40, "libp2p:12D3KooW", "user:é", f"node:{peer}"
    summary = Summary(3, 1.0, 0.5, 0.5, 0.25, 0.75, 0.5, 0.5, 5000.0)
    sound = [
        messages.Query(nonce, subjects, "flood", 2, 10, 1.5),
        messages.Lookup(nonce, subjects[0], bytes(8)),
        messages.Answer((signed,), signed),
        messages.Feedback(signed, signed, signed, 1),
        messages.Exchange(1, {peer: 2}),
        messages.Ledger(1, (), (), {peer: 0.5}, (messages.Equivocation(signed, signed),)),
        messages.Register("cluster", signed),
        messages.Refusal("busy", "why"),
    ]
    bodies: list[Body] = [
        RpcRequest(nonce, bytes(20), 1, bytes(20), signed, bytes(8)),
        Hello(1, nonce, bytes(32), 1, bytes(4)),
        Handover(peer, nonce, 1.0, nonce),
        VouchList(1, {peer: 1.0}),
    ]
    steps = Challenge((1,), bytes(32), nonce), HelloReply(True, bytes(4)), signed
    datagram = Datagram(bytes(4), datagrams.QUESTION, 0, bytes(12), signed)
    return [
        (
            check_message,
            [*map(messages.encode, sound), b"\x82\xa4type\xa4done\xa1x\x92\x81\xa1k\xc7\1\1a\xcb" + bytes(8)],
        ),
        (check_ticket, [encode_body(TicketBody(subject, 1, 1.0, summary)) for subject in subjects]),
        (check_record, [encode_body(record)]),
        (check_reply, [encode_body(Reply(nonce, True, bytes(8), contacts, signed))]),
        (frames.decode_frame, [frames.encode_frame(frames.PING)]),
        (datagrams.decode_datagram, [datagrams.encode_datagram(datagram)]),
        (decode_relayed, [encode_relayed(peer, DATA, b"data")]),
        (key_in, [certificate_of(IDENTITY)]),
        *((partial(decode_body, type(body)), [encode_body(body)]) for body in bodies),
        *((partial(decode_step, type(step)), [encode_body(step)]) for step in steps),
    ]


TARGETS = targets()


def check(data: bytes) -> None:
    if data:
        with contextlib.suppress(MalformedError):
            TARGETS[data[0] % len(TARGETS)][0](data[1:])


if __name__ == "__main__":
    corpus = Path(tempfile.mkdtemp(prefix="trustd-fuzz-"))
    for number, (decode, seeds) in enumerate(TARGETS):
        for variant, seed in enumerate(seeds):
            decode(seed)
            (corpus / f"{number}-{variant}").write_bytes(bytes([number]) + seed)
    options = ["-max_len=2048", f"-artifact_prefix={corpus}/", *sys.argv[1:], str(corpus)]
    atheris.Setup([sys.argv[0], *options], check)
    atheris.Fuzz()
