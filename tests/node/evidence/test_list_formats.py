"""Lists in their publishers' forms, with addresses from the documentation ranges."""

import codecs
import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trustd.node.evidence.lists import formats
from trustd.node.evidence.lists.address_set import AddressSet
from trustd.node.evidence.lists.formats import parse_list
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.spans import EVERYTHING, Span

BLOCK, ONE, SIX = "192.0.2.0-192.0.2.255", "198.51.100.7", "2001:db8::-2001:db8::ff"
DROP_JSON = (
    '{"cidr":"192.0.2.0/24","sblid":"SBL1","rir":"arin"}\n{"cidr":"2001:db8::/120","sblid":"SBL2"}\n'
    '{"type":"metadata","timestamp":1787414205,"size":99,"records":2,"copyright":"(c) Someone"}\n'
)
SAMPLES = {
    "plain": ("198.51.100.7\n192.0.2.0/24\n2001:DB8::/120\n", [BLOCK, ONE, SIX]),
    "ranges": (
        "192.0.2.0 - 192.0.2.9\n192.0.2.5-192.0.2.255 a note\n2001:db8:: - 2001:db8::ff\n",
        [BLOCK, SIX],
    ),
    "masks": ("192.0.2.9/255.255.255.0\n::ffff:198.51.100.7\n", [BLOCK, ONE]),
    "netset": ("#\n# level1\n#\n# Entries : 2\n192.0.2.0/24\n198.51.100.7\n", [BLOCK, ONE]),
    "drop": ("; DROP 2026/08/22 - (c) 2026\n192.0.2.0/24 ; SBL1\n; EOF\n", [BLOCK]),
    "drop-json": (DROP_JSON, [BLOCK, SIX]),
    "peerguardian": (
        "Café, Inc: http://x.example #2:192.0.2.0-192.0.2.255\n203.0.113.9 <spy>:198.51.100.7-198.51.100.7\n",
        [BLOCK, ONE],
    ),
    "emule": (
        "#>> filter\n192.0.2.0    - 192.0.2.255  ,   0 , [EX]é\n198.051.100.007 - 198.051.100.007 , 127 , x\n"
        "203.000.113.000 - 203.000.113.255 , 200 , let in\n2001:db8:: , 2001:0db8::00ff , 000 , six\n",
        [BLOCK, ONE, SIX],
    ),
    "ipsum": ("# IP\tnumber of (black)lists\n198.51.100.7\t10\n", [ONE]),
    "btn": ("# [START] 封禁计数: 8\n\n198.51.100.7\n# 203.0.113.1\n2001:db8::/120 # é\n", [ONE, SIX]),
    "spreadsheet": ('"198.51.100.7","a"\n192.0.2.0/24,12\n', [BLOCK, ONE]),
}
SAVED = {
    "utf-8": str.encode,
    "mark": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "unended": lambda text: text.rstrip().encode(),
    "spaces": lambda text: ("\t " + text.replace("\n", " \xa0\n  ")).encode(),
    "utf-16": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.replace("\n", "\xa0\n").encode("cp1252", "replace"),
    "gbk": lambda text: text.encode("gbk", "replace"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


def held(parsed):
    addresses = AddressSet(parsed.addresses)
    return [Span(scope.bits, *ends).text for scope in EVERYTHING for ends in addresses.touching(scope)]


@pytest.mark.parametrize("form", SAMPLES)
def test_each_form_reads_alike_however_it_was_saved(form):
    text, due = SAMPLES[form]
    for name, save in SAVED.items():
        parsed = parse_list(save(text))
        assert (held(parsed), parsed.skipped) == (due, ""), name


@pytest.mark.parametrize(
    "line",
    [
        "192.0.2.256",
        "192.0.2.7.8",
        "192.0.2.0/33",
        "192.0.2.0/",
        "192.0.2.0 / x",
        "192.0.2.9-192.0.2.1",
        "192.0.2.9 - 192.0.2.",
        "192.0.2.9 -",
        "192.0.2.1\t192.0.2.9\t24",
        "192.0.2.1, 192.0.2.9",
        "192.0.2.9-2001:db8::1",
        "192.0.2.0/2_4",
        "0.0.0.0/0",
        "::/0",
        "12:30",
        "name.example",
        '{"cidr": 7}',
    ],
)
def test_a_line_that_is_no_entry_bans_nothing_and_is_named(line):
    parsed = parse_list(f"{ONE}\n{line}\n".encode())
    assert (held(parsed), parsed.skipped) == ([ONE], f"line 2, {line!r}, is no address")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"# only a header\n\n", "empty"),
        (b"\n<!DOCTYPE html>\n192.0.2.7\n192.0.2.8\n", "web page"),
        (b"Too many requests\nfrom your address\n192.0.2.7\n", "no list of addresses: see line 1"),
        (b'{"error": "slow down"}', "no list of addresses"),
        (DROP_JSON.rpartition('{"type"')[0].encode(), "closing metadata record"),
        (DROP_JSON[:-20].encode(), "closing metadata record"),
        (gzip.compress(b"192.0.2.7\n" * 999)[:-6], "cut off"),
        (b"PK\x03\x04...", "zip archive"),
        (b"x" * 100_000, "endless line"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_is_no_whole_list_is_refused_with_the_cause(content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        parse_list(content)


@pytest.mark.parametrize(
    ("bound", "cause"), [("MAX_UNPACKED_CHARACTERS", "unpacks to"), ("MAX_ENTRIES", "entries")]
)
def test_a_small_download_cannot_unpack_without_bound(monkeypatch, bound, cause):
    monkeypatch.setattr(formats, bound, 500)
    with pytest.raises(InvalidInputError, match=cause):
        parse_list(gzip.compress(b"192.0.2.7\n" * 999))


@pytest.mark.parametrize(
    ("bound", "content", "cause"),
    [
        ("MAX_LINES", gzip.compress(b"\n" * 999), "more than 500 lines"),
        ("MAX_LINES", gzip.compress(b"#\n" * 999), "more than 500 lines"),
        ("MAX_SURPLUS_SKIPPED", gzip.compress(b"x\n" * 999 + b"<html>"), "no list of addresses: see line 1"),
        ("MAX_GZIP_READS", gzip.compress(b"") * 999, "mostly padding"),
        ("MAX_GZIP_READS", gzip.compress(b"") + bytes(99_999), "mostly padding"),
    ],
    ids=["blank", "comments", "no entries", "empty members", "zeros"],
)
def test_what_gives_no_entry_is_bounded_too(monkeypatch, bound, content, cause):
    monkeypatch.setattr(formats, bound, 500)
    with pytest.raises(InvalidInputError, match=cause):
        parse_list(content)


def test_a_deeply_nested_record_is_no_entry():
    parsed = parse_list(f'{ONE}\n{{"a":{"[" * 60_000}}}\n'.encode())
    assert (held(parsed), parsed.skipped[:7]) == ([ONE], "line 2,")


@given(st.text('0123456789af.:/-, ;#{}"\n\x00é') | st.binary())
def test_nothing_crashes_the_reader(content):
    try:
        parsed = parse_list(content.encode() if isinstance(content, str) else content)
    except InvalidInputError as error:
        assert str(error).startswith("it")
    else:
        assert held(parsed)
