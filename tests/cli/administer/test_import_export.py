import csv
import io
import json
import subprocess
import time
from pathlib import Path

import pytest

from tests.daemons import TRUSTD, DaemonProcess, wait_until
from trustd.client import endpoints, requests
from trustd.protocol.notary import read_ticket
from trustd.protocol.records import Signed
from trustd.ratings.subjects import subject_of

TWO_RATERS = """rater,subject,rating,date
me,bo,5,2024-01-02
me,ip:::ffff:192.0.2.7,1,2024-01-03
you,cy,3,2024-01-04
"""


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    daemons = [DaemonProcess(tmp_path_factory.mktemp("transfer") / "home") for _ in range(2)]
    yield [daemon.ready() for daemon in daemons]
    for daemon in daemons:
        daemon.kill()


@pytest.fixture
def node(pair):
    yield pair[0]
    for daemon in pair:
        for subject in {each.subject for each in held(daemon)}:
            daemon.client.call(endpoints.FORGET, requests.Forget(subject))


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "ratings.csv").write_text(text)
        return tmp_path / "ratings.csv"

    return write


def held(daemon):
    return list(daemon.client.call(endpoints.OBSERVATIONS, requests.Page()).observations)


def test_one_rater_of_several_is_chosen_by_name(node, file):
    words = ("import", file(TWO_RATERS), "--scale=1:5")
    assert "2 raters ('me', 'you')" in node.cli(*words, ok=False)
    assert "no rating by 'her'" in node.cli(*words, "--rater", "her", ok=False)
    assert node.json(*words, "--rater", "me", "--kind", "shop") == {
        "stored": 2,
        "already_held": 0,
        "by_others": 1,
    }
    assert [(each.subject, each.value, each.time, each.private) for each in held(node)] == [
        ("shop:bo", 1.0, 1704153600, False),
        ("ip:192.0.2.7", 0.0, 1704240000, False),
    ]


@pytest.mark.parametrize(
    ("header", "row"), [("subject,value", "bo,good"), ("subject,value,time", "bo,1,1700000000")]
)
def test_importing_again_adds_only_what_is_new(node, file, header, row):
    twice = file(f"{header}\n{row}\n{row}\n")
    assert node.json("import", twice)["stored"] == 2
    assert "Stored 0 of 2 ratings. The node already held 2" in node.cli("import", twice)
    assert "2 were held as shared, and stay so" in node.cli("import", twice, "--private")
    assert node.json("import", file(f"{header}\n{row}\n{row}\n{row}\n"))["stored"] == 1
    assert node.json("import", twice, "--again", "--private")["stored"] == 3
    assert [each.private for each in held(node)] == [False] * 3 + [True] * 3


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("ip:nonsense,1,1700000000,no", "rating 2: 'ip:nonsense' is not a valid ip"),
        ("cy,7,1700000000,no", "line 3: the value 7"),
        ("cy,1,99999999999,no", "rating 2: its time is in the future"),
        ("cy,1,1700000000,perhaps", "rating 2: `private` is 'perhaps'"),
    ],
)
def test_one_bad_row_stores_nothing(node, file, row, cause):
    assert cause in node.cli(
        "import",
        file(f"subject,value,time,private,topic,reason,lasts\nbo,1,1700000000,no\n{row}\n"),
        ok=False,
    )
    assert not held(node)


def test_two_spellings_of_an_accent_are_one_rater(node, file):
    ratings = file("rater,subject,value\nJos\xe9,bo,1\nJose\u0301,cy,0\n")
    assert node.json("import", ratings, "--rater", "Jose\u0301")["stored"] == 2


def test_a_foreign_cost_column_is_not_taken_for_ours(node, file):
    node.cli("import", file("subject,value,cost,Private\nbo,1,$12,yes\n"))
    assert [(each.cost, each.private) for each in held(node)] == [(None, True)]


