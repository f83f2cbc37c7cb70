"""Running a protocol on a world, and checking across its ranks what the nodes ended with."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import Interrupted
from ftgr_mpi.base.span import Span, block_bounds
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.engine.host import Host
from ftgr_mpi.engine.loop import Controls, Engine
from ftgr_mpi.engine.referee import Referee
from ftgr_mpi.hosting.blame import describe_step_limit
from ftgr_mpi.hosting.node_by_node import NodeByNode
from ftgr_mpi.hosting.shared_state import enum_classes
from ftgr_mpi.interface.block import Block, View
from ftgr_mpi.interface.judging import Fate, Violation, judge_ending, last_step
from ftgr_mpi.interface.protocol import Protocol
from ftgr_mpi.network.messages import Codec, Voice
from ftgr_mpi.network.rules import Rules
from ftgr_mpi.parallel.world import World
from ftgr_mpi.run.journal import Journal, Sink
from ftgr_mpi.scenario.assembly import Scenario


@dataclass(frozen=True)
class Outcome:
    """What the protocol did."""

    totals: Journal
    referee: Referee
    fates: Array  # of the nodes 1..n
    view: View  # D' as the lowest survivor holds it; empty if no node halted
    violations: list[str]
    ranks: int  # at the start
    lost: Mapping[int, int]  # the first round that each dead rank missed

    @property
    def faults(self) -> list[Fault]:
        return self.referee.faults

    @property
    def agreement(self) -> bool:
        return len(self.referee.holders) <= 1


def execute(
    world: World,
    protocol: Protocol,
    scenario: Scenario | None,
    sinks: Sequence[Sink] = (),
    should_stop: Callable[[], object] | None = None,
) -> Outcome | None:
    """Collective. Rank 0 alone brings the scenario and the sinks, and gets the outcome."""
    rules, ranks, kills = world.share(
        (scenario.rules, scenario.ranks, scenario.kills) if scenario else None
    )
    blocks = block_bounds(rules.network.n, ranks)
    host = _host(world, protocol, rules, blocks, scenario.values if scenario else None)
    referee = Referee(rules.network.n, scenario.strategy) if scenario else None
    journal = Journal(protocol, sinks)
    controls = Controls(
        referee, journal.observe, should_stop or bool, kills, partial(_first_words, scenario)
    )
    engine = Engine(world, rules.network, blocks, host, controls)
    try:
        engine.run()
    except BaseException:
        with suppress(Exception):  # keep the rounds so far, without hiding why the run ended
            journal.flush()
        raise
    world.on_root(journal.flush)

    holders = referee.holders if referee else {}
    digests = world.share(sorted(holders, key=holders.__getitem__))
    views = world.insist(partial(_fetch_view, world, host.views, digests))
    return world.on_root(partial(_judge, scenario, journal, referee, views, engine.lost))


def _judge(
    scenario: Scenario | None,
    journal: Journal,
    referee: Referee | None,
    fetched: dict[bytes, View],
    lost: dict[int, int],
) -> Outcome:
    assert scenario and referee
    fates, protocol = referee.fates(), scenario.protocol
    if not fetched and not (fates == Fate.RUNNING).any():
        raise Interrupted("every node that did not crash was on a rank that died, so D' is lost")
    views = {holder: fetched.get(digest) for digest, holder in referee.holders.items()}
    violations = judge_ending(scenario.values, fates, views, journal.dropped, scenario.ids.name)
    violations += map(Violation._make, protocol.watch(journal.peaks).items())
    texts = [_tell(violation, protocol, journal.steps) for violation in violations]
    view = next(iter(fetched.values()), None) or View.of({}, scenario.settings.n)
    return Outcome(journal, referee, fates, view, texts, scenario.ranks, lost)


def _host(
    world: World, protocol: Protocol, rules: Rules, blocks: Ints, values: Ints | None
) -> Host:
    """Each rank is dealt the degrees of its own block, in the narrowest type that fits all."""
    hands = None
    if values is not None:
        widest = max(int(values.max()), ~int(values.min()))
        narrow = values.astype(np.min_scalar_type(~widest))
        hands = np.split(narrow, blocks[1:-1] - 1)
    degrees = world.deal(hands)
    rank = world.members[world.rank]
    span = Span(*blocks[rank : rank + 2].tolist())
    start = partial(_start_block, protocol, rules, span, degrees)
    codec = Codec(protocol.node.messages, rules.word, partial(enum_classes, protocol.node))
    limit = world.on_each(partial(last_step, protocol.node, rules.network.n))
    return Host(span, start, codec, limit, world.survives)


def _start_block(protocol: Protocol, rules: Rules, span: Span, degrees: Array) -> Block:
    return (protocol.block or partial(NodeByNode, protocol.node))(rules, span, degrees)


def _first_words(scenario: Scenario | None, span: Span) -> list[Voice]:
    assert scenario
    degrees = scenario.values[span.start - 1 : span.stop - 1]
    return _start_block(scenario.protocol, scenario.rules, span, degrees).speak(1)


def _fetch_view(world: World, held: dict[bytes, View], digests: list[bytes]) -> dict[bytes, View]:
    """Bring to rank 0 the first of these views that a living rank holds."""
    holdings = world.collect(set(held))
    for digest in digests:
        for rank, holding in enumerate(holdings):
            if digest in holding:
                ours = {digest: held[digest]} if rank == world.rank else {}
                return world.share(ours, rank) if rank else ours
    return {}


def _tell(violation: Violation, protocol: Protocol, steps: int) -> str:
    if violation.name != "termination":
        return str(violation)
    return f"{violation}: {describe_step_limit(protocol.node, steps)}"
