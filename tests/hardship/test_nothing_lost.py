"""A real daemon under kill -9, on a full disk, and with damaged files."""

import resource
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count
from random import Random

import pytest

from tests.daemons import failed_start, wait_until
from trustd import DaemonUnavailableError, TrustdError
from trustd.client import endpoints, requests

WRITERS = 4
UNLIMITED = resource.RLIM_INFINITY


def write_until_killed(daemon, name, acknowledged):
    with suppress(DaemonUnavailableError):
        for number in count():
            daemon.client.observe(f"service:{name}-{number}", "good")
            acknowledged.append(f"service:{name}-{number}")


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("rounds", [3, pytest.param(200, marks=pytest.mark.integration)])
def test_every_acknowledged_observation_outlives_kill_9(launch, rounds):
    daemon, acknowledged, rng = launch("node"), [], Random(1)
    for turn in range(rounds):
        daemon.ready()
        enough = len(acknowledged) + rng.randint(1, 40)
        with ThreadPoolExecutor(WRITERS) as pool:
            writers = [
                pool.submit(write_until_killed, daemon, f"{turn}-{each}", acknowledged)
                for each in range(WRITERS)
            ]
            try:
                wait_until(lambda enough=enough: len(acknowledged) >= enough)
            finally:
                daemon.kill()
        for writer in writers:
            writer.result()
        daemon.launch()

    assert daemon.ready().client.ask(acknowledged[-1]).observations == 1
    assert daemon.stop() == 0
    with closing(sqlite3.connect(daemon.home / "trustd.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert set(acknowledged) <= stored_subjects(daemon.launch().ready())


def stored_subjects(daemon):
    subjects, after = set(), 0
    while after is not None:
        page = daemon.client.call(endpoints.OBSERVATIONS, requests.Page(after))
        subjects |= {observation.subject for observation in page.observations}
        after = page.next
    return subjects


def test_a_full_disk_is_named_questions_are_answered_and_writing_resumes(launch):
    daemon = launch("node").ready()
    daemon.client.observe("service:before", "bad")
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, UNLIMITED))
    with pytest.raises(TrustdError, match="disk is full") as refusal:
        daemon.client.observe("service:during", "good")
    assert refusal.value.status == 507
    assert [each.verdict for each in daemon.client.ask_many(["service:before", "service:during"])] == [
        "distrust",
        "unknown",
    ]
    assert "disk is full" in daemon.cli("status")
    for command in ("block 192.0.2.7", "allow 192.0.2.8", "forget service:before"):
        assert "disk is full" in daemon.cli(*command.split(), ok=False)
    assert not daemon.client.rules()

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (UNLIMITED, UNLIMITED))
    daemon.client.observe("service:after", "good")
    assert daemon.status().storage_trouble is None
    daemon.kill()
    assert stored_subjects(daemon.launch().ready()) == {"service:before", "service:after"}


def test_a_damaged_or_newer_home_is_reported_and_left_as_it_is(launch):
    daemon = launch("node").ready()
    daemon.client.observe("service:x", "good")
    daemon.stop()
    database, key = (daemon.home / "trustd.db").read_bytes(), (daemon.home / "node.key").read_bytes()
    newer = database[:60] + (999).to_bytes(4) + database[64:]  # SQLite's user_version
    for name, sound, broken, cause in [
        ("trustd.db", database, database[:4096] + b"\xff" * (len(database) - 4096), "damaged"),
        ("trustd.db", database, newer, "newer"),
        ("node.key", key, key[:50], "damaged"),
    ]:
        (daemon.home / name).write_bytes(broken)
        assert cause in failed_start(daemon.home)
        assert (daemon.home / name).read_bytes() == broken
        (daemon.home / name).write_bytes(sound)
    assert daemon.launch().ready().client.ask("service:x").observations == 1
