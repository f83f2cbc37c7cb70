"""ftgr check"""

import shlex
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import count
from os.path import lexists
from typing import Any

import click

from ftgr_mpi.api.check import check as check_protocol
from ftgr_mpi.api.check import check_destination
from ftgr_mpi.base.errors import Exit, FtgrError
from ftgr_mpi.base.phrases import counted, listed
from ftgr_mpi.checking import exhaustive, sampling
from ftgr_mpi.checking.result import CheckResult
from ftgr_mpi.checking.trial import ERROR, notation
from ftgr_mpi.cli import display, options
from ftgr_mpi.cli.launch import job, signals
from ftgr_mpi.cli.progress import Progress
from ftgr_mpi.files.crashes import write_crashes
from ftgr_mpi.files.output import delivering
from ftgr_mpi.model.ids import Ids
from ftgr_mpi.model.judging import REQUIREMENTS
from ftgr_mpi.model.network import KNOWLEDGE, MODELS
from ftgr_mpi.model.schedule import resolve
from ftgr_mpi.protocols.registry import DEFAULT, all_variants, find_protocol
from ftgr_mpi.run.summary_text import describe_network

_STATUSES = {"violated": Exit.VIOLATED, "inconclusive": Exit.INCONCLUSIVE}
_EXAMPLES = """\b
Examples:
  ftgr check --nodes 5 --protocol roll-call
  ftgr check --nodes 20 --protocol mine.py:Mine --random 500
"""


@click.command(epilog=_EXAMPLES)
@click.option("--nodes", type=int, required=True, metavar="N", help="The size of the clique.")
@options.protocol
@click.option("--faults", type=int, metavar="F", help="At most this many crashes.  [default: N-1]")
@click.option(
    "--model", type=click.Choice(MODELS), help="The NCC is searched at random.  [default: cc]"
)
@options.capacity
@click.option(
    "--knowledge",
    type=click.Choice(KNOWLEDGE),
    default="kt1",
    show_default=True,
    help="KT0 is searched at random.",
)
@click.option(
    "--degrees", metavar="LIST", help="One for each node, as 1,1,2.  [default: 0..N-1, and others]"
)
@click.option(
    "--reading", type=click.Choice(list(all_variants())), help="Check a broken variant instead."
)
@click.option(
    "--random",
    type=click.IntRange(1),
    metavar="RUNS",
    is_flag=False,
    flag_value=sampling.DEFAULT_RUNS,
    help="Try this many random adversaries instead of all.",
)
@click.option(
    "--seed", type=int, default=0, show_default=True, metavar="S", help="For the random search."
)
@click.option(
    "--max-states",
    type=click.IntRange(1),
    default=exhaustive.DEFAULT_BUDGET,
    show_default=True,
    metavar="COUNT",
    help="Give up as inconclusive after this many.",
)
@click.option("--crashes", metavar="FILE", help="Replay this one schedule, and tell its story.")
@click.option(
    "--save-crashes",
    metavar="FILE.json",
    help="Where a counterexample goes.  [default: counterexample.json, or a free name like it]",
)
@options.force
@options.as_json
@options.quiet
def check(
    save_crashes: str | None, force: bool, as_json: bool, quiet: bool, **arguments: Any
) -> Exit:
    """Try every adversary, or many random ones."""
    network = arguments["nodes"], arguments["model"] or "cc", arguments["knowledge"]
    # An exhaustive search's share is of --max-states, which says nothing of the time left.
    has_end = arguments["random"] or not exhaustive.covers(*network)
    with job.together() as world:
        world.on_root(partial(check_destination, save_crashes, arguments["crashes"], force))
        # Alone, a signal can also end a node's own endless loop. Ranks must stop together.
        at_once = signals.immediate() if world.size == 1 else nullcontext()
        present = partial(_present, arguments["reading"], save_crashes, force, as_json)
        try:
            with Progress(world.is_root and not quiet) as bar, at_once:
                result = check_protocol(
                    comm=world,
                    progress=lambda done, share: bar.show(
                        f"{done:,} explored", share if has_end else None
                    ),
                    stop=signals.stop_asked,
                    **arguments,
                )
        except FtgrError as error:
            if error.result:
                world.on_root(partial(present, error.result))
            raise
        world.on_root(partial(present, result))
    return _STATUSES.get(result.verdict, Exit.OK)


def _present(
    reading: str | None, path: str | None, force: bool, as_json: bool, result: CheckResult
) -> None:
    """The verdict comes before the file, so that it is not lost if that cannot be written."""
    is_saved = result.violated and (path or result.crash_file is None)
    if is_saved:
        result = replace(result, crash_file=path or _free_name())
    if as_json:
        display.print_json(result.to_dict())
    else:
        print_verdict(result, reading)
    if is_saved and result.crash_file:
        with delivering():
            write_crashes(result.crash_file, result.counterexample or [], force and bool(path))
        if not as_json:
            print_replays(result, reading)


def _free_name() -> str:
    names = (f"counterexample{f'-{number}' if number > 1 else ''}.json" for number in count(1))
    return next(name for name in names if not lexists(name))


# How ftgr check tells its verdict.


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
