"""A local question's latency with 1,000,000 stored tickets, against the same with 10,000.

Every subject has ten tickets. Each question is about another subject, so the node's own caches never help;
the operating system's cache is warm for both.
"""

import time
from pathlib import Path
from random import Random
from statistics import median

from benchmarks.harness import Figures, node_in, run, scratch, show
from trustd.api.runtime import Runtime
from trustd.protocol.notary import encode_body, read_ticket
from trustd.protocol.records import Signed, TicketBody
from trustd.protocol.reports import Question
from trustd.store.rows import HeldTicket
from trustd.trust.summary import extend

FEW, MANY = 10_000, 1_000_000
WITNESSES = 10
QUESTIONS = 900
_SUBJECTS_PER_SYNC = 500


async def _fill(home: Path, tickets: int, rng: Random) -> None:
    """The store never verifies, so random bytes stand in for the signatures."""
    keys, now = [rng.randbytes(32) for _ in range(1000)], time.time()
    async with node_in(home, detect_rings=False) as runtime:
        for number in range(tickets // WITNESSES):
            body = encode_body(TicketBody(f"service:{number}", 1, now, extend(None, rng.random(), now)))
            for key in rng.sample(keys, WITNESSES):
                runtime.store.hold(HeldTicket(read_ticket(Signed(key, body, rng.randbytes(64))), now))
            if number % _SUBJECTS_PER_SYNC == 0:
                await runtime.store.sync()


async def _latency(runtime: Runtime, number: int) -> float:
    started = time.perf_counter()
    report = await runtime.node.ask(Question(f"service:{number}", via="local"))
    assert len(report.witnesses) == WITNESSES
    return time.perf_counter() - started


async def _measure() -> Figures:
    rng = Random(1)
    with scratch() as folder:
        await _fill(folder / "few", FEW, rng)
        await _fill(folder / "many", MANY, rng)
        async with node_in(folder / "few") as few, node_in(folder / "many") as many:
            asked = zip(
                *(rng.sample(range(size // WITNESSES), QUESTIONS) for size in (MANY, FEW)), strict=True
            )
            pairs = [(await _latency(many, first), await _latency(few, second)) for first, second in asked]
            on_disk = many.home.database_file.stat().st_size / MANY
    ours, baseline = (median(column) * 1e6 for column in zip(*pairs, strict=True))
    return {
        "microseconds": ours,
        "baseline_microseconds": baseline,
        "ratio": ours / baseline,
        "bytes_per_ticket": on_disk,
    }


if __name__ == "__main__":
    show(run(_measure()))
