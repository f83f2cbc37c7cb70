"""What replaying a trace showed."""

from dataclasses import dataclass
from typing import Any

from ftgr_mpi.base.phrases import counted


@dataclass(frozen=True)
class Verification:
    """The verdict of `verify`. It is true if `verified` is, and prints as one sentence.

    Attributes:
        complete: Whether the run had finished. If not, only its committed rounds were compared.
        rounds: How many rounds were found equal.
        difference: The first difference from the replay, or None.
        violations: The self-checks that failed in the replay of a complete run.

    >>> print(Verification(complete=False, rounds=7, difference=None, violations=[]))
    The run is incomplete. So far, 7 rounds match a replay.
    """

    complete: bool
    rounds: int
    difference: str | None
    violations: list[str]

    @property
    def verified(self) -> bool:
        """Whether the trace is complete, equals its replay, and records no violation."""
        return self.complete and not self.difference and not self.violations

    def to_dict(self) -> dict[str, Any]:
        """The object that `ftgr verify --json` prints."""
        return {"verified": self.verified} | vars(self)

    def __bool__(self) -> bool:
        return self.verified

    def __str__(self) -> str:
        rounds = counted(self.rounds, "round")
        if self.difference:
            return f"The trace differs from its replay: {self.difference}."
        if not self.complete:
            return f"The run is incomplete. So far, {rounds} match a replay."
        if self.violations:
            return f"The trace is true, and records a violation of {self.violations[0]}."
        return f"Verified: {rounds}, D' and the graph match a replay."
