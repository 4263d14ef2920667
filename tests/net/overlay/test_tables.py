from random import Random

from kademlia.node import Node

from trustd.net.nat.reachability import DIAL_BACK_SECONDS, Reachability
from trustd.net.overlay import address_records
from trustd.net.overlay.address_records import AddressRecords, Entry
from trustd.net.overlay.datagrams import Contact
from trustd.net.overlay.lookup import BUCKET_SIZE
from trustd.net.overlay.routing_table import MAX_BLOCK_CONTACTS_PER_BUCKET, Table
from trustd.net.overlay.silent_contacts import FORGET_SECONDS, SilentContacts


def table_of(hosts):
    rng, table = Random(1), Table(None, Node(bytes(20)), float)
    for port, host in enumerate(hosts, 1):
        table.add_contact(Contact(rng.randbytes(20).hex(), host, port))
    return table


def test_the_table_keeps_a_bucket_for_each_distance_and_finds_exactly_the_nearest():
    table = table_of(["127.0.0.1"] * 2000)
    assert sum(contact.long_id >= 2**159 for contact in table.contacts.values()) == BUCKET_SIZE
    assert len(table.contacts) == sum(map(len, table.buckets)) < 10 * BUCKET_SIZE
    for key in (0, 2**159 - 1, 2**160 - 1):
        assert table.nearest(key, 9) == sorted(table.contacts.values(), key=lambda c: c.long_id ^ key)[:9]


def test_one_block_cannot_fill_a_bucket():
    table = table_of([f"192.0.2.{host}" for host in range(200)])
    assert max(map(len, table.buckets)) == MAX_BLOCK_CONTACTS_PER_BUCKET


def test_a_block_that_fills_its_share_of_one_bucket_still_gets_into_nearer_ones():
    hosts = [f"192.0.2.{host}" for host in range(200)]
    nearest = table_of(["127.0.0.1"] * len(hosts)).nearest(0, 5)
    assert [contact.id for contact in table_of(hosts).nearest(0, 5)] == [contact.id for contact in nearest]


def test_a_record_expires_and_storing_it_again_does_not_prolong_it():
    now = 0
    records = AddressRecords(lambda: now)
    assert records
    records["author"] = Entry(None, 5, "here", 10)
    records["author"] = Entry(None, 5, "here", 99)
    assert [author for author, _ in records] == ["author"]
    now = 10
    assert records.get("author") is None


def test_minted_records_displace_only_their_own_kind():
    records = AddressRecords(float)
    records["honest"] = Entry(None, 1, "home", 10)
    for number in range(2 * address_records.MAX_RECORDS):
        records[f"one {number}"] = Entry(None, 1, "one block", 10)
    assert len(records) == 1 + address_records.MAX_RECORDS_PER_ORIGIN
    for number in range(2 * address_records.MAX_RECORDS):
        records[f"many {number}"] = Entry(None, 1, f"block {number % 100}", 10)
    assert len(records) == address_records.MAX_RECORDS
    assert records.get("honest")


def test_a_lost_contact_is_forgotten_only_by_a_node_that_has_others():
    silent, contact = SilentContacts(), Contact("00" * 20, "127.0.0.1", 1)
    silent.add(contact, 0)
    assert silent.due(2 * FORGET_SECONDS, 8, alone=True) == [contact]
    assert silent.due(2 * FORGET_SECONDS + 1, 8, alone=True) == []
    assert silent.due(3 * FORGET_SECONDS, 8, alone=False) == [contact]
    assert contact.id not in silent


def test_being_open_to_the_lan_says_nothing_of_the_internet():
    reachability = Reachability(4000, None, False, lambda: None)
    reachability.reached_from("10.0.0.2")
    assert reachability.dial_back_due("192.0.2.1", 0) == 4000
    assert reachability.dial_back_due("192.0.2.1", 1) == 0
    assert reachability.dial_back_due("192.0.2.1", DIAL_BACK_SECONDS) == 4000
    assert (reachability.port_for("10.0.0.3"), reachability.port_for("192.0.2.1")) == (4000, 0)
    assert reachability.reachable is False
