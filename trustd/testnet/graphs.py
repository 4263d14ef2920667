"""Friendship graphs for experiments: read from an edge list, generated, or sampled."""

from collections.abc import Sequence
from pathlib import Path
from random import Random

from trustd.ratings.rating import RatingsError, quoted
from trustd.ratings.roles import column_key
from trustd.ratings.rows import Row, split_rows
from trustd.ratings.text import read_text

Graph = list[list[int]]
"""Undirected, as sorted adjacency lists over the nodes 0..n-1."""

MEAN_DEGREE = 40
MAX_TITLE_ROWS = 5
_MIN_MEAN_DEGREE = 4
_NODES_PER_DEGREE = 10
_FRIEND_OF_FRIEND_SHARE = 0.95
_HEADERS = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("rater", "subject"),
    ("fromnode", "tonode"),
    ("node1", "node2"),
    ("user1", "user2"),
    ("id1", "id2"),
]


class GraphError(Exception):
    """The graph cannot be read or is too small; the message says why."""


def read_graph(path: Path | str) -> Graph:
    """An edge list. Direction, further columns, repeated edges and self-loops carry no meaning here.

    Nodes are numbered in the order of their names, so the order of the lines does not matter.
    """
    try:
        return parse_graph(read_text(path))
    except (RatingsError, GraphError) as error:
        raise GraphError(f"{path}: {error}") from error


def parse_graph(text: str) -> Graph:
    rows = [row for row in split_rows(text, width=2) if not row.comment]
    start, ends = _find_edges(rows)
    edges = [_edge(row, ends, len(rows[start].fields)) for row in rows[start:]]
    edges = [(one, other) for one, other in edges if one != other]
    if not edges:
        raise GraphError("no edges: expected two node names a line")
    names = sorted({name for edge in edges for name in edge}, key=lambda name: (len(name), name))
    number = {name: at for at, name in enumerate(names)}
    friends: list[set[int]] = [set() for _ in names]
    for one, other in edges:
        friends[number[one]].add(number[other])
        friends[number[other]].add(number[one])
    return [sorted(each) for each in friends]


def generate_graph(nodes: int, rng: Random) -> Graph:
    """A connected graph in which each newcomer befriends a host, and then mostly friends of that host.

    Meeting through friends closes triangles and favours the well connected, which gives the heavy tail.
    """
    mean_links = min(MEAN_DEGREE, max(_MIN_MEAN_DEGREE, nodes / _NODES_PER_DEGREE)) / 2
    graph: Graph = []
    for newcomer in range(nodes):
        links = min(newcomer, 1 + round(rng.expovariate(1 / (mean_links - 1))))
        graph.append(_meet(graph, links, rng))
        for friend in graph[newcomer]:
            graph[friend].append(newcomer)
    # Shuffled, so that a node's number says nothing of its degree.
    return _induced(graph, rng.sample(range(nodes), nodes))


def connected_sample(graph: Graph, nodes: int, rng: Random) -> Graph:
    """A connected part of exactly `nodes` nodes with all their friendships, grown along random edges."""
    component = _largest_component(graph)
    if not 0 < nodes <= len(component):
        raise GraphError(
            f"cannot take {nodes} connected nodes from the graph; pass --nodes {len(component)} or fewer"
        )
    sample: set[int] = set()
    frontier = [rng.choice(component)]
    while len(sample) < nodes:
        at = rng.randrange(len(frontier))
        frontier[at], frontier[-1] = frontier[-1], frontier[at]
        if (node := frontier.pop()) not in sample:
            sample.add(node)
            frontier.extend(graph[node])
    return _induced(graph, sorted(sample))


def _meet(graph: Graph, links: int, rng: Random) -> list[int]:
    friends: list[int] = []
    circle: list[int] = []
    hosts = 0
    while len(friends) < links:
        if not circle and hosts < len(friends):
            circle = rng.sample(graph[friends[hosts]], len(graph[friends[hosts]]))
            hosts += 1
        introduced = circle and rng.random() < _FRIEND_OF_FRIEND_SHARE
        friend = circle.pop() if introduced else rng.randrange(len(graph))
        if friend not in friends:
            friends.append(friend)
    return friends


def _induced(graph: Graph, kept: Sequence[int]) -> Graph:
    number = {node: at for at, node in enumerate(kept)}
    return [sorted(number[friend] for friend in graph[node] if friend in number) for node in kept]


def _largest_component(graph: Graph) -> list[int]:
    seen: set[int] = set()
    largest: list[int] = []
    for start in range(len(graph)):
        if start in seen:
            continue
        seen.add(start)
        component = [start]
        for node in component:
            fresh = [friend for friend in graph[node] if friend not in seen]
            seen.update(fresh)
            component.extend(fresh)
        largest = max(largest, component, key=len)
    return largest


def _find_edges(rows: Sequence[Row]) -> tuple[int, tuple[int, int]]:
    """The index of the first edge, and the columns of its two ends."""
    for at, row in enumerate(rows[: MAX_TITLE_ROWS + 1]):
        keys = [column_key(field) for field in row.fields]
        for one, other in _HEADERS:
            if one in keys and other in keys:
                return at + 1, (keys.index(one), keys.index(other))
        # Where every later node is a number, the words above are a title or a header.
        if _is_numbered(row):
            return (at if all(map(_is_numbered, rows[at:])) else 0), (0, 1)
    return 0, (0, 1)


def _is_numbered(row: Row) -> bool:
    return all(field.isdecimal() for field in row.fields[:2])


def _edge(row: Row, ends: tuple[int, int], width: int) -> tuple[str, str]:
    names = [row.fields[at] for at in ends if at < len(row.fields) and row.fields[at]]
    # Rows of numbers that differ in length are adjacency lists, most of whose edges would be lost.
    ragged = len(row.fields) != width and len(row.fields) > 2 and all(map(str.isdecimal, row.fields))
    if len(names) < 2 or ragged:
        raise GraphError(f"line {row.line}: {quoted(' '.join(row.fields))} is not an edge between two nodes")
    return names[0], names[1]
