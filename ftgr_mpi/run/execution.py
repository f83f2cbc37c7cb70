"""Running a protocol on a world, and checking across its ranks what the nodes ended with."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.base.node_sets import Span, block_bounds
from ftgr_mpi.engine.crash_coordinator import CrashCoordinator
from ftgr_mpi.engine.host import Host
from ftgr_mpi.engine.loop import Controls, Engine
from ftgr_mpi.hosting.node_by_node import NodeByNode
from ftgr_mpi.hosting.shared_state import reachable_classes
from ftgr_mpi.model.blame import describe_step_limit
from ftgr_mpi.model.block import Block, View
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.judging import Fate, Violation, judge_ending, last_step
from ftgr_mpi.model.messages import Codec, MessageBatch
from ftgr_mpi.model.network import Rules
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.parallel.world import World
from ftgr_mpi.protocols.loading import warn_of_misspellings
from ftgr_mpi.protocols.registry import find_protocol
from ftgr_mpi.run.round_table import RoundTable, Sink
from ftgr_mpi.run.scenario import Scenario


@dataclass(frozen=True)
class Outcome:
    """What the protocol did."""

    totals: RoundTable
    coordinator: CrashCoordinator
    fates: Array  # of the nodes 1..n
    view: View  # D' as the lowest survivor holds it; empty if no node halted
    violations: list[str]
    ranks: int  # at the start
    lost: Mapping[int, int]  # the first round that each dead rank missed

    @property
    def faults(self) -> list[Fault]:
        return self.coordinator.faults

    @property
    def agreement(self) -> bool:
        return len(self.coordinator.holders) <= 1


def execute(
    world: World,
    protocol: Protocol,
    scenario: Scenario | None,
    sinks: Sequence[Sink] = (),
    should_stop: Callable[[], object] | None = None,
) -> Outcome | None:
    """Collective. Rank 0 alone brings the scenario and the sinks, and gets the outcome."""
    rules, ranks, kills = world.bcast(
        (scenario.rules, scenario.ranks, scenario.kills) if scenario else None
    )
    blocks = block_bounds(rules.network.n, ranks)
    host = _host(world, protocol, rules, blocks, scenario.values if scenario else None)
    coordinator = CrashCoordinator(rules.network.n, scenario.strategy) if scenario else None
    round_table = RoundTable(protocol, sinks)
    controls = Controls(
        coordinator,
        round_table.observe,
        should_stop or bool,
        kills,
        partial(_first_words, scenario),
    )
    engine = Engine(world, rules.network, blocks, host, controls)
    try:
        engine.run()
    except BaseException:
        with suppress(Exception):  # keep the rounds so far, without hiding why the run ended
            round_table.flush()
        raise
    world.on_root(round_table.flush)

    holders = coordinator.holders if coordinator else {}
    digests = world.bcast(sorted(holders, key=holders.__getitem__))
    views = world.retry_after_death(partial(_fetch_view, world, host.views, digests))
    return world.on_root(partial(_judge, scenario, round_table, coordinator, views, engine.lost))


def _judge(
    scenario: Scenario | None,
    round_table: RoundTable,
    coordinator: CrashCoordinator | None,
    fetched: dict[bytes, View],
    lost: dict[int, int],
) -> Outcome:
    assert scenario and coordinator
    fates, protocol = coordinator.fates(), scenario.protocol
    if not fetched and not (fates == Fate.RUNNING).any():
        raise Interrupted("every node that did not crash was on a rank that died, so D' is lost")
    views = {holder: fetched.get(digest) for digest, holder in coordinator.holders.items()}
    violations = judge_ending(scenario.values, fates, views, round_table.dropped, scenario.ids.name)
    violations += map(Violation._make, protocol.watch(round_table.peaks).items())
    texts = [_tell(violation, protocol, round_table.steps) for violation in violations]
    view = next(iter(fetched.values()), None) or View.of({}, scenario.settings.n)
    return Outcome(round_table, coordinator, fates, view, texts, scenario.ranks, lost)


def _host(
    world: World, protocol: Protocol, rules: Rules, blocks: Ints, values: Ints | None
) -> Host:
    """Each rank is dealt the degrees of its own block, in the narrowest type that fits all."""
    hands = None
    if values is not None:
        widest = max(int(values.max()), ~int(values.min()))
        narrow = values.astype(np.min_scalar_type(~widest))
        hands = np.split(narrow, blocks[1:-1] - 1)
    degrees = world.scatter(hands)
    rank = world.members[world.rank]
    span = Span(*blocks[rank : rank + 2].tolist())
    start = partial(_start_block, protocol, rules, span, degrees)
    codec = Codec(protocol.node.messages, rules.word, partial(reachable_classes, protocol.node))
    limit = world.on_each(partial(last_step, protocol.node, rules.network.n))
    return Host(span, start, codec, limit, world.survives)


def _start_block(protocol: Protocol, rules: Rules, span: Span, degrees: Array) -> Block:
    return (protocol.block or partial(NodeByNode, protocol.node))(rules, span, degrees)


def _first_words(scenario: Scenario | None, span: Span) -> list[MessageBatch]:
    assert scenario
    degrees = scenario.values[span.start - 1 : span.stop - 1]
    return _start_block(scenario.protocol, scenario.rules, span, degrees).speak(1)


def _fetch_view(world: World, held: dict[bytes, View], digests: list[bytes]) -> dict[bytes, View]:
    """Bring to rank 0 the first of these views that a living rank holds."""
    holdings = world.allgather(set(held))
    for digest in digests:
        for rank, holding in enumerate(holdings):
            if digest in holding:
                ours = {digest: held[digest]} if rank == world.rank else {}
                return world.bcast(ours, rank) if rank else ours
    return {}


def _tell(violation: Violation, protocol: Protocol, steps: int) -> str:
    if violation.name != "termination":
        return str(violation)
    return f"{violation}: {describe_step_limit(protocol.node, steps)}"


# Getting every rank onto the protocol that rank 0 was given.


def join_protocol(world: World, given: Any, reading: str | None = None) -> Protocol:
    """Collective. A rank uses its own class if that has the same name, and imports it if not."""
    chosen = world.on_root(partial(find_protocol, given, reading))
    if chosen:
        warn_of_misspellings(chosen.node)
    name, reading = world.bcast((chosen.name, reading) if chosen else None)
    is_same = isinstance(given, type) and name.endswith(f":{given.__qualname__}")
    return world.on_each(lambda: chosen or find_protocol(given if is_same else name, reading))
