"""How ftgr check tells its verdict."""

import shlex

from ftgr_mpi.base.phrases import counted, listed
from ftgr_mpi.checking.result import CheckResult
from ftgr_mpi.checking.trial import ERROR, notation
from ftgr_mpi.cli import display
from ftgr_mpi.crashes.schedule import resolve
from ftgr_mpi.degrees.ids import Ids
from ftgr_mpi.interface.judging import REQUIREMENTS
from ftgr_mpi.protocols.registry import DEFAULT, find_protocol
from ftgr_mpi.run.summary_text import describe_network

_WORST_ROWS = 12


def print_verdict(result: CheckResult, reading: str | None) -> None:
    effort = counted(result.explored, "state" if result.method == "exhaustive" else "run")
    violated = result.violated or ""
    headline = {
        "holds": f"All properties hold against every adversary ({effort} explored).",
        "violated": f"{violated[:1].upper()}{violated[1:]} is violated ({effort} explored).",
        "inconclusive": f"Inconclusive after {effort}. Raise --max-states, or use --random.",
        "no-failure-found": f"No failure in {effort}. That is evidence, not proof.",
    }[result.verdict]
    if violated == ERROR:
        headline = f"The protocol fails with an error ({effort} explored)."
    if result.interrupted:
        headline = f"Interrupted. {headline}" if violated else f"Interrupted after {effort}."
    display.print_headline(headline, result.verdict in ("holds", "no-failure-found"))
    network = describe_network(result.nodes, result.capacity, result.knowledge)
    facts = {
        "Protocol": result.protocol,
        "Reading": reading,
        "Checked": f"{network}, f ≤ {result.faults}",
        "Degrees": _describe_degrees(result),
        "Violated": result.violation,
    }
    display.print_lines([(label, text) for label, text in facts.items() if text])
    if result.caveats:
        lines = (caveat.partition(": ") for caveat in result.caveats)
        display.print_section("Assumptions", [(name, text) for name, _, text in lines])

    words = {True: "holds", False: "FAILS", None: "no failure" if result.finished else "undecided"}
    labels = [(words[holds], name) for name, holds in result.properties.items()]
    _print_statements("Properties", labels, result)
    if result.story:
        lines = (line.partition(": ") for line in result.story)
        display.print_section("The run", [(when, what) for when, _, what in lines])
        return
    labels = [("reached" if seen else "not reached", name) for name, seen in result.reached.items()]
    _print_statements("Cases", labels, result)
    if result.finished:
        title = "Worst case" if result.holds else "Worst seen"
        display.print_section(f"{title}, with its crashes as node@round→reached", _worst(result))


def print_replays(result: CheckResult, reading: str | None) -> None:
    n, path = result.nodes, result.crash_file or ""
    flags = ["--crashes", path]
    flags += ["--protocol", result.protocol] if result.protocol != DEFAULT else []
    flags += ["--model", "ncc", "--capacity", str(result.capacity)] if result.capacity else []
    flags += ["--knowledge", "kt0"] if result.knowledge == "kt0" else []
    has_seed = result.knowledge == "kt0" or result.method == "replay"
    flags += ["--seed", str(result.seed)] if has_seed and result.seed else []
    flags += ["--reading", reading] if reading else []
    degrees = list(map(str, result.degrees))
    is_usual = result.degrees == list(range(n))
    own = [] if is_usual else ["--degrees", ",".join(degrees)]
    lines = [("here", shlex.join(["ftgr", "check", "--nodes", str(n), *own, *flags]))]
    # A run tests only what every protocol is held to, and cannot act inside a step.
    is_runnable = not (reading and find_protocol(result.protocol, reading).simulation)
    if is_runnable and result.violated in (*REQUIREMENTS, ERROR):
        source = f"seq 0 {n - 1}" if is_usual else f"printf '%s\\n' {' '.join(degrees)}"
        command = shlex.join(["mpirun", "-n", "2", "ftgr", "run", "-", *flags])
        lines.append(("on MPI", f"{source} | {command}"))
    display.print_section(f"Saved as {path}. To replay it:", lines)


def _describe_degrees(result: CheckResult) -> str:
    lists = "; ".join(map(listed, [result.degrees, *result.other_degrees]))
    if result.violated:
        return lists
    return lists + (", and others at random" if result.random_degrees else ", and no others")


def _print_statements(title: str, labels: list[tuple[str, str]], result: CheckResult) -> None:
    if lines := [(label, f"{name}: {result.meanings[name]}") for label, name in labels]:
        display.print_section(title, lines)


def _worst(result: CheckResult) -> list[tuple[str, str]]:
    def cost(amount: int | None, unit: str, bound: int | None) -> str:
        return counted(amount or 0, unit) + ("" if bound is None else f" (bound {bound:,})")

    lines, ids = [], Ids.numbered(result.nodes)
    seen = [(f, crashes) for f, crashes in enumerate(result.worst_schedules) if crashes is not None]
    for f, crashes in seen[:_WORST_ROWS]:
        rounds = cost(result.worst_rounds[f], "round", result.round_bounds[f])
        messages = cost(result.worst_messages[f], "message", result.message_bounds[f])
        schedule = notation((resolve(crash, ids, 0, "") for crash in crashes), result.nodes)
        lines.append((f"f = {f}", f"{rounds}, {messages}  {schedule}".rstrip()))
    if len(seen) > _WORST_ROWS:
        lines.append(("…", "--json has the rest"))
    return lines
