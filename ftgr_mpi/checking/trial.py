"""One run on the simulation, judged."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any

from ftgr_mpi.base.errors import Interrupted, ProtocolError, UncheckableError
from ftgr_mpi.base.phrases import listed
from ftgr_mpi.checking.question import Question, answers
from ftgr_mpi.crashes.faults import Fault, Strategy
from ftgr_mpi.crashes.strategies import Scheduled
from ftgr_mpi.hosting.blame import describe_step_limit, place_of
from ftgr_mpi.hosting.simulation import Simulation, StepLog
from ftgr_mpi.interface.node import Node, Property

# A run in which the protocol raises an exception, or breaks a rule of the network, fails this.
ERROR = "protocol-error"


@dataclass
class Trial:
    """One run of a protocol on the simulation, and what it broke.

    After an error, the last of `steps` is the step in which that happened, and may be partial.
    """

    question: Question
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
        return self.question.network.rounds_per_step * len(self.steps)

    @property
    def messages(self) -> int:
        return sum(log.messages for step in self.steps for log in step.rounds)

    @property
    def decisions(self) -> dict[int, dict[int, int] | None]:
        return {number: Node.decision(v) for number, v in self.simulation.survivors().items()}

    def look(self, step: int) -> None:
        """Test the protocol's own properties and cases."""
        self.question.shared_state.check(step)
        node_type, nodes = self.question.protocol.node, list(self.simulation.survivors().values())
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
        question, steps = self.question, len(self.steps)
        if not self.simulation.running:
            self.look(steps + 1)
        dropped = sum(log.dropped for step in self.steps for log in step.rounds)
        self.broken.update(question.judge_ending(self.decisions, dropped))
        self.broken.update(question.judge_cost(len(self.faults), steps, self.messages))
        if self.simulation.running:
            self.broken["termination"] += f": {describe_step_limit(question.protocol.node, steps)}"


def try_strategy(
    question: Question, strategy: Strategy, observe: Callable[[Trial, str], None] | None = None
) -> Trial:
    """Play one run against an adversary.

    `observe` is called with "started" before step 1, and in each step with "spoken" and "heard".
    """
    trial = Trial(question, Simulation.of(question.protocol, question.rules, question.degrees))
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
            question.shared_state.check(step.number)
        trial.conclude()
    except (Interrupted, UncheckableError):
        raise
    except ProtocolError as error:
        question.shared_state.check(max(1, len(trial.steps)))  # that may be the real cause
        trial.error, trial.broken[ERROR] = error, str(error)
    return trial


def replay(
    question: Question,
    faults: Iterable[Fault],
    observe: Callable[[Trial, str], None] | None = None,
) -> Trial:
    return try_strategy(question, Scheduled(question.network, faults), observe)


def confirm(trial: Trial) -> None:
    """Play the same crashes again: the nodes must say and decide the same."""
    again = replay(trial.question, trial.faults)
    for ours, theirs in zip(trial.steps, again.steps, strict=False):
        for one, other in zip(ours.rounds, theirs.rounds, strict=False):
            _compare(trial, ours.number, one.sent, other.sent)
    _compare(trial, min(len(trial.steps), len(again.steps)), trial.decisions, again.decisions)


def _compare(trial: Trial, step: int, one: dict[int, Any], other: dict[int, Any]) -> None:
    for number in sorted(one.keys() | other.keys()):
        if one.get(number) != other.get(number):
            raise not_deterministic(trial.question.protocol.node, number, step)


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
