"""Long, compressed and slow request bodies."""

import asyncio
import gzip
import json
import tracemalloc
import zlib

import msgspec
import pytest

from tests.daemons import eventually
from trustd.api import bodies
from trustd.client import requests

ROUTE = "/v1/observations"
ONE = b'{"subject": "user:a", "value": 1}'
START = b"[" + (ONE + b",") * 20_000
SIZE = 16 << 20


async def post(http, body, encoding="identity", route=ROUTE):
    async def chunks():
        for at in range(0, len(body), 1 << 16):
            yield body[at : at + (1 << 16)]

    response = await http.post(route, data=chunks(), headers={"Content-Encoding": encoding})
    reply = await response.json()
    return response.status, reply.get("detail", reply)


async def test_a_long_bad_body_is_refused_in_less_memory_than_its_size(http, monkeypatch):
    monkeypatch.setattr(requests, "MAX_OBSERVATIONS", 1000)
    for start, filling, status, cause in [
        (b"[", b"1,", 400, "got `int` - at `[0]`"),
        (b"[", b"[", 400, "got `array` - at `[0]`"),
        (b"[", b'{"subject":"ab"},', 400, "length <= 1000"),
        (b'{"subject":"', b"a", 413, "a body that is no list"),
        (b"[" + ONE + b',{"subject":"', b"a", 413, "observation 2 is longer"),
        (b"[" + ONE + b"]", b" ", 413, "the end of the list"),
    ]:
        plain = start + filling * (SIZE // len(filling))
        for body, encoding in [(plain, "identity"), (gzip.compress(plain, 1), "gzip")]:
            answer, peak = await with_peak_memory(post(http, body, encoding))
            assert answer[0] == status and cause in answer[1]
            assert peak < SIZE / 2, cause


async def with_peak_memory(work):
    tracemalloc.start()
    try:
        return await work, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "end", [b'{"subject": "user:a", "value": 2}]', b"{}]", b"x]", b"]", ONE + b"]x", ONE]
)
async def test_an_error_names_its_place_in_the_whole_body(http, end):
    with pytest.raises(msgspec.DecodeError) as whole:
        msgspec.json.decode(START + end, type=requests.Outcomes)
    assert await post(http, START + end) == (400, bodies.explained(whole.value))


@pytest.mark.parametrize("indent", [None, 2])
async def test_a_batch_is_never_cut_inside_a_string(http, monkeypatch, indent):
    monkeypatch.setattr(bodies, "MAX_PIECE_BYTES", 300)
    monkeypatch.setattr(bodies, "_CHUNK_BYTES", 7)
    monkeypatch.setattr(requests, "MAX_OBSERVATIONS", 200)
    reasons = ["},{", '},{"subject', "}, {\\", "é]"] * 50
    batch = [{"reason": each, "subject": "user:a", "value": 1} for each in reasons]
    assert await post(http, json.dumps(batch, indent=indent).encode()) == (201, {"stored": 200})
    stored = (await (await http.get(ROUTE)).json())["observations"]
    assert [each["reason"] for each in stored] == reasons


async def test_compressed_bodies_are_taken_whole_and_within_the_limits(http, monkeypatch):
    for encoding, body in [
        ("gzip", gzip.compress(ONE)),
        ("gzip", gzip.compress(ONE[:9]) + gzip.compress(ONE[9:])),
        ("deflate", zlib.compress(ONE)),
        ("deflate", zlib.compress(ONE, wbits=-15)),
    ]:
        assert await post(http, body, encoding) == (201, {"stored": 1})
    for body in (gzip.compress(ONE)[:-4], ONE):
        assert await post(http, body, "gzip") == (400, "the compressed body is cut off or damaged")
    assert await post(http, ONE, "br") == (400, "a body cannot be in br: use gzip")
    long = gzip.compress(START)
    assert await post(http, long, "gzip", "/v1/trust") == (413, "the body is longer than 262,144 bytes")
    monkeypatch.setattr(bodies, "MAX_BODY_BYTES", 500_000)
    assert await post(http, long, "gzip") == (413, "the body is longer than 500,000 bytes")


async def test_long_batches_take_turns_and_short_ones_do_not_wait(http, monkeypatch):
    monkeypatch.setattr(bodies, "MAX_BATCHES", 2)
    go_on = asyncio.Event()

    async def stalling():
        yield START
        await go_on.wait()
        yield b"1]"

    batches = [asyncio.ensure_future(http.post(ROUTE, data=stalling())) for _ in range(3)]
    await eventually(lambda: any(each.done() for each in batches))
    assert await post(http, ONE) == (201, {"stored": 1})
    go_on.set()
    assert sorted(each.status for each in await asyncio.gather(*batches)) == [400, 400, 429]


async def test_a_body_that_stalls_loses_its_turn(http, monkeypatch):
    async def stalling():
        yield START
        await asyncio.Event().wait()

    with monkeypatch.context() as patch:
        patch.setattr(bodies, "PATIENCE", 0.2)
        async with http.post(ROUTE, data=stalling()) as response:
            assert response.status == 408
    assert (await post(http, START + b"1]"))[0] == 400
