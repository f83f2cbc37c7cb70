from dataclasses import replace
from functools import cache
from itertools import combinations, combinations_with_replacement, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ftgr_mpi import InputError, realize
from ftgr_mpi.realization.connectivity import count_components
from ftgr_mpi.realization.erdos_gallai import find_obstacle
from ftgr_mpi.realization.havel_hakimi import havel_hakimi
from ftgr_mpi.realization.overlay import build_overlay, find_flaws

sequences = st.lists(st.integers(0, 4) | st.integers(0, 45), min_size=1, max_size=40).map(np.array)


def graph_of(n, edges):
    graph = nx.empty_graph(n)
    graph.add_edges_from(edges.tolist())
    return graph


@cache
def every_graph(n):
    """The falling degrees, edge count and component count of each graph on n ≤ 7 nodes."""
    graphs = [graph for graph in nx.graph_atlas_g() if len(graph) == n]
    degrees = np.array([sorted(dict(g.degree).values(), reverse=True) for g in graphs])
    return (
        degrees,
        degrees.sum(axis=1) // 2,
        np.array(list(map(nx.number_connected_components, graphs))),
    )


@pytest.mark.parametrize("n", range(1, 8))
def test_repair_and_connection_match_brute_force(n):
    degrees, sizes, components = every_graph(n)
    shuffle = np.random.default_rng(n).permutation
    for falling in combinations_with_replacement(range(n, -1, -1), n):
        fits = (degrees <= falling).all(axis=1)
        most = sizes[fits].max()
        fewest = components[fits & (sizes == most)].min()
        wanted = shuffle(falling)
        overlay = build_overlay(wanted, connected=True)
        assert (len(overlay.edges), overlay.components, overlay.fewest_components) == (
            most,
            fewest,
            fewest,
        )
        assert (overlay.why_disconnected is None) == (fewest == 1)
        assert (find_obstacle(wanted) is None) == (2 * most == sum(falling))
        assert find_flaws(overlay, realizable=2 * most == sum(falling)) == []


def documented_havel_hakimi(degrees):
    need = np.minimum(degrees, len(degrees) - 1).tolist()
    line = sorted(range(len(need)), key=lambda node: (-need[node], node))
    edges = set()
    while line:
        head = line.pop(0)
        neediest = sorted(line, key=lambda node: (-need[node], -line.index(node)))
        for node in [node for node in neediest if need[node]][: need[head]]:
            need[node] -= 1
            edges.add((min(head, node), max(head, node)))
    return edges


@settings(max_examples=300)
@given(sequences)
def test_the_tie_break_is_the_documented_one(degrees):
    assert set(map(tuple, havel_hakimi(degrees).tolist())) == documented_havel_hakimi(degrees)


@settings(max_examples=300)
@given(sequences, st.booleans())
def test_figures_match_networkx(degrees, connected):
    overlay = build_overlay(degrees, connected)
    graph = graph_of(len(degrees), overlay.edges)
    assert graph.number_of_edges() == len(overlay.edges)
    assert overlay.components == nx.number_connected_components(graph)
    assert overlay.components == overlay.fewest_components or not connected
    assert (find_obstacle(degrees) is None) == nx.is_graphical(degrees.tolist())
    assert overlay.shortfall.tolist() == [d - graph.degree[node] for node, d in enumerate(degrees)]


def test_hubs_beyond_the_radix_sort_line_up_by_degree():
    degrees = np.array([1] * 140_000 + [69_999, 70_001])
    overlay = build_overlay(degrees, connected=True)
    assert havel_hakimi(degrees)[0].tolist() == [140_000, 140_001]
    assert (find_flaws(overlay, realizable=True), overlay.components) == ([], 2)


@pytest.mark.parametrize("seed", range(3))
def test_components_of_a_shuffled_sparse_graph(seed):
    graph = nx.gnm_random_graph(3000, 2000, seed=seed)
    edges = np.sort(np.array(graph.edges, dtype=np.int32))
    assert count_components(3000, edges) == nx.number_connected_components(graph)


def test_every_node_gets_its_own_degree():
    assert realize([0, 1, 1]).edges.tolist() == [[2, 3]]


@pytest.mark.parametrize(
    ("degrees", "reason"),
    [
        ([1, 1, 1], "odd sum"),
        ([1, 4, 1], "the degree 4 of node 2 is too large for the 2 other nodes"),
        ([2**63 - 1, 2**63 - 1], "too large"),
        ([3, 3, 1, 1], "k = 2: the k largest degrees sum to 6, and at most 4"),
        ([2, 0, 0], "k = 1"),
    ],
)
def test_unrealizable_says_why(degrees, reason):
    result = realize(degrees)
    assert reason in result.reason
    assert (result.edges, result.input_realizable, result.violations) == (None, False, [])


def test_the_first_failing_k_is_named():
    for degrees in product(range(5), repeat=5):
        d = sorted(degrees, reverse=True)
        slack = [k * (k - 1) + sum(min(k, x) for x in d[k:]) - sum(d[:k]) for k in range(1, 6)]
        if sum(d) % 2 == 0 and min(slack) < 0:
            first = next(k for k, room in enumerate(slack, 1) if room < 0)
            assert f"k = {first}:" in find_obstacle(np.array(degrees))


def test_a_crash_can_spoil_a_realizable_input_and_repair_mends_it():
    result = realize([1, 1, 1, 1], crashes=[(4, 1, "none")], repair=True)
    assert (result.realizable, result.input_realizable) == (False, True)
    assert (result.edges.tolist(), result.shortfall) == ([[1, 3]], {2: 1})


def test_edges_to_crashed_nodes_count_once():
    result = realize([3] * 4, crashes=[(1, 2, "all"), (2, 2, "all")])
    assert result.edges_to_crashed == len(list(combinations(range(4), 2))) - 1


@pytest.mark.parametrize(
    ("change", "flaw"),
    [
        ({"edges": np.array([[0, 1], [2, 2]], np.int32)}, "loop"),
        ({"edges": np.array([[0, 1], [0, 1]], np.int32)}, "twice"),
        ({"shortfall": np.array([0, -1, 0, 0])}, "more edges"),
        ({"shortfall": np.array([0, 1, 0, 0])}, "fewer edges"),
    ],
)
def test_the_self_check_finds_a_bad_graph(change, flaw):
    overlay = replace(build_overlay(np.ones(4, dtype=int), connected=False), **change)
    (found,) = find_flaws(overlay, realizable=True)
    assert flaw in found


def test_too_many_edges_are_refused_before_the_run():
    rounds = []
    with pytest.raises(InputError, match="19,999,900,000 edges, over the limit"):
        realize(np.full(200_000, 199_999), progress=lambda number, _: rounds.append(number))
    assert rounds == []
