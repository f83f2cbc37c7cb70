"""One run on the simulation, judged."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any, TypeVar

from ftgr_mpi.base.errors import Interrupted, ProtocolError, UncheckableError
from ftgr_mpi.base.phrases import listed
from ftgr_mpi.checking.settings import CheckSettings, answers
from ftgr_mpi.hosting.simulation import Simulation, StepLog
from ftgr_mpi.model.blame import describe_step_limit, place_of
from ftgr_mpi.model.faults import Fault, Reach, Strategy
from ftgr_mpi.model.node import Node, Property
from ftgr_mpi.model.strategies import Scheduled

# A run in which the protocol raises an exception, or breaks a rule of the network, fails this.
ERROR = "protocol-error"


@dataclass
class Trial:
    """One run of a protocol on the simulation, and what it broke.

    After an error, the last of `steps` is the step in which that happened, and may be partial.
    """

    settings: CheckSettings
    simulation: Simulation
    steps: list[StepLog] = field(default_factory=list)
    broken: dict[str, str] = field(default_factory=dict)  # how, by property
    cases: set[str] = field(default_factory=set)
    # For each of the protocol's own properties that broke: the step, and the nodes that show it.
    culprits: dict[str, tuple[int, list[int]]] = field(default_factory=dict)
    error: ProtocolError | None = None

    @property
    def faults(self) -> list[Fault]:
        return self.simulation.faults

    @property
    def rounds(self) -> int:
        return self.settings.network.rounds_per_step * len(self.steps)

    @property
    def messages(self) -> int:
        return sum(log.messages for step in self.steps for log in step.rounds)

    @property
    def decisions(self) -> dict[int, dict[int, int] | None]:
        return {number: Node.decision(v) for number, v in self.simulation.survivors().items()}

    def look(self, step: int) -> None:
        """Test the protocol's own properties and cases."""
        self.settings.shared_state.check(step)
        node_type, nodes = self.settings.protocol.node, list(self.simulation.survivors().values())
        for each in node_type.properties:
            if each.name not in self.broken and False in answers(each, step, [nodes]):
                self._note_broken(each, step, nodes)
        for each in node_type.cases:
            if each.name not in self.cases and True in answers(each, step, [nodes]):
                self.cases.add(each.name)

    def _note_broken(self, statement: Property, step: int, nodes: list[Node]) -> None:
        if statement.pairwise:
            pairs = combinations(nodes, 2)
            nodes = next((list(p) for p in pairs if False in answers(statement, step, [p])), nodes)
        numbers = [node.number for node in nodes]
        self.culprits[statement.name] = step, numbers
        among = f"{'node' if len(numbers) == 1 else 'nodes'} {listed(numbers)}"
        meaning = f" that {statement.meaning}" if statement.meaning else ""
        self.broken[statement.name] = f"it is false in step {step}, of {among},{meaning}".rstrip(
            ","
        )

    def conclude(self) -> None:
        settings, steps = self.settings, len(self.steps)
        if not self.simulation.running:
            self.look(steps + 1)
        dropped = sum(log.dropped for step in self.steps for log in step.rounds)
        self.broken.update(settings.judge_ending(self.decisions, dropped))
        self.broken.update(settings.judge_cost(len(self.faults), steps, self.messages))
        if self.simulation.running:
            self.broken["termination"] += f": {describe_step_limit(settings.protocol.node, steps)}"


def try_strategy(
    settings: CheckSettings, strategy: Strategy, observe: Callable[[Trial, str], None] | None = None
) -> Trial:
    """Play one run against an adversary.

    `observe` is called with "started" before step 1, and in each step with "spoken" and "heard".
    """
    trial = Trial(settings, Simulation.of(settings.protocol, settings.rules, settings.degrees))
    notify = partial(observe, trial) if observe else str

    def on_spoken(step: StepLog) -> None:
        trial.steps.append(step)
        notify("spoken")
        trial.look(step.number)

    try:
        trial.simulation.start()
        notify("started")
        for step in trial.simulation.play(strategy, on_spoken):
            notify("heard")
            settings.shared_state.check(step.number)
        trial.conclude()
    except (Interrupted, UncheckableError):
        raise
    except ProtocolError as error:
        settings.shared_state.check(max(1, len(trial.steps)))  # that may be the real cause
        trial.error, trial.broken[ERROR] = error, str(error)
    return trial


def replay(
    settings: CheckSettings,
    faults: Iterable[Fault],
    observe: Callable[[Trial, str], None] | None = None,
) -> Trial:
    return try_strategy(settings, Scheduled(settings.network, faults), observe)


def confirm(trial: Trial) -> None:
    """Play the same crashes again: the nodes must say and decide the same."""
    again = replay(trial.settings, trial.faults)
    for ours, theirs in zip(trial.steps, again.steps, strict=False):
        for one, other in zip(ours.rounds, theirs.rounds, strict=False):
            _compare(trial, ours.number, one.sent, other.sent)
    _compare(trial, min(len(trial.steps), len(again.steps)), trial.decisions, again.decisions)


def _compare(trial: Trial, step: int, one: dict[int, Any], other: dict[int, Any]) -> None:
    for number in sorted(one.keys() | other.keys()):
        if one.get(number) != other.get(number):
            raise not_deterministic(trial.settings.protocol.node, number, step)


def not_deterministic(
    node_type: type[Node], number: int, step: int, why: str = ""
) -> ProtocolError:
    why = why or "it has heard the same twice, with different outcomes"
    place = place_of(node_type, "hear", "speak")
    return UncheckableError(f"node {number} in step {step} is not deterministic: {why} ({place})")


def after_crashes(error: ProtocolError, faults: list[Fault], n: int) -> ProtocolError:
    """The same message, followed by the crashes that led to it."""
    crashes = f"; the crashes were {notation(faults[:8], n)}{' …' * (len(faults) > 8)}"
    return ProtocolError(f"{error}{crashes if faults else ''}")


def notation(faults: Iterable[Fault], n: int) -> str:
    """Each crash as node@round→reached."""

    def whom(reached: list[int]) -> str:
        return f"{len(reached)} nodes" if len(reached) > 7 else ",".join(map(str, reached))

    return "  ".join(f"{f.node}@{f.round}→{{{whom(f.reached(n))}}}" for f in faults)


# Cutting a failing schedule down until every part of it is needed.


T = TypeVar("T")


def shrink(settings: CheckSettings, faults: list[Fault], broken: str) -> list[Fault]:
    """A schedule that still breaks the property, from which no crash and no receiver can go."""
    n = settings.network.n
    while True:
        for candidate in _smaller(faults, n):
            trial = replay(settings, candidate)
            if broken in trial.broken:
                faults = trial.faults
                break
        else:
            return [fault._replace(reach=Reach.of_nodes(fault.reached(n))) for fault in faults]


def _smaller(faults: list[Fault], n: int) -> Iterator[list[Fault]]:
    """Boldest cuts first."""
    yield from _without_a_stretch(faults)
    for pair in combinations(faults, 2):
        yield [fault for fault in faults if fault not in pair]
    for index, fault in enumerate(faults):
        for reached in _without_a_stretch(fault.reached(n)):
            narrower = fault._replace(reach=Reach.of_nodes(reached))
            yield [*faults[:index], narrower, *faults[index + 1 :]]


def _without_a_stretch(items: list[T]) -> Iterator[list[T]]:
    length = len(items)
    while length:
        for start in range(0, len(items), length):
            yield items[:start] + items[start + length :]
        length //= 2
