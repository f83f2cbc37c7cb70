"""The random shape beside its peers, as Markdown tables. Needs the `bench` extra.

python scripts/benchmarks/shape.py [--nodes N] [GRAPH_FILE ...]
"""

import argparse
import random
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import igraph
import networkit
import numpy as np
from measuring import table
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh

from ftgr_mpi import read_degrees
from ftgr_mpi.base.arrays import Array, Edges
from ftgr_mpi.overlay.construction import SHAPES, Design, build_overlay
from ftgr_mpi.overlay.degree_sequences import havel_hakimi
from ftgr_mpi.overlay.mixing import mix
from ftgr_mpi.overlay.quality import measure_quality


def speed(n: int) -> None:
    """Each mixes a Havel–Hakimi graph that is already built. They take turns, three times."""
    edges = havel_hakimi(np.full(n, 8))
    graph = networkit.generators.HavelHakimiGenerator([8] * n).generate()
    mixers = {
        "`--shape random`": lambda: mix(n, edges.copy(), seed=0),
        "NetworKit's GlobalCurveball, 10 rounds": lambda: (
            networkit.randomization.GlobalCurveball(graph, 10).run().getGraph()
        ),
    }
    seconds: dict[str, list[float]] = {name: [] for name in mixers}
    for name in [*mixers] * 3:
        started = time.perf_counter()
        mixers[name]()
        seconds[name].append(time.perf_counter() - started)
    rows = [(name, f"{median(times):.2f} s") for name, times in seconds.items()]
    table([f"Mixing {n:,} nodes of degree 8", "Median"], rows)


def quality(files: list[Path]) -> None:
    """Connected graphs, and so without the nodes of degree 0."""
    inputs = {f"{degree}-regular, n = 10⁴": np.full(10_000, degree) for degree in (3, 4, 8)}
    inputs |= {file.stem: read_degrees(file, from_graph=True).array for file in files}
    figures = ["Mean distance", "Diameter", "Largest piece after 10% fail", "Spectral gap"]
    rows = (row for name, d in inputs.items() for row in _quality_rows(name, d[d > 0]))
    table(["Degrees", "Graph", *figures], rows)


def _quality_rows(name: str, degrees: Array) -> Iterator[list[object]]:
    n = len(degrees)
    graphs = {
        f"`{shape}`": build_overlay(degrees, Design(shape, connected=True)) for shape in SHAPES
    }
    random.seed(0)  # igraph draws from it
    peer = igraph.Graph.Degree_Sequence(degrees.tolist(), method="vl")
    graphs["igraph's `vl`"] = np.array(peer.get_edgelist(), dtype=np.int32)
    for label, edges in graphs.items():
        graph = igraph.Graph(n, edges)
        held = measure_quality(edges, np.ones(n, dtype=bool), sources=1).largest_piece[0.1]
        paths = list(graph.path_length_hist(directed=False).bins())
        mean = np.average([hops for hops, _, _ in paths], weights=[pairs for *_, pairs in paths])
        gap = f"{_spectral_gap(n, edges):.2g}" if degrees.min() == degrees.max() else ""
        yield [name, label, f"{mean:,.2f}", f"{paths[-1][0]:,.0f}", f"{held:.1%}", gap]


def _spectral_gap(n: int, edges: Edges) -> float:
    """Of a regular graph: 1 less the second eigenvalue of its random walk, to about 10⁻⁵."""
    half = csr_array((np.full(len(edges), n / (2 * len(edges))), tuple(edges.T)), shape=(n, n))
    return float(1 - eigsh(half + half.T, k=2, which="LA", tol=1e-5, ncv=60)[0].min())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="graphs whose degrees to try as well")
    parser.add_argument("--nodes", type=int, default=10**6, help="for the speed table")
    arguments = parser.parse_args()
    speed(arguments.nodes)
    quality(arguments.files)
