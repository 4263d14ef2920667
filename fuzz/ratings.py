"""Fuzz the readers of ratings and graphs: `python fuzz/ratings.py -max_total_time=60`.

Any input must give a clear error or a sound result.
"""

import contextlib
import math
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["trustd"]):
    from trustd.ratings import RatingsError, ReadOptions
    from trustd.ratings.reader import parse_ratings
    from trustd.ratings.text import decode
    from trustd.testnet.graphs import GraphError, parse_graph

SEEDS = [
    b"6,2,4,1289241911.72836\n6,5,-2,1289241941533\n",
    b'Title\n\nSource;Target;Rating;Date;Time;Item\n"a ""b""";Jos\xe9;0,5;25/03/2024;1:30 PM;x\n',
    b"% list\n# from to weight time\na b 1 2024-03-25 14:30:00+01:00\nb c good 2024-03-26 1:00\n",
    b"to\tfrom\tvalue\tdate\na\tb\t1\tMon, 25 Mar 2024 14:30:00 GMT\na\tb\t0\tMarch 3rd, 2024\n",
    b'{"rater":"a","subject":7,"value":0.5,"time":20240325,"item":"\\u00e9"}\n',
    "\ufeffsubject,value\r\na,1\r\n".encode("utf-16-le"),
    b"0 1\n1 2\n",
]
OPTIONS = [
    ReadOptions(),
    ReadOptions(scale=(-10, 10), date_order="mdy"),
    ReadOptions(scale=(0, 5000), rater_optional=True, time_unit="spreadsheet"),
    ReadOptions(scale=(-10, 10), rater_column="2", subject_column="1", value_column="3", item_column="4"),
    ReadOptions(value_column="rating", time_column="none"),
]


def check_ratings(text: str, options: ReadOptions) -> None:
    for rating in parse_ratings(text, options):
        assert 0 <= rating.value <= 1 and math.isfinite(rating.time)
        assert rating.subject and (rating.rater or options.rater_optional)
        f"{rating.rater}{rating.subject}{rating.item}".encode()


def check_graph(text: str) -> None:
    graph = parse_graph(text)
    for node, friends in enumerate(graph):
        assert node not in friends and all(node in graph[friend] for friend in friends)


def check(data: bytes) -> None:
    try:
        text = decode(data)
    except RatingsError:
        return
    for options in OPTIONS:
        with contextlib.suppress(RatingsError):
            check_ratings(text, options)
    with contextlib.suppress(RatingsError, GraphError):
        check_graph(text)


if __name__ == "__main__":
    corpus = Path(tempfile.mkdtemp(prefix="trustd-fuzz-"))
    for number, seed in enumerate(SEEDS):
        (corpus / str(number)).write_bytes(seed)
    atheris.Setup(
        [
            sys.argv[0],
            "-max_len=512",
            "-len_control=0",
            f"-artifact_prefix={corpus}/",
            *sys.argv[1:],
            str(corpus),
        ],
        check,
    )
    atheris.Fuzz()
