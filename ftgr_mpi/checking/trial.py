"""One run on the simulation, judged."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ftgr_mpi.base.errors import ProtocolError
from ftgr_mpi.checking.question import Question, answers
from ftgr_mpi.crashes.faults import Fault, Strategy
from ftgr_mpi.crashes.strategies import Scheduled
from ftgr_mpi.hosting.blame import place_of
from ftgr_mpi.hosting.simulation import Simulation, StepLog
from ftgr_mpi.interface.node import Node


@dataclass
class Trial:
    question: Question
    simulation: Simulation
    steps: list[StepLog] = field(default_factory=list)
    broken: dict[str, str] = field(default_factory=dict)  # how, by property
    cases: set[str] = field(default_factory=set)

    @property
    def faults(self) -> list[Fault]:
        return self.simulation.faults

    @property
    def rounds(self) -> int:
        return self.steps[-1].rounds[-1].number

    @property
    def messages(self) -> int:
        return sum(log.messages for step in self.steps for log in step.rounds)

    @property
    def decisions(self) -> dict[int, dict[int, int] | None]:
        return {number: Node.decision(v) for number, v in self.simulation.survivors().items()}

    def look(self, step: int) -> None:
        """Test the protocol's own properties and cases."""
        self.question.surroundings.check(step)
        node_type, nodes = self.question.protocol.node, list(self.simulation.survivors().values())
        for each in node_type.properties:
            if each.name not in self.broken and False in answers(each, step, [nodes]):
                self.broken[each.name] = f"it is false in step {step}"
        for each in node_type.cases:
            if each.name not in self.cases and True in answers(each, step, [nodes]):
                self.cases.add(each.name)

    def conclude(self) -> None:
        question, steps = self.question, len(self.steps)
        if not self.simulation.running:
            self.look(steps + 1)
        dropped = sum(log.dropped for step in self.steps for log in step.rounds)
        self.broken.update(question.judge_ending(self.decisions, dropped))
        self.broken.update(question.judge_cost(len(self.faults), steps, self.messages))
        if self.simulation.running:
            place = place_of(question.protocol.node, "hear", "speak")
            self.broken["termination"] += f": it had not called decide by step {steps} ({place})"


def try_strategy(question: Question, strategy: Strategy) -> Trial:
    trial = Trial(question, Simulation.of(question.protocol, question.rules, question.degrees))
    try:
        for step in trial.simulation.play(strategy, lambda log: trial.look(log.number)):
            trial.steps.append(step)
            question.surroundings.check(step.number)
        trial.conclude()
    except ProtocolError as error:
        raise after_crashes(error, trial.faults, question.network.n) from error.__cause__
    return trial


def replay(question: Question, faults: Iterable[Fault]) -> Trial:
    return try_strategy(question, Scheduled(question.network, faults))


def confirm(trial: Trial) -> None:
    """Play the same crashes again: the nodes must say and decide the same."""
    again = replay(trial.question, trial.faults)
    for ours, theirs in zip(trial.steps, again.steps, strict=False):
        for one, other in zip(ours.rounds, theirs.rounds, strict=True):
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
    return ProtocolError(f"node {number} in step {step} is not deterministic: {why} ({place})")


def promises_too_much(question: Question, what: str, faults: list[Fault]) -> ProtocolError:
    """For a search and a single run that contradict each other."""
    error = ProtocolError(
        f"{what}: {question.protocol.name} is not deterministic, or its `fingerprint`, "
        "`silent_crashes` or a `pairwise` promises too much"
    )
    return after_crashes(error, faults, question.network.n)


def after_crashes(error: ProtocolError, faults: list[Fault], n: int) -> ProtocolError:
    crashes = f"; the crashes were {notation(faults[:8], n)}{' …' * (len(faults) > 8)}"
    return type(error)(f"{error}{crashes if faults else ''}")


def notation(faults: Iterable[Fault], n: int) -> str:
    """Each crash as node@round→reached."""

    def whom(reached: list[int]) -> str:
        return f"{len(reached)} nodes" if len(reached) > 7 else ",".join(map(str, reached))

    return "  ".join(f"{f.node}@{f.round}→{{{whom(f.reached(n))}}}" for f in faults)
