"""How long a warning takes, among a dozen daemons on default settings, nine of them strangers.

The clock starts before the author's daemon is told. It stops when a friend's blocklist holds the address, or
the friend's friend holds the ticket, polled every 2 ms. The baseline is the author's own blocklist.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from statistics import median, quantiles

from benchmarks.harness import Figures, scratch, show
from tests.daemons import DaemonProcess, wait_until
from trustd.client import endpoints, requests

NODES = 12
WARNINGS = 100
PATIENCE = 30.0
POLL = 0.002
PAUSE = 0.2


def _lists(daemon: DaemonProcess, address: str) -> bool:
    return (
        f"{address}/32" in daemon.client.call(endpoints.BLOCKLIST, requests.BlocklistFormat("cidr")).split()
    )


def _knows(daemon: DaemonProcess, address: str) -> bool:
    return bool(daemon.client.ask(f"ip:{address}", via="local").witnesses)


def _delays(author: DaemonProcess, has_heard: Callable[[str], bool], block: int) -> list[float]:
    delays = []
    for host in range(WARNINGS):
        address, started = f"44.0.{block}.{host}", time.monotonic()
        author.client.observe(f"ip:{address}", "bad")
        while not has_heard(address):
            assert time.monotonic() < started + PATIENCE, "a warning never came"
            time.sleep(POLL)
        delays.append(time.monotonic() - started)
        time.sleep(PAUSE)
    return delays


def _among_strangers(share: str) -> dict[str, list[float]]:
    with scratch() as folder, ExitStack() as stack:
        daemons: list[DaemonProcess] = []
        for number in range(NODES):
            joining = ("--bootstrap", daemons[0].listen) if daemons else ()
            daemons.append(DaemonProcess(folder / str(number), *joining, share=share))
            stack.callback(daemons[-1].kill)
            daemons[-1].ready()
        author, friend, beyond = daemons[-3:]
        for host in (author, beyond):
            friend.client.join(host.client.invite("friend").invitation)
        wait_until(lambda: all(each.status().peers >= NODES - 1 for each in daemons))
        delays = {f"friend_{share}": _delays(author, lambda address: _lists(friend, address), 0)}
        if share == "everyone":
            delays["friends_friend"] = _delays(author, lambda address: _knows(beyond, address), 1)
            delays["baseline"] = _delays(author, lambda address: _lists(author, address), 2)
        return delays


def measure() -> Figures:
    figures = {}
    for name, delays in (_among_strangers("everyone") | _among_strangers("tnl")).items():
        figures[f"{name}_median_ms"] = 1000 * median(delays)
        figures[f"{name}_p99_ms"] = 1000 * quantiles(delays, n=100, method="inclusive")[-1]
    return figures | {"ratio": figures["friend_everyone_median_ms"] / figures["baseline_median_ms"]}


if __name__ == "__main__":
    show(measure())
