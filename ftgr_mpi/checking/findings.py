"""What a search has found so far."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ftgr_mpi.checking.trial import ERROR, Trial
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.judging import REQUIREMENTS


class Witness(NamedTuple):
    """All that it takes to play a run again."""

    faults: list[Fault]
    degrees: tuple[int, ...]
    seed: int  # of KT0's links

    @classmethod
    def of(cls, trial: Trial) -> "Witness":
        return cls(trial.faults, trial.settings.degrees, trial.settings.seed)


class Sample(NamedTuple):
    """What is kept of a trial: small enough to send between ranks."""

    witness: Witness
    rounds: int
    messages: int
    broken: set[str]
    cases: set[str]

    @classmethod
    def of(cls, trial: Trial) -> "Sample":
        return cls(Witness.of(trial), trial.rounds, trial.messages, set(trial.broken), trial.cases)


class Worst(NamedTuple):
    rounds: int
    schedule: list[Fault]


@dataclass
class Findings:
    method: str  # "exhaustive", "random" or "replay"
    explored: int = 0  # states, or runs
    finished: bool = False  # whether it covered all that it set out to
    failures: dict[str, Witness] = field(default_factory=dict)  # the first of each property
    cases: set[str] = field(default_factory=set)
    worst: dict[int, Worst] = field(default_factory=dict)  # by number of crashes
    most_messages: dict[int, int] = field(default_factory=dict)
    other_degrees: list[tuple[int, ...]] = field(default_factory=list)  # searched whole, too
    has_random_degrees: bool = False  # whether some random runs were repeated with other degrees
    assumptions: dict[str, str] = field(default_factory=dict)  # by name, in words
    interruption: str | None = None  # the message, if the search was stopped

    @property
    def unit(self) -> str:
        """What `explored` counts."""
        return "state" if self.method == "exhaustive" else "run"

    @property
    def is_decided(self) -> bool:
        """A search goes on after any other failure, to see whether it leads to one of these."""
        return ERROR in self.failures or not REQUIREMENTS.keys().isdisjoint(self.failures)

    def summary(self) -> object:
        """What any two exhaustive searches of the same question must agree on."""
        if not self.finished:  # it stopped at the first step that breaks a requirement
            return self.is_decided
        rounds = {crashes: run.rounds for crashes, run in self.worst.items()}
        return set(self.failures), self.cases, rounds, self.most_messages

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
        faults = sample.witness.faults
        self.note_cost(len(faults), sample.rounds, sample.messages, lambda: faults)
        self.note_failures(sample)

    def note_failures(self, sample: Sample) -> None:
        for name in sample.broken:
            self.failures.setdefault(name, sample.witness)
