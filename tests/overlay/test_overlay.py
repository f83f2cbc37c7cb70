"""The random shape, the overlay's quality, and what is said about both."""

import random
from collections import Counter

import igraph
import networkx as nx
import numpy as np
import pytest

from ftgr_mpi import InputError, Trace, realize
from ftgr_mpi.overlay import mixing
from ftgr_mpi.overlay.construction import Design, build_overlay
from ftgr_mpi.overlay.quality import _adjacency_matrix, _count_cut_nodes, measure_quality
from ftgr_mpi.reporting.overlay_charts import draw_distances, draw_failures
from ftgr_mpi.run.summary_text import facts, quality_facts

HEAVY_TAIL = [max(1, 400 // rank) for rank in range(1, 1201)]


def mixed(degrees, seed=0):
    return build_overlay(np.array(degrees), Design("random", seed=seed))


def hints(result):
    return " ".join(text for label, text in facts(result) if label == "Hint")


@pytest.mark.parametrize(
    ("degrees", "realizations"), [([1] * 4, 3), ([2, 0, 2, 2, 1, 1], 7), ([3, 2, 2, 1], 1)]
)
def test_tiny_degrees_get_each_of_their_graphs_about_as_often(monkeypatch, degrees, realizations):
    monkeypatch.setattr(mixing, "_MOST_PASSES", 25)  # for speed: fewer can only mix worse
    seeds = range(25 * realizations)
    seen = Counter(frozenset(map(tuple, mixed(degrees, seed).tolist())) for seed in seeds)
    assert len(seen) == realizations
    assert 12 <= min(seen.values()) <= max(seen.values()) <= 40


@pytest.mark.parametrize(
    "degrees",
    [[3] * 1000, [60] * 120, [110] * 120, [d + 1 for d in HEAVY_TAIL], [90] * 30 + [3] * 900],
    ids=["sparse", "dense", "nearly complete", "heavy tail", "core"],
)
def test_the_random_shape_looks_like_a_long_run_of_igraphs_swaps(degrees):
    start = build_overlay(np.array(degrees), Design())
    ours, theirs = igraph.Graph(len(degrees), mixed(degrees)), igraph.Graph(len(degrees), start)
    random.seed(0)  # igraph draws from it
    theirs.rewire(50 * len(start))
    assert ours.is_simple()
    assert ours.degree() == theirs.degree()
    assert ours.average_path_length() == pytest.approx(theirs.average_path_length(), rel=0.03)
    triangles = theirs.transitivity_undirected()
    assert ours.transitivity_undirected() == pytest.approx(triangles, rel=0.1, abs=0.005)
    kept = [np.mean([graph.are_adjacent(*edge) for edge in start]) for graph in (ours, theirs)]
    assert kept[0] == pytest.approx(kept[1], abs=0.03)


def test_the_random_shape_depends_on_the_agreed_degrees_and_the_seed_alone():
    def edges(n, **options):
        return realize([3] * n, shape="random", **options).edges.tolist()

    assert edges(20) == edges(21, crashes=[(21, 1, "none")], model="ncc") != edges(20, seed=1)


@pytest.mark.parametrize(
    ("degrees", "helps"),
    [
        ([3] * 200, True),
        ([d + 2 for d in HEAVY_TAIL[2:]], True),
        ([2] * 200, False),
        ([1] * 200, False),
        ([0] * 200, False),
        ([199] + [1] * 199, False),
        ([199] * 3 + [3] * 197, False),
        ([100] * 200, False),
        ([3] * 4, False),
    ],
)
def test_the_random_shape_is_suggested_only_where_it_helps(degrees, helps):
    plain, other = (
        realize(degrees, shape=shape, repair=True, connected=True, crashes=[(1, 2, "all")])
        for shape in ("havel-hakimi", "random")
    )
    assert ("shape='random'" in hints(plain)) == helps
    assert hints(other) == ""
    before, after = (r.quality(with_crashed=True, sources=50) for r in (plain, other))
    assert ((after.mean_distance or 1) < 0.9 * (before.mean_distance or 1)) == helps


def test_split_survivors_are_told_by_the_command_and_its_trace(ftgr, work):
    (work / "d.txt").write_text("3 " * 100)
    command = ["run", "d.txt", "--connected", "--adversary", "random", "--faults", 15]
    plain = ftgr(*command, "--json", "--trace", "t.h5").json
    assert plain["components"] == 1 < plain["survivor_components"]
    with Trace("t.h5") as trace:
        assert trace.summary.to_dict() == plain
    out = ftgr(*command).out
    assert f"in {plain['survivor_components']} pieces; the largest holds" in out
    assert "--shape random" in out
    assert "are in 1 piece" in ftgr(*command, "--shape", "random").out


def test_exports_mark_crashed_nodes_and_wanted_degrees(work):
    result = realize({"a": 5, "b": 1, "c": 0}, repair=True, crashes=[("b", 2, "all")])
    assert result.save_graph("g.graphml") is None
    assert "1 isolated node" in result.save_graph("g.csv")
    for graph in (result.to_networkx(), nx.read_graphml("g.graphml")):
        assert dict(graph.nodes(data="crashed")) == {"a": False, "b": True, "c": False}
        assert dict(graph.nodes(data="wanted_degree")) == {"a": 5, "b": 1, "c": 0}


@pytest.mark.parametrize("with_crashed", [False, True])
@pytest.mark.parametrize("shape", ["havel-hakimi", "random"])
def test_quality_matches_igraph(shape, with_crashed):
    degrees = [3] * 250 + [1] * 40 + [0] * 10
    result = realize(degrees, shape=shape, connected=True, adversary="slowest", faults=12)
    quality = result.quality(with_crashed=with_crashed)
    graph = igraph.Graph.from_networkx(result.to_networkx())
    graph.delete_vertices([] if with_crashed else graph.vs.select(crashed=True))
    n, paths = graph.vcount(), graph.path_length_hist(directed=False)
    assert quality.distances == {int(hops): 2 * count for hops, _, count in paths.bins()}
    assert (quality.nodes, quality.diameter, quality.sampled) == (n, graph.diameter(), False)
    assert quality.mean_distance == pytest.approx(graph.average_path_length())
    assert quality.least_degree == min(graph.degree())
    assert quality.cut_nodes == len(graph.articulation_points()) > 0
    assert quality.reachable_share == pytest.approx(1 - 2 * paths.unconnected / (n * (n - 1)))
    rng = np.random.default_rng(0)
    for failed in (0, 0.1, 0.3, 0.6):
        left = [rng.permutation(n)[int(failed * n) :] for _ in range(100)]
        held = [max(graph.subgraph(up).components().sizes()) / len(up) for up in left]
        noise = 0.7 * np.std(held) + 1e-9  # four standard errors
        assert quality.largest_piece[failed] == pytest.approx(np.mean(held), abs=noise)


def test_cut_nodes_match_networkx_on_small_graphs():
    for graph in nx.graph_atlas_g()[1:209:3]:
        edges = np.array(graph.edges, dtype=np.int32).reshape(-1, 2)
        counted = _count_cut_nodes(_adjacency_matrix(len(graph), edges))
        assert counted == len(list(nx.articulation_points(graph)))
    weakest = dict(quality_facts(realize([1, 2, 2, 1], connected=True).quality()))["Weakest"]
    assert weakest.startswith("the least degree is 1; 2 single nodes would split")


def test_a_failed_node_joins_no_others():
    # Of a star's ten nodes two are left, and one time in five the hub is among them.
    star = realize([9] + [1] * 9)
    shares = [star.quality(seed=seed).largest_piece[0.8] for seed in range(10)]
    assert np.mean(shares) == pytest.approx(0.6, abs=0.025)


def test_no_hint_where_a_hub_brings_everyone_close():
    assert "shape" in hints(realize([3] * 400))
    assert not hints(realize([399] + [3] * 399))


def test_a_sample_is_marked_everywhere():
    result = realize([4] * 300, shape="random")
    exact, sample = result.quality(), result.quality(sources=30)
    assert sample == result.quality(sources=30) != result.quality(sources=30, seed=1)
    assert sample.mean_distance == pytest.approx(exact.mean_distance, rel=0.03)
    for quality in (exact, sample):
        hops, title = (
            quality_facts(quality)[0][1],
            draw_distances(quality).axes[0].get_title("left"),
        )
        marks = [
            "sampled" in hops,
            "at least" in hops,
            "sampled" in title,
            "=True" in repr(quality),
        ]
        assert marks == [quality is sample] * 4


def test_the_charts_draw_the_figures():
    quality = realize([2, 1, 1, 0]).quality()
    bars = draw_distances(quality).axes[0].patches
    drawn = [(bar.get_center()[0], bar.get_height()) for bar in bars]
    assert np.allclose(drawn, [(1, 4 / 12), (2, 2 / 12)])
    line = draw_failures(quality).axes[0].lines[0]
    assert dict(line.get_xydata().tolist()) == quality.largest_piece


@pytest.mark.parametrize("is_up", [[False], [True], [True, True]])
def test_quality_without_edges(is_up):
    quality = measure_quality(np.empty((0, 2), dtype=np.int32), np.array(is_up))
    assert (quality.mean_distance, quality.diameter) == (None, 0)
    assert "no measured pair" in quality_facts(quality)[0][1]
    assert "no measured pair" in draw_distances(quality).axes[0].texts[0].get_text()


def test_quality_refuses_clearly():
    with pytest.raises(InputError, match=r"no graph: .*odd sum; try repair=True"):
        realize([1, 1, 1]).quality()
    with pytest.raises(InputError, match="sources 0 is below 1"):
        realize([1, 1]).quality(sources=0)
