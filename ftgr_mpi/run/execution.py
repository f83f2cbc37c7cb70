"""Running a protocol on the engine, and judging what its nodes ended with.

Rank 0 alone has the scenario and gets the outcome: it calls `execute`. The other ranks call
`take_part`. Before that, `join_protocol` gives all of them the same protocol.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.base.node_sets import Span, block_bounds
from ftgr_mpi.engine.crash_coordinator import CrashCoordinator
from ftgr_mpi.engine.host import Host
from ftgr_mpi.engine.loop import Engine, Layout, RootEngine
from ftgr_mpi.hosting.node_by_node import NodeByNode
from ftgr_mpi.hosting.shared_state import reachable_classes
from ftgr_mpi.model.blame import describe_step_limit
from ftgr_mpi.model.block import Block, View
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.judging import (
    Fate,
    Violation,
    broken_requirements,
    judge_ending,
    judge_outputs,
    last_step,
)
from ftgr_mpi.model.messages import Codec, MessageBatch
from ftgr_mpi.model.network import Rules
from ftgr_mpi.model.parameters import Params
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.parallel.world import World
from ftgr_mpi.protocols.loading import warn_of_misspellings
from ftgr_mpi.protocols.registry import find_protocol
from ftgr_mpi.run.round_table import RoundTable, Sink
from ftgr_mpi.run.scenario import Scenario


@dataclass(frozen=True)
class Outcome:
    """What the protocol did, as rank 0 knows it when the run has ended."""

    totals: RoundTable
    coordinator: CrashCoordinator
    fates: Array  # of the nodes 1..n
    view: View  # D' as the lowest survivor holds it; empty if no node decided on a D'
    broken: list[Violation]
    ranks: int  # how many there were at the start
    lost: Mapping[int, int]  # for each rank that died, the first round that it missed
    # Only for a protocol with its own problem. A decision reaches rank 0 in the step in which it is
    # made, so it counts even if its rank dies later. The requirements are judged only if every
    # survivor has decided; if not, there are none here.
    outputs: dict[int, Any] | None = None  # by node number
    requirements: dict[str, bool] = field(default_factory=dict)

    @property
    def faults(self) -> list[Fault]:
        return self.coordinator.faults

    @property
    def violations(self) -> list[str]:
        return list(map(str, self.broken))

    @property
    def agreement(self) -> bool:
        """Whether no two nodes decided on different D'."""
        return len(self.coordinator.holders) <= 1


def execute(
    world: World,
    protocol: Protocol,
    scenario: Scenario,
    sinks: Sequence[Sink] = (),
    should_stop: Callable[[], object] | None = None,
) -> Outcome:
    """Run a scenario. Rank 0 calls this, while every other rank calls `take_part`.

    Each of the `sinks` is given the rows of the round table as they come. `should_stop` is polled,
    and once it is true on any rank, all raise Interrupted.
    """
    rules = scenario.rules
    layout = Layout(rules.network, block_bounds(rules.network.n, scenario.ranks), scenario.kills)
    world.bcast((rules, layout))
    degrees = world.scatter(_split_degrees(scenario.values, layout.blocks))
    host = _make_host(world, protocol, rules, layout.blocks, degrees)
    coordinator = CrashCoordinator(rules.network.n, scenario.strategy)
    round_table = RoundTable(protocol, sinks)
    first_batches = partial(_first_batches, scenario)
    engine = RootEngine(
        world, layout, host, should_stop, coordinator, round_table.observe, first_batches
    )
    try:
        engine.run()
    except BaseException:
        with suppress(Exception):  # keep the rounds so far, without hiding why the run ended
            round_table.flush()
        raise
    world.on_each(round_table.flush)

    digests = world.bcast(sorted(coordinator.holders, key=coordinator.holders.__getitem__))
    views = world.retry_after_death(partial(_fetch_view, world, host.views, digests))
    return world.on_each(
        partial(_judge, scenario, round_table, coordinator, host.codec, views, engine.lost)
    )


def take_part(
    world: World, protocol: Protocol, should_stop: Callable[[], object] | None = None
) -> None:
    """Host this rank's nodes in the run that rank 0 is executing.

    It makes the same collective calls as `execute`, in the same order.
    """
    rules: Rules
    layout: Layout
    rules, layout = world.bcast(None)
    degrees = world.scatter(None)
    host = _make_host(world, protocol, rules, layout.blocks, degrees)
    Engine(world, layout, host, should_stop).run()
    world.raise_first(None)  # in case rank 0 fails to write the last rounds

    digests: list[bytes] = world.bcast(None)
    world.retry_after_death(partial(_fetch_view, world, host.views, digests))
    world.raise_first(None)  # in case rank 0 fails to judge the run


