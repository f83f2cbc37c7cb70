"""What a search has found so far."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ftgr_mpi.checking.properties import DECISIVE, PROPERTIES, Trial
from ftgr_mpi.crashes.faults import Fault


class Sample(NamedTuple):
    """What is kept of a trial: small enough to send between ranks."""

    faults: list[Fault]
    rounds: int
    messages: int
    broken: set[str]
    cases: set[str]

    @classmethod
    def of(cls, trial: Trial) -> "Sample":
        return cls(trial.faults, trial.rounds, trial.messages, trial.broken, trial.cases)


class Worst(NamedTuple):
    rounds: int
    schedule: list[Fault]


@dataclass
class Findings:
    method: str  # "exhaustive", "random" or "replay"
    explored: int = 0  # states, or runs
    finished: bool = False  # whether it covered all that it set out to
    failures: dict[str, list[Fault]] = field(default_factory=dict)  # the first of each property
    cases: set[str] = field(default_factory=set)
    worst: dict[int, Worst] = field(default_factory=dict)  # by number of crashes
    most_messages: dict[int, int] = field(default_factory=dict)

    @property
    def gravest(self) -> str | None:
        return next((name for name in PROPERTIES if name in self.failures), None)

    @property
    def is_decided(self) -> bool:
        return not DECISIVE.isdisjoint(self.failures)

    def note_cost(
        self, crashes: int, rounds: int, messages: int, schedule: Callable[[], list[Fault]]
    ) -> None:
        """`schedule` is asked for only if the run is the longest so far."""
        if crashes not in self.worst or rounds > self.worst[crashes].rounds:
            self.worst[crashes] = Worst(rounds, schedule())
        self.most_messages[crashes] = max(messages, self.most_messages.get(crashes, 0))

    def note_sample(self, sample: Sample) -> None:
        self.explored += 1
        self.cases |= sample.cases
        self.note_cost(len(sample.faults), sample.rounds, sample.messages, lambda: sample.faults)
        for name in sample.broken:
            self.failures.setdefault(name, sample.faults)
