"""From a search's findings to a verdict, with a minimal counterexample if there is one."""

from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

from ftgr_mpi.base.errors import FtgrError, Interrupted, UncheckableError
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.checking.findings import Findings
from ftgr_mpi.checking.settings import CheckSettings
from ftgr_mpi.checking.story import tell
from ftgr_mpi.checking.trial import ERROR, Trial, after_crashes, confirm, replay, shrink
from ftgr_mpi.model.faults import Fault
from ftgr_mpi.model.ids import Ids
from ftgr_mpi.model.judging import allowed
from ftgr_mpi.model.node import Bound
from ftgr_mpi.model.schedule import Crash, describe


@dataclass(frozen=True, repr=False)
class CheckResult:
    """What `check` found. A property is True only after a whole exhaustive search, False if it
    was seen to fail, and otherwise None.

    Attributes:
        holds: The same, for all properties together.
        verdict: "holds", "violated", "inconclusive" or "no-failure-found".
        method: "exhaustive", "random" or "replay".
        explored: How many states, or runs.
        finished: Whether the search covered all that it set out to.
        protocol, nodes, faults, model, capacity, knowledge, degrees: What was checked.
        seed: Under KT0, the seed of the links in the counterexample.
        properties: By name, whether each holds.
        reached: By name, whether each of the protocol's cases was seen.
        meanings: By name, each property and case in words.
        worst_rounds, worst_messages: By the number of crashes; None where no run was seen.
        worst_schedules: Likewise, the crashes of the longest run.
        round_bounds, message_bounds: Likewise, what the protocol's bounds allow.
        violated: The name of the gravest property that failed, or None.
        violation: How it fails in the counterexample.
        counterexample: A list of `Crash` that breaks it, from which nothing can be left out.
        story: The counterexample or the replayed schedule, as lines of text.
        crash_file: Where those crashes are, if in a file.
        other_degrees: The lists of degrees, besides `degrees`, that an exhaustive search covered.
        random_degrees: Whether a random search repeated some of its runs with other degrees.
        assumptions: The names of what the verdict rests on without proof, such as "fingerprint".
        caveats: A sentence for each of those.
        interrupted: Whether the check was stopped before its end.

    >>> from ftgr_mpi import check
    >>> result = check(4, reading="commit-on-first")
    >>> result.violated, result.counterexample[0]
    ('agreement', Crash(node=3, round=1, reaches=[4]))
    """

    holds: bool | None
    verdict: str
    method: str
    explored: int
    finished: bool
    protocol: str
    nodes: int
    faults: int
    model: str
    capacity: int | None
    knowledge: str
    degrees: list[int]
    seed: int
    properties: dict[str, bool | None]
    reached: dict[str, bool]
    meanings: dict[str, str]
    worst_rounds: list[int | None]
    worst_messages: list[int | None]
    worst_schedules: list[list[Crash] | None]
    round_bounds: list[int | None]
    message_bounds: list[int | None]
    violated: str | None
    violation: str | None
    counterexample: list[Crash] | None
    story: list[str]
    crash_file: str | None = None
    other_degrees: list[list[int]] = field(default_factory=list)
    random_degrees: bool = False
    assumptions: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    interrupted: bool = False

    def to_dict(self) -> dict[str, Any]:
        """The object that `ftgr check --json` prints."""

        def entries(crashes: list[Crash] | None) -> list[dict[str, Any]] | None:
            return None if crashes is None else [crash._asdict() for crash in crashes]

        document = vars(self) | {
            f"{self._unit}s": self.explored,
            "worst_schedules": list(map(entries, self.worst_schedules)),
            "counterexample": entries(self.counterexample),
        }
        return {key: value for key, value in document.items() if key not in _NOT_IN_JSON}

    @property
    def _unit(self) -> str:
        return "state" if self.method == "exhaustive" else "run"

    def __repr__(self) -> str:
        verdict = f"{self.violated} is violated" if self.violated else self.verdict
        return f"<CheckResult: {verdict}, n = {self.nodes}, {counted(self.explored, self._unit)}>"

    def _repr_html_(self) -> str:
        words = {True: "holds", False: "fails", None: "undecided"}
        rows = [
            (name, words[holds], self.meanings[name]) for name, holds in self.properties.items()
        ]
        cells = ("".join(f"<td>{escape(text)}</td>" for text in row) for row in rows)
        table = "".join(f"<tr>{row}</tr>" for row in cells)
        story = escape("\n".join([*(f"Assumes {each}" for each in self.caveats), *self.story]))
        return f"<p>{escape(repr(self)[1:-1])}</p><table>{table}</table><pre>{story}</pre>"


