"""Running the protocol on a world, and checking across its ranks what the nodes ended with."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ftgr_mpi.base.arrays import NO_NODES, Array, Ints
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.engine.loop import Engine, Rules
from ftgr_mpi.engine.referee import Fate, Referee
from ftgr_mpi.interface.block import Algorithm
from ftgr_mpi.interface.views import AgreeingBlock, View
from ftgr_mpi.network.ports import Ports
from ftgr_mpi.network.size import word_bits
from ftgr_mpi.parallel.world import World
from ftgr_mpi.protocols.paper.block import DegreeAgreement
from ftgr_mpi.run.journal import Journal, Sink
from ftgr_mpi.scenario.assembly import Scenario
from ftgr_mpi.scenario.settings import Settings


@dataclass(frozen=True)
class Outcome:
    """What the protocol did. Arrays have an element for each of the nodes 1..n."""

    totals: Journal
    faults: list[Fault]
    fates: Array
    last_rounds: Ints
    settled_steps: Ints  # when the last running node settled its entry; 0 if none held it
    view: View  # D' as the lowest survivor holds it
    agreement: bool
    violations: list[str]
    ranks: int


def execute(
    world: World,
    scenario: Scenario | None,
    sinks: Sequence[Sink] = (),
    should_stop: Callable[[], bool] = lambda: False,
) -> Outcome | None:
    """Collective. Rank 0 alone brings the scenario and the sinks, and gets the outcome."""
    inputs = scenario.values if scenario else NO_NODES
    heading = (scenario.settings, word_bits(len(inputs), inputs)) if scenario else None
    settings, word = world.share(heading)
    ports = Ports(settings.n, settings.seed) if settings.knowledge == "kt0" else None
    engine = Engine(world, Rules(settings.network, word, ports), _algorithm(settings), inputs)
    referee = Referee(settings.n, scenario.strategy) if scenario else None
    journal = Journal(sinks)
    try:
        engine.run(referee, journal.observe, should_stop)
    except BaseException:
        with suppress(Exception):  # keep the rounds so far, without hiding why the run ended
            journal.flush()
        raise
    world.on_root(journal.flush)

    view, dissenter = _compare_views(world, engine.block.views())
    settlements = np.array(list(engine.block.settlements().items()), dtype=np.int64)
    settlements = world.gather(settlements.reshape(-1, 2))
    if scenario is None or referee is None:
        return None
    settled_steps = np.zeros(settings.n, dtype=np.int64)
    np.maximum.at(settled_steps, settlements[:, 0] - 1, settlements[:, 1])
    fates = referee.fates()
    violations = _violations(scenario, journal, fates, view, dissenter)
    last_rounds = referee.last_round[1:]
    return Outcome(
        journal,
        referee.faults,
        fates,
        last_rounds,
        settled_steps,
        view,
        not dissenter,
        violations,
        world.size,
    )


def _algorithm(settings: Settings) -> Algorithm[AgreeingBlock]:
    signed = settings.knowledge == "kt0"
    if settings.reading is None:
        return DegreeAgreement(settings.n, signed)
    from ftgr_mpi.checking.hosted import HostedSpecification
    from ftgr_mpi.protocols.paper.readings import READINGS

    return HostedSpecification(settings.n, signed, READINGS[settings.reading].node_type)


def _compare_views(world: World, views: Sequence[View]) -> tuple[View, int]:
    """The lowest survivor's view, on rank 0, and the lowest survivor that differs (or 0)."""
    ours = [(view.holder, _digest(view)) for view in views]
    digests = sorted(pair for pairs in world.collect(ours) for pair in pairs)
    holder, digest = digests[0] if digests else (0, b"")
    dissenter = next((node for node, other in digests if other != digest), 0)
    rows = np.empty((0, 2), dtype=np.int64)
    if views and views[0].holder == holder:
        rows = np.column_stack([views[0].nodes, views[0].degrees])
    rows = world.gather(rows)
    return View(holder, rows[:, 0].copy(), rows[:, 1].copy()), dissenter


def _digest(view: View) -> bytes:
    digest = hashlib.sha256(view.nodes.data)
    digest.update(view.degrees.data)
    return digest.digest()


def _violations(
    scenario: Scenario, totals: Journal, fates: Array, view: View, dissenter: int
) -> list[str]:
    name = scenario.ids.name
    violations = []
    if (stuck := np.flatnonzero(fates == Fate.RUNNING)).size:
        violations.append(f"termination: node {name(stuck[0] + 1)} never halted")
    if dissenter:
        holders = f"nodes {name(view.holder)} and {name(dissenter)}"
        violations.append(f"agreement: {holders} hold different D'")
    is_missed = fates != Fate.CRASHED
    is_missed[view.nodes - 1] = False
    if view.holder and is_missed.any():
        violations.append(f"validity: D' lacks the survivor {name(int(is_missed.argmax()) + 1)}")
    if (altered := view.nodes[scenario.values[view.nodes - 1] != view.degrees]).size:
        violations.append(f"validity: D' has the wrong degree for node {name(altered[0])}")
    if totals.max_active > 1:
        violations.append(f"one-active: {totals.max_active} nodes were active at once")
    if totals.dropped:
        violations.append(f"capacity: {totals.dropped:,} messages were dropped")
    return violations
