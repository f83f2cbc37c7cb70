"""What must always hold, what a search must sometimes see, and how one run is judged."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ftgr_mpi.checking.simulation import Simulation, StepLog
from ftgr_mpi.crashes.faults import Fault, Strategy
from ftgr_mpi.crashes.strategies import scheduled
from ftgr_mpi.network.models import Network
from ftgr_mpi.protocols.paper import bounds
from ftgr_mpi.protocols.paper.messages import OPENING_STEPS, Kind
from ftgr_mpi.protocols.paper.node import Node
from ftgr_mpi.protocols.paper.readings import CORRECT, Reading

# Gravest first: a counterexample is reported for the first of these that fails.
PROPERTIES = {
    "agreement": "all survivors hold the same D'",
    "validity": "D' lacks only crashed nodes, and has their true degrees",
    "termination": "every survivor halts",
    "capacity": "no node sends or receives more than the cap in a round",
    "one-active": "at most one node is active in a step",
    "round-bound": "at most max(4, 5f+3) steps",
    "message-bound": "at most (3n+2f)(n-1) messages",
}
# A search goes on after any other failure, to see whether it leads to one of these.
DECISIVE = frozenset({"agreement", "validity", "termination", "capacity"})

CASES = {
    "takeover": "a node other than the first becomes active",
    "conflicting-views": "after the opening, some know a degree that others lack",
    "partial-all-okay": "an all-okay reaches some of the nodes that wait for it",
}


@dataclass(frozen=True)
class Subject:
    """What is being checked."""

    network: Network
    faults: int  # at most
    reading: Reading = CORRECT

    @property
    def degrees(self) -> list[int]:
        """The protocol only carries degrees about. Distinct ones would show a mix-up."""
        return list(range(self.network.n))

    @property
    def properties(self) -> list[str]:
        return [name for name in PROPERTIES if name != "capacity" or self.network.capacity]

    def simulation(self) -> Simulation:
        return self.reading.simulation_type(self.network, self.degrees, self.reading.node_type)

    def judge_views(self, views: Mapping[int, dict[int, int]]) -> set[str]:
        """The properties broken by the survivors' outputs."""
        first, degrees = next(iter(views.values())), self.degrees
        broken = {
            "agreement": any(view != first for view in views.values()),
            "validity": any(
                views.keys() - view.keys() or any(degrees[s - 1] != d for s, d in view.items())
                for view in views.values()
            ),
        }
        return {name for name, is_broken in broken.items() if is_broken}

    def judge_cost(self, crashes: int, steps: int, messages: int) -> set[str]:
        per_crash = self.reading.steps_per_crash
        return bounds.exceeded(self.network.n, crashes, steps, messages, per_crash)


@dataclass
class Trial:
    """One judged run."""

    simulation: Simulation
    steps: list[StepLog]
    broken: set[str] = field(default_factory=set)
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


def try_strategy(subject: Subject, strategy: Strategy) -> Trial:
    simulation = subject.simulation()
    trial = Trial(simulation, [])
    cap = subject.network.capacity
    for step in simulation.play(strategy):
        trial.steps.append(step)
        running = [simulation.nodes[number] for number in simulation.running]
        if len(step.active) > 1:
            trial.broken.add("one-active")
        for log in step.rounds:
            if cap and max([0, *map(len, log.sent.values()), *log.arrivals.values()]) > cap:
                trial.broken.add("capacity")
        if any(node > 1 for node in step.active):
            trial.cases.add("takeover")
        if step.number == OPENING_STEPS and views_conflict(running):
            trial.cases.add("conflicting-views")
        for fault in step.faults:
            if fault.node in step.said and step.said[fault.node].kind is Kind.ALL_OKAY:
                told = simulation.running.intersection(step.reached(fault.node))
                if 0 < len(told) < len(running):
                    trial.cases.add("partial-all-okay")
    if simulation.running:
        trial.broken.add("termination")
    else:
        trial.broken |= subject.judge_views({n.number: n.output() for n in simulation.survivors()})
    trial.broken |= subject.judge_cost(len(trial.faults), len(trial.steps), trial.messages)
    return trial


def replay(subject: Subject, faults: Iterable[Fault]) -> Trial:
    return try_strategy(subject, scheduled(subject.network, faults))


def views_conflict(nodes: Iterable[Node]) -> bool:
    return len({frozenset(node.degrees) for node in nodes}) > 1
