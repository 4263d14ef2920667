"""The HTTP API against bare aiohttp handlers, each in a process of its own.

A cached `GET /v1/trust`, against a handler that returns the same JSON as fixed bytes, in requests for each
second of the server's CPU. Observations stored by 64 writers, against one synced SQLite commit for each, in
observations a second on the clock: in one process, and over HTTP.
"""

import asyncio
import json
import sqlite3
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from statistics import median

import uvloop
from aiohttp import web

from benchmarks.harness import Figures, cpu_seconds_of, node_in, run, scratch, show
from tests.daemons import DaemonProcess
from trustd.store.rows import Observation

WRITERS = 64
QUESTIONS = 12_800
OBSERVATIONS = 3_200
SUBJECTS = 1000
ROUNDS = 5

_serial = count()


def _subject() -> str:
    return f"service:{next(_serial) % SUBJECTS}"


def _one_commit_each(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, isolation_level=None)
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
        "CREATE TABLE observations (subject, value, time); CREATE INDEX by_subject ON observations (subject)"
    )
    return database


def _commit(database: sqlite3.Connection, subject: str, value: float) -> None:
    database.execute("INSERT INTO observations VALUES (?, ?, ?)", (subject, value, time.time()))


async def _serve_baseline(folder: Path) -> None:
    fixed, database = (folder / "answer.json").read_bytes(), _one_commit_each(folder / "served.db")

    async def trust(_: web.Request) -> web.Response:
        return web.Response(body=fixed, content_type="application/json")

    async def observe(request: web.Request) -> web.Response:
        _commit(database, **await request.json())
        return web.json_response({"stored": 1}, status=201)

    app = web.Application()
    app.add_routes([web.get("/v1/trust", trust), web.post("/v1/observations", observe)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    print(runner.addresses[0][1], flush=True)
    await asyncio.Event().wait()


@contextmanager
def _baseline(folder: Path) -> Iterator[tuple[int, int]]:
    with subprocess.Popen([sys.executable, "-m", "benchmarks.api", folder], stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout is not None
            yield server.pid, int(server.stdout.readline())
        finally:
            server.kill()


async def _load(port: int, total: int, request: Callable[[], bytes]) -> float:
    """The seconds that `total` requests take over WRITERS connections. Bare streams keep the client cheap."""

    async def client() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for _ in range(total // WRITERS):
            writer.write(request())
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 20"), head
            await reader.readexactly(int(head.partition(b"Content-Length: ")[2].partition(b"\r")[0]))
        writer.close()

    started = time.perf_counter()
    await asyncio.gather(*(client() for _ in range(WRITERS)))
    return time.perf_counter() - started


async def _over_http(folder: Path, daemon: DaemonProcess) -> Figures:
    head = f" HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {daemon.token}\r\n"
    question = f"GET /v1/trust?subject=service:asked{head}\r\n".encode()

    def observation() -> bytes:
        body = json.dumps({"subject": _subject(), "value": 1})
        return f"POST /v1/observations{head}Content-Length: {len(body)}\r\n\r\n{body}".encode()

    async def questions_per_cpu_second(pid: int, port: int) -> float:
        before = cpu_seconds_of(pid)
        await _load(port, QUESTIONS, lambda: question)
        return QUESTIONS / (cpu_seconds_of(pid) - before)

    daemon.client.observe("service:asked", "good")
    (folder / "answer.json").write_text(json.dumps(daemon.json("ask", "service:asked")))
    with _baseline(folder) as bare:
        servers = (daemon.process.pid, int(daemon.url.rpartition(":")[2])), bare
        asked = [[await questions_per_cpu_second(*each) for each in servers] for _ in range(ROUNDS)]
        stored = [
            [OBSERVATIONS / await _load(port, OBSERVATIONS, observation) for _, port in servers]
            for _ in range(ROUNDS)
        ]
    return _compared("questions", asked) | _compared("posts", stored)


async def _in_process(folder: Path) -> Figures:
    rates = []
    with closing(_one_commit_each(folder / "bare.db")) as database:
        async with node_in(folder / "embedded") as runtime:

            async def writer() -> None:
                for _ in range(OBSERVATIONS // WRITERS):
                    await runtime.node.observe([Observation(_subject(), 1.0, time.time())])

            for _ in range(ROUNDS):
                started = time.perf_counter()
                await asyncio.gather(*(writer() for _ in range(WRITERS)))
                between = time.perf_counter()
                for _ in range(OBSERVATIONS):
                    _commit(database, _subject(), 1.0)
                rates.append(
                    [OBSERVATIONS / (between - started), OBSERVATIONS / (time.perf_counter() - between)]
                )
    return _compared("observations", rates)


def _compared(name: str, rates: list[list[float]]) -> Figures:
    ours, baseline = map(median, zip(*rates, strict=True))
    return {
        f"{name}_per_second": ours,
        f"baseline_{name}_per_second": baseline,
        f"{name}_ratio": ours / baseline,
    }


async def _measure() -> Figures:
    with scratch() as folder:
        daemon = DaemonProcess(folder / "daemon")
        try:
            figures = await _over_http(folder, daemon.ready())
        finally:
            daemon.kill()
        return figures | await _in_process(folder)


if __name__ == "__main__":
    if sys.argv[1:]:
        uvloop.run(_serve_baseline(Path(sys.argv[1])))
    else:
        show(run(_measure()))
