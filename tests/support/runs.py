"""Running both forms of the protocol, and describing their rounds alike."""

import json
from dataclasses import dataclass, field

import h5py
import numpy as np
from hypothesis import strategies as st

from ftgr_mpi.checking.simulation import Simulation
from ftgr_mpi.crashes.schedule import resolve_schedule
from ftgr_mpi.crashes.strategies import scheduled
from ftgr_mpi.degrees.ids import Ids
from ftgr_mpi.degrees.sequence import as_degrees
from ftgr_mpi.network.models import Network
from ftgr_mpi.network.ports import Ports
from ftgr_mpi.parallel.world import World
from ftgr_mpi.protocols.paper.messages import Kind
from ftgr_mpi.protocols.paper.node import Role
from ftgr_mpi.run.execution import execute
from ftgr_mpi.scenario.assembly import build_scenario
from tests.support.commands import DATA

VECTORS = json.loads((DATA / "vectors.json").read_text())


@dataclass
class Case:
    degrees: list
    crashes: list
    model: str = "cc"
    capacity: int | None = None
    knowledge: str = "kt1"

    @property
    def options(self):
        return {"model": self.model, "capacity": self.capacity, "knowledge": self.knowledge}


@dataclass
class Transcript:
    rounds: list = field(default_factory=list)
    crashed: list = field(default_factory=list)
    view: dict = field(default_factory=dict)


def case_of(vector):
    return Case(vector["degrees"], vector["crashes"], vector["model"])


@st.composite
def cases(draw, largest=12):
    """Crashes are drawn where they matter: in the opening, and when a node's turn may come."""
    n = draw(st.integers(1, largest))
    model, knowledge = draw(st.sampled_from([("cc", "kt1"), ("cc", "kt0"), ("ncc", "kt1")]))
    capacity = draw(st.none() | st.integers(1, n + 1)) if model == "ncc" else None
    network = Network.of(model, n, capacity)
    nodes = st.integers(1, n)
    crashes = []
    for node in draw(st.lists(nodes | st.integers(1, min(n, 3)), unique=True, max_size=n - 1)):
        step = draw(st.integers(1, 2) | st.integers(3, 3 * node + 6))
        sample = st.fixed_dictionaries({"fraction": st.sampled_from([0.3, 0.5]), "seed": nodes})
        reaches = draw(st.lists(nodes, unique=True, max_size=8) | sample | st.just("all"))
        when = draw(st.sampled_from(network.rounds_of(step)))
        crashes.append({"node": node, "round": when, "reaches": reaches})
    degrees = draw(st.lists(st.integers(0, n), min_size=n, max_size=n))
    return Case(degrees, crashes, model, capacity, knowledge)


def simulate(case):
    n = len(case.degrees)
    network = Network.of(case.model, n, case.capacity)
    faults = resolve_schedule([("", crash) for crash in case.crashes], Ids.numbered(n), 0, "")
    ports = Ports(n, 0) if case.knowledge == "kt0" else None
    simulation = Simulation(network, case.degrees, ports=ports)
    return simulation, simulation.play(scheduled(network, faults))


def specification(case):
    """Every figure is worked out here afresh, from the single messages."""
    simulation, steps = simulate(case)
    word = max(len(case.degrees), *case.degrees).bit_length()
    signer = case.knowledge == "kt0"
    words = {Kind.HELLO: 2, Kind.FAULTY: 2 + signer, Kind.SMITE: 1 + signer, Kind.ALL_OKAY: 0}
    transcript = Transcript()
    for step in steps:
        for log in step.rounds:
            active = next((node for node in step.active if node in log.sent), 0)
            entry = step.said.get(active)
            sizes = (len(to) * (2 + word * words[step.said[s].kind]) for s, to in log.sent.items())
            transcript.crashed += [fault.node for fault in log.faults]
            transcript.rounds.append(
                {
                    "step": step.number,
                    "messages": log.messages,
                    "bits": sum(sizes),
                    "dropped": log.dropped,
                    "max_sent": max(map(len, log.sent.values()), default=0),
                    "max_received": max(log.arrivals.values(), default=0),
                    "active_node": active,
                    "active_says": entry.kind if entry else -1,
                    "entry_node": entry.subject if entry else 0,
                    "entry_degree": entry.degree if entry else 0,
                    "crashes": len(log.faults),
                    "crashed": len(transcript.crashed),
                }
            )
        alive = simulation.survivors()
        for role in Role:
            transcript.rounds[-1][role.name.lower()] = sum(node.role is role for node in alive)
        transcript.rounds[-1]["pending"] = sum(len(node.pending()) for node in alive) * (
            step.number > 1
        )
    views = [node.output() for node in simulation.survivors()]
    assert all(view == views[0] for view in views)
    transcript.view = views[0]
    return transcript


def block_form(case, world=None):
    world = world or World()
    scenario = None
    if world.is_root:
        scenario = build_scenario(
            as_degrees(case.degrees), case.crashes, None, world.size, **case.options
        )
    batches = []
    outcome = execute(world, scenario, [batches.append])
    transcript = Transcript()
    if outcome:
        assert outcome.violations == []
        for batch in batches:
            rows = np.column_stack(list(batch.columns.values())).tolist()
            transcript.rounds += [dict(zip(batch.columns, row, strict=True)) for row in rows]
        transcript.crashed = [fault.node for fault in outcome.faults]
        view = outcome.view
        transcript.view = dict(zip(view.nodes.tolist(), view.degrees.tolist(), strict=True))
    return world.share(transcript)


def assert_forms_agree(case, world=None):
    expected, actual = specification(case), block_form(case, world)
    assert len(actual.rounds) == len(expected.rounds)
    for number, (ours, theirs) in enumerate(zip(actual.rounds, expected.rounds, strict=True), 1):
        assert {name: ours[name] for name in theirs} == theirs, f"round {number}"
    assert (actual.crashed, actual.view) == (expected.crashed, expected.view)


def datasets(path):
    found = {}

    def visit(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = np.asarray(item[()]).tolist()

    with h5py.File(path) as file:
        file.visititems(visit)
    return found
