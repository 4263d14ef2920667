"""A friend reports 100,000 addresses at once, between two daemons on default settings.

The clock runs from before the author's daemon is told until a bridge that follows the other daemon holds
them all. The baseline is the bare checking of as many signatures. Meanwhile both daemons are asked 20
new questions a second. Once the batch is stored, the author also reports four fresh addresses a second,
and each is timed until the bridge has it.
"""

import sys
import time
from collections.abc import Collection
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from multiprocessing import Manager
from pathlib import Path
from random import Random
from statistics import median
from threading import Event

from nacl.bindings import crypto_sign_open

from benchmarks.harness import Figures, cpu_seconds_of, peak_mib, scratch, show
from tests.daemons import DaemonProcess, wait_until
from trustd import Client
from trustd.client import endpoints, requests
from trustd.crypto.ed25519 import Identity
from trustd.integrations.blocklist import Blocklist
from trustd.protocol.spans import address_text

REPORTS = 100_000
PATIENCE = 900.0
BETWEEN_QUESTIONS = 0.05
BETWEEN_FRESH_BANS = 0.25
FRESH = 102 << 24


def _checking_seconds(signatures: int) -> float:
    key = Identity(bytes(32))
    signed, started = key.sign(bytes(160)) + bytes(160), time.process_time()
    for _ in range(signatures):
        crypto_sign_open(signed, key.public_key)
    return time.process_time() - started


def _longest_wait(home: Path, done: Event) -> float:
    """In a process of its own, so that the bridge's work does not count as the daemon's."""
    client, longest = Client(home), 0.0
    for number in count():
        started = time.monotonic()
        client.ask(f"ip:{address_text(32, (101 << 24) + number)}", via="local")
        longest = max(longest, time.monotonic() - started)
        if done.wait(BETWEEN_QUESTIONS):
            break
    return longest


def _report_fresh_bans(home: Path, done: Event) -> dict[int, float]:
    """Return when each address was reported."""
    client, reported = Client(home), dict[int, float]()
    while not done.wait(BETWEEN_FRESH_BANS):
        reported[address := FRESH + 2 * len(reported)] = time.monotonic()
        client.observe(f"ip:{address_text(32, address)}", "bad")
    return reported


def measure(reports: int) -> Figures:
    numbers = Random(1).sample(range(11 << 24, 100 << 24, 2), reports)
    outcomes = [
        requests.Outcome(f"ip:{address_text(32, each)}", "bad", topic="ssh", reason="guessed passwords")
        for each in numbers
    ]
    with scratch() as folder, ExitStack() as stack:
        author, friend = daemons = [DaemonProcess(folder / name) for name in ("author", "friend")]
        for daemon in daemons:
            stack.callback(daemon.kill)
        friend.ready().client.join(author.ready().client.invite("friend").invitation)
        wait_until(lambda: all(each.status().online for each in daemons))
        done = stack.enter_context(Manager()).Event()
        pool = stack.enter_context(ProcessPoolExecutor(len(daemons)))
        stack.callback(done.set)
        waits = [pool.submit(_longest_wait, each.home, done) for each in daemons]
        blocklist, arrived = Blocklist(friend.client), dict[int, float]()
        blocklist.refresh()
        started, reporter = time.monotonic(), stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(done.set)

        def report_all() -> float:
            author.client.call(endpoints.OBSERVE, outcomes, PATIENCE)
            return time.monotonic() - started

        stored, fresh = reporter.submit(report_all), reporter.submit(_report_fresh_bans, author.home, done)

        def follow_until_it_has(addresses: Collection[int]) -> None:
            missing = set(addresses).difference(arrived)
            while missing:
                assert time.monotonic() < started + PATIENCE, f"{len(missing)} never arrived"
                added = [span.first for span in blocklist.refresh(wait=1).added]
                arrived.update(dict.fromkeys(added, time.monotonic()))
                missing.difference_update(added)

        follow_until_it_has(numbers)
        figures = {"seconds": time.monotonic() - started, "stored_after_seconds": stored.result()}
        done.set()
        follow_until_it_has(fresh.result())
        delays = [1000 * (arrived[address] - reported) for address, reported in fresh.result().items()]
        figures |= {"fresh_ban_median_ms": median(delays), "fresh_ban_longest_ms": max(delays)}
        for name, daemon, wait in zip(("author", "friend"), daemons, waits, strict=True):
            figures[f"{name}_longest_wait_ms"] = 1000 * wait.result()
            figures[f"{name}_cpu_seconds"] = cpu_seconds_of(daemon.process.pid)
            figures[f"{name}_peak_mib"] = peak_mib(daemon.process.pid)
    figures["longest_wait_ms"] = 1000 * max(wait.result() for wait in waits)
    baseline = _checking_seconds(reports)
    return figures | {"baseline_seconds": baseline, "ratio": figures["seconds"] / baseline}


if __name__ == "__main__":
    show(measure(int(sys.argv[1]) if sys.argv[1:] else REPORTS))