def join_protocol(
    world: World, given: Any, reading: str | None = None, params: Params | None = None
) -> Protocol:
    """Give every rank the protocol that rank 0 was given, with its parameters. Collective.

    Another rank uses its own `given` if that is a class of the same name, since a class from a
    script or a notebook cannot be imported. Otherwise it loads the protocol by rank 0's name.
    """
    if world.is_root:
        protocol = world.on_each(partial(find_protocol, given, reading, params))
        warn_of_misspellings(protocol.node)
        world.bcast((protocol.name, reading, protocol.params))
        world.raise_first(None)
        return protocol
    world.raise_first(None)
    name: str
    name, reading, params = world.bcast(None)
    is_same = isinstance(given, type) and name.endswith(f":{given.__qualname__}")
    return world.on_each(partial(find_protocol, given if is_same else name, reading, params))


def _split_degrees(degrees: Ints, blocks: Ints) -> list[Array]:
    """The degrees of each rank's block, in the narrowest signed type that holds all degrees."""
    widest = max(int(degrees.max()), ~int(degrees.min()))
    return np.split(degrees.astype(np.min_scalar_type(~widest)), blocks[1:-1] - 1)


def _make_host(
    world: World, protocol: Protocol, rules: Rules, blocks: Ints, degrees: Array
) -> Host:
    """The host for this rank's block, whose nodes have these degrees. Collective."""
    rank = world.members[world.rank]
    span = Span(*blocks[rank : rank + 2].tolist())
    start = partial(_start_block, protocol, rules, span, degrees)
    codec = Codec(protocol.node.messages, rules.word, partial(reachable_classes, protocol.node))
    step_limit = world.on_each(partial(last_step, protocol.node, rules.network.n))
    return Host(span, start, codec, step_limit, len(protocol.node.tallies), world.survives)


def _start_block(protocol: Protocol, rules: Rules, span: Span, degrees: Array) -> Block:
    make_block = protocol.block or partial(NodeByNode, protocol.node)
    return make_block(rules, span, degrees)


def _first_batches(scenario: Scenario, span: Span) -> list[MessageBatch]:
    """What the nodes of a span say in step 1."""
    degrees = scenario.values[span.start - 1 : span.stop - 1]
    return _start_block(scenario.protocol, scenario.rules, span, degrees).speak(1)


def _fetch_view(world: World, held: dict[bytes, View], digests: list[bytes]) -> dict[bytes, View]:
    """Bring to rank 0 the first of some views that a living rank holds. Collective.

    `held` has this rank's views by digest. The result has the fetched view under its digest.
    """
    holdings = world.allgather(set(held))
    for digest in digests:
        for rank, holding in enumerate(holdings):
            if digest in holding:
                ours = {digest: held[digest]} if rank == world.rank else {}
                return world.bcast(ours, rank) if rank else ours
    return {}


def _judge(
    scenario: Scenario,
    round_table: RoundTable,
    coordinator: CrashCoordinator,
    codec: Codec,
    fetched: dict[bytes, View],
    lost: dict[int, int],
) -> Outcome:
    """Hold what the nodes ended with to the properties that the protocol must have."""
    fates, protocol = coordinator.fates(), scenario.protocol
    outputs = coordinator.outputs(codec) if protocol.has_own_problem else None
    all_stopped = not (fates == Fate.RUNNING).any()
    if all_stopped and not fetched and not outputs:
        what = "D' is lost" if outputs is None else "no node decided"
        raise Interrupted(f"every node that did not crash was on a rank that died, so {what}")

    requirements = {}
    if outputs and all_stopped:
        requirements = judge_outputs(protocol.node, scenario.values, outputs)
    views = {holder: fetched.get(digest) for digest, holder in coordinator.holders.items()}
    broken = [
        *broken_requirements(requirements),
        *judge_ending(scenario.values, fates, views, round_table.dropped, scenario.ids.name),
        *map(Violation._make, protocol.watch(round_table.peaks).items()),
    ]
    broken = [_with_advice(violation, protocol, round_table.steps) for violation in broken]
    view = next(iter(fetched.values()), None) or View.of({}, scenario.settings.n)
    return Outcome(
        round_table, coordinator, fates, view, broken, scenario.ranks, lost, outputs, requirements
    )


def _with_advice(violation: Violation, protocol: Protocol, steps: int) -> Violation:
    """A node that never halted may only have needed more steps, so say how to allow those."""
    if violation.name != "termination":
        return violation
    return violation._replace(how=f"{violation.how}: {describe_step_limit(protocol.node, steps)}")
