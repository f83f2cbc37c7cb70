"""How ftgr check tells its verdict."""

import shlex

from ftgr_mpi.base.phrases import counted
from ftgr_mpi.checking.properties import CASES, PROPERTIES, Subject
from ftgr_mpi.checking.verdict import Verdict
from ftgr_mpi.cli import display
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.protocols.paper import bounds
from ftgr_mpi.run.summary_text import describe_network
from ftgr_mpi.scenario.settings import STEP_READINGS

_WORST_ROWS = 12


def print_verdict(verdict: Verdict, reading: str | None) -> None:
    findings, subject, network = verdict.findings, verdict.subject, verdict.subject.network
    effort = counted(findings.explored, "state" if findings.method == "exhaustive" else "run")
    headline = {
        "holds": f"All properties hold against every adversary ({effort} explored).",
        "violated": f"{(findings.gravest or '').capitalize()} is violated ({effort} explored).",
        "inconclusive": f"Inconclusive after {effort}. Raise --max-states, or use --random.",
        "no-failure-found": f"No failure in {effort}. That is evidence, not proof.",
    }[verdict.name]
    display.print_headline(headline, verdict.name in ("holds", "no-failure-found"))
    scope = f"{describe_network(network.n, network.capacity, 'kt1')}, f ≤ {subject.faults}"
    display.print_lines([("Checked", scope), *([("Reading", reading)] if reading else [])])

    undecided = "no failure" if findings.finished else "undecided"
    words = {True: "holds", False: "FAILS", None: undecided}
    bound = f"{subject.reading.steps_per_crash}f+3"
    properties = [
        (words[verdict.holds(name)], f"{name}: {PROPERTIES[name].replace('5f+3', bound)}")
        for name in subject.properties
    ]
    display.print_section("Properties", properties)
    if verdict.story:
        display.print_section("The run", verdict.story)
        return
    cases = [
        ("reached" if name in findings.cases else "not reached", f"{name}: {meaning}")
        for name, meaning in CASES.items()
    ]
    display.print_section("Cases", cases)
    if findings.finished:
        title = "Worst case" if verdict.holds() else "Worst seen"
        display.print_section(f"{title}, with its crashes as node@round→reached", _worst(verdict))


def print_replays(subject: Subject, reading: str | None, path: str) -> None:
    network = subject.network
    flags = ["--crashes", path]
    flags += ["--model", "ncc", "--capacity", str(network.capacity)] if network.capacity else []
    flags += ["--reading", reading] if reading else []
    lines = [("here", shlex.join(["ftgr", "check", "--nodes", str(network.n), *flags]))]
    if reading is None or reading in STEP_READINGS:
        command = shlex.join(["mpirun", "-n", "2", "ftgr", "run", "-", *flags])
        lines.append(("on MPI", f"yes 0 | head -{network.n} | {command}"))
    display.print_section(f"Saved as {path}. To replay it:", lines)


def _worst(verdict: Verdict) -> list[tuple[str, str]]:
    findings, network = verdict.findings, verdict.subject.network
    lines = []
    for f, (rounds, schedule) in sorted(findings.worst.items())[:_WORST_ROWS]:
        most_rounds = (
            bounds.most_steps(f, verdict.subject.reading.steps_per_crash) * network.rounds_per_step
        )
        cost = (
            f"{rounds:,} rounds (bound {most_rounds:,}), {findings.most_messages[f]:,} messages "
            f"(bound {bounds.most_messages(network.n, f):,})"
        )
        crashes = "  ".join(_notation(fault, network.n) for fault in schedule)
        lines.append((f"f = {f}", f"{cost}  {crashes}".rstrip()))
    if len(findings.worst) > _WORST_ROWS:
        lines.append(("…", "--json has the rest"))
    return lines


def _notation(fault: Fault, n: int) -> str:
    reached = fault.reached(n)
    whom = f"{len(reached)} nodes" if len(reached) > 7 else ",".join(map(str, reached))
    return f"{fault.node}@{fault.round}→{{{whom}}}"