_NOT_IN_JSON = {"explored", "finished", "meanings", "round_bounds", "message_bounds"}


def conclude(settings: CheckSettings, findings: Findings) -> tuple[CheckResult, FtgrError | None]:
    """The result, and the error to raise with it after an interruption or a protocol's error."""
    node_type, network = settings.protocol.node, settings.network
    violated = next(
        (name for name in (ERROR, *settings.statements) if name in findings.failures), None
    )
    trial = _run_to_tell(settings, findings, violated)
    is_whole = findings.finished and findings.method == "exhaustive"
    unbroken = "holds" if is_whole else "no-failure-found" if findings.finished else "inconclusive"
    assumptions = findings.assumptions if findings.finished else {}
    counts = range(settings.faults + 1)
    worst = list(map(findings.worst.get, counts))

    def crashes(faults: list[Fault]) -> list[Crash]:
        told = describe(faults, Ids.numbered(network.n))
        return [crash._replace(reaches=[]) if crash.reaches == "none" else crash for crash in told]

    def limits(bound: Bound | None, unit: int = 1) -> list[int | None]:
        return [allowed(bound, network.n, f) * unit if bound else None for f in counts]

    error: FtgrError | None = None
    if findings.interruption:
        error = Interrupted(findings.interruption)
    elif trial and trial.error:
        error = after_crashes(trial.error, trial.faults, network.n)
        error.__cause__ = trial.error.__cause__

    result = CheckResult(
        holds=False if violated else is_whole or None,
        verdict="violated" if violated else unbroken,
        method=findings.method,
        explored=findings.explored,
        finished=findings.finished,
        protocol=settings.protocol.name,
        nodes=network.n,
        faults=settings.faults,
        model=network.model,
        capacity=network.capacity,
        knowledge=settings.knowledge,
        degrees=list((trial.settings if trial else settings).degrees),
        seed=(trial.settings if trial and settings.rules.ports else settings).seed,
        properties={
            name: False if name in findings.failures else is_whole or None
            for name in settings.statements
        },
        reached={case.name: case.name in findings.cases for case in node_type.cases},
        meanings={case.name: case.meaning for case in node_type.cases} | settings.statements,
        worst_rounds=[run.rounds if run else None for run in worst],
        worst_messages=list(map(findings.most_messages.get, counts)),
        worst_schedules=[crashes(run.schedule) if run else None for run in worst],
        round_bounds=limits(node_type.most_steps, network.rounds_per_step),
        message_bounds=limits(node_type.most_messages),
        violated=violated,
        violation=trial.broken[violated] if trial and violated else None,
        counterexample=crashes(trial.faults) if trial and violated else None,
        story=[f"{when}: {what}" for when, what in tell(trial, violated)] if trial else [],
        other_degrees=[] if violated else list(map(list, findings.other_degrees)),
        random_degrees=findings.has_random_degrees,
        assumptions=list(assumptions),
        caveats=[f"{name}: {text}" for name, text in assumptions.items()],
        interrupted=bool(findings.interruption),
    )
    return result, error


def _run_to_tell(settings: CheckSettings, findings: Findings, violated: str | None) -> Trial | None:
    """A replayed schedule is told as it is. One that a search found is shrunk, if there is time."""
    if findings.method == "replay":
        (schedule,) = (run.schedule for run in findings.worst.values())
    elif violated:
        schedule, degrees, seed = findings.failures[violated]
        settings = replace(settings, degrees=degrees, seed=seed)
        if not findings.interruption:
            try:
                schedule = shrink(settings, schedule, violated)
            except Interrupted as interruption:
                findings.interruption = str(interruption)
    else:
        return None
    trial = replay(settings, schedule)
    confirm(trial)
    if violated and violated not in trial.broken:
        raise UncheckableError(
            f"{settings.protocol.node.__name__} is not deterministic: {violated} failed in a run, "
            "but not when that run was played again"
        )
    return trial
