"""Single measurements, each in processes of its own: `probes.py NAME ARGUMENTS...`.

Rank 0 prints one JSON object. Imports are inside the functions, because each has its own needs.
"""

import json
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any

Figures = dict[str, float]


def timed(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median time, after one call to warm up."""
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return median(times[1:])


def dense(n: str) -> Figures | None:
    """One four-byte message for every pair of nodes, really sent."""
    import numpy as np
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    sent = np.ones((int(n) // comm.size, int(n)), dtype=np.int32)
    received = np.empty_like(sent)
    seconds = timed(lambda: comm.Alltoall(sent, received))
    return None if comm.rank else {"rate": int(n) ** 2 / seconds}


def bare_exchange() -> Figures | None:
    """Counts, then one record for each rank."""
    import numpy as np
    from mpi4py import MPI

    comm, rounds = MPI.COMM_WORLD, 20_000
    lengths = [6] * comm.size
    counts, incoming = np.ones((2, comm.size), dtype=np.int64)
    sent, received = np.ones((2, sum(lengths)), dtype=np.int64)

    def exchange() -> None:
        for _ in range(rounds):
            comm.Alltoall(counts, incoming)
            comm.Alltoallv((sent, lengths), (received, lengths))

    seconds = timed(exchange) / rounds
    return None if comm.rank else {"seconds": seconds}


def flood(n: str) -> Figures:
    from pydistsim import NetworkGenerator, Simulation
    from pydistsim.demo_algorithms.broadcast import Flood

    simulation = Simulation(NetworkGenerator.generate_complete_network(int(n)), (Flood,))
    started = time.perf_counter()
    simulation.run()
    seconds = time.perf_counter() - started
    assert all(node.status == Flood.Status.DONE for node in simulation.network.nodes())
    # The initiator writes to all, and every other node to all but the one that it heard from.
    return {"rate": (int(n) - 1) ** 2 / seconds}


def round_loop(n: str, faults: str) -> Figures | None:
    """The engine's loop alone, split at the steps in which everybody speaks."""
    import numpy as np

    from ftgr_mpi.crashes.strategies import early
    from ftgr_mpi.engine.loop import Engine, Rules
    from ftgr_mpi.engine.referee import Referee
    from ftgr_mpi.network.models import Network
    from ftgr_mpi.parallel.launcher import join_world
    from ftgr_mpi.protocols.paper.block import DegreeAgreement

    world, network = join_world(), Network(int(n))
    rules = Rules(network, word=network.n.bit_length())
    engine = Engine(world, rules, DegreeAgreement(network.n), np.full(network.n, 8))
    referee = Referee(network.n, early(network, int(faults), 0)) if world.is_root else None
    marks = [time.perf_counter()]
    engine.run(referee, lambda _: marks.append(time.perf_counter()))
    if not world.is_root:
        return None
    return {
        "seconds": marks[-1] - marks[0],
        "opening": marks[2] - marks[0],
        "entries": marks[-3] - marks[2],
        "closing": marks[-1] - marks[-3],
    }


def realization(family: str, n: str, degree: str) -> Figures:
    import igraph
    import networkit

    from ftgr_mpi.realization.havel_hakimi import havel_hakimi
    from ftgr_mpi.sweeping.plan import Point, generate_degrees

    degrees = generate_degrees(Point(int(n), 0, "cc", "early", family, int(degree), 0))
    listed = degrees.tolist()
    builders = {
        "ours": lambda: len(havel_hakimi(degrees)),
        "igraph": lambda: igraph.Graph.Realize_Degree_Sequence(listed, method="largest").ecount(),
        "igraph_smallest": lambda: igraph.Graph.Realize_Degree_Sequence(listed).ecount(),
        "networkit": lambda: (
            networkit.generators.HavelHakimiGenerator(listed).generate().numberOfEdges()
        ),
    }
    assert {build() for build in builders.values()} == {sum(listed) // 2}
    return {"edges": sum(listed) // 2} | {name: timed(build, 3) for name, build in builders.items()}


def load(path: str) -> Figures:
    from ftgr_mpi import read_degrees

    return {"seconds": timed(lambda: read_degrees(path), 3)}


if __name__ == "__main__":
    if (figures := globals()[sys.argv[1]](*sys.argv[2:])) is not None:
        print(json.dumps(figures))
