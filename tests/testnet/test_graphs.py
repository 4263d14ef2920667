from itertools import combinations
from random import Random
from statistics import mean, median

import pytest

from trustd.testnet.graphs import GraphError, connected_sample, generate_graph, parse_graph, read_graph


def assert_connected_and_undirected(graph):
    reached, waiting = {0}, [0]
    while waiting:
        fresh = set(graph[waiting.pop()]) - reached
        reached |= fresh
        waiting += fresh
    assert len(reached) == len(graph)
    for node, friends in enumerate(graph):
        assert friends == sorted(set(friends) - {node})
        assert all(node in graph[friend] for friend in friends)


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 10\n",
        "# Nodes: 3\n% x\n10\t2\r\n\r\n2\t1\r\n1\t2\r\n7\t7",
        "1,2\n2,10",
        "1, 2\n2, 10",
        "My friends\nu;v\n1;2\n2;10",
        "Weight,Source,Target\n5,ann,bob\n5,bob,carol",
        "ann bob\nbob carol",
        "1 2 {}\n2 10 {'weight': 3}",
    ],
)
def test_edge_lists_read_alike(tmp_path, text):
    (tmp_path / "edges").write_bytes(text.encode("utf-16"))
    assert read_graph(tmp_path / "edges") == [[1], [0, 2], [1]]


@pytest.mark.parametrize(
    ("text", "message"), [("", "no edges"), ("1 2\n3\n4 5", "line 2"), ("1 2\n2 3 4 5", "line 2")]
)
def test_bad_edge_lists(text, message):
    with pytest.raises(GraphError, match=message):
        parse_graph(text)


@pytest.mark.parametrize("nodes", [1, 2, 3, 30, 200])
def test_a_generated_graph_is_connected_and_seeded(nodes):
    graph = generate_graph(nodes, Random(nodes))
    assert len(graph) == nodes
    assert graph == generate_graph(nodes, Random(nodes))
    assert_connected_and_undirected(graph)


def test_a_generated_graph_looks_like_friendships():
    graph = generate_graph(1000, Random(2))
    degrees = list(map(len, graph))
    assert 35 < mean(degrees) < 45
    assert max(degrees) > 8 * median(degrees)
    closed = [mean(b in graph[a] for a, b in combinations(each, 2)) for each in graph[:50] if len(each) > 1]
    assert mean(closed) > 0.2  # A random graph of this density has 0.04.


def test_a_sample_is_connected_and_seeded():
    graph = generate_graph(300, Random(1))
    sample = connected_sample(graph, 80, Random(2))
    assert len(sample) == 80
    assert sample == connected_sample(graph, 80, Random(2)) != connected_sample(graph, 80, Random(3))
    assert_connected_and_undirected(sample)


def test_a_sample_comes_from_the_largest_component():
    graph = parse_graph("0 1\n2 3\n3 4\n4 2")
    assert connected_sample(graph, 3, Random(1)) == [[1, 2], [0, 2], [0, 1]]
    with pytest.raises(GraphError, match="--nodes 3"):
        connected_sample(graph, 4, Random(1))
