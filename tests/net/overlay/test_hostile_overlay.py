import asyncio
from random import Random

from tests.net.nodes import identity_of
from tests.net.strangers import UdpStranger
from trustd.net import addresses
from trustd.net.addresses import Scope, parse_address
from trustd.net.overlay import datagrams, open_questions, rpc
from trustd.net.overlay.datagrams import AddressRecord, Contact, encode_contact
from trustd.net.overlay.routing_table import MAX_CONTACTS_PER_ADDRESS


async def test_junk_and_misdirected_questions_are_counted_and_get_no_reply(nodes):
    node, rng = await nodes.start(), Random(1)
    with UdpStranger(node) as stranger:
        forged = bytearray(stranger.question(padded_to=0))
        forged[-1] ^= 1
        elsewhere = stranger.question(to=identity_of("else").id)
        for data in (b"\0", rng.randbytes(500), stranger.question(padded_to=1300), elsewhere, forged):
            assert await stranger.provoked_by(data) == []
    assert node.status().refusals == {"malformed": 4, "forged": 1}


async def test_no_question_draws_more_bytes_than_it_brought(nodes):
    node = (await nodes.network(5))[0]
    for size in (0, 180, 300, 360, 450, 780):
        for target in (None, bytes.fromhex(nodes.all[1].id)):
            with UdpStranger(node) as stranger:
                question = stranger.question(padded_to=size, port=stranger.port, target=target)
                drawn = await stranger.provoked_by(question)
                assert sum(map(len, drawn)) <= len(question)
                assert len(drawn) == 2 or size < 360


async def test_only_the_key_holder_at_the_address_enters_the_table(nodes):
    node = await nodes.start()
    with UdpStranger(node, "owner") as owner, UdpStranger(node, "thief") as thief:
        _, check = await thief.provoked_by(owner.question(port=thief.port))
        thief.answer(check)
        await thief.ask()
        assert not node.peers()
        await owner.join()
        assert [peer.address for peer in node.peers()] == [f"127.0.0.1:{owner.port}"]


async def test_an_old_reply_does_not_answer_a_new_question(nodes):
    node = await nodes.start()
    with UdpStranger(node) as stranger:
        _, check = await stranger.provoked_by(stranger.question(port=stranger.port))
        old = datagrams.Reply(bytes(datagrams.NONCE_BYTES), True, b"")
        stranger.post(stranger.pack(datagrams.REPLY, datagrams.decode_datagram(check).nonce, old))
        await stranger.ask()
    assert not node.peers()
    assert node.status().refusals == {"forged": 1}


async def test_one_address_gets_few_table_entries(nodes):
    node = await nodes.start(min_links=0)
    strangers = [UdpStranger(node, f"minted{n}", "127.0.0.2") for n in range(8)]
    for stranger in strangers:
        drawn = await stranger.provoked_by(stranger.question(port=stranger.port))
        for check in drawn[1:]:
            stranger.answer(check)
    assert node.status().contacts == MAX_CONTACTS_PER_ADDRESS
    for stranger in strangers:
        stranger.close()


async def test_a_flood_of_questions_is_cut_off_by_address(nodes, monkeypatch):
    monkeypatch.setattr(rpc, "MAX_QUESTIONS_PER_SECOND", rpc.STRANGER_COST)
    node = await nodes.start()
    with UdpStranger(node, host="127.0.0.2") as flooder, UdpStranger(node, host="127.0.0.3") as honest:
        for _ in range(50):
            flooder.post(flooder.question())
        assert (await honest.ask()).member
    assert node.status().refusals["busy"] >= 40


async def test_a_record_needs_its_author_a_token_and_a_higher_number(nodes):
    node = await nodes.start()
    with UdpStranger(node, "author") as author, UdpStranger(node, "thief") as thief:
        older, newer = (author.notary.sign(AddressRecord(number, 600, None, ())) for number in (1, 2))
        token, key = (await author.ask()).token, bytes.fromhex(author.notary.id)
        assert not (await author.ask(record=newer, token=bytes(8))).stored
        thief.post(author.question(record=newer, token=token))
        thief.post(thief.question(record=newer, token=(await thief.ask()).token))
        assert (await author.ask(target=key)).record is None
        await author.ask(record=newer, token=token)
        await author.ask(record=older, token=token)
        assert (await author.ask(target=key)).record == newer


async def test_an_edge_node_stores_nothing(nodes):
    node = await nodes.start(edge=True)
    with UdpStranger(node) as author:
        record = author.notary.sign(AddressRecord(1, 600, None, ()))
        reply = await author.ask(record=record, token=(await author.ask()).token)
        assert (reply.member, reply.stored) == (False, False)


async def test_naming_a_victim_as_many_contacts_sends_it_little(nodes):
    node = await nodes.start(min_links=0)
    with UdpStranger(node, "liar") as liar, UdpStranger(node, host="127.0.0.2") as victim:
        await liar.join()

        async def lie():
            for round_ in range(100):
                names = (identity_of(f"{round_} {n}").id for n in range(10))
                named = tuple(encode_contact(Contact(name, "127.0.0.2", victim.port)) for name in names)
                liar.answer(await liar.next_datagram(), contacts=named)

        loop = asyncio.get_running_loop()
        lying, started = asyncio.create_task(lie()), loop.time()
        await asyncio.gather(*(node.closest(Random(n).randbytes(20), 5) for n in range(10)))
        lying.cancel()
        received = await victim.provoked_by(b"")
        assert 0 < len(received) <= open_questions.MAX_UNANSWERED + (loop.time() - started) + 1


async def test_a_private_address_that_a_public_peer_names_is_not_tried(nodes, monkeypatch):
    public, scope = "127.0.0.9", addresses.scope
    monkeypatch.setattr(addresses, "scope", lambda host: Scope.PUBLIC if host == public else scope(host))
    node, bait = await nodes.start(min_links=0), await nodes.start(name="bait")
    with UdpStranger(node, "liar", public) as liar:
        await liar.join()
        inside = encode_contact(Contact(bait.id, *parse_address(bait.address)))
        record = bait.notary.sign(AddressRecord(1, 600, inside, (inside,)))

        async def lie():
            for _ in range(100):
                liar.answer(await liar.next_datagram(), contacts=(inside,), record=record)

        lying = asyncio.create_task(lie())
        assert not await node.reaches(bait.id)
        assert liar.notary.id in await node.closest(bytes.fromhex(bait.id), 5)
        lying.cancel()
        own = liar.notary.sign(AddressRecord(1, 600, None, (inside,)))
        assert not (await liar.ask(record=own, token=(await liar.ask()).token)).stored
    assert (bait.status().messages_in, bait.status().reachable) == (0, None)