@pytest.mark.parametrize("name", ["saved.csv", "saved.jsonl"])
def test_export_then_import_gives_the_same_observations_and_answers(node, pair, tmp_path, name):
    now, subjects = (
        time.time(),
        ['user:=1+1;=HYPERLINK("x"), é', "user:007", "url:https://a.example/?q=1", "x://y"],
    )
    outcomes = [
        requests.Outcome(
            subjects[number % 4], number / 37, time=now - number * 5000.123, private=number % 3 == 0
        )
        for number in range(37)
    ]
    outcomes.append(requests.Outcome("service:slow", accuracy=0.9, duration=12.5, cost=1e-7, sensitivity=0.9))
    node.client.call(endpoints.OBSERVE, outcomes)

    assert "Wrote 38 observations" in node.cli("export", tmp_path / name)
    assert (tmp_path / name).stat().st_mode & 0o777 == 0o600
    pair[1].cli("import", tmp_path / name)
    assert held(pair[1]) == held(node)
    for subject in subjects:
        old, new = (daemon.client.ask(subject, via="local", model="beta") for daemon in pair)
        assert (new.verdict, new.observations) == (old.verdict, old.observations)
        assert (new.score, new.confidence) == pytest.approx((old.score, old.confidence), abs=1e-3)
    assert node.json("import", tmp_path / name)["stored"] == 0


@pytest.mark.parametrize("separator", ",;")
def test_a_name_stays_text_in_a_spreadsheet(node, separator):
    node.client.observe("user:=1+1;=2+2,=3+3", 1.0)
    _, row = csv.reader(io.StringIO(node.cli("export")), delimiter=separator)
    assert row[0].startswith("user:=1+1;=2+2,=3+3") and not any(cell.startswith("=") for cell in row)


def test_export_overwrites_nothing_unasked_and_never_the_nodes_own_files(node, file):
    mine = file("mine")
    assert "--force overwrites" in node.cli("export", mine, ok=False)
    assert "node's own files" in node.cli("export", node.home / "node.key", "--force", ok=False)
    assert "cannot write" in node.cli("export", mine.parent / "missing/out.csv", ok=False)
    assert mine.read_text() == "mine"
    node.cli("export", mine, "--force")
    assert (
        mine.read_text() == "subject,value,time,rater,duration,cost,sensitivity,private,topic,reason,lasts\n"
    )


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_behind_standard_output_is_named(node):
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run([*TRUSTD, "export", "--home", node.home], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode and b"No space left" in done.stderr and b"Traceback" not in done.stderr


def test_tickets_are_exported_with_their_signed_records(node, launch):
    friend = launch("friend", "--bootstrap", node.listen).ready()
    friend.client.observe("service:shared", 0.25)
    wait_until(lambda: node.client.ask("service:shared", via="flood").witnesses)
    rows = map(json.loads, node.cli("export", "--tickets", "--format", "jsonl").splitlines())
    (row,) = [row for row in rows if row["subject"] == "service:shared"]
    ticket = read_ticket(Signed(*(bytes.fromhex(row[part]) for part in ("key", "body", "signature"))))
    assert (
        (row["rater"], row["value"])
        == (f"node:{friend.id}", 0.25)
        == (f"node:{ticket.author}", ticket.summary.mean)
    )


@pytest.mark.parametrize(
    ("name", "kind", "subject"),
    [
        ("Bo", "user", "user:Bo"),
        ("Service:maps", "user", "service:maps"),
        ("FE80::1", "ip", "ip:fe80::1"),
        ("https://a.example", "url", "url:https://a.example"),
        ("12:30", "user", "user:12:30"),
        ("odd:", "user", "user:odd:"),
    ],
)
def test_a_bare_name_gets_the_kind(name, kind, subject):
    assert subject_of(name, kind) == subject


def test_a_bans_columns_are_read_without_the_others(node, file):
    node.cli("import", file("subject,value,topic,reason,lasts\nip:192.0.2.150,0,ssh,why,60\n"), "--scale=0:1")
    assert '"ssh","why",60' in node.cli("export")
