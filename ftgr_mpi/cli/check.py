"""ftgr check"""

from itertools import count
from pathlib import Path

import click

from ftgr_mpi.base import limits
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.exits import Exit
from ftgr_mpi.base.numbers import whole_number
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.checking import exhaustive, sampling
from ftgr_mpi.checking.findings import Findings, Sample
from ftgr_mpi.checking.properties import Subject, replay
from ftgr_mpi.checking.verdict import reach_verdict
from ftgr_mpi.cli import display, job, options, signals
from ftgr_mpi.cli.check_output import print_replays, print_verdict
from ftgr_mpi.cli.progress import Progress
from ftgr_mpi.degrees.ids import Ids
from ftgr_mpi.files.crashes import read_crashes, write_crashes
from ftgr_mpi.files.output import check_distinct, check_writable
from ftgr_mpi.network.models import MODELS
from ftgr_mpi.protocols.paper.readings import CORRECT, READINGS
from ftgr_mpi.scenario.settings import Settings, check_faults

_STATUSES = {"violated": Exit.VIOLATED, "inconclusive": Exit.INCONCLUSIVE}


@click.command()
@click.option("--nodes", type=int, required=True, metavar="N", help="The size of the clique.")
@click.option("--faults", type=int, metavar="F", help="At most this many crashes.  [default: N-1]")
@click.option(
    "--model", type=click.Choice(MODELS), help="The NCC is searched at random.  [default: cc]"
)
@options.capacity
@click.option(
    "--reading", type=click.Choice(list(READINGS)), help="Check a broken variant instead."
)
@click.option(
    "--random",
    "runs",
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
    nodes: int,
    faults: int | None,
    model: str | None,
    capacity: int | None,
    reading: str | None,
    runs: int | None,
    seed: int,
    max_states: int,
    crashes: str | None,
    save_crashes: str | None,
    force: bool,
    as_json: bool,
    quiet: bool,
) -> Exit:
    """Try every adversary, or many random ones."""

    def prepare() -> Subject:
        n = whole_number(nodes, "--nodes", 1, limits.MAX_SPECIFIED_NODES)
        if reading == "eager-relay" and model == "cc":
            raise InputError("eager-relay is a reading of the NCC; leave out --model cc")
        chosen = model or ("ncc" if reading == "eager-relay" else "cc")
        network = Settings(n, chosen, capacity, seed=seed).validated().network
        if save_crashes is not None:
            check_distinct([save_crashes], inputs=[crashes])
            check_writable(save_crashes, force)
        budget = n - 1 if faults is None else check_faults(faults, n)
        return Subject(network, budget, READINGS[reading] if reading else CORRECT)

    def search_alone() -> Findings:
        with signals.immediate():
            if crashes is not None:
                trial = replay(subject, read_crashes(crashes, Ids.numbered(nodes), seed))
                findings = Findings("replay", finished=True)
                findings.note_sample(Sample.of(trial))
                return findings
            return exhaustive.explore(
                subject,
                max_states,
                lambda step, states: bar.show(f"round {step}, {states:,} states"),
            )

    def conclude(findings: Findings) -> Exit:
        with signals.immediate():
            verdict = reach_verdict(subject, findings)
        path = crashes
        if verdict.counterexample is not None and (save_crashes or crashes is None):
            path = save_crashes or _free_name()
        if as_json:
            display.print_json(verdict.to_dict() | {"crash_file": path})
        else:
            print_verdict(verdict, reading)
        if verdict.counterexample is not None and path and path != crashes:
            write_crashes(path, verdict.crashes(verdict.counterexample), force)
            if not as_json:
                print_replays(subject, reading, path)
        return _STATUSES.get(verdict.name, Exit.OK)

    with job.together() as world:
        subject = world.from_root(prepare)
        can_exhaust = subject.network.capacity is None and nodes <= exhaustive.MAX_NODES
        with Progress(world.is_root and not quiet) as bar:
            if crashes is not None or (can_exhaust and runs is None):
                findings = world.from_root(search_alone)
            else:
                total = runs or sampling.default_runs(subject)
                findings = sampling.search(
                    subject,
                    total,
                    seed,
                    world,
                    lambda done: bar.show(counted(done, "run"), done / total),
                    signals.stop_asked,
                )
        return world.from_root(lambda: conclude(findings))


def _free_name() -> str:
    names = (f"counterexample{f'-{number}' if number > 1 else ''}.json" for number in count(1))
    return next(name for name in names if not Path(name).exists())
