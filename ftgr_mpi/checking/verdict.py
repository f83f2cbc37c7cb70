"""From a search's findings to a verdict, with a minimal counterexample if there is one."""

from dataclasses import dataclass
from typing import Any

from ftgr_mpi.checking.findings import Findings
from ftgr_mpi.checking.properties import CASES, Subject, replay
from ftgr_mpi.checking.shrink import shrink
from ftgr_mpi.checking.story import tell
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.crashes.schedule import Crash, describe
from ftgr_mpi.degrees.ids import Ids


@dataclass(frozen=True)
class Verdict:
    subject: Subject
    findings: Findings
    counterexample: list[Fault] | None
    story: list[tuple[str, str]]  # of the counterexample, or of a replayed schedule

    @property
    def name(self) -> str:
        if self.findings.failures:
            return "violated"
        if not self.findings.finished:
            return "inconclusive"
        return "holds" if self.findings.method == "exhaustive" else "no-failure-found"

    def holds(self, name: str | None = None) -> bool | None:
        """Whether one property holds, or all do. Only a whole exhaustive search can say yes."""
        if name in self.findings.failures if name else self.findings.failures:
            return False
        return (self.findings.finished and self.findings.method == "exhaustive") or None

    def crashes(self, faults: list[Fault]) -> list[Crash]:
        ids = Ids.numbered(self.subject.network.n)
        crashes = [describe(fault, ids) for fault in faults]
        return [
            crash._replace(reaches=[]) if crash.reaches == "none" else crash for crash in crashes
        ]

    def to_dict(self) -> dict[str, Any]:
        findings, network = self.findings, self.subject.network
        worst = [findings.worst.get(f) for f in range(self.subject.faults + 1)]

        def entries(faults: list[Fault] | None) -> list[dict[str, Any]] | None:
            return None if faults is None else [crash._asdict() for crash in self.crashes(faults)]

        return {
            "holds": self.holds(),
            "verdict": self.name,
            "method": findings.method,
            "nodes": network.n,
            "faults": self.subject.faults,
            "model": network.model,
            "states" if findings.method == "exhaustive" else "runs": findings.explored,
            "properties": {name: self.holds(name) for name in self.subject.properties},
            "reached": {name: name in findings.cases for name in CASES},
            "worst_rounds": [case.rounds if case else None for case in worst],
            "worst_messages": [findings.most_messages.get(f) for f in range(len(worst))],
            "worst_schedules": [entries(case.schedule if case else None) for case in worst],
            "violated": findings.gravest,
            "counterexample": entries(self.counterexample),
            "story": [f"{when}: {what}" for when, what in self.story],
        }


def reach_verdict(subject: Subject, findings: Findings) -> Verdict:
    """A replayed schedule is told as it is. One that a search found is shrunk first."""
    broken = findings.gravest
    if findings.method == "replay":
        (schedule,) = (case.schedule for case in findings.worst.values())
    elif broken:
        schedule = shrink(subject, findings.failures[broken], broken)
    else:
        return Verdict(subject, findings, None, [])
    return Verdict(subject, findings, schedule if broken else None, tell(replay(subject, schedule)))
